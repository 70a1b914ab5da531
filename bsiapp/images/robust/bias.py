"""The bias field of equation 4, which can be steep at the brain's rim."""

from itertools import combinations_with_replacement

import numpy as np

from ..imaging.filters import HALF, doubled
from ..imaging.smoothing import smooth_halved

_SLOPE_DAMPING = 0.02


class LocalGain:
    """Fits ``column = gain * level`` by weighted least squares in a Gaussian window of `sigma` voxels.

    The gain is linear within each window, so that a ramp is followed up to the edge of the weights.
    """

    def __init__(self, level: np.ndarray, weights: np.ndarray, sigma: float) -> None:
        self._sigma = sigma
        axes = np.ogrid[tuple(slice(-(size // 2), size - size // 2) for size in level.shape)]
        terms = [np.ones((1, 1, 1), np.float32), *((axis / sigma).astype(np.float32) for axis in axes)]
        self._weighted = [weights * level * term for term in terms]
        moments = np.empty((*level[HALF].shape, 4, 4))
        for a, b in combinations_with_replacement(range(4), 2):
            moments[..., a, b] = moments[..., b, a] = self._windowed(self._weighted[a] * level * terms[b])
        # Each window's own centre becomes the origin, where the gain is the first coefficient.
        centring = np.zeros_like(moments) + np.eye(4)
        for axis in (1, 2, 3):
            centring[..., axis, 0] = -np.broadcast_to(terms[axis], level.shape)[HALF]
        normal = centring @ moments @ centring.swapaxes(-1, -2)
        floor = 1e-5 * moments[..., 0, 0].max()
        normal += _SLOPE_DAMPING * normal[..., :1, :1] * np.diag([0, 1, 1, 1]) + floor * np.eye(4)
        solution = (np.linalg.inv(normal)[..., :1, :] @ centring)[..., 0, :]
        self._solution = np.moveaxis(solution, -1, 0).astype(np.float32)

    def _windowed(self, data: np.ndarray) -> np.ndarray:
        return smooth_halved(data, self._sigma)

    def fit(self, column: np.ndarray) -> np.ndarray:
        """The gain, on the grid of `column`."""
        sums = [self._windowed(weighted * column) for weighted in self._weighted]
        return doubled(np.sum(self._solution * sums, axis=0), column.shape)
