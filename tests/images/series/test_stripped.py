"""Zeros are not data."""

import numpy as np
import pytest
from helpers import cube, toy_head

from bsiapp.images.imaging.affine import AS_IT_LIES
from bsiapp.images.imaging.morphology import erode
from bsiapp.images.series.resampling import resample_visits
from bsiapp.images.series.scan import Scan

IMAGE, MASK = toy_head(cube(90, 1.5))


def stripped(voxels):
    mask = erode(MASK.data, voxels)
    return Scan(IMAGE.with_data(IMAGE.data * mask), MASK.with_data(mask))


def test_a_stripped_scan_is_told_from_a_whole_one():
    assert stripped(0).stripped
    assert not Scan(IMAGE, MASK).stripped


@pytest.mark.parametrize("other", [stripped(0), Scan(IMAGE, MASK)], ids=["another mask", "not stripped"])
def test_no_difference_of_masks_is_left_in_the_images(other):
    tight = stripped(2)
    resampled = resample_visits([[tight], [other]], [[AS_IT_LIES]] * 2)
    np.testing.assert_allclose(*resampled.images, atol=1e-5)
    kept = resampled.coverage.sum() * resampled.grid.voxel_ml / (tight.mask.data.sum() * MASK.grid.voxel_ml)
    assert 0.85 < kept < 1
