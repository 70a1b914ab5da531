"""The demo of a freshly built wheel, without the libraries that a lean installation lacks."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import read_summary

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
