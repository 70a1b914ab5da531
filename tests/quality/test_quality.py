import json

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, t1w

from bsiapp.bids.dataset import Dataset
from bsiapp.quality.findings import Finding, verdicts
from bsiapp.quality.plausibility import change_findings
from bsiapp.quality.records import record_findings


def rows(*entries):
    columns = ["session_from", "session_to", "region", "method", "interval_years", "change_percent"]
    return pd.DataFrame(entries, columns=columns).assign(comparison="longitudinal", scheme="sym-sinc")


def test_a_finding_touches_only_its_own_rows():
    table = rows(*((a, b, region, "jbsi", 1, 0) for a, b in ("ab", "ac", "bc") for region in ("brain", "ventricles")))
    findings = [Finding("fail", "", ("b", "c")), Finding("warn", "", ("c",), "brain"), Finding("note", "")]
    assert verdicts(table, findings).tolist() == ["pass", "pass", "warn", "pass", "fail", "fail"]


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
        ({"MagneticFieldStrength": 1.5}, "MagneticFieldStrength 3 and 1.5"),
        ({"NonlinearGradientCorrection": False}, "NonlinearGradientCorrection True and False"),
        ({"ImageType": ["ORIGINAL", "ND"]}, "gradient correction ['DIS3D'] and ['ND']"),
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
    findings = record_findings(tmp_path, Dataset.open(make_dataset(tmp_path, files)).visits("sub-01"))
    warnings = [finding.reason for finding in findings if finding.level == "warn"]
    assert [reason in warning for warning in warnings] == [True] * bool(reason)
