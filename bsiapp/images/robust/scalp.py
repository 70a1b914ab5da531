"""Equation 5: whether a new contrast is of the tissues, or of the scale of intensity.

In the cortex the two look alike, and on a ventricle's wall they differ by what looks like a shift. But a curve that is
applied to an image bends the scalp's intensities just as it bends the brain's, and a new sequence doesn't.
"""

from collections.abc import Sequence

import numpy as np

from ..imaging.fields import gradient
from ..imaging.filters import HALF, mean_image
from ..imaging.m_estimators import robust_sd, tukey_weights
from ..imaging.morphology import dilate
from ..imaging.patches import Patches
from ..imaging.smoothing import smooth_halved
from ..series.series import Series
from .patterns import Template

_PATCH_MM = 12
_FEWEST_POINTS = 1000
_FLAT = 0.05  # per mm. On a steeper edge, a shift of the scalp would pass for a curve
_FOLLOWS = 0.5  # a scalp that shows within so much of the brain's curve is more likely than not to follow it


def curve_chances(
    series: Series, template: Template, contrasts: Sequence[np.ndarray], shares: np.ndarray
) -> list[float]:
    """That the visits' `contrasts` act on intensities. Without a scalp, that is as likely as not."""
    images = [smooth_halved(image, 0.6) / np.float32(series.levels.wm) for image in series.aligned]
    mean = mean_image(images, shares)
    scalp = (series.coverage & ~dilate(series.intracranial, 3))[HALF] & (template.levels.csf < mean) & (mean < 1)
    if np.count_nonzero(scalp) < _FEWEST_POINTS:
        return [0.5] * len(contrasts)
    patches = Patches(points := np.argwhere(scalp).T, _PATCH_MM / 2)
    at = tuple(points[:, patches.order])
    flat = 1 / (1 + np.sum(gradient(mean)[:, *at] ** 2, axis=0) / (2 * _FLAT) ** 2) ** 2

    def slope(image: np.ndarray, contrast: np.ndarray) -> float:
        """Of the visit's difference on its curve, beside a gain and an offset in each patch."""
        columns, weights = np.array([template.curve(contrast, mean[at]), image[at] - mean[at]], float), flat
        for _ in range(3):
            curve, difference = patches.unexplained(columns, mean[at], weights)
            found = np.sum(weights * curve * difference) / (np.sum(weights * curve**2) + 1e-12)
            left = difference - found * curve
            weights = flat * tukey_weights(left, robust_sd(left) + 1e-4)
        return float(found)

    return [round(1 / (1 + ((each - 1) / _FOLLOWS) ** 4), 3) for each in map(slope, images, contrasts)]
