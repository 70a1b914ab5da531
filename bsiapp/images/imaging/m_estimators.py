"""Estimates that a minority of wild voxels can't move."""

import numpy as np

_RUN = 2048  # points that stay in the cache


def robust_sd(residuals: np.ndarray) -> float:
    """The standard deviation of normal residuals around zero, from their median size; 0 for none."""
    return 1.4826 * float(np.median(np.abs(residuals))) if residuals.size else 0.0


def tukey_weights(residuals: np.ndarray, sd: float) -> np.ndarray:
    """Tukey's biweight, cut off where it is 95% efficient for normal residuals."""
    return np.maximum(1 - (residuals / (4.685 * sd)) ** 2, 0) ** 2


def normal_equations(design: np.ndarray, wanted: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both sides for fitting `design` (terms, n) to `wanted` (..., n), given the `roots` (n,) of the weights."""
    normal, right = np.zeros((len(design), len(design))), np.zeros((len(design), *wanted.shape[:-1]))
    for first in range(0, len(roots), _RUN):
        run = np.s_[..., first : first + _RUN]
        weighted = design[run] * roots[run]
        normal += weighted @ weighted.T
        right += weighted @ (wanted[run] * roots[run]).T
    return normal, right
