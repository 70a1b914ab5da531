"""Polynomials in space, for fields that are smooth across the whole head."""

from itertools import product

import numpy as np

from .m_estimators import robust_sd, tukey_weights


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
