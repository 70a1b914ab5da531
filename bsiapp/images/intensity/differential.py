"""The bias that N4 leaves: between aligned visits (Leung 2012, equations 2 to 5), and within white matter."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..imaging.filters import mean_image, median_filter, median_image
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth

_RADIUS = 5
_FLOOR = 0.05  # of the brain's mean: the logarithm of background noise is wild
_STEP = 1e-4  # of the log ratio

_REACH_MM = 8.0
_ROUNDS = 8
_NEARLY = 0.9


def correct_differential_bias(
    images: Sequence[np.ndarray], mask: np.ndarray, pairwise: bool = False
) -> list[np.ndarray]:
    """Give `images`, which have a common mean in `mask`, the geometric mean of their bias fields.

    With `pairwise`, each pair's log ratio is median-filtered, as published. Otherwise each image's log
    ratio to the geometric mean of all is: the same for two images, and linear in cost for more.
    """
    floor = np.float32(_FLOOR * np.mean([image[mask].mean(dtype=np.float64) for image in images]))

    def log(image: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(image, floor))

    if pairwise or len(images) == 2:
        fields, drift = [kept(np.zeros_like(image)) for image in images], np.zeros((), np.float32)
        for a, b in combinations(range(len(images)), 2):
            share = median_filter(log(images[a]) - log(images[b]), _RADIUS, _STEP) / len(images)
            fields[a] += share
            fields[b] -= share
    else:
        mean_log = mean_image(map(log, images))
        fields = [kept(median_filter(log(image) - mean_log, _RADIUS, _STEP)) for image in images]
        drift = mean_image(fields)
    return [np.multiply(image, np.exp(drift - field), out=field) for image, field in zip(images, fields, strict=True)]


def in_median_bias(images: Sequence[np.ndarray], corrected: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """The `corrected` images with the bias field of the median visit, and not of their mean.

    A visit with another contrast passes in part for another bias, which the mean hands on to all the others.
    """
    if len(images) < 3:
        return corrected
    pairs = zip(images, corrected, strict=True)
    gain = median_image([kept(np.divide(old, new, out=np.ones_like(new), where=new != 0)) for old, new in pairs])
    return [kept(each * gain) for each in corrected]


def flatten_white(image: np.ndarray, candidates: np.ndarray, white: float) -> np.ndarray:
    """Divide a 1 mm `image` by the local level of its white matter, which lies among the `candidates`.

    Each round takes the candidates that are nearly as bright as the local level, so the field creeps into dim gyri.
    """
    denoised, level = smooth(image, 0.5), np.full(image.shape, white, np.float32)
    for _ in range(_ROUNDS):
        chosen = candidates & (denoised > _NEARLY * level) & (denoised < level / _NEARLY)
        total, count = smooth(np.stack([denoised * chosen, chosen]), _REACH_MM)
        level = (total + 1e-4 * white) / (count + 1e-4)
    return image * (white / level)
