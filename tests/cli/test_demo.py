"""The demo of a freshly built wheel, without the libraries that a lean installation lacks."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import read_summary, simulated_head

from bsiapp.bids.nifti import read_volume
from bsiapp.images.imaging.resample import resample
from bsiapp.record.layout import yearly_map_file

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
NOT_IN_A_LEAN_INSTALLATION = ["sklearn", "SimpleITK", "statsmodels"]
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


@pytest.mark.parametrize("region", ["brain", "ventricles", "hippocampus-L", "hippocampus-R"])
def test_a_patients_change_is_found_within_its_interval(demo, truth, region):
    row = read_summary(demo[0] / "derivatives", PATIENT).loc[region]
    assert row.ci_low_percent < truth[region] < row.ci_high_percent
    assert row.ci_low_percent * row.ci_high_percent > 0


@pytest.mark.parametrize("region", ["brain", "ventricles"])
def test_both_levels_give_its_true_rate(demo, truth, region):
    row = read_summary(demo[0] / "derivatives", PATIENT).loc[region]
    rates = pd.read_csv(demo[0] / "derivatives/group/rates.tsv", sep="\t").set_index(["participant_id", "region"])
    found = [row.change_percent, rates.annual_percent[f"sub-{PATIENT}", region]]
    assert found == pytest.approx([truth[region]] * 2, rel=0.1)
    assert row.annual_ci_low < truth[region] < row.annual_ci_high


def test_the_maps_and_the_heads_size(demo, truth):
    out, head = demo[0] / "derivatives", simulated_head()
    yearly, brain = read_volume(out / yearly_map_file(f"sub-{PATIENT}")), read_summary(out, PATIENT).loc["brain"]
    # This head is the standard space's own, so its ventricles must be where they were put.
    ventricles = resample(head.image.with_data(head.regions["ventricles"]), yearly.grid).data > 0.99
    assert yearly.data[ventricles].mean() == pytest.approx(truth["ventricles"], rel=0.25)
    assert len(list(out.glob("group/*_stat-mean_statmap.nii.gz"))) == 2
    assert brain.intracranial_ml == pytest.approx(head.intracranial.sum() / 1000, rel=0.1)
    assert brain.brain_fraction * brain.intracranial_ml == pytest.approx(brain.volume_ml, rel=0.02)
    assert "The brain shrank by" in (out / f"sub-{PATIENT}.html").read_text()
