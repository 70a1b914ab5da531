from functools import cache

import numpy as np
import pytest
from helpers import AXES, cube, inside, toy_head
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from nibabel.affines import from_matvec

from bsiapp.common.volume import Grid
from bsiapp.images.imaging.morphology import signed_distance
from bsiapp.images.registration.common_space import SPACES, median_space
from bsiapp.images.registration.pyramid import Pyramid
from bsiapp.images.registration.transforms import centred, from_parameters, log_euclidean_mean, translation

ORIGIN = np.zeros(3)
RMS_MM = 0.03
RIGID = from_parameters(np.array([3, -2, 4, 0.08, -0.05, 0.1]), ORIGIN)
AFFINE = from_parameters(np.array([3, -2, 4, 0.08, -0.05, 0.1, 0.01, -0.015, 0.008, 0.004, 0, -0.003]), ORIGIN)
GRID = cube(104, 1.5)
BRAIN = toy_head(cube(32, 4))[1].points()
small_parameters = arrays(float, 12, elements=st.floats(-0.2, 0.2))


@cache
def still():
    return Pyramid.build(*toy_head(GRID, noise=0.01))


def moved(pose, grid=GRID, **options):
    return Pyramid.build(*toy_head(grid, pose, noise=0.01, seed=2, **options))


def rms_distance(first, second, points):
    """How far apart two transforms put `points` (n, 3): the root mean square, mm."""
    difference = (first - second)[:3]
    return float(np.sqrt(np.mean(np.sum((points @ difference[:, :3].T + difference[:, 3]) ** 2, axis=1))))


def motion(poses):
    return poses[1] @ np.linalg.inv(poses[0])


@given(small_parameters)
def test_the_mean_of_a_transform_and_the_identity_is_its_square_root(parameters):
    transform = from_parameters(parameters * np.repeat([100, 1, 1, 1], 3), ORIGIN)
    half = log_euclidean_mean([transform, np.eye(4)])
    np.testing.assert_allclose(half @ half, transform, atol=1e-8)


@given(small_parameters, small_parameters)
def test_a_centred_pair_meets_halfway(first, second):
    poses = [from_parameters(first, ORIGIN), from_parameters(second, ORIGIN)]
    halves = centred(poses)
    np.testing.assert_allclose(halves[0] @ halves[1], np.eye(4), atol=1e-8)
    np.testing.assert_allclose(motion(halves), motion(poses), atol=1e-8)


@pytest.mark.parametrize("axes", AXES)
def test_rigid_motion_is_recovered_in_any_orientation(axes):
    grid = Grid(GRID.shape, from_matvec(AXES[axes], ORIGIN) @ GRID.affine)
    assert rms_distance(motion(median_space([still(), moved(RIGID, grid)], 6)), RIGID, BRAIN) < RMS_MM


def test_affine_motion_is_recovered():
    assert rms_distance(motion(median_space([still(), moved(AFFINE)], 12)), AFFINE, BRAIN) < RMS_MM


@pytest.mark.parametrize("axis", [(1, 0, 0), (0.6, -0.48, 0.64)])
def test_thirty_degrees_and_fifty_millimetres_are_captured(axis):
    shift = translation([30, 0, -40])
    pose = shift @ from_parameters(np.r_[ORIGIN, np.radians(30) * np.array(axis)], ORIGIN)
    scan = moved(pose, Grid(GRID.shape, shift @ GRID.affine))
    assert rms_distance(motion(median_space([still(), scan], 12)), pose, BRAIN) < RMS_MM


def test_a_lesion_a_bias_field_and_a_cropped_view_do_not_pull():
    image, mask = toy_head(GRID, RIGID, noise=0.01, seed=2)
    x, y, z = GRID.coordinates()
    spoiled = image.with_data(np.where(np.hypot(x - 15, np.hypot(y, z)) < 12, 2, image.data) * 300 * np.exp(y / 400))
    slab = np.s_[:, :, 38:]
    poses = median_space([still(), Pyramid.build(spoiled.crop(slab), mask.crop(slab))], 6)
    assert rms_distance(motion(poses), RIGID, BRAIN) < RMS_MM


def test_atrophy_is_not_taken_for_scanner_scale():
    poses = median_space([still(), moved(RIGID, brain_scale=0.99)], 12)
    assert np.linalg.det(motion(poses)) == pytest.approx(1, abs=0.001)  # the brain lost 0.03


@pytest.mark.parametrize("space", SPACES)
def test_the_common_space_ignores_the_order_of_the_scans(space):
    scans = [still(), moved(RIGID), moved(np.linalg.inv(AFFINE))]
    forward = SPACES[space](scans, 12)
    backward = SPACES[space](scans[::-1], 12)[::-1]
    assert max(rms_distance(a, b, BRAIN) for a, b in zip(forward, backward, strict=True)) < 1e-4
    assert rms_distance(motion(forward), RIGID, BRAIN) < RMS_MM
    assert rms_distance(log_euclidean_mean(forward), np.eye(4), BRAIN) < 0.01


def test_a_stripped_scan_is_known_to_have_no_skull():
    image, mask = toy_head(GRID)
    assert still().has_skull
    assert not Pyramid.build(image.with_data(image.data * mask.data), mask).has_skull


@pytest.mark.parametrize("fault", ["thicker", "suppressed"])
def test_a_changed_scalp_is_not_taken_for_scanner_scale(fault):
    def scan(changed):
        image, mask = toy_head(GRID, noise=0.01, seed=changed)
        depth = signed_distance(mask).data
        marrow = 0.4 * inside(abs(depth - 3.5) - 0.7) * (0.6 if changed and fault == "suppressed" else 1)
        scalp = inside(abs(depth - 11 - (changed and fault == "thicker")) - 2) * (
            0.4 if changed and fault == "suppressed" else 1
        )
        return Pyramid.build(image.with_data(image.data * inside(depth - 2) + marrow + scalp), mask)

    assert np.linalg.det(motion(median_space([scan(0), scan(1)], 12))) == pytest.approx(1, abs=0.0025)
