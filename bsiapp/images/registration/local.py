"""A further rigid registration on one small structure, which may have moved within the brain."""

from collections.abc import Sequence

import numpy as np

from bsiapp.common.volume import Volume

from ..imaging.morphology import signed_distance
from ..imaging.smoothing import smooth
from .groupwise import NoOverlapError, Stage, align
from .pyramid import Pyramid


def align_locally(crops: Sequence[Volume], structure: np.ndarray, reach_mm: float) -> list[np.ndarray]:
    """The motion (4, 4) of each of the aligned 1 mm `crops`, near 1 in intensity, within reach of a boolean mask."""
    still = [np.eye(4)] * len(crops)
    if not structure[::2, ::2, ::2].any():
        return still
    distance = signed_distance(crops[0].with_data(structure))
    scans = [Pyramid({1: crop.with_data(smooth(crop.data, 0.5))}, crop.grid, distance, False) for crop in crops]
    try:
        return align(scans, still, Stage(1, 6, (-np.inf, reach_mm), local=True))
    except NoOverlapError:
        return still
