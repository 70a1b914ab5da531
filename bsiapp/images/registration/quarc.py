"""The nonlinear registration of Holland 2011, for images with CSF near 25 and white matter near 150."""

from functools import partial

import numpy as np

from ..imaging.fields import compose, gradient, invert, warp
from ..imaging.filters import HALF, doubled
from ..imaging.parallel import together
from ..imaging.smoothing import smooth, spline_smoothed
from . import membrane

STIFFNESS = 1500.0  # lambda 2 of equation 2; lambda 1 is 0
GAIN_STIFFNESS = 1e6  # gamma 2 of equation 4; gamma 1 is 0. The paper's 1e5 takes some atrophy for bias.
_COARSE_SIGMAS = (4.0, 3.0, 2.0)
_FINE_SIGMAS = (1.5, 1.0)
_SPLINE_VARIANCE = 1 / 3
_TOLERANCE = 0.1
_LARGEST_AT_ONCE = 1_500_000  # voxels: each direction takes over 100 bytes of memory for each


def halfway_field(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, steps: int, start: np.ndarray | None = None
) -> np.ndarray:
    """Register both ways and average: the field w with ``first(x - w)`` like ``second(x + w)``.

    `start` is such a field from a coarser registration.
    """

    def half(target: np.ndarray, source: np.ndarray, sign: int) -> np.ndarray:
        known = None if start is None else compose(sign * start, invert(-sign * start))
        return invert(register(target, source, weights, steps, known) / 2)

    halves = partial(half, first, second, 1), partial(half, second, first, -1)
    forward, backward = together(*halves) if first.size < _LARGEST_AT_ONCE else (each() for each in halves)
    backward -= forward
    backward /= 2
    return backward


def register(
    target: np.ndarray, source: np.ndarray, weights: np.ndarray, steps: int, start: np.ndarray | None = None
) -> np.ndarray:
    """The field u with ``source(x + u)`` like `target`, after `steps` relaxation steps; `weights` is the mask m.

    Each step minimises equation 2 for what the earlier ones left, so the stiffness holds back less and less. Only the
    first needs the whole range of smoothing, and a `start` stands in for it.
    """
    field = _first_relaxation(target, source, weights) if start is None else start
    fixed, coefficients = _smoothed_pair(target, source, _FINE_SIGMAS[-1])
    for _ in range(steps - (start is None)):
        moved = warp(coefficients, field, spline=True)
        moved *= local_gain(fixed, moved, weights)
        field = compose(field, _newton_step(fixed, moved, weights))
    return field


def local_gain(target: np.ndarray, source: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The smooth factor b that minimises equation 4, summed over every second voxel."""
    t, s, m = target[HALF], source[HALF], weights[HALF]
    return 1 + doubled(membrane.solve((m * s * s)[None], GAIN_STIFFNESS, (m * s * (t - s))[None])[0], target.shape)


def _first_relaxation(target: np.ndarray, source: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Newton steps over decreasing smoothing. The smoothest images lose nothing on every second voxel."""
    field = np.zeros((3, *weights[HALF].shape), np.float32)
    half_target, half_source = (smooth(image, 1.0)[HALF] for image in (target, source))
    for sigma in _COARSE_SIGMAS:
        fixed, coefficients = _smoothed_pair(half_target, half_source, np.sqrt(sigma**2 - 1) / 2)
        field += _newton_step(fixed, warp(coefficients, field, spline=True), weights[HALF], field)
    field = 2 * np.stack([doubled(component, target.shape) for component in field])
    for sigma in _FINE_SIGMAS:
        fixed, coefficients = _smoothed_pair(target, source, sigma)
        field += _newton_step(fixed, warp(coefficients, field, spline=True), weights, field)
    return field


def _smoothed_pair(target: np.ndarray, source: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The target smoothed by `sigma`, and spline coefficients that give the source as much wherever they are read."""
    first, second = (smooth(image, np.sqrt(sigma**2 - _SPLINE_VARIANCE)) for image in (target, source))
    return spline_smoothed(first), second


def _newton_step(
    fixed: np.ndarray, moved: np.ndarray, weights: np.ndarray, taken: np.ndarray | None = None
) -> np.ndarray:
    """Solve equation 3 with the Gauss-Newton Hessian. `taken` is what this relaxation step has moved so far."""
    slope = gradient((fixed + moved) / 2)
    force = slope * (weights * (fixed - moved))
    if taken is not None:
        force -= membrane.tension(STIFFNESS, taken)
    blocks = membrane.outer_blocks(slope, weights)
    del slope
    return membrane.solve(blocks, STIFFNESS, force, _TOLERANCE)
