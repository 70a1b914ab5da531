"""The linear mixed model with a random intercept and slope for each participant, by REML.

It needs only each participant's own line, so it fits thousands in milliseconds where statsmodels needs seconds.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize

from .sandwich import t_test

_PARTS = np.array([[0, 1], [1, 2]])  # a symmetric 2 by 2 matrix from its three parts


@dataclass(frozen=True, eq=False)
class MixedFit:
    """`fixed` (2, terms) has each term's effect on the intercept and on the slope; `slope_covariance` is the latter's.

    `between` (2, 2) is the covariance of the participants' true lines, and `noise` the variance of a measurement.
    """

    fixed: np.ndarray
    slope_covariance: np.ndarray
    between: np.ndarray
    noise: float
    freedom: int
    converged: bool = True

    def slope(self, weights: np.ndarray) -> dict[str, float]:
        """A weighted sum of the terms' slopes: its `estimate`, 95% interval, `p` and `se`, by Student's t."""
        estimate, se = weights @ self.fixed[1], np.sqrt(weights @ self.slope_covariance @ weights)
        return t_test(estimate, se, self.freedom)


def line_precision(
    count: np.ndarray, mean: np.ndarray, squares: np.ndarray, between: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The three parts (3, n) of the precision of lines through so many times with this mean and sum of squares.

    Both it and `between` are in units of the noise's variance. Also the determinant of each one's measurements'
    covariance. One measurement is enough: it tells of the line's height there.
    """
    times, spread = np.array([count, count * mean, squares + count * mean**2]), count * squares
    (xx, xy), (_, yy) = between
    determinant = 1 + np.array([xx, 2 * xy, yy]) @ times + spread * (xx * yy - xy * xy)
    return (times + np.outer([yy, -xy, xx], spread)) / determinant, determinant


def fit_mixed(lines: pd.DataFrame, terms: np.ndarray) -> MixedFit:
    """From `fit_lines` of each participant. `terms` (participants, k) act on both the intercept and the slope."""
    count, mean, squares = (lines[column].to_numpy(float) for column in ("count", "x_mean", "x_squares"))
    own = np.array([lines["intercept"].fillna(lines["y_mean"]), lines["slope"].fillna(0)])
    residual, sloped, size = lines["residual_squares"].sum(), squares > 0, terms.shape[1]
    spare, freedom = count.sum() - len(count) - sloped.sum(), count.sum() - 2 * size
    spreads = np.maximum([own[0].var(), own[1, sloped].var()], 1e-20)
    noise = max(residual / spare if spare else spreads[1] * np.median(squares[sloped]) / 2, 1e-8 * spreads[1])
    scale = np.sqrt(spreads / noise)

    def profile(factor: np.ndarray) -> tuple[float, MixedFit]:
        """-2 log likelihood and the fit, given the Cholesky factor of the random effects."""
        root = scale[:, None] * [[factor[0], 0], [factor[1], factor[2]]]
        parts, determinant = line_precision(count, mean, squares, root @ root.T)
        precision, blocks = parts[_PARTS], np.array([(terms.T * each) @ terms for each in parts])[_PARTS]
        covariance = np.linalg.inv(blocks.transpose(0, 2, 1, 3).reshape(2 * size, -1))
        fixed = (covariance @ (np.sum(precision * own, axis=1) @ terms).ravel()).reshape(2, -1)
        left = own - fixed @ terms.T
        variance = max(residual + np.sum(precision * left * left[:, None]), 1e-300) / freedom
        deviance = freedom * np.log(variance) + np.log(determinant).sum() - np.linalg.slogdet(covariance)[1]
        between, of_slopes = variance * root @ root.T, variance * covariance[size:, size:]
        return deviance, MixedFit(fixed, of_slopes, between, variance, int(sloped.sum()) - size)

    simplex = np.array([1, 0, 0.7]) + np.vstack([np.zeros(3), 0.2 * np.eye(3)])
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-6}
    found = optimize.minimize(lambda x: profile(x)[0], simplex[0], method="Nelder-Mead", options=options)
    return replace(profile(found.x)[1], converged=bool(found.success))


def mixed_slope(lines: pd.DataFrame) -> tuple[float, float, float, float]:
    """From `fit_lines` of at least three participants: the mean intercept, the mean slope and its 95% interval.

    A fit that didn't converge has no interval.
    """
    fit = fit_mixed(lines, np.ones((len(lines), 1)))
    slope = fit.slope(np.ones(1))
    low, high = (slope[end] if fit.converged else np.nan for end in ("ci_low", "ci_high"))
    return fit.fixed[0, 0], slope["estimate"], low, high
