import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import make_dataset, run, small_head, t1w

ROOT = Path(__file__).parents[2]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
SAMPLE = json.loads((ROOT / "config.json.sample").read_text())


def test_boutiques_accepts_the_descriptor_and_its_invocation_runs(tmp_path, capsys):
    def shell(command):
        environment = ENVIRONMENT | {"HOME": str(tmp_path)}
        return subprocess.check_output(command, shell=True, text=True, cwd=tmp_path, env=environment)

    assert run("--bids-exec-spec") == 0
    invocation = {
        "InputDataset": "raw",
        "OutputLocation": "out",
        "AnalysisLevel": "participant",
        "SubjectLabel": ["01"],
    }
    invocation |= {"methods": ["jbsi", "quarc"], "dof": 6, "bias_tests": True, "power": 0.9}
    make_dataset(tmp_path, {"bsiapp.json": capsys.readouterr().out, "call.json": json.dumps(invocation)})
    make_dataset(tmp_path / "raw", {t1w("01", 1): None})
    assert "OK" in shell("bosh validate bsiapp.json")
    command = shell("bosh exec simulate -i call.json bsiapp.json").strip().splitlines()[-1]
    assert "--methods jbsi quarc" in command
    assert "Skipped, with fewer than two visits: sub-01" in shell(command)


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
            "'&lt;a&gt;' are both sub-a",
        ),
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
