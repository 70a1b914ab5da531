"""Focal change and lesions, in a ball of white matter with a cortex and a ventricle."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cube, inside

from bsiapp.common.volume import Volume
from bsiapp.images.imaging.affine import AS_IT_LIES
from bsiapp.images.series.mending import resample_mended
from bsiapp.images.series.scan import Scan

GRID = cube(85)
RADIUS = np.linalg.norm(GRID.coordinates(), axis=0)
ASIDE = np.linalg.norm(GRID.coordinates() - np.reshape([21, 0, 0], (3, 1, 1, 1)), axis=0)


def scan(seed, ventricle=8, spot=1.0, radius=7, lesions=None):
    image = 0.1 + 0.15 * inside(RADIUS - 38) + 0.4 * inside(RADIUS - 34) + 0.35 * inside(RADIUS - 31)
    image = (image - 0.75 * inside(RADIUS - ventricle)) * (1 + (spot - 1) * inside(ASIDE - radius))
    image += np.random.default_rng(seed).normal(0, 0.01, GRID.shape)
    return Scan(Volume(image.astype("f4"), GRID.affine), Volume(RADIUS < 38, GRID.affine), lesions)


def mend(*scans):
    return resample_mended([[each] for each in scans], [[AS_IT_LIES]] * len(scans))


def difference(resampled):
    first, *_, last = resampled.images
    return np.abs(last / np.median(last[resampled.intracranial]) - first / np.median(first[resampled.intracranial]))


@pytest.mark.parametrize("spot", [0.05, 0.45, 1.8])
def test_focal_change_is_sized_and_left_out_at_every_visit(spot):
    resampled, mended = mend(scan(0), scan(1), scan(2, spot=spot))
    assert 2 in mended.focal.visits
    assert mended.focal.changed.sum() == pytest.approx(4 / 3 * np.pi * 7**3, rel=0.5)
    assert difference(resampled)[resampled.intracranial].max() < 0.1
    assert not resampled.coverage[mended.focal.changed].any()


@pytest.mark.parametrize("ventricle", [15, 18, 22])
def test_a_ventricle_that_widens_is_no_focal_change(ventricle):
    assert mend(scan(0, 14), scan(1, ventricle))[1].focal is None


def test_a_lesion_of_one_visit_is_white_matter_at_both_and_the_ventricle_still_widens():
    resampled, mended = mend(scan(0), scan(1, 9, spot=0.4, radius=5, lesions=ASIDE < 5))
    assert mended.focal is None
    assert mended.lesions.sum() == np.count_nonzero(ASIDE < 5)
    radius = np.linalg.norm(resampled.grid.coordinates(), axis=0)
    assert difference(resampled)[(radius > 12) & resampled.intracranial].max() < 0.1
    assert difference(resampled)[np.abs(radius - 8.5) < 0.3].min() > 0.3


def test_a_cavity_among_sulci_is_no_ventricle():
    sulci = 1 - 0.7 * (np.abs(GRID.coordinates()[1] % 6 - 3) < 0.6) * (RADIUS > 10)
    scans = [scan(0), scan(1, spot=0.25, radius=12)]
    folded = [replace(each, image=each.image.with_data(np.minimum(each.image.data, sulci))) for each in scans]
    assert mend(*folded)[1].focal.changed.sum() == pytest.approx(4 / 3 * np.pi * 12**3, rel=0.5)
