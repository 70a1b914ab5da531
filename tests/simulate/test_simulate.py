import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import cube, inside
from scipy import stats

import bsiapp
from bsiapp.common.errors import UsageError
from bsiapp.common.volume import Volume
from bsiapp.dataset.finding import Dataset
from bsiapp.images.simulation.acquisition import acquire, rician, with_motion
from bsiapp.images.simulation.darkening import Darkener
from bsiapp.images.simulation.deformation import Deformer
from bsiapp.images.simulation.head import Head
from bsiapp.images.simulation.protocol import Protocol
from bsiapp.images.simulation.spheres import model_b
from bsiapp.simulate.cohort import Group, plan_cohort
from bsiapp.simulate.study import write_study

GRID = cube(80)
RADIUS = np.linalg.norm(GRID.coordinates(), axis=0)
TISSUE = inside(RADIUS - 24) - inside(RADIUS - 9)
IMAGE = Volume((20 + 80 * TISSUE + 100 * inside(abs(RADIUS - 36) - 1)).astype("f4"), GRID.affine)
HEAD = Head(IMAGE, RADIUS < 31, {"brain": TISSUE > 0.5, "ventricles": RADIUS < 9})
IDEAL = Protocol(0, 0, 0, 0, 0)
PERCENT = {"brain": -3.0, "ventricles": 10.0}


@pytest.mark.parametrize("model", [Deformer, Darkener])
def test_the_truth_is_what_the_image_lost(model):
    changed = model(HEAD, list(PERCENT)).change(PERCENT)
    before, after = (acquire(HEAD, IDEAL, np.random.default_rng(0), each).data for each in (None, changed))
    step = float(before[(RADIUS > 14) & (RADIUS < 18)].mean() - before[RADIUS < 5].mean())
    gained = (after - before) / step / 1000
    for name, seen in (("brain", gained[RADIUS < 31].sum()), ("ventricles", -gained[RADIUS < 16].sum())):
        assert changed.change_ml[name] == pytest.approx(
            PERCENT[name] / 100 * HEAD.regions[name].sum() / 1000, rel=0.005
        )
        assert seen == pytest.approx(changed.change_ml[name], rel=0.08)
    np.testing.assert_allclose(after[RADIUS > 35], before[RADIUS > 35], atol=1)


def test_darkening_refuses_more_than_the_border_holds():
    with pytest.raises(UsageError, match="Ask for less"):
        Darkener(HEAD, ["brain"]).change({"brain": -40})


def test_noise_is_rician():
    values = rician(np.full(5000, 2.0, "f4"), 1.5, np.random.default_rng(0))
    assert stats.kstest(values, stats.rice(2 / 1.5, scale=1.5).cdf).pvalue > 0.01


def test_motion_rings_beside_an_edge_and_keeps_the_energy():
    ringing = np.abs(with_motion(TISSUE.astype("f4"), 2, np.random.default_rng(0)))
    assert np.sum(ringing**2) == pytest.approx(np.sum(TISSUE**2), rel=1e-4)
    assert ringing[(RADIUS > 14) & (RADIUS < 19)].std() > 0.01


def test_a_cohort_is_a_bids_study_with_its_truth(tmp_path):
    groups = [Group("control", 1, {}), Group("patient", 1, {"brain": -1.0})]
    plan = plan_cohort(groups, [0, 2], Protocol(voxel_mm=(1, 1, 2)), runs=2, upgrade_year=1)
    write_study(tmp_path, HEAD, plan, model="darkening")
    first, second = Dataset.open(tmp_path).visits("sub-02")
    assert (len(first.scans), second.time.days - first.time.days) == (2, 730.5)
    assert nibabel.load(first.scans[0]).shape == (80, 80, 40)
    truth = pd.read_csv(tmp_path / "sourcedata/truth.tsv", sep="\t").query("region == 'brain'")
    np.testing.assert_allclose(truth.change_percent, [0, -2], atol=1e-4)


def test_the_sphere_model_loses_five_percent():
    spheres, rng = model_b(gap=4), np.random.default_rng(0)
    lost = (spheres.image(0, rng, 0).data - spheres.image(1, rng, 0).data)[spheres.grid.coordinates()[0] > 0].sum()
    assert lost / (100 - 25) == pytest.approx(0.05 * 2 / 3 * np.pi * 10**3, rel=0.01)


def test_the_command_writes_a_study_once_and_refuses_bad_options(tmp_path, capsys):
    arguments = [str(tmp_path), "--model", "holland-b"]
    assert bsiapp.simulate.main(arguments) == 0
    assert pd.read_csv(tmp_path / "sourcedata/truth.tsv", sep="\t").change_percent[0] == pytest.approx(-5)
    assert bsiapp.simulate.main(arguments) == 2
    assert bsiapp.simulate.main([str(tmp_path / "new"), "--group", "a:1:liver=1"]) == 2
    assert "liver is no region" in capsys.readouterr().err
