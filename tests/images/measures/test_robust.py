"""`robust` on a folded phantom, whose change of volume is analytic."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import cube, inside, make_series, reversed_series
from scipy import ndimage

from bsiapp.common.volume import Volume
from bsiapp.images.anatomy.region import Region
from bsiapp.images.imaging.cells import hexahedral_volumes
from bsiapp.images.imaging.resample import resample
from bsiapp.images.measures.results import Deformation, Options, measure_of
from bsiapp.images.measures.robust import measure as measure_robust
from bsiapp.images.measures.segmentation import relative_volumes
from bsiapp.images.robust.distortion import GradientDistortion, skull_geometry
from bsiapp.images.robust.tuning import TUNING

GRID = cube(80)
POINTS = GRID.coordinates()
RADIUS = np.linalg.norm(POINTS, axis=0)
CSF, GREY, WHITE = 0.3, 0.7, 1.0
FALSE_PERCENT = 0.3  # a tenth of the change that the other tests put in


def folds(points):
    """About the distance from the brain's surface, negative inside."""
    x, y, z = points
    waves = np.sin(x / 3) + np.sin(y / 3.3) + np.sin(z / 2.8)
    return np.maximum(np.linalg.norm(points, axis=0) - 27, 2.2 * waves - 2.5)


def head(seed, ratio=1.0, points=POINTS):
    """Folds of white and grey matter in CSF, with `ratio` times their volume, in a skull that stays."""
    depth = folds(points / ratio ** (1 / 3))
    radius = np.linalg.norm(points, axis=0)
    image = CSF * inside(radius - 31) + (GREY - CSF) * inside(depth) + (WHITE - GREY) * inside(depth + 3)
    # A smooth sphere of marrow could slide within itself unseen.
    marrow = (0.4 + 0.2 * np.prod(np.sin(points / 2.5 + 1), axis=0)) * inside(abs(radius - 35) - 0.8)
    return image + marrow + np.random.default_rng(seed).normal(0, 0.01, GRID.shape)


def series_of(*images):
    return make_series(GRID, images, RADIUS < 31)


def measure(series, method="robust"):
    return measure_of(method)(series, [Region("brain", (slice(None),) * 3, series.tissue)], Options())


def percent(result):
    change = result.changes["brain"]
    return 100 * change.change_ml[0] / change.volumes_ml[0]


@cache
def three_visits():
    return series_of(head(0), head(1, 0.985), head(2, 0.97))


def test_three_visits_read_their_change_and_the_maps_agree():
    result = measure(three_visits())
    np.testing.assert_allclose(percent(result), [0, -1.5, -3], rtol=0.1)
    (maps,) = result.of(Deformation)
    interior = ndimage.binary_erosion(resample(Volume(three_visits().tissue[1], GRID.affine), maps.grid).data > 0.5)
    assert maps.volumes(2)[interior].mean() / maps.volumes(0)[interior].mean() == pytest.approx(0.97, abs=0.004)
    assert not maps.folds


@pytest.mark.parametrize("count", [2, 3])
def test_the_order_of_visits_changes_only_the_sign(count):
    series = three_visits() if count == 3 else series_of(head(0), head(1, 0.97))
    forward, backward = (measure(each).changes["brain"] for each in (series, reversed_series(series)))
    np.testing.assert_allclose(backward.change_ml[::-1, ::-1], forward.change_ml, atol=1e-3)
    np.testing.assert_allclose(backward.uncertainty.variance[::-1, ::-1], forward.uncertainty.variance, rtol=0.01)


CONFOUNDS = {
    "power": lambda image: np.abs(image) ** 1.3,
    "darker grey": lambda image: np.interp(image, [0, CSF, GREY, 2], [0, CSF + 0.03, GREY - 0.08, 2.35]),
    "steep bias": lambda image: image * (1 + 0.3 * np.exp((POINTS[0] - 30) / 12)),
    "blur": lambda image: ndimage.gaussian_filter(image, (0, 0.8, 0.5)),
}


@pytest.mark.parametrize("confound", CONFOUNDS)
def test_another_protocol_is_no_change(confound):
    series = series_of(head(0), CONFOUNDS[confound](head(1)))
    assert abs(percent(measure(series))[1]) < FALSE_PERCENT
    assert abs(percent(measure(series, "jbsi"))[1]) < 1


def test_a_harmonic_distortion_is_read_from_the_skull():
    x, _, z = POINTS
    bent = POINTS - np.stack([x * z, 0 * x, 0 * x]) / 1000  # volume grows by 0.1% for each millimetre upwards
    result = measure(series_of(head(0), head(1, points=bent)))
    assert np.diff(result.of(Deformation)[0].distortion.gradients, axis=0)[0] == pytest.approx([0, 0, 0.001], abs=2e-4)
    assert abs(percent(result)[1]) < FALSE_PERCENT


def test_the_scanners_distortion_is_taken_out_of_the_map():
    x, _, z = POINTS
    field = np.stack([x * (z - 5), 0 * x, 0 * x]) / 1000
    distortion = GradientDistortion(np.array([0, 0, 5]), np.array([[0, 0, 0.001]]))
    np.testing.assert_allclose(
        Deformation("brain", GRID, [field], hexahedral_volumes, 0, distortion).volumes(0), 1, atol=0.0011
    )


def half_width(result, pair=(0, 1)):
    error = result.changes["brain"].uncertainty
    return error.half_width(error.variance[pair], 0)


def test_an_odd_visit_widens_only_its_own_intervals():
    result = measure(series_of(head(0), head(1), CONFOUNDS["darker grey"](head(2))))
    assert half_width(result, (0, 2)) > 2 * half_width(result) > 0
    assert half_width(result, (2, 0)) == half_width(result, (0, 2))


def test_without_a_skull_the_interval_holds_the_drift_of_scanners():
    series = replace(series_of(head(0), head(1)), coverage=RADIUS < 31)
    assert half_width(measure(series)) == pytest.approx(1.96 * 0.33 * np.sqrt(np.pi / 2), rel=0.1)  # Clarkson 2009


def test_the_interval_widens_steadily_as_the_skull_leaves_the_view():
    """And the distortion is still corrected from the half that is left."""
    x, y, z = POINTS
    series = series_of(head(0), head(1, points=POINTS - np.stack([x * z, y * z, 0 * x]) / 4000))
    found = [skull_geometry(replace(series, coverage=(RADIUS < 31) | (y < front))) for front in (40, 0, -25, -40)]
    variances = [each.covariances.sum(axis=0).diagonal() for each in found]
    assert (np.diff(variances, axis=0) > 0).all()
    for each in found[:2]:
        assert np.diff(each.distortion.gradients, axis=0)[0] == pytest.approx([0, 0, 0.0005], abs=1e-4)
    assert not found[-1].distortion.gradients.any()
    assert np.sqrt(variances[-1][3]) > 0.0005 / 1.96  # unseen, it is within the interval


def test_a_third_visit_with_another_contrast_leaves_the_others_change():
    pair = [head(0), head(1, 0.97)]
    alone, beside = (percent(measure(series_of(*pair, *odd)))[1] for odd in ([], [CONFOUNDS["darker grey"](head(2))]))
    assert beside == pytest.approx(alone, rel=0.02)


@pytest.mark.parametrize("axis", [0, 1])
def test_patterns_from_the_still_scan_keep_movement_from_passing_for_loss(axis):
    frequencies = np.fft.fftfreq(GRID.shape[axis]).reshape([-1 if n == axis else 1 for n in range(3)])
    still, elsewhere = (np.fft.fft(head(1, points=POINTS + mm), axis=axis) for mm in (0, 1.5))
    series = series_of(head(0), np.abs(np.fft.ifft(np.where(frequencies > 0.07, elsewhere, still), axis=axis)))
    (first,), (second,) = series.sources
    blind, told = (
        abs(percent(measure(replace(series, sources=[[first], [replace(second, movement=step)]])))[1])
        for step in (0, 0.5)
    )
    assert told < blind / 4


def test_a_ghost_moves_no_edge():
    ghost = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=GRID.shape), (1, 2, 2))
    near = np.linalg.norm(POINTS - np.reshape([15, 0, 0], (3, 1, 1, 1)), axis=0)
    series = series_of(head(0), head(1) + 0.1 * ghost / ghost.std() * np.exp(-0.5 * (near / 5) ** 2))
    region = Region("hippocampus-L", (slice(None),) * 3, [each * (near < 7) for each in series.tissue])
    change = measure_of("robust")(series, [region], Options()).changes[region.name]
    assert abs(100 * change.change_ml[0, 1] / change.volumes_ml[0]) < 1.2


def with_nucleus(seed, ratio=1.0, level=GREY):
    """A ball of 5 mm radius in white matter, with `ratio` times its volume. What lies around it keeps its own."""
    before = np.cbrt(RADIUS**3 - (ratio - 1) * 5**3)
    noise = np.random.default_rng(seed + 100).normal(0, 0.01, GRID.shape)
    core = WHITE + (level - WHITE) * inside(RADIUS - 5 * np.cbrt(ratio)) + noise
    around = head(seed, points=POINTS * (before / RADIUS))
    return around + inside(before - 12) * (core - around)


def nucleus_change(series, tuning=TUNING):
    region = Region("nucleus", (slice(None),) * 3, [inside(RADIUS - 5).astype("f4")] * 2)
    return measure_robust(series, [region], Options(), tuning).changes["nucleus"]


def nucleus_percent(series, tuning=TUNING):
    before, after = nucleus_change(series, tuning).volumes_ml
    return 100 * np.log(after / before)


def test_a_focal_change_in_clean_scans_is_no_outlier():
    series = series_of(with_nucleus(0), with_nucleus(1, 0.9))
    read = nucleus_percent(series)
    assert read == pytest.approx(100 * np.log(0.9), rel=0.15)
    assert nucleus_percent(reversed_series(series)) == pytest.approx(-read, abs=1e-3)


def test_the_interval_holds_what_stays_unread_at_a_faint_border():
    faint = nucleus_change(series_of(with_nucleus(0, level=0.9), with_nucleus(1, 0.9, level=0.9)))
    read, error = 100 * faint.change_ml[0, 1] / faint.volumes_ml[0], faint.uncertainty
    assert abs(read + 10) < error.half_width(error.variance[0, 1], read)


def test_seg_long_reads_a_nucleus_whose_visits_were_given_one_outline():
    series, outline = series_of(with_nucleus(0), with_nucleus(1, 0.9)), RADIUS < 5
    before, after = relative_volumes(series, [Region.cropped("putamen-L", [outline] * 2)])["putamen-L"]
    assert after / before - 1 == pytest.approx(-0.1, rel=0.15)


def test_a_thin_label_gets_a_wider_interval():
    sheet = (np.abs(POINTS[0]) < 1.5) & (RADIUS < 10)
    regions = [Region.cropped(name, [mask.astype("f4")] * 2) for name, mask in [("sheet", sheet), ("ball", RADIUS < 5)]]
    changes = measure_robust(series_of(with_nucleus(0), with_nucleus(1, 0.9)), regions, Options()).changes
    assert changes["sheet"].uncertainty.relative > 2 * changes["ball"].uncertainty.relative


def test_cortex_reads_a_loss_at_its_outer_border():
    """Deep grey and white matter show that the contrast is the same. Without them, it would seem to change."""
    outer, core = inside(15 - RADIUS), WHITE + (GREY - WHITE) * inside(np.abs(POINTS[0]) - 5) * inside(RADIUS - 12)
    grey = [outer * (inside(folds(POINTS) + mm) - inside(folds(POINTS) + 3)) for mm in (0, 0.1)]
    images = (outer * head(n) + (1 - outer) * core + (GREY - CSF) * (grey[n] - grey[0]) for n in (0, 1))
    region = Region.cropped("cortical-grey", [each.astype("f4") for each in grey])
    change = measure_robust(series_of(*images), [region], Options()).changes[region.name]
    assert change.change_ml[0, 1] == pytest.approx((grey[1] - grey[0]).sum() / 1000, rel=0.15)


def with_ventricle(seed, grey=GREY, csf=CSF):
    """Tissues mix linearly, so that the wall of this ball of CSF in white matter knows nothing of `grey`."""
    depth, core = folds(POINTS), inside(RADIUS - 15)
    folded = csf * inside(RADIUS - 31) + (grey - csf) * inside(depth) + (WHITE - grey) * inside(depth + 3)
    scalp = (0.65 + 0.3 * np.prod(np.sin(POINTS / 3), axis=0)) * inside(35 - RADIUS)
    image = folded + core * (WHITE + (csf - WHITE) * inside(RADIUS - 8) - folded) + scalp
    return image + np.random.default_rng(seed).normal(0, 0.01, GRID.shape)


@pytest.mark.parametrize("kind", ["tissues", "curve"])
def test_a_new_contrast_moves_no_ventricle(kind):
    """Taken for the other kind, either would move its wall by 0.1 mm, or 4% of its volume."""
    curved = np.interp(with_ventricle(1), [0, CSF, GREY, WHITE, 2], [0, CSF + 0.03, GREY - 0.08, WHITE, 2])
    series = series_of(with_ventricle(0), curved if kind == "curve" else with_ventricle(1, GREY - 0.08, CSF + 0.03))
    region = Region.cropped("ventricles", [inside(RADIUS - 8).astype("f4")] * 2)
    before, after = measure_robust(series, [region], Options()).changes["ventricles"].volumes_ml
    assert after == pytest.approx(before, rel=0.01)


def test_a_region_without_a_visible_border_makes_no_change_of_noise_and_doubts_its_slope():
    change = nucleus_change(series_of(with_nucleus(0, level=WHITE), with_nucleus(1, level=WHITE)))
    assert abs(change.change_ml[0, 1] / change.volumes_ml[0]) < 0.01
    assert change.uncertainty.relative > 0.5
