"""Simulated heads through both levels, by the demo of a freshly built wheel. It needs no data but the clone."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import read_changes, read_summary, run, simulated_head

from bsiapp.bids.nifti import read_volume
from bsiapp.derivatives.standard import yearly_map_path
from bsiapp.imaging.resample import resample

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
NOT_IN_A_LEAN_INSTALLATION = ["torch", "deepbet", "nilearn", "abagen", "sklearn", "SimpleITK", "statsmodels"]
PATIENT = "02"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, capture_output=True)
    install = ["install", "--no-deps", "--target", folder / "site", *folder.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    for name in NOT_IN_A_LEAN_INSTALLATION:
        (folder / f"site/{name}.py").write_text("raise ImportError")
    lend_kernels(folder / "site")
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder / "site")}, "text": True}
    location = subprocess.check_output([sys.executable, "-c", "import bsiapp; print(bsiapp.__file__)"], **options)
    assert location.startswith(str(folder))
    command = [folder / "site/bin/bsiapp", "--demo", "demo", "--methods", "robust"]
    return folder / "demo", subprocess.check_output(command, **options)


def lend_kernels(site):
    """Those that the checkout has compiled. numba knows their source by its time."""
    for kernel in ROOT.glob("bsiapp/**/*.nb[ic]"):
        source = kernel.parent.with_name(f"{kernel.name.split('.')[0]}.py")
        if source.exists():
            (site / kernel.parent.relative_to(ROOT)).mkdir(exist_ok=True)
            shutil.copy(kernel, site / kernel.relative_to(ROOT))
            shutil.copystat(source, site / source.relative_to(ROOT))


@pytest.fixture(scope="module")
def truth(demo):
    table = pd.read_csv(demo[0] / "bids/sourcedata/truth.tsv", sep="\t")
    return table[table.participant_id == f"sub-{PATIENT}"].set_index("region").change_percent


def test_it_prints_intervals_that_hold_the_truth(demo):
    assert len(demo[1].splitlines()) < 24
    brains = re.findall(r"^ *sub-\d+ +brain +(\S+) +\S+ \((\S+) to (\S+)\)", demo[1], re.MULTILINE)
    assert len(brains) == 2
    assert all(float(low) <= float(true) <= float(high) < 0 for true, low, high in brains)


@pytest.mark.parametrize("region", ["brain", "ventricles"])
def test_both_levels_read_the_true_change(demo, truth, region):
    out = demo[0] / "derivatives"
    assert read_changes(out, PATIENT).set_index("region").change_percent[region] == pytest.approx(truth[region], 0.1)
    rates = pd.read_csv(out / "group/rates.tsv", sep="\t").set_index(["participant_id", "region"]).annual_percent
    assert rates[f"sub-{PATIENT}", region] == pytest.approx(truth[region], rel=0.1)
    row = read_summary(out, PATIENT).loc[region]
    assert row.ci_low_percent < truth[region] < row.ci_high_percent
    assert row.annual_ci_low < truth[region] < row.annual_ci_high


@pytest.mark.parametrize("region", ["hippocampus-L", "hippocampus-R"])
def test_the_hippocampi_shrink_within_their_intervals(demo, truth, region):
    row = read_summary(demo[0] / "derivatives", PATIENT).loc[region]
    assert row.ci_low_percent < truth[region] < row.ci_high_percent < 0


def test_the_map_shows_the_ventricles_where_they_were_put(demo, truth):
    """This head is the standard space's own."""
    head, yearly = simulated_head(), read_volume(yearly_map_path(demo[0] / "derivatives", f"sub-{PATIENT}"))
    ventricles = resample(head.image.with_data(head.regions["ventricles"]), yearly.grid).data > 0.99
    assert yearly.data[ventricles].mean() == pytest.approx(truth["ventricles"], rel=0.25)
    assert len(list(demo[0].glob("derivatives/group/*_stat-mean_statmap.nii.gz"))) == 2


def test_the_summary_has_the_heads_size_and_is_said_in_words(demo, capsys):
    out = demo[0] / "derivatives"
    brain = read_summary(out, PATIENT).loc["brain"]
    assert brain.intracranial_ml == pytest.approx(simulated_head().intracranial.sum() / 1000, rel=0.1)
    assert brain.brain_fraction * brain.intracranial_ml == pytest.approx(brain.volume_ml, rel=0.02)
    assert run(demo[0] / "bids", out, "participant", "--methods", "robust", "--participant-label", PATIENT) == 0
    for text in (capsys.readouterr().out, (out / f"sub-{PATIENT}.html").read_text()):
        assert "The brain shrank by" in text
