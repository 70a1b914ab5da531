"""Least squares whose errors hold whatever each participant's true variance is.

The covariance is Bell and McCaffrey's (2002) bias-reduced sandwich, CR2, with Satterthwaite's degrees of freedom.
"""

from typing import Any

import numpy as np
from scipy import special

_NO_TEST = dict.fromkeys(["ci_low", "ci_high", "p", "se", "df"], np.nan)
_ZERO = 1e-9


class Sandwich:
    """The fit of `values` (participants, rows) to `design` (participants, rows, terms), which may repeat each other.

    Both are whitened by a working covariance. A participant with fewer rows than others is padded with zeros.
    """

    def __init__(self, design: np.ndarray, values: np.ndarray) -> None:
        flat = design.reshape(-1, design.shape[-1])
        self._design, self._information = design, flat.T @ flat
        self.working = self.inverse(self._information)[0]
        self.coefficients = self.working @ (flat.T @ values.ravel())
        self._residuals = values - design @ self.coefficients
        # Residuals are too small by the leverage of their own participant, which the inverse root of this undoes.
        sizes, axes = np.linalg.eigh(np.eye(design.shape[1]) - design @ self.working @ design.mT)
        self._inflation = (axes / np.sqrt(np.where(sizes > 1e-7, sizes, np.inf))[:, None]) @ axes.mT
        self._alone = axes * (sizes <= 1e-7)[:, None]

    @staticmethod
    def inverse(information: np.ndarray) -> tuple[np.ndarray, float]:
        """A generalised inverse, and the log of the determinant, whatever the terms' scales."""
        scale = np.sqrt(np.maximum(information.diagonal(), 1e-300))
        sizes, axes = np.linalg.eigh(information / np.outer(scale, scale))
        axes, sizes = axes[:, sizes > _ZERO] / scale[:, None], sizes[sizes > _ZERO]
        return axes / sizes @ axes.T, float(np.log(sizes).sum() + 2 * np.log(scale).sum())

    def is_estimable(self, weights: np.ndarray) -> bool:
        return bool(np.allclose(self._information @ self.working @ weights, weights, atol=1e-4))

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """(participants,): about how far each one pulls that weighted sum."""
        return np.einsum("irs,is,ir->i", self._inflation, self._design @ (self.working @ weights), self._residuals)

    def test(self, weights: np.ndarray) -> dict[str, float]:
        """A weighted sum of the coefficients: its `estimate`, 95% interval, `p`, `se` and `df`.

        What the design can't tell is NaN. So is the error of what rests on one participant alone.
        """
        if not self.is_estimable(weights):
            return {"estimate": np.nan} | _NO_TEST
        influence = self._design @ (self.working @ weights)
        inflated = np.einsum("irs,is->ir", self._inflation, influence)
        estimate, se = weights @ self.coefficients, np.linalg.norm(np.sum(inflated * self._residuals, axis=1))
        if np.sum(np.einsum("irs,ir->is", self._alone, influence) ** 2) > 0.01 * np.sum(influence**2) or not se > 0:
            return {"estimate": estimate} | _NO_TEST
        own, shared = np.sum(inflated**2, axis=1), np.einsum("irt,ir->it", self._design, inflated)
        leverage, between = np.sum(shared @ self.working * shared, axis=1), self.working @ shared.T @ shared
        freedom = np.sum(own - leverage) ** 2 / (np.sum(own**2 - 2 * own * leverage) + np.sum(between * between.T))
        return t_test(estimate, float(se), freedom)


def t_test(estimate: Any, se: Any, freedom: Any) -> dict[str, Any]:
    """Of numbers, or of columns."""
    reach, p = special.stdtrit(freedom, 0.975) * se, 2 * special.stdtr(freedom, -abs(estimate / se))
    interval = {"ci_low": estimate - reach, "ci_high": estimate + reach}
    return {"estimate": estimate, "p": p, "se": se, "df": freedom} | interval
