"""One step of the registration of each visit to the template: equations 9 and 10.

No visit is the target: a pair takes equal and opposite steps.
"""

from collections.abc import Sequence

import numpy as np

from ..imaging.fields import Field, gradient
from ..imaging.filters import HALF, doubled
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from ..registration import membrane
from .comparison import Comparison, local_mean
from .tuning import Tuning


def surface_normals(tissue: np.ndarray, tuning: Tuning) -> np.ndarray:
    """Vectors (3, *grid) that move the border of `tissue` along its normal, and nothing else."""
    return gradient(smooth(tissue, tuning.surface_blur_mm))


def stepped(fields: Sequence[Field], compared: Comparison, normals: np.ndarray, length: float) -> list[Field]:
    """`fields` after a `step` each."""
    surface = compared.residual(compared.effect(normals))

    def against(difference: np.ndarray) -> np.ndarray:
        residual = compared.residual(difference)
        return step(compared, residual, compared.weights(residual), normals, surface, length)

    if len(fields) == 2:  # their differences are opposite
        first = against((compared.differences[0] - compared.differences[1]) / 2)
        return [fields[0].after(first), fields[1].after(-first)]
    moved = (field.after(against(each)) for field, each in zip(fields, compared.differences, strict=True))
    return [field.with_vectors(kept(field.vectors)) for field in moved]


def step(
    compared: Comparison,
    residual: np.ndarray,
    weights: np.ndarray,
    normals: np.ndarray,
    surface: np.ndarray,
    length: float,
) -> np.ndarray:
    """The Gauss-Newton step (3, *grid) of equation 9, whose smooth part is made `length` times as long.

    A local gain can mimic most of the widening of a sulcus, so a smooth field alone would creep towards it for dozens
    of steps. The brain's surface is therefore shifted first, along `normals`, which leave the residual `surface`.
    """
    shift, stiffness = surface_shift(surface, weights, residual, compared.tuning), compared.tuning.stiffness
    force = compared.gradient * (-weights * (residual + shift * surface))
    smooth_part = membrane.solve(membrane.outer_blocks(compared.gradient, weights), stiffness, force, 0.1)
    smooth_part *= np.float32(length)
    smooth_part += shift * normals
    return smooth_part


def surface_shift(regressor: np.ndarray, weights: np.ndarray, residual: np.ndarray, tuning: Tuning) -> np.ndarray:
    """Equation 10: the multiple of `regressor` that cancels most of `residual` in each window.

    Where a window holds little of the surface, it is drawn to the median of all windows.
    """
    weighted = weights * regressor
    evidence, product = (local_mean(weighted * each, tuning.surface_window_mm) for each in (regressor, -residual))
    evidence, inside = np.maximum(evidence, 1e-12), weights[HALF] > 0.5
    usual, prior = np.median((product / evidence)[inside]), tuning.surface_prior * np.median(evidence[inside])
    return doubled((product + prior * usual) / (evidence + prior), regressor.shape)
