from dataclasses import replace

import numpy as np
import pytest
from helpers import cube, inside, make_series, reversed_series
from scipy import ndimage

from bsiapp.images.anatomy.region import Region
from bsiapp.images.anatomy.tissue import snap_probability
from bsiapp.images.measures.bsi import Rim, binary_boundary, fuzzy_boundary, probabilistic_boundary
from bsiapp.images.measures.results import Options, measure_of

GRID = cube(84)
RADIUS = np.linalg.norm(GRID.coordinates() - 0.23, axis=0)
# A sphere has one edge, and a shift of all of it is also a change of contrast: jbsi takes a little of it for that.
TOLERANCE = {"kn-bsi": 0.03, "gbsi": 0.03, "jbsi": 0.08}
METHODS = list(TOLERANCE)


def spheres(radii, gains=(1, 1, 1), noisy=False, grey=lambda radius: 25 + 50 * inside(RADIUS - radius)):
    """White matter in grey matter in CSF; the grey matter's outer radius varies.

    A noisy series goes without differential bias correction, whose median absorbs part of a change in noise.
    """
    noise = noisy * np.random.default_rng(0).normal(size=(len(radii), *GRID.shape))
    visits = zip(radii, gains, noise, strict=False)
    images = [gain * (grey(radius) + 40 * inside(RADIUS - 22) + own) for radius, gain, own in visits]
    return make_series(GRID, images, RADIUS < 38, correct=not noisy)


def measure(method, series, region=None):
    region = region or Region("brain", (slice(None),) * 3, series.tissue)
    return measure_of(method)(series, [region], Options()).changes[region.name]


def sphere_ml(radius):
    return 4 / 3 * np.pi * radius**3 / 1000


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("later", [29.5, 29.8, 30.3])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_sphere_changes_by_its_analytic_volume(method, later, noisy):
    change = measure(method, spheres([30, later], (1, 1.7), noisy))
    assert change.change_ml[0, 1] == pytest.approx(sphere_ml(later) - sphere_ml(30), rel=TOLERANCE[method])
    assert change.volumes_ml[0] == pytest.approx(sphere_ml(30), rel=0.03)


@pytest.mark.parametrize("method", [*METHODS, "pbsi", "pbsi-gamma"])
def test_the_order_of_visits_changes_only_the_sign(method):
    series = spheres([30, 29.7])
    swapped = reversed_series(series)
    assert measure(method, swapped).change_ml[0, 1] == pytest.approx(-measure(method, series).change_ml[0, 1], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_only_what_every_scan_covers_is_measured(method):
    whole = spheres([30, 29.5])
    half = replace(whole, coverage=GRID.coordinates()[2] > 0)
    assert measure(method, half).change_ml[0, 1] == pytest.approx(
        (sphere_ml(29.5) - sphere_ml(30)) / 2, rel=TOLERANCE[method] + 0.02
    )


def test_the_probabilistic_boundary_follows_the_equations_of_prados():
    first, second = (Rim.binary(np.array([[[0, 1, 0.5, 0.9, last]]])) for last in (1, 0))
    xor = np.array([0, 0, 0.25 + 0.25 - 0.0625, 0.09 + 0.09 - 0.0081, 1])
    np.testing.assert_allclose(
        probabilistic_boundary(first, second).ravel(), np.minimum(xor / xor[2:].mean(), 1), rtol=1e-6
    )


def test_identical_binary_masks_still_have_a_boundary():
    mask = np.zeros((9, 9, 9), np.float32)
    mask[3:6, 3:6, 3:6] = 1
    assert (
        binary_boundary(rim := Rim.binary(mask), rim).sum() == probabilistic_boundary(rim, rim).sum() == 27 + 6 * 9 - 1
    )


def test_the_fuzzy_boundary_lies_between_its_thresholds():
    profile = np.array([0, 0, 0.2, 0.6, 0.92, 0.97, 1, 1], np.float32).reshape(-1, 1, 1)
    np.testing.assert_allclose(fuzzy_boundary(rim := Rim.fuzzy(profile), rim, 1.0).ravel(), [0, 0, 0, 1, 1, 1, 0, 0])
    np.testing.assert_allclose(fuzzy_boundary(rim, rim, 0.5).ravel(), [0, 0, 0, 0.6, 0.92, 0.97, 0, 0])


def with_ball(radii, level, background):
    """A constant brain with a ball in it; `background` is the intensity around the ball."""
    brain = 25 + 50 * inside(RADIUS - 33) + 40 * inside(RADIUS - 25)
    around = brain + (background - brain) * inside(RADIUS - 18)
    noise = np.random.default_rng(0).normal(size=(2, *GRID.shape))
    balls = [inside(RADIUS - radius) for radius in radii]
    images = [around + (level - around) * ball + own for ball, own in zip(balls, noise, strict=True)]
    return make_series(GRID, images, RADIUS < 38, correct=False), [
        snap_probability(ball).astype("f4") for ball in balls
    ]


@pytest.mark.parametrize("method", METHODS)
def test_ventricles_that_grow_read_positive(method):
    series, masks = with_ball([12, 12.4], level=25, background=115)
    change = measure(method, series, Region.cropped("ventricles", masks))
    assert change.change_ml[0, 1] == pytest.approx(sphere_ml(12.4) - sphere_ml(12), rel=0.1)
    assert change.shift(0, 1).sum() / 1000 == pytest.approx(change.change_ml[0, 1], rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_the_double_window_sees_loss_to_csf_and_to_white_matter(method):
    series, masks = with_ball([10, 9.8], level=75, background=25 + 90 * inside(GRID.coordinates()[0]))
    change = measure(method, series, Region.cropped("hippocampus-L", masks))
    # One window alone would see half of it or none.
    assert change.change_ml[0, 1] == pytest.approx(sphere_ml(9.8) - sphere_ml(10), rel=0.2)


def test_jbsi_tells_a_new_protocol_from_atrophy():
    before, after = spheres([30, 29.7], noisy=True).aligned
    x, y, _ = GRID.coordinates()
    upgraded = [
        ndimage.gaussian_filter(image**0.8, (0.7, 0.5, 0.5)) * np.exp(x / 300 - (y / 150) ** 2)
        for image in (before, after)
    ]
    change = measure("jbsi", make_series(GRID, [before, *upgraded], RADIUS < 38)).change_ml
    loss = sphere_ml(30) - sphere_ml(29.7)
    assert abs(change[0, 1]) < 0.1 * loss
    assert change[0, 2] == pytest.approx(-loss, rel=0.1)
    assert change[0, 1] + change[1, 2] == pytest.approx(change[0, 2], abs=1e-9)
