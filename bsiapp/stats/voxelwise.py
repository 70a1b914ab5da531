"""Two groups' difference at every voxel, with permutation control of the family-wise error."""

from dataclasses import dataclass

import numpy as np
from nilearn.mass_univariate import permuted_ols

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

    nilearn gets a block of voxels at a time. One seed gives all blocks the same permutations, so the largest t of
    each permutation is that of the whole brain.
    """
    design = np.column_stack([member, np.ones(len(member)), covariates])
    estimator, largest = np.linalg.pinv(design)[0], np.zeros(PERMUTATIONS)
    difference, t = np.zeros((2, values.shape[1]))
    step = max(_VALUES_AT_ONCE // len(rows), 1)
    for start in range(0, values.shape[1], step):
        part = np.s_[start : start + step]
        block = values[rows, part].astype(float)
        known = ~np.isnan(block)
        block = np.where(known, block - np.nansum(block, axis=0) / np.maximum(known.sum(axis=0), 1), 0)
        if not (varies := block.any(axis=0)).any():
            continue
        found = permuted_ols(
            design[:, :1],
            block[:, varies],
            covariates if covariates.size else None,
            n_perm=PERMUTATIONS,
            random_state=seed,
        )
        difference[part], t[part][varies] = estimator @ block, found["t"][0]
        largest = np.maximum(largest, found["h0_max_t"][0])
    # A permutation that keeps the groups gives the observed t again, but for rounding.
    as_large = PERMUTATIONS - np.searchsorted(np.sort(largest), np.abs(t) * (1 - 1e-6))
    return VoxelTest(difference, t, (as_large + 1) / (PERMUTATIONS + 1))
