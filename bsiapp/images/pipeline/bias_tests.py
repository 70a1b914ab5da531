"""`--bias-tests`: the further measurements that the group level's tests of bias need (Leung 2012)."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bsiapp.bids.session import Session
from bsiapp.common.methods import METHODS
from bsiapp.common.settings import Settings
from bsiapp.common.volume import Grid, Volume, bounding_box
from bsiapp.record.model import Comparison
from bsiapp.record.progress import Progress

from ..anatomy.atlas import Atlas
from ..anatomy.region import Region
from ..imaging.affine import Affine
from ..imaging.resample import Interpolation, resample
from ..imaging.scratch import kept
from ..measures.results import Analysis, Options, Result
from ..series.alignment import align_visits
from ..series.regions import Anatomy
from ..series.resampling import SPACING_MM, Poses, Scans, resample_visits
from ..series.series import Series, correct_series
from .analysis import kept_scales, measure, recorded

_KERNELS: tuple[Interpolation, ...] = ("sinc", "linear")
_FINEST_MM = 0.8


@dataclass(frozen=True, eq=False)
class BiasTests:
    """The comparisons that go beside `main`. `rerun` starts again from the registration, in a given order."""

    visits: Sequence[Session]
    scans: Scans
    main: Analysis
    rerun: Callable[[Sequence[int]], Analysis]
    settings: Settings
    progress: Progress
    library: Sequence[Atlas]

    def comparisons(self) -> Iterator[Comparison]:
        order = range(len(self.visits))
        yield from self._symmetric(self.main, order, "longitudinal")
        yield from self._symmetric(self.rerun(order[::-1]), order[::-1], "reversed")
        # Every asymmetric pair has a space of its own. These are the pairs that the four tests need.
        forward = dict.fromkeys([*((0, later) for later in order[1:]), *pairwise(order)])
        for comparison, pair in [*(("longitudinal", pair) for pair in forward), ("reversed", (order[-1], 0))]:
            scans, poses = [self.scans[v] for v in pair], [self.main.alignment.poses[v] for v in pair]
            yield from self._asymmetric(scans, poses, pair, (0, 0), comparison)
        for visit in (visit for visit in order if len(self.scans[visit]) > 1):
            yield from self._rescan(visit)

    def _symmetric(self, analysis: Analysis, order: Sequence[int], comparison: str) -> Iterator[Comparison]:
        scans, poses = [self.scans[visit] for visit in order], analysis.alignment.poses
        results = self._measure(scans, poses, order, [0] * len(order), "linear", self._controlled)
        yield self._compared(order, results, comparison, "sym-linear")
        if analysis is not self.main:
            yield self._compared(order, analysis.results, comparison, "sym-sinc")

    def _asymmetric(
        self, scans: Scans, poses: Poses, visits: Sequence[int], runs: Sequence[int], comparison: str
    ) -> Iterator[Comparison]:
        """The second is brought onto the first one's own voxels."""
        first, to_common = scans[0][0], ~poses[0][0]
        grid = first.image.grid.crop(bounding_box(first.mask.data, np.ceil(10 / first.image.grid.spacing)))
        grid = Grid(grid.shape, grid.affine) if grid.spacing.min() >= _FINEST_MM else grid.with_spacing(SPACING_MM)
        moved = [[Affine.pose((pose @ to_common).matrix) for pose in visit] for visit in poses]
        for kernel in _KERNELS:
            results = self._measure(scans, moved, visits, runs, kernel, self._controlled, grid)
            yield self._compared(visits, results, comparison, f"asym-{kernel}")

    def _rescan(self, visit: int) -> Iterator[Comparison]:
        """Two of the visit's runs, in a random order, so that whatever differs between first and second cancels."""
        label = f"{self.progress.participant}_{self.visits[visit].session}"
        runs = (
            np.random.default_rng([self.settings.seed, zlib.crc32(label.encode())])
            .permutation(len(self.scans[visit]))[:2]
            .tolist()
        )
        scans, visits = [[self.scans[visit][run]] for run in runs], (visit, visit)
        with self.progress.stage("bias tests"):
            poses = align_visits(scans, self.settings.registration, self.settings.dof).poses
        for kernel, methods in zip(_KERNELS, (self.settings.methods, self._controlled), strict=True):
            yield self._compared(
                visits, self._measure(scans, poses, visits, runs, kernel, methods), "rescan", f"sym-{kernel}"
            )
        yield from self._asymmetric(scans, poses, visits, runs, "rescan")

    @property
    def _controlled(self) -> list[str]:
        return [method for method in self.settings.methods if METHODS[method].controlled]

    def _measure(
        self,
        scans: Scans,
        poses: Poses,
        visits: Sequence[int],
        runs: Sequence[int],
        kernel: Interpolation,
        methods: Sequence[str],
        grid: Grid | None = None,
    ) -> dict[str, Result]:
        """``scans[n][0]`` is run ``runs[n]`` of visit ``visits[n]``."""
        if not methods:
            return {}
        with self.progress.stage("bias tests"):
            series = correct_series(
                resample_visits(scans, poses, grid=grid, interpolation=kernel), self.settings.registration == "pairwise"
            )
            to_main = [~self.main.alignment.poses[v][r] @ own[0] for v, r, own in zip(visits, runs, poses, strict=True)]
            regions = [self._carried(region, series, visits, to_main) for region in self.main.anatomy.regions]
            regions = Anatomy.of((), regions).regions
            options, scales = Options(self.settings.pairwise, tuple(self.library)), kept_scales(poses, self.settings)
            return {method: measure(method, series, regions, options, scales) for method in methods}

    def _carried(self, region: Region, series: Series, visits: Sequence[int], to_main: Sequence[Affine]) -> Region:
        """A region of the main analysis in another space. The brain's tissue is found anew, as it always is."""
        if region.name == "brain" and not self.settings.segmentations:
            return Region("brain", (slice(None),) * 3, series.tissue)
        affine = self.main.series.grid.crop(region.box).affine
        pairs = zip(visits, to_main, strict=True)
        masks = [kept(resample(Volume(region.masks[v], affine), series.grid, pose).data) for v, pose in pairs]
        return Region.cropped(region.name, masks)

    def _compared(self, visits: Sequence[int], results: Mapping[str, Result], kind: str, scheme: str) -> Comparison:
        return Comparison(kind, scheme, [self.visits[visit].session for visit in visits], recorded(results))
