"""Smooth fields as cubic B-splines on a coarse lattice. All work is done one axis at a time."""

from collections.abc import Sequence
from copy import copy
from functools import reduce

import numpy as np


class SplineBasis:
    """The splines over an array of `shape`, centred on it, with knots `spacing` voxels apart."""

    def __init__(self, shape: tuple[int, ...], spacing: float) -> None:
        self._axes = [_axis_basis(size, spacing) for size in shape]
        self.shape = tuple(axis.shape[1] for axis in self._axes)

    def thinned(self, step: int) -> "SplineBasis":
        """The same splines over ``array[::step, ::step, ::step]``."""
        other = copy(self)
        other._axes = [axis[::step] for axis in self._axes]
        return other

    def evaluate(self, coefficients: np.ndarray) -> np.ndarray:
        """The field with these coefficients, as float32."""
        return contract(coefficients, [axis.T for axis in self._axes])

    def project(self, data: np.ndarray) -> np.ndarray:
        """The sum of `data` times each spline: the transpose of `evaluate`."""
        return contract(data, self._axes)

    def fit(self, weights: np.ndarray, weighted_values: Sequence[np.ndarray]) -> np.ndarray:
        """Weighted least-squares coefficients for each array of values. Without weight, a field runs on straight."""
        pairs = [(axis[:, :, None] * axis[:, None]).reshape(len(axis), -1) for axis in self._axes]
        count = int(np.prod(self.shape))
        products = contract(weights, pairs).astype(float).reshape(np.repeat(self.shape, 2))
        normal = products.transpose(0, 2, 4, 1, 3, 5).reshape(count, count)
        ridge = 1e-3 * normal.diagonal().max() * (self._bending() + 1e-3 * np.eye(count))
        right = np.transpose([self.project(values).ravel() for values in weighted_values])
        return np.linalg.solve(normal + ridge, right).T.reshape(-1, *self.shape)

    def _bending(self) -> np.ndarray:
        identities = [np.eye(size) for size in self.shape]
        second = [np.diff(identity, 2, axis=0) for identity in identities]
        terms = ([second[n].T @ second[n] if n == axis else identities[n] for n in range(3)] for axis in range(3))
        return np.sum([reduce(np.kron, term) for term in terms], axis=0)


def _axis_basis(size: int, spacing: float) -> np.ndarray:
    count = int(np.ceil((size - 1) / spacing)) + 3
    distance = np.abs((np.arange(size)[:, None] - (size - 1) / 2) / spacing - (np.arange(count) - (count - 1) / 2))
    return _cubic(distance)


def spanning_basis(size: int, spans: int) -> np.ndarray:
    """The splines (size, spans + 3) whose knots cut an axis into equal `spans`, from its first voxel to its last."""
    return _cubic(np.abs(np.linspace(1, spans + 1, size)[:, None] - np.arange(spans + 3)))


def _cubic(distance: np.ndarray) -> np.ndarray:
    return ((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6).astype(np.float32)


def contract(data: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Apply a matrix (old, new) to each axis. Each product moves its axis to the end, so three restore the order."""
    data = data.astype(np.float32, copy=False)
    for matrix in matrices:
        data = np.tensordot(data, matrix, (0, 0))
    return data
