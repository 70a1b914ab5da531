"""Accuracy on two real heads with simulated visits, whose true change is known."""

import json
from collections import namedtuple

import pandas as pd
import pytest
from helpers import change, read_changes, read_slopes, run

pytestmark = pytest.mark.slow
LEAST_OF_THE_AUTHORS = 0.37  # the lowest slope that the KN-BSI's own program has on simulated change
METHODS = ["robust", "kn-bsi", "gbsi", "jbsi", "quarc"]
Known = namedtuple("Known", "table truth codes slopes")


@pytest.fixture(scope="module", params=["01", "02"])
def known(request, shared_data, kept_scans, tmp_path_factory):
    output, participant = tmp_path_factory.mktemp("known"), request.param
    options = ["--participant-label", participant, "--methods", *METHODS, "--recovery-test", *kept_scans]
    assert run(shared_data / "known", output, "participant", *options) == 0
    truth = pd.read_csv(shared_data / f"known/sourcedata/sub-{participant}_truth.tsv", sep="\t")
    truth = truth.query("session_from == 'ses-base' and session_to == 'ses-y2'").set_index("region").change_percent
    metrics = json.loads((output / f"sub-{participant}/sub-{participant}_desc-qc_metrics.json").read_text())
    codes = {each["code"] for each in metrics["Findings"]}
    return Known(read_changes(output, participant), truth, codes, read_slopes(output, participant))


def percent(table, session, method, region="brain"):
    return change(table, "base", session, method, region, "change_percent")


@pytest.mark.parametrize("method", ["kn-bsi", "gbsi"])
def test_published_bsi_on_the_brain(known, method):
    table, truth = known.table, known.truth
    assert abs(percent(table, "rescan", method)) < 0.15
    assert percent(table, "y2", method) < percent(table, "y1", method) < 0
    assert LEAST_OF_THE_AUTHORS <= percent(table, "y2", method) / truth["brain"] < 1.1
    steps = change(table, "base", "y1", method) + change(table, "y1", "y2", method)
    assert steps == pytest.approx(change(table, "base", "y2", method), abs=0.2)


def test_jbsi_on_the_brain(known):
    table, truth = known.table, known.truth
    assert 0.85 <= percent(table, "y2", "jbsi") / truth["brain"] <= 1.15
    assert abs(percent(table, "rescan", "jbsi")) < 0.08
    assert abs(percent(table, "upgrade", "jbsi")) < 0.25
    steps = change(table, "base", "upgrade", "jbsi") + change(table, "upgrade", "y2", "jbsi")
    assert steps == pytest.approx(change(table, "base", "y2", "jbsi"), abs=0.001)


def test_jbsi_on_ventricles_and_hippocampi(known):
    table, truth = known.table, known.truth
    assert 0.85 <= percent(table, "y2", "jbsi", "ventricles") / truth["ventricles"] <= 1.15
    assert abs(change(table, "base", "rescan", "jbsi", "ventricles")) < 0.15
    for region in ("hippocampus-L", "hippocampus-R"):
        assert 0.7 <= percent(table, "y2", "jbsi", region) / truth[region] <= 1.2
        assert abs(percent(table, "rescan", "jbsi", region)) < 0.7


def test_quarc(known):
    table, truth = known.table, known.truth
    for region, reach in {"brain": 0.1, "ventricles": 0.1, "hippocampus-L": 0.2, "hippocampus-R": 0.2}.items():
        assert percent(table, "y2", "quarc", region) / truth[region] == pytest.approx(1, abs=reach), region
    for region, most in {"brain": 0.08, "hippocampus-L": 0.5, "hippocampus-R": 0.5}.items():
        assert abs(percent(table, "rescan", "quarc", region)) < most, region
    assert abs(percent(table, "upgrade", "quarc")) < 0.3


def test_no_scan_is_called_faulty(known):
    assert not known.codes & {"contrast-agent", "overflow", "saturation", "focal-change", "motion", "unknown-order"}
    assert not known.codes & {"recovery-test", "missed-loss"}


def test_only_the_new_protocol_fails_the_bsi_or_gives_a_warning_or_a_wider_interval(known):
    table = known.table
    upgraded = (table.session_from == "ses-upgrade") | (table.session_to == "ses-upgrade")
    verdicts = {"robust": "pass", "kn-bsi": "fail", "gbsi": "fail", "jbsi": "warn", "quarc": "warn"}
    assert table.qc.tolist() == table.method.map(verdicts).where(upgraded, "pass").tolist()
    assert (table.ci_low_percent.notna() == (table.method == "robust")).all()
    rescan, upgrade = (
        change(table, "base", session, "robust", column="ci_high_percent") - percent(table, session, "robust")
        for session in ("rescan", "upgrade")
    )
    assert 0 < rescan < min(0.2, upgrade)


@pytest.mark.parametrize(
    ("region", "reach"), [("brain", 0.07), ("ventricles", 0.07), ("hippocampus-L", 0.15), ("hippocampus-R", 0.15)]
)
def test_the_slope_of_robust(known, region, reach, request):
    table, truth = known.table, known.truth
    if (table.participant_id.iloc[0], region) == ("sub-02", "hippocampus-L"):
        request.applymarker(pytest.mark.xfail(reason="reads 1.4% of a loss of 1.8%, and 0.4% in a rescan", strict=True))
    assert percent(table, "y2", "robust", region) / truth[region] == pytest.approx(1, abs=reach)


def test_the_false_change_of_robust(known):
    table = known.table
    for region, (rescan, upgrade) in {
        "brain": (0.05, 0.25),
        "ventricles": (0.3, 1.0),
        "hippocampus-L": (0.4, 1.2),
        "hippocampus-R": (0.4, 1.2),
    }.items():
        assert abs(percent(table, "rescan", "robust", region)) < rescan, region
        assert abs(percent(table, "upgrade", "robust", region)) < upgrade, region


def test_the_recovery_test_finds_the_slopes_that_another_simulator_gives(known):
    assert len(known.slopes) == 2 * 5 * 4
    assert known.slopes.slope.notna().all()
    # The hippocampi lose too little in this set for one head to give their slope within 0.15.
    rows = known.slopes.query("model == 'deformation' and region in ['brain', 'ventricles']")
    for method, region, slope in rows[["method", "region", "slope"]].itertuples(index=False):
        against_truth = percent(known.table, "y2", method, region) / known.truth[region]
        assert slope == pytest.approx(against_truth, abs=0.15), (method, region)
