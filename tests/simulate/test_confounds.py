import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import cube, inside

import bsiapp
from bsiapp import simulate
from bsiapp.common.volume import Volume
from bsiapp.images.simulation.acquisition import acquire, implant
from bsiapp.images.simulation.confounds import FAMILIES
from bsiapp.images.simulation.confounds.contrast import mprage_signal
from bsiapp.images.simulation.confounds.drawing import draw_confound
from bsiapp.images.simulation.confounds.readout import dipole_field, displaced
from bsiapp.images.simulation.darkening import Darkener
from bsiapp.images.simulation.deformation import Deformer
from bsiapp.images.simulation.head import Head
from bsiapp.images.simulation.protocol import Protocol
from bsiapp.simulate.cohort import Group, plan_cohort
from bsiapp.simulate.study import write_study

GRID = cube(72)
POINTS = GRID.coordinates()
RADIUS = np.linalg.norm(POINTS, axis=0)
LAYERS = (
    30 * inside(RADIUS - 21) + 40 * inside(RADIUS - 17) + 30 * inside(RADIUS - 12) + 120 * inside(abs(RADIUS - 29) - 2)
)
REGIONS = {"brain": RADIUS < 17} | {
    f"hippocampus-{side}": (RADIUS < 9) & (sign * POINTS[0] > 4) for side, sign in (("L", -1), ("R", 1))
}
HEAD = Head(Volume(LAYERS.astype("f4"), GRID.affine), RADIUS < 21, REGIONS)
IDEAL = Protocol(0, 0, 0, 0, 0)


def drawn(family, seed):
    return draw_confound(family, HEAD, np.random.default_rng(seed))


def scan(*confounds):
    return acquire(HEAD, IDEAL, np.random.default_rng(0), None, confounds)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_confound_follows_its_seed(family):
    first, again, other = (scan(drawn(family, seed)).data for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(first, scan().data)


@pytest.mark.parametrize("seed", range(12))
def test_curves_are_monotone(seed):
    assert (np.diff(drawn("curve", seed).tissue(np.linspace(0, 200, 400))) > 0).all()


@pytest.mark.parametrize(("family", "seed"), list(product(["scalp", "fat"], range(4))))
def test_what_happens_outside_leaves_the_brain_alone(family, seed):
    np.testing.assert_allclose(drawn(family, seed).tissue(HEAD.image.data)[RADIUS < 20], LAYERS[RADIUS < 20], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_larger_voxels_keep_the_heads_signal_and_place(seed):
    def moments(volume):
        points = volume.grid.coordinates()
        return volume.data.sum() * volume.grid.voxel_ml, *np.average(points.reshape(3, -1), 1, volume.data.ravel())

    plain = scan().with_data(scan().data.astype("f4"))
    coarse = drawn("voxel", seed).signal(plain)
    assert coarse.data.size < plain.data.size
    np.testing.assert_allclose(moments(coarse.with_data(coarse.data.real)), moments(plain), rtol=1e-4, atol=0.02)


def test_a_tight_view_holds_the_brain_and_little_more():
    cut = scan(drawn("cut", 0))
    reach = np.abs(cut.grid.corners())
    assert 20 < reach.min() <= reach.max() < 24
    assert np.count_nonzero(np.linalg.norm(cut.grid.coordinates(), axis=0) < 21) == np.count_nonzero(HEAD.intracranial)


def test_a_new_scanner_is_its_five_confounds_in_turn():
    rng = np.random.default_rng(0)
    parts = [draw_confound(family, HEAD, rng) for family in ("tissue", "coil", "voxel", "filter", "gradient")]
    assert np.array_equal(scan(drawn("scanner", 0)).data, scan(*parts).data)


def test_the_error_of_the_gradients_is_harmonic():
    origin, centre, steps = drawn("gradient", 0).origin, np.array([[30.0], [-20], [40]]), 20 * np.eye(3)
    bends = origin(centre + steps) + origin(centre - steps) - 2 * origin(centre)
    assert np.abs(bends).max() > 0.01
    np.testing.assert_allclose(bends.sum(axis=1), 0, atol=1e-4)


def test_a_ball_of_air_has_the_field_of_a_dipole():
    field, far = dipole_field(inside(RADIUS - 10)), (RADIUS > 14) & (RADIUS < 30)
    expected = (10 / RADIUS[far]) ** 3 * (3 * (POINTS[2][far] / RADIUS[far]) ** 2 - 1) / 3
    np.testing.assert_allclose(field[far], expected, atol=0.005)
    np.testing.assert_allclose(field[RADIUS < 6], 0, atol=0.01)


def test_a_gradient_of_the_field_stretches_the_signal_and_keeps_its_sum():
    ball = inside(RADIUS - 15).astype("f4")
    moved = displaced(ball, (130 + 13 * POINTS[1]).astype("f4"), np.array([0, 1 / 130, 0]))
    along = POINTS[1].ravel()
    assert moved.sum() == pytest.approx(ball.sum(), rel=2e-3)
    assert np.average(along, weights=moved.ravel()) == pytest.approx(1, abs=0.01)
    assert np.cov(along, aweights=moved.ravel()) / np.cov(along, aweights=ball.ravel()) == pytest.approx(
        1.1**2, rel=5e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_lower_bandwidth_moves_fat_by_440_hz_and_leaves_a_round_brain(seed):
    confound = drawn("bandwidth", seed)
    before, after, axis, sign = map(int, re.findall(r"-?\d+", confound.form))
    shifted, fat, brain = confound.tissue(HEAD.image.data), RADIUS > 23, RADIUS < 22
    moved = [np.average(POINTS[axis][part], weights=shifted[part]) for part in (fat, brain)]
    # Muscle and the edges of fat stay.
    assert 0.7 < moved[0] / (-440 * sign * (1 / after - 1 / before)) < 1.02
    assert moved[1] == pytest.approx(0, abs=0.03)


def test_the_signal_of_an_mprage():
    t1 = np.array([400, 830, 1350, 4200])
    # With a tiny flip it is an inversion recovery.
    expected = 1 - 2 * np.exp(-900 / t1) / (1 + np.exp(-2300 / t1))
    np.testing.assert_allclose(mprage_signal(t1, 2300, 900, 0.01) / np.sin(np.radians(0.01)), expected, atol=1e-5)
    # With a large one it has forgotten the inversion, and is Ernst's.
    kept, flip = np.exp(-7 / t1), np.radians(40)
    np.testing.assert_allclose(
        mprage_signal(t1, 2300, 900, 40), np.sin(flip) * (1 - kept) / (1 - kept * np.cos(flip)), 1e-5
    )


@pytest.mark.parametrize("model", [Deformer, Darkener])
def test_a_real_scan_loses_the_true_volume_and_keeps_its_noise(model):
    real = HEAD.image.with_data((LAYERS + np.random.default_rng(0).uniform(0, 1, GRID.shape)).astype("f4"))
    changed = model(HEAD, ["brain"]).change({"brain": -3})
    gained = implant(real, HEAD, changed).data - real.data
    # Grey matter is 40 brighter than CSF, and a deformation shrinks the white matter, 30 brighter still, alike.
    step = 40 + 30 * (12 / 17) ** 3 * (model is Deformer)
    assert gained[RADIUS < 20].sum() / step / 1000 == pytest.approx(changed.change_ml["brain"], rel=0.25)
    np.testing.assert_allclose(gained[(RADIUS > 26) & (RADIUS < 34)], 0, atol=0.01)


def test_a_study_records_what_was_drawn_for_its_later_visits(tmp_path):
    write_study(tmp_path, HEAD, plan_cohort([Group("a", 1, {})], [0, 1, 2], IDEAL, confounds=["fat", "coil"]))
    table = pd.read_csv(tmp_path / "sourcedata/confounds.tsv", sep="\t")
    assert table[["session_id", "confound"]].to_numpy().tolist() == [
        list(each) for each in product(["ses-2", "ses-3"], ["fat", "coil"])
    ]


@pytest.mark.parametrize("options", [[], ["--head", "a.nii", "--runs", "2"], ["--head", "a.nii", "--years", "1", "2"]])
def test_a_second_scan_needs_a_first_and_two_plain_visits(tmp_path, capsys, options):
    assert bsiapp.simulate.main([str(tmp_path), "--second-scan", "b.nii", *options]) == 2
    assert "--second-scan" in capsys.readouterr().err


def test_confounds_can_go_to_chosen_participants(tmp_path, capsys):
    plan = plan_cohort([Group("a", 2, {}), Group("b", 1, {})], [0, 1], IDEAL, confounds=["motion"], affected=[3])
    assert [[bool(visit.confounds) for visit in each.visits] for each in plan] == [[0, 0], [0, 0], [0, 1]]
    for options in (["--affected", "1"], ["--confounds", "motion", "--affected", "3"]):
        assert simulate.main([str(tmp_path), *options]) == 2
        assert "--affected says who gets" in capsys.readouterr().err
