"""Each visit by itself: its volumes, and the size of its head."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsiapp.common.labels import GROUPS, NORMALISED
from bsiapp.common.settings import Settings

from ..anatomy.atlas import Atlas
from ..checks.findings import LEAST_COVERAGE
from ..checks.images import cut_regions
from ..imaging.affine import AS_IT_LIES
from ..imaging.resample import covered
from ..measures.results import Analysis
from ..reading.segmentations import UserMask
from ..series.alignment import Alignment
from ..series.mending import Mended
from ..series.regions import Anatomy, automatic_regions
from ..series.scan import Scan
from ..series.volumetry import regions_alone, series_alone
from .regions import user_regions


@dataclass(frozen=True)
class Alone:
    """The `ml` of each region but those that are `cut`. `scale` is the reference head's volume over this one's.

    `head` has the intracranial and the brain's volume. Both are NaN where a scan doesn't show enough of the head.
    """

    ml: dict[str, float]
    cut: list[str]
    scale: float
    head: list[float]

    def rows(self, session: str) -> list[list[str | float]]:
        return [[session, name, ml, ml * self.scale if name in NORMALISED else np.nan] for name, ml in self.ml.items()]


def names_alone(settings: Settings, lone: bool) -> list[str]:
    """A `lone` visit has no other volumes, so it gets all regions; and the tissues, unless others were chosen."""
    if not lone:
        return [name for name in settings.region_names if name in NORMALISED]
    return [*settings.region_names, *GROUPS["tissue"] * (settings.regions == Settings.regions)]


def measure_alone(
    runs: Sequence[Scan], names: Sequence[str], given: Mapping[str, UserMask] | None, library: Sequence[Atlas] = ()
) -> tuple[Alone, Analysis]:
    """The mean over a visit's `runs`, and what was found in the first. The user's masks, if `given`, lie on some."""
    masks = defaultdict[int, dict[str, UserMask]](dict)
    for name, mask in (given or {}).items():
        masks[mask.run][name] = replace(mask, run=0)
    found = [_run(runs[n], names, None if given is None else masks[n], library) for n in masks or range(len(runs))]
    own, cut = [each for each, _ in found], [name for each, _ in found for name in each.cut]
    regions = dict.fromkeys(name for each in own for name in each.ml if name not in cut)
    ml = {name: float(np.mean([each.ml[name] for each in own if name in each.ml])) for name in regions}
    scale, *head = np.mean([[each.scale, *each.head] for each in own], axis=0).tolist()
    return Alone(ml, list(dict.fromkeys(cut)), scale, head), found[0][1]


def _run(
    scan: Scan, names: Sequence[str], masks: Mapping[str, UserMask] | None, library: Sequence[Atlas]
) -> tuple[Alone, Analysis]:
    series = series_alone(scan)
    grid, intracranial = series.grid, series.intracranial
    if masks is None:
        shares = regions_alone(series, scan.to_reference, names)
        rest = automatic_regions(series, [name for name in names if name not in NORMALISED], library)
    else:
        shares, rest = [], user_regions(series, names, [masks])
    anatomy = Anatomy.of(names, [*shares, *rest.regions], rest.priors)
    ml = {each.name: float(each.volumes_ml(grid.voxel_ml)[0]) for each in anatomy.regions}
    ml |= {each.name: float(each.masks[0].sum(dtype=float)) * grid.voxel_ml for each in shares if each.name in ml}
    # Stripping leaves no data around the brain, and that is no cut.
    seen = covered(scan.image.grid, grid, margin=1.0) if scan.stripped else series.coverage
    whole = seen[intracranial].mean() >= LEAST_COVERAGE
    sizes = [each.sum(dtype=float) * grid.voxel_ml for each in (intracranial, series.tissue[0])]
    alone = Alone(
        {name: ml[name] for name in dict.fromkeys([*names, *ml]) if name in ml},
        [] if whole else list(dict.fromkeys([*cut_regions(anatomy, ~seen), *["brain"] * ("brain" in ml)])),
        abs(float(np.linalg.det(scan.to_reference))) if whole else np.nan,
        sizes if whole and not scan.stripped else [np.nan] * 2,
    )
    return alone, Analysis(Alignment([[AS_IT_LIES]], 6), series, anatomy, {}, Mended([[scan]]))
