import numpy as np
import pytest
from helpers import cube, waves
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import LaplacianNd, spsolve

from bsiapp.images.imaging.fields import Field, compose, invert, jacobian_determinant, regrid, warp
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.imaging.spline import SplineBasis
from bsiapp.images.registration import membrane

GRID = cube(30)
POINTS = GRID.coordinates()
MATRIX = np.array([[0.05, 0.02, 0], [-0.03, -0.04, 0.01], [0.02, 0, 0.08]], "f4")
LINEAR = np.tensordot(MATRIX, POINTS, 1)
CENTRE = np.s_[..., 7:-7, 7:-7, 7:-7]


@given(st.tuples(*[st.integers(1, 20)] * 3), st.tuples(*[st.floats(0, 4)] * 3))
def test_smoothing_agrees_with_scipy(shape, sigma):
    data = np.random.default_rng(0).normal(size=shape)
    expected = ndimage.gaussian_filter(data, sigma, mode="nearest", truncate=3.5)
    np.testing.assert_allclose(smooth(data, np.array(sigma)), expected, atol=1e-5)


@pytest.mark.parametrize("order", [1, 3])
def test_warping_agrees_with_scipy(order):
    expected = ndimage.map_coordinates(
        waves(POINTS), np.indices(GRID.shape) + LINEAR, order=order, mode="nearest", prefilter=False
    )
    np.testing.assert_allclose(warp(waves(POINTS), LINEAR, spline=order == 3), expected, atol=1e-5)


def test_a_tiny_shift_is_followed_in_full():
    shift = np.full(POINTS.shape, 0.02, "f4")
    np.testing.assert_allclose(warp(POINTS[0], shift, spline=True)[CENTRE], POINTS[0][CENTRE] + 0.02, atol=1e-5)


def test_linear_fields_compose_invert_and_regrid_as_their_matrices_do():
    full, other = np.eye(3) + MATRIX, np.eye(3) + MATRIX.T
    composed = compose(LINEAR, np.tensordot(MATRIX.T, POINTS, 1))
    np.testing.assert_allclose((POINTS + composed)[CENTRE], np.tensordot(full @ other, POINTS, 1)[CENTRE], atol=1e-4)
    np.testing.assert_allclose(
        (POINTS + invert(LINEAR))[CENTRE], np.tensordot(np.linalg.inv(full), POINTS, 1)[CENTRE], atol=0.005
    )
    np.testing.assert_allclose(jacobian_determinant(LINEAR)[CENTRE], np.linalg.det(full), rtol=1e-5)
    coarse = GRID.with_spacing(2)
    np.testing.assert_allclose(
        2 * regrid(LINEAR, GRID, coarse), np.tensordot(MATRIX, coarse.coordinates(), 1), atol=1e-5
    )


def test_the_spline_basis_agrees_with_scipy_and_fits_a_smooth_field():
    basis = SplineBasis((21, 11, 11), 10)
    coefficients = np.random.default_rng(0).normal(size=5)
    along_x = basis.evaluate(np.broadcast_to(coefficients[:, None, None], basis.shape))[:, 3, 7]
    np.testing.assert_allclose(along_x, BSpline(np.arange(-30, 51, 10), coefficients, 3)(np.arange(21)), atol=1e-5)
    basis, field, weights = SplineBasis(GRID.shape, 10), 0.1 * POINTS[0] + np.sin(POINTS[1] / 15), POINTS[2] > -5
    np.testing.assert_allclose(
        basis.evaluate(basis.fit(weights, [weights * field])[0])[CENTRE], field[CENTRE], atol=0.02
    )


@pytest.mark.parametrize("components", [1, 3])
def test_the_membrane_solver_agrees_with_a_direct_one(components):
    rng, shape = np.random.default_rng(0), (9, 12, 7)
    vectors, b = rng.normal(size=(2, components, *shape)).astype("f4")
    weights = (rng.random(shape) < 0.3).astype("f4")
    blocks = membrane.outer_blocks(vectors, weights) if components == 3 else weights * vectors**2
    data = sparse.bmat([[sparse.diags((weights * p * q).ravel()) for q in vectors] for p in vectors])
    laplacian = LaplacianNd(shape, boundary_conditions="neumann").tosparse().astype(float)
    expected = spsolve((data - 5 * sparse.kron(np.eye(components), laplacian)).tocsc(), b.ravel().astype(float))
    np.testing.assert_allclose(membrane.solve(blocks, 5, b, tolerance=1e-5).ravel(), expected, atol=1e-4)


def test_tension_is_the_laplacian():
    expected = [-5 * ndimage.laplace(each, mode="nearest") for each in LINEAR**2]
    np.testing.assert_allclose(membrane.tension(5, LINEAR**2), expected, atol=1e-4)


def test_a_field_knows_its_direction():
    ramp = np.indices((9, 9, 9), "f4")[0]
    forward = Field(np.zeros((3, 9, 9, 9), "f4") + np.float32([2, 0, 0]).reshape(3, 1, 1, 1), "template", "visit")
    back = ~forward
    assert (back.source, back.target) == ("visit", "template")
    assert (forward.pull(ramp)[4, 4, 4], back.pull(ramp)[4, 4, 4]) == (6, 2)
