"""The lattice and the solver of `robust`, against direct arithmetic."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from bsiapp.images.robust.lattice import Lattice
from bsiapp.images.robust.solver import Roughness, System


@pytest.mark.parametrize("shape", [(7, 5, 6), (4, 1, 2), (1, 1, 1)])
def test_the_solver_finds_the_least_squares_fields(shape):
    rng, stiffness = np.random.default_rng(0), np.array([[2.0, 0, 30], [0, 5, 0]])
    used = rng.random(shape) < 0.8
    count = used.sum()
    patterns, b = rng.normal(size=(count, 3, 4)).astype("f4"), rng.normal(size=(count, 3)).astype("f4")
    blocks = patterns @ patterns.transpose(0, 2, 1)
    # Each cell's indicator, with NaN in the cells that aren't used, so that differences across them drop out.
    indicators = np.full((*shape, count), np.nan)
    indicators[used] = np.eye(count)
    matrix = block_diag(*blocks).astype(float)
    for order, axis in np.ndindex(2, 3):
        differences = np.diff(indicators, order + 1, axis).reshape(-1, count)
        differences = differences[~np.isnan(differences[:, 0])]
        matrix += np.kron(differences.T @ differences, np.diag(stiffness[order]))
    found = System(blocks, Roughness(used, stiffness)).solve(b, 0 * b, 1e-5)
    np.testing.assert_allclose(found.ravel(), np.linalg.solve(matrix, b.ravel()), atol=1e-3)


def test_a_lattice_spreads_a_ramp_from_the_means_of_its_cells():
    ramp, lattice = (
        np.tensordot([1, -2, 3], np.indices((15, 12, 21)), 1).astype("f4"),
        Lattice(np.ones((15, 12, 21), "f4")),
    )
    inner = np.s_[2:-2, 2:-2, 2:-2]
    np.testing.assert_allclose(lattice.spread(lattice.sums(ramp) / 27)[inner], ramp[inner], atol=1e-4)


def test_a_part_of_a_lattice_has_the_same_cells():
    rng = np.random.default_rng(0)
    mask, image = (rng.random((30, 27, 25)) < 0.02).astype("f4"), rng.random((30, 27, 25), "f4")
    part = np.zeros(mask.shape, bool)
    part[9:14, 20:, 3:6] = True
    box, cells = Lattice(mask).around(part, 2)
    assert part[box].sum() == part.sum()
    np.testing.assert_array_equal(Lattice(mask[box]).gathered(image[box]), Lattice(mask).gathered(image)[cells])
