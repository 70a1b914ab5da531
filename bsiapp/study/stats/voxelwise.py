"""Two groups' difference at every voxel, with control of the family-wise error, whatever their spreads.

Shuffling participants between groups would assume equal spreads. Here each keeps their own residual, whose sign is
flipped at random, and the statistic is Welch's (Winkler et al. 2014, NeuroImage 92:381).
"""

from dataclasses import dataclass

import numpy as np

PERMUTATIONS = 1000
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class VoxelTest:
    """For each voxel: the adjusted `difference`, its `t`, and the `p` that any voxel's would be as large by chance."""

    difference: np.ndarray
    t: np.ndarray
    p: np.ndarray


def voxel_test(
    values: np.ndarray, rows: np.ndarray, member: np.ndarray, covariates: np.ndarray, seed: int
) -> VoxelTest:
    """Of the `rows` of `values` (participants, voxels): each `member` less the rest. NaN counts as the mean.

    All blocks of voxels get the same flips, so the largest t of each is that of the whole brain.
    """
    design, null = np.column_stack([member, ~member, covariates]), np.column_stack([np.ones(len(member)), covariates])
    signs = np.random.default_rng(seed).choice(np.array([-1, 1], np.float32), (PERMUTATIONS + 1, len(rows)))
    signs[0] = 1
    welch, largest = _Welch(design, member, signs), np.zeros(len(signs))
    difference, t = np.zeros((2, values.shape[1]))
    step = max(_VALUES_AT_ONCE // max(len(rows), len(signs) * design.shape[1] // 2), 1)
    for start in range(0, values.shape[1], step):
        part = np.s_[start : start + step]
        block = values[rows, part].astype(float)
        known = ~np.isnan(block)
        block = np.where(known, block - np.nansum(block, axis=0) / np.maximum(known.sum(axis=0), 1), 0)
        residuals = block - null @ (np.linalg.pinv(null) @ block)
        found = welch.t(residuals.astype(np.float32))
        difference[part], t[part] = welch.estimator @ block, found[0]
        largest = np.maximum(largest, np.abs(found).max(axis=1))
    # The first flip changes nothing, and others may give its t again, but for rounding.
    as_large = len(signs) - np.searchsorted(np.sort(largest), np.abs(t) * (1 - 1e-4))
    return VoxelTest(difference, t, as_large / len(signs))


class _Welch:
    """The difference of a `design`'s first two terms, with a variance for each group, under each row of `signs`."""

    def __init__(self, design: np.ndarray, member: np.ndarray, signs: np.ndarray) -> None:
        inverse = np.linalg.pinv(design)
        self.estimator, basis = inverse[0] - inverse[1], np.linalg.qr(design)[0]
        self._groups, self._contrast = (member, ~member), (self.estimator @ basis).astype(np.float32)
        self._flipped = [(basis[own].T[:, None] * signs[:, own]).astype(np.float32) for own in self._groups]
        self._shares = [(basis[own].T @ basis[own]).astype(np.float32) for own in self._groups]
        freedom = [max(own.sum() - share.trace(), 1e-6) for own, share in zip(self._groups, self._shares, strict=True)]
        self._weights = [
            np.float32(np.sum(self.estimator[own] ** 2) / n) for own, n in zip(self._groups, freedom, strict=True)
        ]

    def t(self, residuals: np.ndarray) -> np.ndarray:
        """(flips, voxels). A group's sum of squares follows from its products with the basis, without a refit."""
        products = [flipped @ residuals[own] for flipped, own in zip(self._flipped, self._groups, strict=True)]
        fitted, variance = products[0] + products[1], np.float32(0)
        for own, product, share, weight in zip(self._groups, products, self._shares, self._weights, strict=True):
            total = np.sum(residuals[own] ** 2, axis=0)
            squares = total + np.einsum("tfv,tfv->fv", fitted, np.tensordot(share, fitted, 1) - 2 * product)
            variance = variance + weight * np.maximum(squares, 1e-6 * total)
        return np.tensordot(self._contrast, fitted, 1) / np.sqrt(variance + np.float32(1e-30))
