import numpy as np
import pytest
from helpers import cube, waves

from bsiapp.common.volume import Volume
from bsiapp.images.imaging.distortion import TabulatedDistortion
from bsiapp.images.imaging.resample import covered, resample
from bsiapp.images.registration.transforms import translation

BEND = 0.002


def bent(grid):
    """The scanner shows (x, y, z) at (x (1 + BEND z), y, z)."""
    return TabulatedDistortion.around(grid, lambda points: [[BEND], [0], [0]] * points[0] * points[2])


def shown(grid):
    x, y, z = grid.coordinates()
    return Volume(waves([x / (1 + BEND * z), y, z]), grid.affine, bent(grid))


def test_one_resampling_undoes_a_distortion_and_a_pose(grid):
    target, shift = cube(16), np.array([1.3, -0.4, 2])
    found = resample(shown(grid), target, translation(shift), "sinc")
    np.testing.assert_allclose(found.data, waves(target.coordinates() + shift.reshape(3, 1, 1, 1)), atol=0.01)


def test_resampling_onto_a_distorted_grid_distorts():
    scan, true = shown(cube(30)), Volume(waves(cube(50).coordinates()), cube(50).affine)
    np.testing.assert_allclose(resample(true, scan.grid, interpolation="sinc").data, scan.data, atol=0.01)


def test_the_field_of_view_is_distorted_too():
    x, y, z = cube(61).coordinates()
    expected = np.maximum.reduce([np.abs(x * (1 + BEND * z)), np.abs(y), np.abs(z)]) <= 24.5
    assert np.mean(covered(shown(cube(49)).grid, cube(61)) != expected) < 0.001


def test_a_voxel_holds_the_signal_of_its_true_volume():
    z = cube(40).coordinates()[2]
    assert bent(cube(40)).crowding(cube(40)) == pytest.approx(1 / (1 + BEND * z), abs=0.001)
