"""Differential bias correction across any number of aligned visits (Leung 2012, equations 2 to 5)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..imaging.filters import mean_image, median_filter, median_image

_RADIUS = 5
_FLOOR = 0.05  # of the brain's mean: the logarithm of background noise is wild
_STEP = 1e-4  # of the log ratio


def correct_differential_bias(
    images: Sequence[np.ndarray], mask: np.ndarray, pairwise: bool = False
) -> list[np.ndarray]:
    """Give `images`, which have a common mean in `mask`, the geometric mean of their bias fields.

    With `pairwise`, each pair's log ratio is median-filtered, as published. Otherwise each image's log
    ratio to the geometric mean of all is: the same for two images, and linear in cost for more.
    """
    floor = np.float32(_FLOOR * np.mean([image[mask].mean(dtype=np.float64) for image in images]))
    logs = [np.log(np.maximum(image, floor)) for image in images]
    if pairwise or len(images) == 2:
        fields = [np.zeros_like(log) for log in logs]
        for a, b in combinations(range(len(logs)), 2):
            share = median_filter(logs[a] - logs[b], _RADIUS, _STEP) / len(logs)
            fields[a] += share
            fields[b] -= share
    else:
        mean_log = mean_image(logs)
        fields = [median_filter(log - mean_log, _RADIUS, _STEP) for log in logs]
        drift = mean_image(fields)
        fields = [field - drift for field in fields]
    return [image * np.exp(-field) for image, field in zip(images, fields, strict=True)]


def in_median_bias(images: Sequence[np.ndarray], corrected: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """The `corrected` images with the bias field of the median visit, and not of their mean.

    A visit with another contrast passes in part for another bias, which the mean hands on to all the others.
    """
    if len(images) < 3:
        return corrected
    pairs = zip(images, corrected, strict=True)
    gain = median_image([np.divide(old, new, out=np.ones_like(new), where=new != 0) for old, new in pairs])
    return [each * gain for each in corrected]
