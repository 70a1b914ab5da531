"""The volumes in one scan."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cube, inside, small_head
from nibabel.affines import from_matvec

from bsiapp.common.volume import Volume
from bsiapp.images.anatomy.tissue import tissue_content, tissue_levels
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.pipeline.alone import measure_alone
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.series.scan import correct_scan, extract_head

REGIONS = ["brain", "ventricles"]


THICK_CORTEX = pytest.mark.xfail(strict=True, reason="blur brightens the level of grey matter, and this reads 2.8% low")


@pytest.mark.parametrize(("skull", "blur"), [(45, 0.4), (52, 0.4), pytest.param(45, 0.9, marks=THICK_CORTEX)])
def test_a_balls_tissue_whatever_the_fluid_around_it(skull, blur):
    radius = np.linalg.norm(cube(112).coordinates(), axis=0)
    steps = [(skull + 3, 0.2), (42, 0.45), (37, 0.35), (13, -0.35), (8, -0.45)]
    image = smooth(sum(height * inside(radius - at, 0.3) for at, height in steps), blur)
    content = tissue_content(image, radius < skull, tissue_levels(image, radius < skull))
    assert content.sum() == pytest.approx(4 / 3 * np.pi * (42**3 - 8**3), rel=0.005)


def prepared(image):
    return correct_scan(extract_head(image))


@pytest.fixture(scope="module")
def head():
    image = Volume(small_head(1).get_fdata(dtype="f4"), small_head(1).affine)
    return image, (scan := prepared(image)), measure_alone([scan], REGIONS, None)[0]


def normalised(alone):
    return [row[3] for row in alone.rows("")]


@pytest.mark.slow
def test_the_corrected_volumes_ignore_the_pose_and_the_heads_size(head):
    image, _, alone = head
    turned = from_parameters(np.array([9, -20, 4, 0.2, -0.25, 0.1]), np.zeros(3))
    moved, _ = measure_alone([prepared(Volume(image.data, turned @ image.affine))], REGIONS, None)
    assert normalised(moved) == pytest.approx(normalised(alone), rel=1e-3)
    smaller, _ = measure_alone(
        [prepared(Volume(image.data, from_matvec(0.9 * np.eye(3)) @ image.affine))], REGIONS, None
    )
    assert smaller.ml["brain"] == pytest.approx(0.9**3 * alone.ml["brain"], rel=0.015)
    assert normalised(smaller)[0] == pytest.approx(normalised(alone)[0], rel=0.015)


@pytest.mark.slow
def test_a_brain_that_the_scan_cuts_has_no_volume(head):
    _, scan, whole = head
    top = np.flatnonzero(scan.mask.data.any(axis=(0, 1)))[-1]
    slab = np.s_[:, :, : top - 10]
    alone, _ = measure_alone([replace(scan, image=scan.image.crop(slab), mask=scan.mask.crop(slab))], REGIONS, None)
    assert alone.cut == ["brain"]
    assert alone.ml == pytest.approx({"ventricles": whole.ml["ventricles"]}, rel=0.05)
    assert np.isnan([*normalised(alone), *alone.head]).all()
