"""`--recovery-test`: how much each method reads of a known change that is put into the participant's own scan."""

import traceback
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bsiapp.bids.session import Session
from bsiapp.bids.sharing import shareable
from bsiapp.common.settings import Settings
from bsiapp.record.model import Observation, Recovery
from bsiapp.record.progress import Progress

from ..anatomy.atlas import Atlas
from ..imaging.affine import Affine
from ..imaging.filters import HALF, extended
from ..imaging.regression import robust_sd
from ..measures.results import Analysis, Change, Hemisphere, Result
from ..reading.segmentations import UserMask
from ..series.alignment import align_visits
from ..series.resampling import Scans, resample_visits
from ..series.scan import Scan
from ..series.series import Series, correct_series
from ..simulation.acquisition import implant
from ..simulation.head import Changed, Head
from ..simulation.known_change import KnownChange, known_changes
from .analysis import measure_series

# Interpolation blurs nothing on a voxel, and most halfway between two. A quarter of the way, a displacement adds as
# much blur in one direction as it takes away in the other, so the scans with and without change are equally sharp.
_OFFSET_VOXELS = 0.25
_ODD = 1.25  # a visit's distance from its nearest, over the median visit's
_LEAST_TRUE_PERCENT = 0.2  # under this, a slope would be noise

_Row = tuple[str, str, str, float, float, float]


def recovery_slopes(
    main: Analysis,
    scans: Mapping[Session, Sequence[Scan]],
    settings: Settings,
    progress: Progress,
    given: Sequence[Mapping[str, UserMask]],
    library: Sequence[Atlas],
) -> tuple[Recovery | None, list[Observation]]:
    """The test's results; or a note of why there are none, since no fault in it may cost the main results."""
    try:
        with progress.stage("recovery test"):
            visits, test = list(scans), RecoveryTest(main, list(scans.values()), settings, given, library)
            return Recovery(test.slopes(), visits[test.changed].session, visits[test.other].session), []
    except Exception as error:
        progress.say("".join(traceback.format_exception(error)), detail=True)
        cause = "memory ran out" if isinstance(error, MemoryError) else str(error).rstrip(".") or repr(error)
        return None, [Observation("recovery-test", "note", {"cause": shareable(cause)})]


class RecoveryTest:
    """The `changed` visit gets the change, and is measured against the `other`: both are places among the visits."""

    def __init__(
        self,
        main: Analysis,
        scans: Scans,
        settings: Settings,
        given: Sequence[Mapping[str, UserMask]],
        library: Sequence[Atlas],
    ) -> None:
        self._main, self._settings, self._given, self._library = main, settings, given, library
        digests = [_digest(runs) for runs in scans]  # before their lesions were filled, whose last digits can vary
        self._rng = np.random.default_rng([settings.seed, *sorted(digests)])
        self.changed, self.other = draw_pair(main.series, np.argsort(digests).tolist(), self._rng)

    def slopes(self) -> list[list[Any]]:
        """A row for each model, and each method and region of the main results."""
        main, rows, without = self._main, list[_Row](), None
        for known in known_changes(main.series, self.changed, main.anatomy.regions, self._rng):
            without = without or self._readings(known.head, Changed(known.head.image, {}))
            rows += self._rows(known, self._readings(known.head, known.changed), without)
        return [[*row[:3], *map(float, row[3:])] for row in rows]

    def _rows(
        self, known: KnownChange, ratios: Mapping[tuple[str, str], float], without: Mapping[tuple[str, str], float]
    ) -> Iterator[_Row]:
        for method, result in self._main.results.items():
            sides = result.of(Hemisphere)
            truth = known.thickness_percent(sides, self.changed) if sides else known.percent
            for region in result.changes:
                true = truth.get(region, np.nan)
                measured = 100 * (ratios.get((method, region), np.nan) / without.get((method, region), np.nan) - 1)
                slope = measured / true if abs(true) >= _LEAST_TRUE_PERCENT else np.nan
                yield method, region, known.model, true, measured, slope

    def _readings(self, head: Head, changed: Changed) -> dict[tuple[str, str], float]:
        """By method and region, the size at the changed visit over that at the other."""
        scans, poses = self._main.mended.scans, self._main.alignment.poses[self.changed]
        runs = [_with_change(*run, head, changed) for run in zip(scans[self.changed], poses, strict=True)]
        results = self._measure([scans[self.other], runs])
        return {(name, region): _ratio(each) for name in results for region, each in results[name].changes.items()}

    def _measure(self, pair: Scans) -> dict[str, Result]:
        """The pair is registered anew, but lies in the main analysis's space, so that the atlas's fit still serves."""
        main, settings = self._main, self._settings
        poses = align_visits(pair, settings.registration, settings.dof).poses
        to_pair = ~poses[0][0] @ main.alignment.poses[self.other][0]
        poses = [[pose @ to_pair for pose in runs] for runs in poses]
        series = replace(correct_series(resample_visits(pair, poses, grid=main.series.grid)), original=main.series)
        given = [self._given[visit] for visit in (self.other, self.changed)] if self._given else []
        return measure_series(series, poses, settings, Progress("", None), given, self._library)[1]


def draw_pair(series: Series, order: Sequence[int], rng: np.random.Generator) -> tuple[int, int]:
    """A visit that isn't odd, drawn from all in this `order`, and the one that is most like it."""
    sparse = [series.corrected[visit][HALF][series.inside[HALF]] for visit in order]
    distances = np.array([[robust_sd(a - b) if a is not b else np.inf for b in sparse] for a in sparse])
    nearest = distances.min(axis=1)
    drawn = rng.choice(np.flatnonzero(nearest <= _ODD * np.median(nearest)))
    return order[drawn], order[distances[drawn].argmin()]


def _digest(runs: Sequence[Scan]) -> int:
    """Tells a visit by its voxels, since neither its name nor its place may count."""
    return sum(zlib.crc32(np.ascontiguousarray(run.image.data[run.mask.data]).data) for run in runs)


def _with_change(scan: Scan, pose: Affine, head: Head, changed: Changed) -> Scan:
    image, known = scan.image, scan.image.data != 0
    if scan.stripped:  # or the offset would draw the zeros into the brain
        image = image.with_data(extended(image.data, known))
    return replace(scan, image=image.with_data(implant(image, head, changed, pose, _OFFSET_VOXELS).data * known))


def _ratio(change: Change) -> float:
    return float(1 + change.change_ml[0, 1] / change.volumes_ml[0])
