"""The scorecard's arithmetic, on made-up readings."""

import numpy as np
import pandas as pd
import pytest
from scorecard import card, with_errors


def scored(*readings):
    """Each is a case, and the brain's reading where it differs from a right one."""
    usual = {"head": "a", "region": "brain", "qc": "pass", "true": 0.0, "read": 0.0, "low": -0.2, "high": 0.2}
    usual |= {"ml": 1000.0, "lost_ml": 0.0, "change_ml": 0.0, "seconds": 1.0, "gigabytes": 1.0}
    lines = card(with_errors(pd.DataFrame(usual | {"case": case} | own for case, own in readings)))
    return [figure for (title, *_), figure in lines.items() if title != "Every pair"]


REFUSED = {"qc": "fail", "read": np.nan, "low": np.nan, "high": np.nan, "ml": np.nan}


@pytest.mark.parametrize(
    ("readings", "figures"),
    [
        ([("bandwidth", {"read": -0.1})], ["0.10", "0 of 1"]),
        ([("bandwidth", {"read": 0.5, "low": 0.3, "high": 0.7})], ["0.50 ✗", "1 of 1 ✗"]),
        ([("bandwidth", {}), ("bandwidth", REFUSED | {"head": "b"})], ["nan ✗", "0 of 2"]),
        ([("motion", {"read": 0.6})], ["0.60 ✗"]),
        ([("motion", REFUSED), ("motion, 2", {"read": 0.6, "qc": "fail"})], ["0.00"]),
        ([("real, sulci", {"true": -1, "read": -0.6}), ("real", {"read": 0.3})], ["0.90", "0.30"]),
        ([("infarct", {"ml": 990, "lost_ml": 100}), ("plain", {})], ["10.00 ✗", "0.00"]),
        ([("third visit", {"read": -1.1}), ("deformed", {"true": -1.25, "read": -1})], ["0.10 ✗", "0.20"]),
    ],
)
def test_each_figure_is_held_to_its_target(readings, figures):
    assert scored(*readings) == figures
