"""Quarc (Holland 2011): the mean change in the volume of a region's inner voxels, under nonlinear registration."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import ndimage

from bsiapp.common.labels import NUCLEI
from bsiapp.common.volume import Grid, Volume

from ..anatomy.region import Region
from ..imaging.cells import hexahedral_volumes
from ..imaging.fields import regrid, warp
from ..imaging.morphology import dilate, erode
from ..imaging.resample import resample, sample, to_indices
from ..imaging.smoothing import smooth
from ..registration.quarc import halfway_field
from ..robust.harmonised import harmonised, harmonised_levels, sharp_template
from ..series.series import Series
from .deformation import TEMPLATE, WHOLE, Site, measure_site, sites
from .results import Deformation, Options, Result

STEPS = 5
_ZOOM = 2
_CSF, _WHITE = 25.0, 150.0
_LEAST_INTERIOR = 0.2


def interior(mask: np.ndarray) -> np.ndarray:
    """`mask` without its outer voxels, which straddle the border. Of a thin sheet, the deepest fifth is kept."""
    inner = erode(mask)
    if inner.sum() >= _LEAST_INTERIOR * mask.sum():
        return inner
    depth = smooth(mask, 1)
    return mask & (depth >= np.quantile(depth[mask], 1 - _LEAST_INTERIOR))


def _counted(name: str, mask: np.ndarray) -> np.ndarray:
    """Fluid has no texture, so the field inside it is only interpolated from its walls: all of it must count."""
    return mask if name == "ventricles" else interior(mask)


def zoomed(image: Volume, grid: Grid) -> np.ndarray:
    """`image` on a finer `grid`, by cubic spline interpolation."""
    return sample(
        ndimage.spline_filter(image.data, output=np.float32),
        to_indices(image.grid, grid.coordinates().reshape(3, -1)),
        spline=True,
    ).reshape(grid.shape)


def percent_change(
    first: Volume, second: Volume, mask: np.ndarray, name: str, steps: int = STEPS, zoom: int = 1
) -> float:
    """Quarc for two images on one grid and the paper's intensity scale; `mask` is the region `name` in the first."""
    grid = first.grid.with_spacing(first.grid.spacing / zoom)
    field = halfway_field(zoomed(first, grid), zoomed(second, grid), np.ones(grid.shape, np.float32), steps)
    weights = warp(resample(first.with_data(_counted(name, mask)), grid).data, -field)
    before, after = (np.average(hexahedral_volumes(each), weights=weights) for each in (-field, field))
    return float(100 * (after / before - 1))


def measure(series: Series, regions: Sequence[Region], options: Options) -> Result:
    mask = Volume(smooth(dilate(series.intracranial, 2), 1) * series.coverage, series.grid.affine)
    result = Result()
    for site in sites(series, regions, NUCLEI):
        grid = series.grid.crop(site.box)
        if site.name != WHOLE:
            grid = grid.with_spacing(1 / _ZOOM)
        crop = lru_cache(2)(partial(_standardised, series, site, grid))  # memory holds one pair, not every visit
        register = partial(_register, crop, resample(mask, grid), next(iter(result.of(Deformation)), None))
        changes, deformation = measure_site(
            series, site, grid, register, hexahedral_volumes, _counted, options.pairwise
        )
        result.changes.update(changes)
        result.products.append(deformation)
    return result


def _register(
    crop: Callable[[int], np.ndarray], mask: Volume, whole: Deformation | None, a: int, b: int
) -> list[np.ndarray]:
    """A zoomed crop starts from the registration of the `whole` brain."""
    start = None
    if whole:
        to_a, to_b = (0 if v == TEMPLATE else regrid(whole.fields[v], whole.grid, mask.grid) for v in (a, b))
        start = np.asarray(to_b - to_a) / 2
    field = halfway_field(crop(a), crop(b), mask.data, STEPS, start)
    return [-field, field]


def _standardised(series: Series, site: Site, grid: Grid, visit: int) -> np.ndarray:
    """A harmonised visit, or the template, on the site's `grid` and the paper's intensity scale."""
    image = sharp_template(series) if visit == TEMPLATE else harmonised(series)[visit]
    levels = harmonised_levels(series)
    slope = (_WHITE - _CSF) / (levels.wm - levels.csf)
    crop = Volume(image, series.grid.affine).crop(site.box)
    crop = crop.with_data(np.minimum(_CSF + (crop.data - levels.csf) * slope, 1.5 * _WHITE))
    return np.ascontiguousarray(crop.data) if site.name == WHOLE else zoomed(crop, grid)
