"""The volume of each region under the registration of edges that harmonises the visits.

Each visit gets a volume of its own, so the changes are exactly antisymmetric and transitive.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...anatomy.region import Region
from ...imaging.cells import SolidCells, hexahedral_volumes
from ...imaging.fields import warp
from ...imaging.filters import mean_image
from ...imaging.smoothing import smooth
from ...imaging.volume import Box, bounding_box
from ...series.harmonised import harmonised
from ...series.series import Series
from ..deformation import WHOLE
from ..protocol import Change, Deformation, Options, Result
from .errors import Errors
from .scale import remaining_scale


def measure(series: Series, regions: Sequence[Region], _: Options) -> Result:
    fields, box = harmonised(series).fields, bounding_box(series.inside, 3)
    grid, scale = series.grid.crop(box), remaining_scale(series)
    whole = Deformation(WHOLE, grid, [field[:, *box] for field in fields], hexahedral_volumes, 0, scale.swelling)
    tissue = _carried([each[box] for each in series.tissue], fields, box) > 0.5
    solid = replace(whole, cells=SolidCells(tissue | ~series.coverage[box]).volumes)
    weights = [_weights(series, region, fields, box) for region in regions]
    sizes, folds = np.empty((len(regions), len(fields))), 0
    for visit in range(len(fields)):
        plain, of_tissue = whole.volumes(visit), solid.volumes(visit)
        folds += int(np.count_nonzero((plain <= 0) & series.inside[box]))
        for row, region, (index, weight) in zip(sizes, regions, weights, strict=True):
            row[visit] = (plain if region.name == "ventricles" else of_tissue).ravel()[index] @ weight
    changes, errors = {}, Errors(series, scale)
    for region, own in zip(regions, sizes, strict=True):
        volumes = region.volumes_ml(grid.voxel_ml).mean() * own / own.mean()
        if region.name == "brain":  # on a smaller border, one ghost would outweigh what this recovers
            volumes += harmonised(series).remainder.tissue_ml
        changes[region.name] = replace(Change.between(volumes), uncertainty=errors.of(region))
    return Result(changes, [replace(whole, folds=folds)])


def _carried(masks: Sequence[np.ndarray], fields: Sequence[np.ndarray], box: Box) -> np.ndarray:
    """The mean of the visits' `masks` of `box`, in the mean anatomy."""
    return mean_image([warp(mask, field[:, *box]) for mask, field in zip(masks, fields, strict=True)])


def _weights(series: Series, region: Region, fields: Sequence[np.ndarray], box: Box) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices in `box` of the region's voxels in the mean anatomy, and how much each counts.

    The field is smooth, so a voxel on the border holds part of what happened beyond it, and counts less.
    """
    carried = _carried(region.masks, fields, region.box)
    mask, weights = carried >= min(0.5, carried.max()), np.zeros(series.grid.shape)
    weights[region.box] = mask * smooth(mask | ~series.coverage[region.box], 1.0)
    flat = weights[box].ravel()
    return np.flatnonzero(flat), flat[flat != 0]
