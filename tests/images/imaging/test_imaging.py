import numpy as np
import pytest
import SimpleITK as sitk
from helpers import cube, waves
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from itk_images import itk_array, to_itk
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bsiapp.common.volume import Grid, Volume
from bsiapp.images.imaging.affine import itk_transform_text
from bsiapp.images.imaging.filters import blur_derivatives, doubled, median_filter, median_image, shrink
from bsiapp.images.imaging.morphology import dilate, distance_at_most, erode, filled, signed_distance
from bsiapp.images.imaging.resample import band_limit, covered, resample, sample, sample_with_derivatives
from bsiapp.images.imaging.smoothing import _TRUNCATE, smooth_halved
from bsiapp.images.registration.transforms import from_parameters

POSE = from_parameters(np.array([1.3, -0.7, 0.4, 0.1, -0.2, 0.15, 0.01, -0.02, 0, 0.01, 0, 0]), np.zeros(3))
shapes = st.tuples(*[st.integers(1, 9)] * 3)


def posed(grid):
    return np.moveaxis(apply_affine(POSE, np.moveaxis(grid.coordinates(), 0, -1)), -1, 0)


@pytest.mark.parametrize(("interpolation", "tolerance"), [("sinc", 0.015), ("linear", 0.09)])
def test_resampling_gives_the_analytic_function(grid, interpolation, tolerance):
    target = cube(14)
    result = resample(Volume(waves(grid.coordinates()), grid.affine), target, POSE, interpolation)
    np.testing.assert_allclose(result.data, waves(posed(target)), atol=tolerance)


@pytest.mark.parametrize(
    ("ours", "theirs", "tolerance"), [("sinc", sitk.sitkWelchWindowedSinc, 0.05), ("linear", sitk.sitkLinear, 1e-4)]
)
def test_resampling_and_the_written_transform_agree_with_itk(grid, tmp_path, ours, theirs, tolerance):
    source = Volume(np.random.default_rng(0).normal(size=grid.shape).astype("f4"), grid.affine)
    result = resample(source, cube(14), POSE, ours)
    (tmp_path / "pose.txt").write_text(itk_transform_text(POSE))
    expected = sitk.Resample(to_itk(source), to_itk(result), sitk.ReadTransform(str(tmp_path / "pose.txt")), theirs)
    # ITK's sinc weights don't quite sum to 1.
    np.testing.assert_allclose(result.data, itk_array(expected), atol=tolerance)


def test_sinc_keeps_the_voxels_and_keeps_flat_flat(grid):
    noise = Volume(np.random.default_rng(0).normal(size=grid.shape).astype("f4"), grid.affine)
    np.testing.assert_allclose(resample(noise, grid, interpolation="sinc").data, noise.data, atol=1e-5)
    flat = resample(noise.with_data(np.full(grid.shape, 7.0)), grid, POSE, "sinc", outside=None)
    np.testing.assert_allclose(flat.data, 7, rtol=1e-5)


@given(arrays(np.float32, (3, 20), elements=st.floats(-30, 30, width=32)), shapes)
def test_linear_sampling_agrees_with_scipy_inside_and_out(positions, shape):
    data = np.random.default_rng(0).normal(size=shape).astype("f4")
    expected = ndimage.map_coordinates(data, positions, order=1, mode="nearest")
    np.testing.assert_allclose(sample(data, positions), expected, atol=1e-5)


def test_coverage_is_the_field_of_view(grid):
    target = cube(70)
    assert covered(grid, target, POSE).sum() * np.linalg.det(POSE) / 1000 == pytest.approx(
        np.prod(grid.shape) * grid.voxel_ml, rel=0.002
    )


def test_spline_derivatives_are_those_of_a_quadratic(grid):
    x, y, z = grid.coordinates()
    points = np.random.default_rng(0).uniform(-8, 8, (3, 50))
    sampled = sample_with_derivatives(Volume(x**2 + 3 * y - z, grid.affine), points)
    np.testing.assert_allclose(sampled[1:], [2 * points[0], *np.outer([3, -1, 2], np.ones(50))], atol=1e-3)


def test_band_limit_removes_only_what_would_alias():
    fine = cube(48, 0.5)
    x = fine.coordinates()[0]
    result = band_limit(Volume(np.sin(x) + np.sin(5 * x), fine.affine), 1.0)
    np.testing.assert_allclose(result.data[12:-12], np.sin(x)[12:-12], atol=0.03)


def test_shrinking_keeps_positions(grid):
    small = shrink(Volume(grid.coordinates()[1], grid.affine), 3.0).crop(np.s_[2:-2, 2:-2, 2:-2])
    np.testing.assert_allclose(small.data, small.grid.coordinates()[1], atol=1e-3)


@given(shapes, st.integers(1, 3), st.integers(0, 99), st.booleans())
def test_median_filter_agrees_with_scipy(shape, radius, seed, masked):
    rng = np.random.default_rng(seed)
    data = rng.integers(-300, 300, shape) / 4
    where = rng.random(shape) < 0.4 if masked else None
    expected = ndimage.median_filter(data, 2 * radius + 1, mode="nearest") * (where if masked else 1)
    np.testing.assert_array_equal(median_filter(data, radius, 0.25, where), expected)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_median_image_agrees_with_numpy(count):
    images = np.random.default_rng(0).normal(size=(count, 4, 5, 6)).astype("f4")
    np.testing.assert_allclose(median_image(list(images)), np.median(images, axis=0), atol=1e-6)


@given(arrays(bool, shapes), st.integers(1, 3))
def test_morphology_agrees_with_scipy(mask, steps):
    np.testing.assert_array_equal(dilate(mask, steps), ndimage.binary_dilation(mask, iterations=steps))
    np.testing.assert_array_equal(erode(mask, steps), ndimage.binary_erosion(mask, iterations=steps, border_value=1))


@given(shapes, shapes, st.tuples(*[st.floats(-3, 3)] * 3))
def test_resampling_along_the_axes_agrees_with_scipy(shape, new_shape, scales):
    data, pose = np.random.default_rng(0).normal(size=shape), from_matvec(np.diag(scales), [1.25, -0.5, 2])
    found = resample(Volume(data, np.eye(4)), Grid(new_shape, np.eye(4)), pose, outside=None).data
    expected = ndimage.affine_transform(data, pose, output_shape=new_shape, order=1, mode="nearest")
    np.testing.assert_allclose(found, expected, atol=1e-5)


@given(shapes)
def test_spline_sampling_agrees_with_scipy_inside_and_out(shape):
    rng = np.random.default_rng(0)
    data, positions = rng.normal(size=shape), rng.uniform(-3, 12, (3, 9001))
    expected = ndimage.map_coordinates(np.pad(data, 16, "edge"), positions + 16, order=3, prefilter=False)
    np.testing.assert_allclose(sample(data, positions, spline=True), expected, atol=1e-5)


def test_the_derivatives_of_blur_are_half_those_of_a_quadratic():
    x, y, z = cube(9).coordinates()
    found = np.array(blur_derivatives(x**2 + 3 * y**2 - z))[:, 1:-1, 1:-1, 1:-1]
    np.testing.assert_allclose(found.reshape(3, -1).T - [1, 3, 0], 0, atol=1e-5)


def test_signed_distance_from_a_sphere(grid):
    radius = np.linalg.norm(grid.coordinates(), axis=0)
    np.testing.assert_allclose(signed_distance(Volume(radius < 12, grid.affine)).data, radius - 12, atol=0.8)


@pytest.mark.parametrize("shape", [(7, 8, 9), (2, 3, 4)])
def test_doubling_agrees_with_scipy(shape):
    halved = np.random.default_rng(0).random(shape, "f4")[::2, ::2, ::2]
    expected = ndimage.map_coordinates(halved, np.indices(shape) / 2, order=1, mode="nearest")
    np.testing.assert_allclose(doubled(halved, shape), expected, atol=1e-6)


def test_smoothing_every_second_voxel_agrees_with_scipy():
    data = np.random.default_rng(0).normal(size=(21, 18, 23)).astype("f4")
    expected = ndimage.gaussian_filter(data, 1.3, mode="nearest", truncate=_TRUNCATE)[::2, ::2, ::2]
    np.testing.assert_allclose(smooth_halved(data, 1.3), expected, atol=1e-5)


@pytest.mark.parametrize("density", [0, 0.5, 0.8, 1])
def test_holes_are_filled_as_by_scipy(density):
    mask = np.random.default_rng(0).random((9, 12, 7)) < density
    np.testing.assert_array_equal(filled(mask), ndimage.binary_fill_holes(mask))


@pytest.mark.parametrize("shape", [(20, 21, 22), (23, 18, 19)])
def test_the_bound_on_a_distance_is_never_below_it_even_in_a_hollow(shape):
    mask, spacing = np.zeros(shape, bool), np.array([1, 1.5, 0.8])
    mask[3:6, 2:15, 5:9] = mask[13:17, 2:15, 5:12] = True
    excess = distance_at_most(mask, spacing) - ndimage.distance_transform_edt(~mask, spacing)
    assert -1e-5 < excess.min() <= excess.max() <= 3 * np.linalg.norm(spacing)
    assert np.median(excess) < 1
