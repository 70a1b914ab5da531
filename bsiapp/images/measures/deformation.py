"""From registrations to volumes: what Quarc and deformation-based morphometry share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bsiapp.common.volume import Box, Grid, Volume, bounding_box

from ..anatomy.region import Region
from ..imaging.fields import compose, invert
from ..imaging.resample import resample
from ..imaging.scratch import kept
from ..series.series import Series
from .results import Change, Deformation

TEMPLATE = -1
WHOLE = "brain"
_MARGIN_MM = 6

# Given two visits, or TEMPLATE and a visit: the fields that take the space halfway between them to each.
Register = Callable[[int, int], Sequence[np.ndarray]]
Cells = Callable[[np.ndarray], np.ndarray]
Part = Callable[[str, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Site:
    """A part of the common grid that is registered in one piece, and the regions that are measured on it."""

    name: str
    box: Box
    regions: list[Region]


def sites(series: Series, regions: Sequence[Region], on_crops: Sequence[str]) -> Iterator[Site]:
    """The whole brain, and then a crop around each of the regions named in `on_crops`."""
    yield Site(WHOLE, bounding_box(series.inside, 3), [region for region in regions if region.name not in on_crops])
    for region in (region for region in regions if region.name in on_crops):
        mask = series.grid.placed(region.template >= region.template.max() / 2, region.box)
        yield Site(region.name, bounding_box(mask, _MARGIN_MM), [region])


def measure_site(
    series: Series,
    site: Site,
    grid: Grid,
    register: Register,
    cells: Cells,
    part: Part,
    pairwise: bool,
) -> tuple[dict[str, Change], Deformation]:
    """Register the visits on `grid`, which covers the site, and average the `cells`' volumes over each region.

    Given a region's name and mask, `part` picks the voxels that count. Two visits meet halfway. More are
    each registered to the template, or if `pairwise` to each other.
    """
    count = len(series.aligned)
    weights = [_on_grid(series, region, part, grid) for region in site.regions]
    log_ratios, folds = np.zeros((len(site.regions), count, count)), 0
    inside = resample(Volume(series.inside, series.grid.affine), grid).data > 0.5

    def log_volumes(field: np.ndarray) -> np.ndarray:
        nonlocal folds
        volumes = cells(field)
        folds += int(np.count_nonzero((volumes <= 0) & inside))
        return np.log([np.average(volumes.ravel()[index], weights=weight) for index, weight in weights])

    if pairwise or count == 2:
        sums: dict[int, np.ndarray] = {}
        for a, b in combinations(range(count), 2):
            to_a, to_b = register(a, b)
            log_ratios[:, a, b] = log_volumes(to_b) - log_volumes(to_a)
            log_ratios[:, b, a] = -log_ratios[:, a, b]
            for visit, field in ((a, to_a), (b, to_b)):
                sums[visit] = kept(sums.get(visit, 0) + field * (2 / count))
        fields = [sums[visit] for visit in range(count)]
    else:
        halves = (register(TEMPLATE, visit) for visit in range(count))
        fields = [kept(compose(to_visit, invert(to_template))) for to_template, to_visit in halves]
        logs = np.transpose([log_volumes(field) for field in fields])
        log_ratios = logs[:, None, :] - logs[:, :, None]
    changes = {}
    for region, ratios in zip(site.regions, log_ratios, strict=True):
        volumes = region.volumes_ml(series.grid.voxel_ml).mean() * np.exp(ratios.mean(axis=0))
        changes[region.name] = Change(volumes, volumes[:, None] * np.expm1(ratios))
    return changes, Deformation(site.name, grid, fields, cells, folds)


def _on_grid(series: Series, region: Region, part: Part, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices in `grid` of the part of the region that counts, and their weights."""
    mask = part(region.name, region.core)
    weights = resample(Volume(mask, series.grid.crop(region.box).affine), grid).data.ravel()
    return np.flatnonzero(weights), weights[weights != 0]
