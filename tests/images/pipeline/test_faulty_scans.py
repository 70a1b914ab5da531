"""Mishaps with scans of a head that hasn't changed, through the command line."""

import json

import mishaps
import pytest
from faults import session_scan, with_mask
from helpers import change, make_dataset, read_changes, read_summary, run

from bsiapp.bids.nifti import encode_volume

pytestmark = pytest.mark.slow
OPTIONS = ["--methods", "robust", "--regions", "brain"]


@pytest.fixture(scope="module")
def scans(shared_data):
    return lambda session: session_scan(shared_data / "confounds/sub-01", session)


@pytest.fixture(scope="module")
def plain(scans):
    return with_mask(scans("plain"))


def measure(root, visits, *options):
    files = {
        f"sub-1/ses-{n}/anat/sub-1_ses-{n}_{name}": json.dumps(each) if isinstance(each, dict) else encode_volume(each)
        for n, visit in enumerate(visits, 1)
        for name, each in visit.items()
    }
    assert run(make_dataset(root, files), root / "derivatives/out", "participant", *options) == 0
    metrics = json.loads((root / "derivatives/out/sub-1/sub-1_desc-qc_metrics.json").read_text())
    return root / "derivatives/out", metrics


def test_each_fault_is_corrected_or_named(tmp_path, scans, plain):
    runs = mishaps.bad_runs(*plain) | {f"run-1_{mishaps.T1W}": mishaps.wrapped(*plain)[mishaps.T1W]}
    runs[f"run-5_{mishaps.T1W}"] = scans("motion")
    visits = [{mishaps.T1W: scans("shunt")}, runs, {mishaps.T1W: scans("gadolinium")}, mishaps.clipped(*plain)]
    output, metrics = measure(tmp_path, visits, *OPTIONS)
    findings = [each for each in metrics["Findings"] if each["code"] != "undated"]
    assert {(each["code"], each["level"], *each["sessions"]) for each in findings} == {
        ("focal-change", "warn"),
        ("overflow", "note", "ses-2"),
        ("bad-run", "note", "ses-2"),
        ("motion", "note", "ses-2"),
        ("contrast-agent", "fail", "ses-3"),
        ("saturation", "fail", "ses-4"),
    }
    left_out = " ".join(each["reason"] for each in findings if "That run was left out" in each["reason"])
    assert [f"run-{n}" in left_out for n in range(1, 6)] == [False, True, True, True, True]
    brain = read_summary(output, "1").loc["brain"]
    assert -0.3 < brain.ci_low_percent < 0 < brain.ci_high_percent < 0.3
    assert "ses-1, and what was left out" in (output / "sub-1.html").read_text()


def test_lesions_and_gradients_move_nothing_once_they_are_known(tmp_path, scans, plain):
    first, second = mishaps.distorted(*with_mask(scans("base")), 0), mishaps.lesions(*plain)
    mask = mishaps.distorted(second["label-lesion_mask.nii.gz"], plain[1], 25)[mishaps.T1W]
    second = mishaps.distorted(second[mishaps.T1W], plain[1], 25)
    second["label-lesion_mask.nii.gz"] = mask.with_data(mask.data > 0.5)
    (tmp_path / "coil.grad").write_text(mishaps.GRAD)
    options = ["--lesion-masks", tmp_path, "--gradient-coefficients", tmp_path / "coil.grad"]
    output, metrics = measure(tmp_path, [first, second], *options, "--methods", "robust", "kn-bsi")
    assert {each["code"] for each in metrics["Findings"]} == {"undated", "lesions"}
    assert metrics["Visits"]["ses-2"]["LesionMl"] == pytest.approx(6, rel=0.1)
    table = read_changes(output, "1")
    for region, most in {"brain": 0.08, "hippocampus-L": 0.4, "hippocampus-R": 0.4}.items():
        assert abs(change(table, 1, 2, "robust", region, "change_percent")) < most, region
    assert abs(change(table, 1, 2, "kn-bsi", column="change_percent")) < 0.15


def test_a_bias_of_four_to_one_is_no_other_person(tmp_path, scans, plain):
    visits = [{"UNIT1.nii.gz": each} for each in (scans("base"), mishaps.shaded(*plain)[mishaps.T1W])]
    _, metrics = measure(tmp_path, visits, "--methods", "kn-bsi", "--regions", "brain")
    assert min(metrics["MatchCorrelation"].values()) > 0.8
