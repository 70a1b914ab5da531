import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import make_dataset, needs, run, small_head
from toy import toy_scan

from bsiapp import __version__

ROOT = Path(__file__).parents[2]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
SAMPLE = json.loads((ROOT / "config.json.sample").read_text())


@pytest.mark.slow
def test_brainlifes_main_runs_the_sample_config(tmp_path):
    make_dataset(
        tmp_path, {path: small_head(n) for n, path in enumerate(SAMPLE["t1"], 1)} | {"config.json": json.dumps(SAMPLE)}
    )
    subprocess.run([ROOT / "main"], cwd=tmp_path, env=ENVIRONMENT | {"HOME": "/nonexistent"}, check=True)
    product = json.loads((tmp_path / "product.json").read_text())
    assert {row["interval_years"] for row in product["results"]} == {round(366 / 365.25, 6)}
    answer, doubt = product["brainlife"][:2]
    assert "brain" in answer["msg"]
    assert "% a year" in answer["msg"]
    assert doubt["type"] == "warning"
    assert "MagneticFieldStrength 1.5 and 3" in doubt["msg"]
    assert product["summary"][0]["region"] == "brain"
    assert (tmp_path / "product.json").stat().st_size < 50_000
    assert list(tmp_path.glob("output/.cache/kernels-*/*/*.nbc"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t1": []}, "Select two or more"),
        ({"t1": ["absent.nii.gz"] * 2}, "doesn't exist"),
        ({"_inputs": [{"meta": {"subject": "1"}}] * 2}, "no subject or no session"),
        (
            {"_inputs": [{"meta": {"subject": name, "session": "1"}} for name in ("<a>", "a")]},
            "'<a>' are both sub-a",
        ),
        ({"times": "1=0, 2=18"}, "a number with its unit"),
        ({"times": "1=2020-01-15, 2=18 months"}, "both dates and intervals"),
        ({"times": "1=0, 3=1y"}, "'3', which no scan has"),
        ({"times": "2=1y, ses-2=2y"}, "two values"),
        ({"groups": "AD"}, "01=AD"),
        ({"methods": "siena"}, "status 2"),
        ({}, "can't be read"),
    ],
)
def test_a_failure_reaches_product_json(tmp_path, change, message):
    make_dataset(tmp_path, dict.fromkeys(SAMPLE["t1"]) | {"config.json": json.dumps(SAMPLE | change)})
    assert run("--brainlife", tmp_path / "config.json") != 0
    (shown,) = json.loads((tmp_path / "product.json").read_text())["brainlife"]
    assert shown["type"] == "error"
    assert message in shown["msg"]


def staged(folder, scans, **keys):
    """As Brainlife's BIDS importer leaves them: with no date and no group. `scans` is by (subject, session)."""
    paths = [f"inputs/{n}/t1.nii.gz" for n in range(len(scans))]
    inputs = [{"id": "t1", "meta": {"subject": subject, "session": session}} for subject, session in scans]
    config = {"t1": paths, "_inputs": inputs, "methods": "kn-bsi", "regions": "brain"} | keys
    make_dataset(folder, dict(zip(paths, scans.values(), strict=True)) | {"config.json": json.dumps(config)})
    return folder / "config.json"


def test_times_and_groups_come_from_the_form(tmp_path):
    scans = dict.fromkeys((subject, session) for subject in ("01", "02") for session in ("z", "a"))
    times = "z=0, ses-a=18 months; sub-02/z=2020-01-15, 02/a=2021-02-01"
    run("--brainlife", staged(tmp_path, scans, times=times, groups={"01": "AD", "sub-02": "healthy control"}))
    first, second = (pd.read_csv(path, sep="\t") for path in sorted(tmp_path.glob("bids/*/*_sessions.tsv")))
    assert first.to_numpy().tolist() == [["ses-z", "AD", 0], ["ses-a", "AD", 1.5 * 365.25]]
    assert second.acq_time.str[:10].tolist() == ["2020-01-15", "2021-02-01"]
    assert set(second.group) == {"healthy control"}


@pytest.mark.slow
def test_one_finished_participant_is_a_success_that_says_what_is_unknown(tmp_path, toy):
    scans = {("01", "x"): toy_scan(1), ("01", "y"): toy_scan(2), ("02", "x"): None, ("02", "y"): None}
    assert run("--brainlife", staged(tmp_path, scans)) == 0
    shown = [
        f"{each['type']} {each['msg']}" for each in json.loads((tmp_path / "product.json").read_text())["brainlife"]
    ]
    for start in ("info sub-01", "error sub-02", "warning The order of visits is", "warning The times of visits are"):
        assert any(line.startswith(start) for line in shown), start


def on_a_bare_node(folder, origin, pulls=True, **variables):
    """`main` in a clone, with a stand-in for singularity: its status, what it ran, and any error in product.json."""
    if sys.platform == "darwin":
        needs("Brainlife's nodes have a newer bash than macOS")
    files = {name: ROOT / name for name in ("main", "pyproject.toml", "bsiapp/version.py")}
    files[".git/config"] = f'[core]\n\tbare = false\n[remote "origin"]\n\turl = {origin}\n'
    files |= {
        "bin/singularity": f'#!/bin/sh\necho "$@"\nexit {int(not pulls)}',
        "bin/dirname": Path(shutil.which("dirname")),
    }
    (make_dataset(folder, files) / "bin/singularity").chmod(0o755)
    done = subprocess.run(
        ["./main"], cwd=folder, env={"PATH": str(folder / "bin")} | variables, capture_output=True, text=True
    )
    errors = [json.loads(path.read_text())["brainlife"][0]["msg"] for path in folder.glob("product.json")]
    return done.returncode, done.stdout.splitlines(), errors


@pytest.mark.parametrize("origin", ["https://github.com/Some-Lab/App.v2", "git@github.com:Some-Lab/App.v2.git"])
def test_the_image_is_named_after_the_clones_origin(tmp_path, origin):
    status, calls, _ = on_a_bare_node(tmp_path, origin)
    assert status == 0
    assert calls[-1] == f"run --cleanenv docker://ghcr.io/some-lab/app.v2:{__version__} --brainlife config.json"


def test_a_named_image_comes_first(tmp_path):
    calls = on_a_bare_node(tmp_path, "https://github.com/a/b", BSIAPP_IMAGE="/images/a.sif")[1]
    assert calls == ["run --cleanenv /images/a.sif --brainlife config.json"]


@pytest.mark.parametrize("origin", ["/a/folder", "https://github.com/a/unpublished"])
def test_without_an_image_the_remedy_is_shown(tmp_path, origin):
    status, _, (error,) = on_a_bare_node(tmp_path, origin, pulls=False)
    assert status == 1
    assert "set BSIAPP_IMAGE" in error


def test_resources_are_asked_for_in_one_style():
    assert set(re.findall(r"^#(PBS|SBATCH)", (ROOT / "main").read_text(), re.MULTILINE)) == {"PBS"}
