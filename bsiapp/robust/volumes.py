"""Each region's volume at each visit: equations 12 and 13."""

from collections.abc import Sequence

import numpy as np

from ..anatomy.region import Region
from ..imaging.cells import SolidCells, hexahedral_volumes
from ..imaging.fields import Field
from ..imaging.filters import mean_image
from ..imaging.smoothing import smooth
from ..imaging.volume import Box, bounding_box
from ..series.series import Series
from .distortion import GradientDistortion
from .fit import Fit
from .tuning import Tuning


def measured_box(series: Series) -> Box:
    return bounding_box(series.inside, 3)


def region_volumes(
    series: Series, regions: Sequence[Region], fit: Fit, distortion: GradientDistortion, tuning: Tuning
) -> tuple[np.ndarray, int]:
    """The volumes (regions, visits) in ml, and the number of cells that fold."""
    box, voxel_ml = measured_box(series), series.grid.voxel_ml
    tissue = _on_template([each[box] for each in series.tissue], fit.fields, box) > 0.5
    solid = SolidCells(tissue | ~series.coverage[box])
    weights = [_weights(series, region, fit.fields, box, tuning) for region in regions]
    sizes, folds = np.empty((len(regions), len(fit.fields))), 0
    for visit, field in enumerate(fit.fields):
        vectors = field.crop(box).vectors
        plain, of_tissue = hexahedral_volumes(vectors), solid.volumes(vectors)
        folds += int(np.count_nonzero((plain <= 0) & series.inside[box]))
        undone = distortion.undone(visit, series.grid.crop(box))
        plain, of_tissue = plain * undone, of_tissue * undone
        for row, region, (index, weight) in zip(sizes, regions, weights, strict=True):
            row[visit] = (plain if region.name == "ventricles" else of_tissue).ravel()[index] @ weight
    volumes = sizes / sizes.mean(axis=1, keepdims=True)
    for row, region in zip(volumes, regions, strict=True):
        row *= region.volumes_ml(voxel_ml).mean()
        if region.name == "brain":
            row += fit.remainder.filling * fit.remainder.partial_volume.sum(dtype=float) * voxel_ml
    return volumes, folds


def _on_template(masks: Sequence[np.ndarray], fields: Sequence[Field], box: Box) -> np.ndarray:
    """The mean of the visits' `masks` of `box`, each carried to the template."""
    return mean_image([field.crop(box).pull(mask) for mask, field in zip(masks, fields, strict=True)])


def _weights(
    series: Series, region: Region, fields: Sequence[Field], box: Box, tuning: Tuning
) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices in `box` of the region's voxels on the template, and how much each counts.

    The field is smooth, so a voxel on the border holds part of what happened beyond it, and counts less.
    """
    carried = _on_template(region.masks, fields, region.box)
    mask, weights = carried >= min(0.5, carried.max()), np.zeros(series.grid.shape)
    weights[region.box] = mask * smooth(mask | ~series.coverage[region.box], tuning.border_mm)
    flat = weights[box].ravel()
    return np.flatnonzero(flat), flat[flat != 0]
