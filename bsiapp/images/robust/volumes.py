"""Equation 7: each region's volume at each visit, by one rule for all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsiapp.common.volume import Box

from ..anatomy.region import Region, likeliest
from ..imaging.fields import jacobian_determinant
from ..imaging.filters import mean_image
from ..series.series import Series
from .distortion import GradientDistortion
from .fit import Fit

_SURROUNDINGS_MM = 12  # what lies farther from a region has next to no influence on its volume


class Outline(NamedTuple):
    """A region's `mask` on the template, in a `box` of the fit with these `cells`, and its usual volume, `ml`."""

    box: Box
    cells: np.ndarray
    mask: np.ndarray
    ml: float


class Volumes(NamedTuple):
    """`ml` (regions, visits), and the number of voxels that fold."""

    ml: np.ndarray
    folds: int


def outline_of(series: Series, region: Region, fit: Fit) -> Outline:
    mask = likeliest(series.grid.placed(on_template(region.masks, fit, region.box), region.box)[fit.box])
    box, cells = fit.objective.lattice.around(mask, _SURROUNDINGS_MM)
    return Outline(
        box, cells, mask[box].copy(), np.average(region.volumes_ml(series.grid.voxel_ml), weights=fit.shares)
    )


def region_volumes(series: Series, outlines: Sequence[Outline], fit: Fit, distortion: GradientDistortion) -> Volumes:
    voxels, folds = np.empty((len(outlines), len(fit.visits))), 0
    for n, displacement in enumerate(fit.displacements):
        sizes = jacobian_determinant(displacement)
        folds += int(np.count_nonzero((sizes <= 0) & series.inside[fit.box]))
        sizes *= distortion.undone(n, series.grid.crop(fit.box))
        voxels[:, n] = [sizes[each.box].sum(dtype=float, where=each.mask) for each in outlines]
    return Volumes(voxels * ([each.ml for each in outlines] / np.average(voxels, 1, fit.shares))[:, None], folds)


def on_template(masks: Sequence[np.ndarray], fit: Fit, box: Box) -> np.ndarray:
    """The mean of the visits' `masks` of `box`, each carried to the template."""
    return mean_image((fit.field(n, box).pull(mask) for n, mask in enumerate(masks)), fit.shares)
