"""Regression within small cubes of space, at scattered points."""

import numpy as np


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
