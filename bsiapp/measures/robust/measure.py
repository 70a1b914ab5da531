"""The volume of each region under the registration of edges that harmonises the visits.

Each visit gets a volume of its own, so the changes are exactly antisymmetric and transitive.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...anatomy.region import Region
from ...imaging.cells import hexahedral_volumes
from ...imaging.fields import warp
from ...imaging.filters import HALF, mean_image
from ...imaging.morphology import erode, signed_distance
from ...imaging.smoothing import smooth
from ...imaging.volume import Box, Volume, bounding_box
from ...registration.skull import INNER_SKULL_MM, fit_skull
from ...series.harmonised import harmonised
from ...series.series import Series
from ..deformation import WHOLE
from ..protocol import Change, Deformation, Options, Result, Swelling

_LEAST_SKULL = 0.9  # of the inner skull must be in view, for it to determine a distortion inside


def measure(series: Series, regions: Sequence[Region], _: Options) -> Result:
    fields, box = harmonised(series).fields, bounding_box(series.inside, 3)
    grid = series.grid.crop(box)
    whole = Deformation(WHOLE, grid, [field[:, *box] for field in fields], hexahedral_volumes, 0, _swelling(series))
    weights = [_weights(series, region, fields, box) for region in regions]
    ratios, folds = np.empty((len(regions), len(fields))), 0
    for visit in range(len(fields)):
        cells = whole.volumes(visit)
        folds += int(np.count_nonzero((cells <= 0) & series.inside[box]))
        ratios[:, visit] = [np.average(cells.ravel()[index], weights=weight) for index, weight in weights]
    changes = {
        region.name: Change.between(region.volumes_ml(grid.voxel_ml).mean() * own / own.mean())
        for region, own in zip(regions, ratios, strict=True)
    }
    return Result(changes, [replace(whole, folds=folds)])


def _weights(series: Series, region: Region, fields: Sequence[np.ndarray], box: Box) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices in `box` of the region's voxels in the mean anatomy, and how much each counts.

    The field is smooth, so a voxel on the border holds part of what happened beyond it. The brain goes without those
    voxels. A small structure can't spare them, and they count less. In fluid they are all that is known.
    """
    carried = mean_image([warp(mask, field[:, *region.box]) for mask, field in zip(region.masks, fields, strict=True)])
    mask, weights = carried >= min(0.5, carried.max()), np.zeros(series.grid.shape)
    if region.name == "brain":
        weights[region.box] = mask & erode(mask | ~series.coverage[region.box])
    else:
        weights[region.box] = mask if region.name == "ventricles" else mask * smooth(mask, 1.0)
    flat = weights[box].ravel()
    return np.flatnonzero(flat), flat[flat != 0]


def _swelling(series: Series) -> Swelling | None:
    """How the scanner's scale varies across the head at each visit, where the skull shows that."""
    sparse = Volume(series.intracranial, series.grid.affine).crop(HALF)
    distance = signed_distance(sparse).data
    skull = (INNER_SKULL_MM[0] < distance) & (distance < INNER_SKULL_MM[1])
    shown = skull & erode(series.coverage, 2)[HALF]
    if shown.sum() <= _LEAST_SKULL * skull.sum():
        return None
    level = float(np.median(series.template[series.inside]))
    images = [Volume(smooth(image / level, 0.5), series.grid.affine) for image in series.aligned]
    centre = sparse.points().mean(axis=0)
    return Swelling(
        centre, fit_skull(images, [np.eye(4)] * len(images), sparse.with_data(shown).points().T, centre).swelling
    )
