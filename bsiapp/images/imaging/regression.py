"""Least squares that a minority of wild voxels can't move: over the whole head, and within small cubes of space."""

from itertools import product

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


def monomials(points: np.ndarray, degree: int) -> np.ndarray:
    """Each ``x^a y^b z^c`` with a + b + c <= `degree` (terms, ...) at `points` (3, ...); the first is 1."""
    powers = [[axis**power for power in range(degree + 1)] for axis in points]
    exponents = (abc for abc in product(range(degree + 1), repeat=3) if sum(abc) <= degree)
    return np.array([powers[0][a] * powers[1][b] * powers[2][c] for a, b, c in exponents])


def polynomial_through(values: np.ndarray, where: np.ndarray, degree: int, least_sd: float) -> np.ndarray:
    """On the grid of `values`, the polynomial that fits most of them `where` they count. For a coarse grid."""
    terms = monomials(2 * np.indices(where.shape) / np.reshape(where.shape, (3, 1, 1, 1)) - 1, degree)
    design, wanted = terms[:, where].T, values[where]
    left = wanted - np.median(wanted)
    for _ in range(6):
        roots = np.sqrt(tukey_weights(left, max(robust_sd(left), least_sd)))
        found = np.linalg.lstsq(design * roots[:, None], wanted * roots, rcond=1e-4)[0]
        left = wanted - design @ found
    return np.tensordot(found, terms, 1).astype(np.float32)


class Patches:
    """Cubes with this `side`, over `points` (3, n). Values must be in `order`, which joins each cube's points."""

    def __init__(self, points: np.ndarray, side: float) -> None:
        cubes = np.floor((points - points.min(axis=1, keepdims=True)) / side).astype(int)
        numbers = np.ravel_multi_index(tuple(cubes), cubes.max(axis=1) + 1)
        self.order = np.argsort(numbers, kind="stable")
        _, self._starts, self._sizes = np.unique(numbers[self.order], return_index=True, return_counts=True)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Of `values` (..., n) in each cube."""
        return np.add.reduceat(values, self._starts, axis=-1)

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """At each point, the weighted mean of `values` (..., n) in its cube."""
        total, weight = self.sums(values * weights), self.sums(weights)
        return np.repeat(total / (weight + 1e-9), self._sizes, axis=-1)

    def unexplained(self, values: np.ndarray, level: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What a line in `level`, fitted in each cube, leaves of `values` (..., n)."""
        level = level - self.mean(level, weights)
        gain = self.mean(values * level, weights) / (self.mean(level**2, weights) + 1e-9)
        return values - self.mean(values, weights) - gain * level
