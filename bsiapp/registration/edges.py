"""Registration of visits to their mean by where edges are, whatever the local gain and offset.

Images have white matter near 1, on 1 mm voxels. No visit is the target: a pair takes equal and opposite steps.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..imaging.fields import compose, gradient, warp
from ..imaging.filters import HALF, doubled, mean_image
from ..imaging.robust import robust_sd
from ..imaging.smoothing import smooth, smooth_halved
from . import membrane

_WINDOW_MM = 6.0
_FLAT = 0.02  # a local SD below which no gain is fitted
_ODD, _ODD_WINDOW_MM = 6.0, 3.0  # a window with so many times the usual mismatch has half its weight
_SLACK_MM = 0.5
_LEAST_NOISE = 0.002
_STIFFNESS = 0.015
_SURFACE_BLUR_MM = 2.0
_SHIFT_WINDOW_MM = 6.0
_SHIFT_PRIOR = 0.1


def surface_normals(tissue: np.ndarray) -> np.ndarray:
    """A field (3, *grid) that moves the border of `tissue` along its normal, and nothing else."""
    return gradient(smooth(tissue, _SURFACE_BLUR_MM))


def mixed_voxels(tissue: np.ndarray) -> np.ndarray:
    """Where `tissue` shares voxels with fluid. Loss darkens them even where no edge moves, as in a narrow sulcus."""
    return smooth(4 * tissue * (1 - tissue), 1.0)


class Comparison:
    """The visits' `images`, read through their `fields` as B-spline coefficients: their mean, and their differences."""

    def __init__(self, images: Sequence[np.ndarray], fields: Sequence[np.ndarray], weights: np.ndarray) -> None:
        warped = [warp(image, field, spline=True) for image, field in zip(images, fields, strict=True)]
        self.mean, self.weights = mean_image(warped), weights
        self.differences = [np.subtract(each, self.mean, out=each) for each in warped]
        self.slope = gradient(self.mean)

    def effect(self, field: np.ndarray) -> np.ndarray:
        """What a small `field` adds to the mean."""
        return np.einsum("i...,i...->...", self.slope, field)

    @cached_property
    def _window(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On every second voxel: the sum of the weights, and the local mean and variance."""
        total = _windowed(self.weights) + np.float32(1e-4)
        level, square = (_windowed(self.weights * self.mean**power) / total for power in (1, 2))
        return total, level, square - level**2 + np.float32(_FLAT**2)

    def unexplained(self, difference: np.ndarray) -> np.ndarray:
        """What a local gain and offset of the mean leave of `difference`."""
        (total, level, variance), weighted = self._window, self.weights * difference
        offset = _windowed(weighted) / total
        gain = (_windowed(weighted * self.mean) / total - level * offset) / variance
        return (
            difference - doubled(offset - gain * level, difference.shape) - doubled(gain, difference.shape) * self.mean
        )

    @cached_property
    def _slack(self) -> np.ndarray:
        return np.float32(_SLACK_MM**2) * np.einsum("i...,i...->...", self.slope, self.slope)

    def trusted(self, residual: np.ndarray) -> np.ndarray:
        """The weights, but less where `residual` is far more than noise and a small displacement give: a ghost."""
        inside = self.weights[HALF] > 0.5
        noise = max(robust_sd(residual[HALF][inside]), _LEAST_NOISE)
        odd = _windowed(residual**2 / (np.float32(noise**2) + self._slack), _ODD_WINDOW_MM)
        odd /= _ODD * max(float(np.median(odd[inside])), 1e-3)
        return self.weights * doubled(1 / (1 + odd**4), residual.shape)

    def brightening(self, difference: np.ndarray, mark: np.ndarray) -> float:
        """The sum over all voxels of the multiple of `mark` that `difference` holds, by least squares."""
        mark = mark * self.weights
        seen, residual = self.unexplained(mark), self.unexplained(difference)
        weighted = self.trusted(residual) * seen
        total, found, known = (each.sum(dtype=float) for each in (mark, weighted * residual, weighted * seen))
        return float(total * found / max(known, 1e-9))


def _windowed(data: np.ndarray, sigma: float = _WINDOW_MM) -> np.ndarray:
    return smooth(smooth_halved(data, 1.0), np.sqrt(sigma**2 - 1) / 2)


def refined(fields: Sequence[np.ndarray], compared: Comparison, normals: np.ndarray, stride: float) -> list[np.ndarray]:
    """`fields` after a Gauss-Newton step with a membrane's stiffness, made `stride` times as long.

    A window's gain can mimic most of the widening of a sulcus, so a smooth field alone would creep towards it for
    dozens of steps. The border that `normals` moves is therefore shifted first, by least squares.
    """
    mark = compared.unexplained(compared.effect(normals))

    def step(difference: np.ndarray) -> np.ndarray:
        residual = compared.unexplained(difference)
        weights = compared.trusted(residual)
        shift = _shift(mark, weights, residual)
        pull = compared.slope * (-weights * (residual + shift * mark))
        smooth_part = membrane.solve(membrane.outer_blocks(compared.slope, weights), _STIFFNESS, pull, tolerance=0.1)
        return shift * normals + np.float32(stride) * smooth_part

    if len(fields) == 2:  # their differences are opposite
        first = step((compared.differences[0] - compared.differences[1]) / 2)
        return [compose(fields[0], first), compose(fields[1], -first)]
    return [compose(field, step(each)) for field, each in zip(fields, compared.differences, strict=True)]


def _shift(mark: np.ndarray, weights: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The multiple of `mark` that cancels most of `residual` in each window, or the usual one where little is known."""
    weighted = weights * mark
    known, wanted = (_windowed(weighted * each, _SHIFT_WINDOW_MM) for each in (mark, -residual))
    known = np.maximum(known, 1e-12)
    inside = weights[HALF] > 0.5
    usual, prior = np.median((wanted / known)[inside]), _SHIFT_PRIOR * np.median(known[inside])
    return doubled((wanted + prior * usual) / (known + prior), mark.shape)
