"""Fast deformable registration of images on one intensity scale, in the manner of diffeomorphic demons.

It places atlases. No volume change is read from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsiapp.common.volume import Volume

from ..imaging.fields import compose, gradient, regrid, warp
from ..imaging.filters import doubled, local_moments, shrink
from ..imaging.smoothing import smooth, smooth_halved

_FLAT = 0.02  # gradients well below this, in white matter's intensity a voxel, move nothing
_MATCHING_WINDOW = 2.0  # voxels


@dataclass(frozen=True)
class Level:
    """`window` smooths each step and `stiffness` the whole field; both are Gaussian SDs in this level's voxels.

    A `local` level matches edges alone, because the deep nuclei are not equally bright in all scans.
    """

    spacing_mm: float
    iterations: int
    local: bool = True
    window: float = 2.0
    stiffness: float = 0.7


def register(fixed: Volume, moving: Volume, levels: Sequence[Level], known: np.ndarray) -> np.ndarray:
    """The field on their common grid that warps `moving` onto `fixed`, which holds data where `known`."""
    field, grid = np.zeros((3, 1, 1, 1), np.float32), fixed.grid  # its edge is repeated
    for level in levels:
        target, source, weight = (shrink(each, level.spacing_mm) for each in (fixed, moving, fixed.with_data(known)))
        field, grid = regrid(field, grid, target.grid), target.grid
        moments = local_moments(target.data, _MATCHING_WINDOW, _FLAT**2)
        for _ in range(level.iterations):
            moved = warp(source.data, field)
            if level.local:
                moved = _matched(moved, *moments)
            step = _step(target.data, moved, weight.data, level.window)
            field = smooth(compose(field, step), level.stiffness)
    return regrid(field, grid, fixed.grid)


def _matched(moved: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """`moved` with this local `mean` and `variance`."""
    own_mean, own_variance = local_moments(moved, _MATCHING_WINDOW, _FLAT**2)
    return mean + (moved - own_mean) * np.sqrt(variance / own_variance)


def _step(fixed: np.ndarray, moved: np.ndarray, weight: np.ndarray, window: float) -> np.ndarray:
    """Twice the displacement that explains the difference within a Gaussian window, were it flat and isotropic.

    The difference itself enters the denominator, which bounds the step at one voxel.
    """
    difference, slope = (fixed - moved) * weight, gradient(fixed + moved) * np.float32(0.5)
    strength = np.einsum("i...,i...->...", slope, slope) + difference**2
    # What is so smooth is needed only at every second voxel. Interpolating it back adds a variance of a half.
    pull, sigma = 2 * difference * slope, np.sqrt(window**2 - 0.5)
    total = smooth_halved(strength, sigma) + np.float32(_FLAT**2)
    for axis in pull:
        axis[:] = doubled(smooth_halved(axis, sigma) / total, axis.shape)
    return pull
