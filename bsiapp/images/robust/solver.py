"""The normal equations of several smooth fields that are fitted together: ``(B + K) x = b``, with x (cells, fields).

B holds a block for each cell, which couples the fields there. K penalises each field's first or second differences
between cells. Conjugate gradients solve the system, preconditioned by one multigrid V-cycle.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ..imaging.parallel import kernel, run_in_slabs
from .lattice import cell_numbers

_MOST_ITERATIONS = 100
_TOGETHER = 64  # cells
_RELAXATION = np.float32(0.625)  # over a half of a row's absolute sum, so that a Jacobi sweep converges


class _Level(NamedTuple):
    """The penalties on the differences of order 1 and 2, and the sums over the next coarser level's cells."""

    penalties: list[sparse.csr_array]
    coarsening: sparse.csr_array


class Roughness:
    """K, on the `used` cells of a lattice, for the `stiffness` (2, fields) of each order of differences."""

    def __init__(self, used: np.ndarray, stiffness: np.ndarray) -> None:
        self._stiffness, self._plates = stiffness.astype(np.float32), np.flatnonzero(stiffness[1])
        self.levels: list[_Level] = []
        while not self.levels or self.levels[-1].coarsening.shape[1] > 1:
            # A coarser cell holds eight, and its differences span twice the distance.
            penalties = [_penalty(used, order) * np.float32((8 / 4**order) ** len(self.levels)) for order in (1, 2)]
            coarse, parents = np.zeros((np.array(used.shape) + 1) // 2, bool), tuple(np.argwhere(used).T // 2)
            coarse[parents] = True
            rows = cell_numbers(coarse)[parents]
            self.levels.append(
                _Level(penalties, sparse.csr_array((np.ones(len(rows), np.float32), (rows, np.arange(len(rows))))))
            )
            used = coarse
        self.bounds = [
            _RELAXATION * np.stack([abs(each).sum(axis=1) for each in level.penalties], axis=1) @ self._stiffness
            for level in self.levels
        ]

    def times(self, x: np.ndarray, level: int = 0) -> np.ndarray:
        first, second = self.levels[level].penalties
        product = first @ x * self._stiffness[0]
        product[:, self._plates] += second @ x[:, self._plates] * self._stiffness[1, self._plates]
        return product


class System:
    """Of the `blocks` (cells, fields, fields), each positive definite, and a `roughness`."""

    def __init__(self, blocks: np.ndarray, roughness: Roughness) -> None:
        self._blocks, self._roughness, self._inverses = blocks, roughness, []
        for level, bounds in zip(roughness.levels, roughness.bounds, strict=True):
            self._inverses.append(np.empty_like(blocks))
            run_in_slabs(_invert, len(blocks), blocks, bounds, self._inverses[-1])
            blocks = (level.coarsening @ blocks.reshape(len(blocks), -1)).reshape(-1, *blocks.shape[1:])

    def solve(self, b: np.ndarray, start: np.ndarray, tolerance: float) -> np.ndarray:
        """x, from a `start`, until the error's energy is `tolerance` squared times the start's."""
        x, left = start.copy(), b - self._times(start)
        direction = self._cycle(left)
        first = energy = _dot(left, direction)
        for _ in range(_MOST_ITERATIONS):
            if energy <= tolerance**2 * first:
                break
            product = self._times(direction)
            length = energy / _dot(direction, product)
            x += length * direction
            left -= length * product
            previous, energy = energy, _dot(left, descent := self._cycle(left))
            direction = descent + energy / previous * direction
        return x

    def _times(self, x: np.ndarray) -> np.ndarray:
        return block_product(self._blocks, x) + self._roughness.times(x)

    def _cycle(self, b: np.ndarray, level: int = 0) -> np.ndarray:
        """A block-Jacobi sweep, the same on the coarser levels, and a second sweep."""
        roughness, x = self._roughness, block_product(self._inverses[level], b)
        if level + 1 == len(self._inverses):
            return x

        def left() -> np.ndarray:
            return roughness.bounds[level] * x - roughness.times(x, level)

        coarsening = roughness.levels[level].coarsening
        x += coarsening.T @ self._cycle(coarsening @ left(), level + 1)
        return block_product(self._inverses[level], b + left())


def block_product(blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each cell's matrix (cells, m, n) times its vector (cells, n)."""
    out = np.empty(blocks.shape[:2], np.float32)
    run_in_slabs(_multiply, len(x), blocks, np.ascontiguousarray(x), out)
    return out


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Not by BLAS, whose sum depends on the number of threads."""
    return float(np.einsum("ij,ij->i", a, b).sum(dtype=float))


def _penalty(used: np.ndarray, order: int) -> sparse.csr_array:
    """The matrix of the sum of squared differences of an `order`, along each axis, among the `used` cells."""
    numbers = np.pad(cell_numbers(used), (0, order), constant_values=-1)
    runs = np.vstack([sliding_window_view(numbers, order + 1, axis).reshape(-1, order + 1) for axis in range(3)])
    runs, stencil = runs[(runs >= 0).all(axis=1)], np.diff(np.eye(order + 1, dtype=np.float32), order, axis=0)[0]
    entries = np.tile(stencil, len(runs)), runs.ravel(), np.arange(len(runs) + 1) * (order + 1)
    differences = sparse.csr_array(entries, (len(runs), np.count_nonzero(used)))
    return (differences.T @ differences).tocsr()


@kernel
def _multiply(start: int, stop: int, blocks: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for cell in range(start, stop):
        for i in range(blocks.shape[1]):
            total = np.float32(0)
            for j in range(blocks.shape[2]):
                total += blocks[cell, i, j] * x[cell, j]
            out[cell, i] = total


@kernel
def _invert(start: int, stop: int, blocks: np.ndarray, diagonals: np.ndarray, out: np.ndarray) -> None:
    """Each symmetric block plus its diagonal, by the sweep operator on its lower half.

    LAPACK takes far longer for so many small ones. Here many cells take each step together, in the vector units.
    """
    size = blocks.shape[1]
    matrix, column, scaled = np.empty((size, size, _TOGETHER)), np.empty((size, _TOGETHER)), np.empty((size, _TOGETHER))
    for first in range(start, stop, _TOGETHER):
        for n in range(_TOGETHER):
            cell = min(first + n, stop - 1)
            for i in range(size):
                for j in range(i + 1):
                    matrix[i, j, n] = blocks[cell, i, j]
                matrix[i, i, n] += diagonals[cell, i]
        for k in range(size):
            for i in range(size):
                a, b = max(i, k), min(i, k)
                for n in range(_TOGETHER):
                    column[i, n] = matrix[a, b, n]
            for n in range(_TOGETHER):
                column[k, n] = 1 / column[k, n]
            for i in range(size):
                for n in range(_TOGETHER):
                    scaled[i, n] = column[i, n] * column[k, n]
            for i in range(size):
                for j in range(i + 1):
                    for n in range(_TOGETHER):
                        matrix[i, j, n] -= column[i, n] * scaled[j, n]
            for i in range(size):
                a, b = max(i, k), min(i, k)
                for n in range(_TOGETHER):
                    matrix[a, b, n] = -column[k, n] if i == k else scaled[i, n]
        for n in range(min(_TOGETHER, stop - first)):
            for i in range(size):
                for j in range(i + 1):
                    out[first + n, i, j] = out[first + n, j, i] = -matrix[i, j, n]
