"""Estimates that a minority of wild voxels can't move."""

import numpy as np


def robust_sd(residuals: np.ndarray) -> float:
    """The standard deviation of normal residuals around zero, from their median size; 0 for none."""
    return 1.4826 * float(np.median(np.abs(residuals))) if residuals.size else 0.0


def tukey_weights(residuals: np.ndarray, sd: float) -> np.ndarray:
    """Tukey's biweight, cut off where it is 95% efficient for normal residuals."""
    return np.maximum(1 - (residuals / (4.685 * sd)) ** 2, 0) ** 2
