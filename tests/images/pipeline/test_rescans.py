"""A real rescan, each scan stripped with its own mask, and simulated change put into it."""

import json

import pandas as pd
import pytest
from helpers import read_changes, read_slopes, run, t1w

import bsiapp

pytestmark = pytest.mark.slow


def test_change_put_into_a_real_second_scan(shared_data, tmp_path):
    first, second = (str(shared_data / "rescans" / t1w("0101", n)) for n in (1, 2))
    groups = ["--group", "control:1", "--group", "patient:1:brain=-1.5,hippocampus=-5"]
    assert bsiapp.simulate.main([str(tmp_path / "raw"), "--head", first, "--second-scan", second, *groups]) == 0
    options = ["--methods", "robust", "--regions", "brain", "hippocampus"]
    assert run(tmp_path / "raw", tmp_path / "out", "participant", *options) == 0
    rescan, changed = (read_changes(tmp_path / "out", name).set_index("region").change_percent for name in ("01", "02"))
    # Twice the RMS that is asked of a rescan.
    assert abs(rescan["brain"]) < 0.4
    assert rescan.drop("brain").abs().max() < 1.6
    truth = pd.read_csv(tmp_path / "raw/sourcedata/truth.tsv", sep="\t").query("participant_id == 'sub-02'")
    slopes = ((changed - rescan) / truth.set_index("region").change_percent).dropna()
    assert len(slopes) == 3
    assert slopes.between(0.8, 1.2).all()
    metrics = json.loads((tmp_path / "out/sub-01/sub-01_desc-qc_metrics.json").read_text())
    assert all(visit["Stripped"] for visit in metrics["Visits"].values())
    assert 0.2 < metrics["SurfaceShare"] < 0.9


def test_the_recovery_test_exposes_the_methods_that_read_low(shared_data, tmp_path):
    options = ["--participant-label", "0111", "--methods", "kn-bsi", "jbsi", "thickness", "--regions", "brain"]
    assert (
        run(shared_data / "rescans", tmp_path, "participant", "--recovery-test", "--outputs", "minimal", *options) == 0
    )
    slopes = read_slopes(tmp_path, "0111").query("model == 'deformation'").set_index(["method", "region"]).slope
    assert slopes["kn-bsi", "brain"] < 0.5 < slopes["jbsi", "brain"] < 1.2
    assert slopes["thickness"][["cortex-L", "cortex-R"]].between(0.8, 1.2).all()
    findings = json.loads((tmp_path / "sub-0111/sub-0111_desc-qc_metrics.json").read_text())["Findings"]
    assert [(each["method"], each["region"], each["level"]) for each in findings if each["code"] == "missed-loss"] == [
        ("kn-bsi", "brain", "fail")
    ]
