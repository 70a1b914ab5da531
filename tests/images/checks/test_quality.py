import json
import re
from itertools import combinations
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, t1w

from bsiapp.dataset.finding import Dataset
from bsiapp.images.checks.findings import image_findings
from bsiapp.images.checks.protocol import protocol_findings
from bsiapp.record.kinds import KINDS
from bsiapp.study.results.findings import Finding, said_of_visits, topics, verdicts, with_intervals
from bsiapp.study.results.plausibility import change_findings
from bsiapp.study.results.reasons import worded


def rows(*entries):
    columns = ["session_from", "session_to", "region", "method", "interval_years", "change_percent"]
    return pd.DataFrame(entries, columns=columns).assign(
        comparison="longitudinal", scheme="sym-sinc", ci_low_percent=np.nan
    )


def test_a_finding_touches_only_its_own_rows():
    table = rows(*((a, b, region, "jbsi", 1, 0) for a, b in ("ab", "ac", "bc") for region in ("brain", "ventricles")))
    findings = [Finding("", "fail", "", ("b", "c")), Finding("", "warn", "", ("c",), "brain"), Finding("", "note", "")]
    assert verdicts(table, findings).tolist() == ["pass", "pass", "warn", "pass", "fail", "fail"]


def pair_findings(**differences):
    pair = dict.fromkeys(["ScalePercent", "BlurMm2", "ContrastPercent", "NoisePercent", "MaskPercent"], 0)
    pair |= {"Sessions": ["a", "b"], "ResidualPercent": 1} | differences
    metrics = {"Visits": {}, "Coverage": 1, "SurfaceShare": 1, "AtlasCorrelation": None, "FoldedCells": {}}
    return list(map(worded, image_findings(metrics | {"Pairs": [pair]}, ["brain"])))


@pytest.mark.parametrize(
    ("difference", "with_interval", "without"),
    [
        ({"ContrastPercent": 1}, "pass", "pass"),
        ({"ContrastPercent": 4}, "pass", "warn"),
        ({"ContrastPercent": 12}, "warn", "warn"),
        ({"ScalePercent": 3}, "warn", "warn"),
    ],
)
def test_a_mild_difference_warns_only_rows_without_an_interval(difference, with_interval, without):
    table = rows(*(("a", "b", "brain", method, 1, 0) for method in ("robust", "jbsi")))
    table["ci_low_percent"] = [-0.2, np.nan]
    assert verdicts(table, with_intervals(pair_findings(**difference), ["robust"])).tolist() == [with_interval, without]
    assert {each.level for each in with_intervals(pair_findings(**difference), [])} <= {"warn"}


@pytest.mark.parametrize("difference", [{"ScalePercent": 8}, {"ScalePercent": 3.5, "MaskPercent": 26}])
def test_a_resized_visit_fails_all_rows_whether_or_not_the_alignment_followed_it(difference):
    table = rows(("a", "b", "ventricles", "robust", 1, 0), ("a", "c", "brain", "robust", 1, 0))
    assert verdicts(table, pair_findings(**difference)).tolist() == ["fail", "fail"]


@pytest.mark.parametrize(
    ("differ", "said_of"),
    [
        (lambda a, b: "c" in (a, b), [("c",)]),
        (lambda a, b: "c" in (a, b) or (a, b) == ("a", "b"), [("c",), ("a", "b")]),
        (lambda a, b: a < "c" <= b, [(a, b) for a in "ab" for b in "cde"]),
        (lambda a, b: True, [()]),
    ],
)
def test_what_holds_for_every_pair_of_a_visit_is_said_of_that_visit(differ, said_of):
    pairs = list(combinations("abcde", 2))
    found = [Finding("noise", "warn", f"{n}%.", pair) for n, pair in enumerate(pairs) if differ(*pair)]
    said = said_of_visits(found, "abcde")
    assert [each.sessions for each in said] == said_of
    assert len(topics(said)) == 1
    table = rows(*((*pair, "brain", "jbsi", 1, 0) for pair in pairs))
    assert verdicts(table, said).tolist() == verdicts(table, found).tolist()


def test_every_kind_of_finding_is_in_the_manual():
    manual = (Path(__file__).parents[3] / "docs/reference/findings.md").read_text()
    listed = re.findall(r"(?m)^\| (`.*?) \|", manual) + re.findall(r"(?s)\n\n(`.*?) are notes", manual)
    assert sorted(re.findall(r"`([a-z-]+)`", " ".join(listed))) == sorted(KINDS)


@pytest.mark.parametrize(
    ("region", "years", "readings", "verdict"),
    [
        ("brain", 1, (-1.2, -3), "pass"),
        ("ventricles", 2, (30, 33), "pass"),
        ("brain", 0.01, (-1.5, -1.5), "warn"),
        ("brain", 1, (2, 2), "warn"),
        ("brain", 1, (-20, -20), "fail"),
        ("brain", 2, (1, -2), "warn"),
        ("hippocampus-L", np.nan, (-20, -22), "pass"),
    ],
)
def test_implausible_rates_and_disagreement(region, years, readings, verdict):
    table = rows(
        *(("a", "b", region, method, years, value) for method, value in zip(("gbsi", "quarc"), readings, strict=True))
    )
    assert set(verdicts(table, list(change_findings(table)))) == {verdict}


@pytest.mark.parametrize(
    ("later", "reason"),
    [
        ({"EchoTime": 0.00298, "Manufacturer": "SIEMENS"}, None),
        ({"EchoTime": 0.004}, None),
        ({"MagneticFieldStrength": 2.89362, "Manufacturer": "Siemens Healthineers"}, None),
        ({"MagneticFieldStrength": 1.5}, "MagneticFieldStrength 3 and 1.5"),
        ({"NonlinearGradientCorrection": False, "ImageType": []}, "gradient correction 3D and none"),
        ({"ImageType": ["ORIGINAL", "DIS2D"]}, "gradient correction 3D and 2D"),
        ([], "could not be checked"),
    ],
)
def test_changed_fields_in_inherited_sidecars(tmp_path, later, reason):
    usual = {
        "MagneticFieldStrength": 3,
        "EchoTime": 0.003,
        "Manufacturer": "Siemens",
        "NonlinearGradientCorrection": True,
    }
    files = {t1w("01", n): nibabel.Nifti1Image(np.zeros((4, 4, 4), "f4"), np.eye(4)) for n in (1, 2)}
    files["T1w.json"] = json.dumps(usual | {"ImageType": ["ORIGINAL", "DIS3D"]})
    files[t1w("01", 2).replace(".nii.gz", ".json")] = json.dumps(later)
    found = protocol_findings(tmp_path, Dataset.open(make_dataset(tmp_path, files)).visits("sub-01"))
    findings = list(map(worded, found))
    warnings = [finding.reason for finding in with_intervals(findings, ["robust"]) if finding.level == "warn"]
    assert [reason in warning for warning in warnings] == [True] * bool(reason)


def test_the_values_of_the_images_findings_come_out_in_their_words():
    visit = {"TissueShare": 0.4, "Stripped": True, "LesionMl": 2.5}
    pair = {"Sessions": ["a", "b"], "ScalePercent": 3, "BlurMm2": 0.7, "ContrastPercent": 9, "NoisePercent": 200}
    metrics = {
        "Visits": {"a": visit, "b": visit | {"Stripped": False, "TissueShare": 0.8}},
        "Pairs": [pair | {"MaskPercent": 8, "ResidualPercent": 7}],
        "FocalChange": {"Sessions": ["a", "b"], "Ml": 4, "OmittedMl": 11},
    } | {"Coverage": 0.9, "SurfaceShare": 0.95, "AtlasCorrelation": 0.6, "FoldedCells": {"quarc": 12}, "LesionMl": 3}
    said = {each.code: each.reason for each in map(worded, image_findings(metrics, ["ventricles"]))}
    expected = {
        "stripped": "brain: a. With no skull",
        "lesions": "3.0 ml were filled at all visits: 2.5 ml at a, 2.5 ml at b.",
        "focal-change": "4.0 ml differ between a and b",
        "atlas": "0.60",
        "folds": "12 cells",
        "tissue-share": "40%",
    } | {"scale": "3.0%", "sharpness": "0.70 mm", "contrast": "9.0%", "noise": "200%", "mask": "8%", "mismatch": "7%"}
    assert said.keys() == expected.keys()
    assert [code for code, words in expected.items() if words not in said[code]] == []
