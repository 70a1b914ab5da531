"""The visits against their template: equations 3, 7 and 8."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ..imaging.fields import Field, gradient
from ..imaging.filters import HALF, doubled, mean_image
from ..imaging.m_estimators import robust_sd
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth, smooth_halved
from .tuning import Tuning

_NOISE_FLOOR = 0.002  # without it, the weights of noise-free images collapse


def local_mean(data: np.ndarray, sigma: float) -> np.ndarray:
    """The mean in a Gaussian window of `sigma` voxels, on every second voxel."""
    return smooth(smooth_halved(data, 1.0), np.sqrt(sigma**2 - 1) / 2)


class Comparison:
    """A `template`, and each visit's difference from it. `mask` says how much each voxel may count, from 0 to 1."""

    def __init__(self, template: np.ndarray, differences: list[np.ndarray], mask: np.ndarray, tuning: Tuning) -> None:
        self.template, self.differences, self.mask, self.tuning = template, differences, mask, tuning
        self.gradient = gradient(template)

    @classmethod
    def of(cls, images: Sequence[np.ndarray], fields: Sequence[Field], mask: np.ndarray, tuning: Tuning) -> Self:
        """Equation 3: the template is the mean of the `images`, read as B-splines through their `fields`."""
        warped = [kept(field.pull(image, spline=True)) for image, field in zip(images, fields, strict=True)]
        template = mean_image(warped)
        return cls(template, [np.subtract(each, template, out=each) for each in warped], mask, tuning)

    def effect(self, vectors: np.ndarray) -> np.ndarray:
        """What a small displacement by these `vectors` (3, *grid) adds to the template."""
        return np.einsum("i...,i...->...", self.gradient, vectors)

    def residual(self, difference: np.ndarray) -> np.ndarray:
        """Equation 7: what a local gain and offset of the template leave of `difference`."""
        (total, level, variance), weighted, shape = self._moments, self.mask * difference, difference.shape
        offset = local_mean(weighted, self.tuning.local_window_mm) / total
        gain = (local_mean(weighted * self.template, self.tuning.local_window_mm) / total - level * offset) / variance
        return difference - doubled(offset - gain * level, shape) - doubled(gain, shape) * self.template

    def weights(self, residual: np.ndarray) -> np.ndarray:
        """Equation 8: the mask, but less where `residual` is far more than noise and a small displacement give."""
        inside = self.mask[HALF] > 0.5
        noise = max(robust_sd(residual[HALF][inside]), _NOISE_FLOOR)
        mismatch = local_mean(
            residual**2 / (np.float32(noise**2) + self._shift_variance), self.tuning.outlier_window_mm
        )
        mismatch /= self.tuning.outlier_ratio * max(float(np.median(mismatch[inside])), self.tuning.least_mismatch)
        return self.mask * doubled(1 / (1 + mismatch**4), residual.shape)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On every second voxel: the local mean of the mask, and the template's local mean and variance."""
        window = self.tuning.local_window_mm
        total = local_mean(self.mask, window) + np.float32(1e-4)
        level, square = (local_mean(self.mask * self.template**power, window) / total for power in (1, 2))
        return total, level, square - level**2 + np.float32(self.tuning.local_flat_sd**2)

    @cached_property
    def _shift_variance(self) -> np.ndarray:
        return np.float32(self.tuning.expected_shift_mm**2) * self.effect(self.gradient)
