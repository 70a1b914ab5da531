"""Equation 13a: the tissue that a region has gained or lost beside CSF, beyond what the fields account for."""

from collections.abc import Callable

import numpy as np

from bsiapp.common.volume import Box

from ..anatomy.segmentation import reach_of
from ..series.series import Series, once_a_series
from .harmonised import carried, harmonised


def beside_fluid(
    series: Series, probability: np.ndarray, box: Box, share: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Each visit's ml (visits,) less their mean, for a region with this `probability` on a `box` of the template.

    `share` turns a levelled image into the fraction of tissue in each voxel.
    """
    counted = reach_of(probability) * _trust(series)[box]
    tissue = np.array([np.sum(counted * share(image[box]), dtype=float) for image in carried(series)])
    return (tissue - tissue.mean()) * series.grid.voxel_ml


@once_a_series
def _trust(series: Series) -> np.ndarray:
    """An outlier, such as a vessel's ghost, counts less: as in equation 14, by the root of its weight."""
    left = harmonised(series).remainder
    return np.sqrt(series.grid.placed(left.usual_weights.clip(0), left.box))
