"""Each region's volume at each visit: equations 12 and 13."""

from collections.abc import Sequence

import numpy as np

from ..anatomy.region import Region, likeliest
from ..imaging.cells import SolidCells, hexahedral_volumes
from ..imaging.filters import mean_image
from ..imaging.smoothing import smooth
from ..imaging.volume import Box, bounding_box
from ..series.series import Series
from .distortion import GradientDistortion
from .fit import Fit
from .tuning import Tuning

_SIDE_MM = 1.5  # a voxel on a border belongs to the regions this near, on either side


def measured_box(series: Series) -> Box:
    return bounding_box(series.inside, 3)


def region_volumes(
    series: Series, regions: Sequence[Region], fit: Fit, distortion: GradientDistortion, tuning: Tuning
) -> tuple[np.ndarray, int]:
    """The volumes (regions, visits) in ml, and the number of cells that fold."""
    box, voxel_ml = measured_box(series), series.grid.voxel_ml
    if not regions:
        return np.empty((0, len(fit.fields))), 0
    tissue = _on_template([each[box] for each in series.tissue], fit, box) > 0.5
    solid = SolidCells(tissue | ~series.coverage[box])
    masks = [likeliest(_on_template(region.masks, fit, region.box)) for region in regions]
    weights = [_weights(series, region.box, mask, box, tuning) for region, mask in zip(regions, masks, strict=True)]
    sizes, folds = np.empty((len(regions), len(fit.fields))), 0
    for visit, field in enumerate(fit.fields):
        vectors = field.crop(box).vectors
        plain = hexahedral_volumes(vectors)
        folds += int(np.count_nonzero((plain <= 0) & series.inside[box]))
        cells = np.where(tissue, solid.volumes(vectors), plain) * distortion.undone(visit, series.grid.crop(box))
        sizes[:, visit] = [cells.ravel()[index] @ weight for index, weight in weights]
    moved = sizes / sizes.mean(axis=1, keepdims=True) * [[region.volumes_ml(voxel_ml).mean()] for region in regions]
    whole_tissue = series.grid.placed(tissue, box)
    partial_volume = series.grid.placed(fit.remainder.partial_volume, fit.remainder.box)
    borders = [
        border_voxels(mask, whole_tissue[region.box], partial_volume[region.box])
        for region, mask in zip(regions, masks, strict=True)
    ]
    return moved + np.outer(borders, fit.remainder.filling) * voxel_ml, folds


def border_voxels(mask: np.ndarray, tissue: np.ndarray, partial_volume: np.ndarray) -> float:
    """In equation 12, the sum of `partial_volume` where the region is the `tissue`, less that where it is the fluid."""
    parts = smooth(np.stack([mask & tissue, tissue, mask & ~tissue, ~tissue]), _SIDE_MM)
    of_tissue, of_fluid = parts[::2] / np.maximum(parts[1::2], np.float32(1e-6))
    return float(np.sum(partial_volume * (of_tissue - of_fluid), dtype=float))


def _on_template(masks: Sequence[np.ndarray], fit: Fit, box: Box) -> np.ndarray:
    """The mean of the visits' `masks` of `box`, each carried to the template."""
    carried = [field.crop(box).pull(mask) for mask, field in zip(masks, fit.fields, strict=True)]
    return mean_image(carried, fit.typicality)


def _weights(series: Series, own: Box, mask: np.ndarray, box: Box, tuning: Tuning) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices in `box` of a region's `mask`, which fills its `own` box, and how much each voxel counts.

    The field is smooth, so a voxel on the border holds part of what happened beyond it, and counts less.
    """
    weights = mask * smooth(mask | ~series.coverage[own], tuning.border_mm)
    flat = series.grid.placed(weights, own)[box].ravel().astype(float)
    return np.flatnonzero(flat), flat[flat != 0]
