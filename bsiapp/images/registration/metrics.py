"""Similarities of two images, and their derivatives by each image's intensities."""

import numpy as np
from scipy import ndimage

from ..imaging.filters import local_moments
from ..imaging.parallel import inline, kernel, run_in_slabs
from ..imaging.smoothing import smooth

_WINDOW = 2.6  # the SD of a box of radius 4
_BINS = 64
_BRIGHTEST = 1.4


def local_correlation(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The squared correlation in a window (Avants 2008), of images with white matter near 1."""
    (a, aa), (b, bb) = local_moments(first, _WINDOW, 1e-4), local_moments(second, _WINDOW, 1e-4)
    ab = smooth(first * second, _WINDOW) - a * b
    first, second, scale = first - a, second - b, weights * ab / (aa * bb)
    value = float(np.sum(scale * ab, dtype=np.float64))
    return value, scale * (second - ab / aa * first), scale * (first - ab / bb * second)


def mutual_information(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Normalised mutual information (Studholme 1999) with a Parzen window, of images with white matter near 1."""
    joint = np.sum(run_in_slabs(_joint_histogram, first.size, first.ravel(), second.ravel(), weights.ravel()), axis=0)
    joint = ndimage.gaussian_filter(joint / joint.sum(), 1) + 1e-9
    log_joint, log_product = np.log(joint), np.log(np.outer(joint.sum(axis=1), joint.sum(axis=0)))
    value = float(np.sum(joint * log_product) / np.sum(joint * log_joint))
    reward = ndimage.gaussian_filter(value * log_joint - log_product, 1)
    pulls = np.empty((2, *first.shape), np.float32)
    arrays = first.ravel(), second.ravel(), weights.ravel(), np.array(np.gradient(reward)), pulls.reshape(2, -1)
    run_in_slabs(_look_up, first.size, *arrays)
    return value, pulls[0], pulls[1]


@inline
def _bin(intensity: float) -> tuple[int, float]:
    position = min(max(intensity * (_BINS / _BRIGHTEST), 0.0), _BINS - 1.001)
    return int(position), position - int(position)


@kernel
def _joint_histogram(start: int, stop: int, first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    joint = np.zeros((_BINS, _BINS))
    for n in range(start, stop):
        if weights[n]:
            (a, u), (b, v) = _bin(first[n]), _bin(second[n])
            for i, j in np.ndindex(2, 2):
                joint[a + i, b + j] += weights[n] * (u if i else 1 - u) * (v if j else 1 - v)
    return joint


@kernel
def _look_up(
    start: int,
    stop: int,
    first: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
    tables: np.ndarray,
    out: np.ndarray,
) -> None:
    for n in range(start, stop):
        out[0, n] = out[1, n] = 0
        if weights[n]:
            (a, u), (b, v) = _bin(first[n]), _bin(second[n])
            for table in range(2):
                near = (1 - v) * tables[table, a, b] + v * tables[table, a, b + 1]
                far = (1 - v) * tables[table, a + 1, b] + v * tables[table, a + 1, b + 1]
                out[table, n] = weights[n] * ((1 - u) * near + u * far)
