"""The linear mixed model with a random intercept and slope for each participant, by REML.

It needs only each participant's own line, so it fits thousands in milliseconds where statsmodels needs seconds.
"""

import numpy as np
import pandas as pd
from scipy import optimize

from .sandwich import t_test

_PARTS = np.array([[0, 1], [1, 2]])  # a symmetric 2 by 2 matrix from its three parts


def _line_precision(
    count: np.ndarray, mean: np.ndarray, squares: np.ndarray, between: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The three parts (3, n) of the precision of lines through so many times with this mean and sum of squares.

    Both it and `between` are in units of the noise's variance. Also the determinant of each one's measurements'
    covariance.
    """
    times, spread = np.array([count, count * mean, squares + count * mean**2]), count * squares
    (xx, xy), (_, yy) = between
    determinant = 1 + np.array([xx, 2 * xy, yy]) @ times + spread * (xx * yy - xy * xy)
    return (times + np.outer([yy, -xy, xx], spread)) / determinant, determinant


def mixed_slope(lines: pd.DataFrame) -> tuple[float, float, float, float]:
    """From `fit_lines` of at least three participants: the mean intercept, the mean slope and its 95% interval.

    A fit that didn't converge has no interval.
    """
    count, mean, squares = (lines[column].to_numpy(float) for column in ("count", "x_mean", "x_squares"))
    own, residual = lines[["intercept", "slope"]].to_numpy(float).T, lines["residual_squares"].sum()
    spare, freedom, spreads = np.sum(count - 2), count.sum() - 2, np.maximum(own.var(axis=1), 1e-20)
    noise = max(residual / spare if spare else spreads[1] * np.median(squares) / 2, 1e-8 * spreads[1])
    scale = np.sqrt(spreads / noise)

    def profile(factor: np.ndarray) -> tuple[float, np.ndarray, float]:
        """-2 log likelihood, the mean line and its slope's error, given the Cholesky factor of the random effects."""
        root = scale[:, None] * [[factor[0], 0], [factor[1], factor[2]]]
        parts, determinant = _line_precision(count, mean, squares, root @ root.T)
        precision, covariance = parts[_PARTS], np.linalg.inv(parts.sum(axis=1)[_PARTS])
        fixed = covariance @ np.sum(precision * own, axis=(1, 2))
        left = own - fixed[:, None]
        variance = max(residual + np.sum(precision * left * left[:, None]), 1e-300) / freedom
        deviance = freedom * np.log(variance) + np.log(determinant).sum() - np.linalg.slogdet(covariance)[1]
        return deviance, fixed, np.sqrt(variance * covariance[1, 1])

    simplex = np.array([1, 0, 0.7]) + np.vstack([np.zeros(3), 0.2 * np.eye(3)])
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-6}
    found = optimize.minimize(lambda x: profile(x)[0], simplex[0], method="Nelder-Mead", options=options)
    _, (intercept, slope), se = profile(found.x)
    interval = t_test(slope, se if found.success else np.nan, len(lines) - 1)
    return intercept, slope, interval["ci_low"], interval["ci_high"]
