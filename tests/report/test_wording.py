from math import nan

import pandas as pd
import pytest

from bsiapp.report.wording import CHANGE, RATE, by_interest, sentence

UNKNOWN = (nan, nan, nan)


def row(change, rate=UNKNOWN, **others):
    numbers = dict(zip(CHANGE + RATE, change + rate, strict=True))
    return {"region": "brain", "method": "robust", "qc": "pass"} | numbers | others


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (row((-2.2, -2.6, -1.8), (-1.1, -1.3, -0.9)), "The brain shrank by 1.1% a year (95% interval 0.9 to 1.3)."),
        (
            row((3, 2, 4), region="hippocampus-L"),
            "The left hippocampus grew by 3.0% from the first visit to the last (95% interval 2.0 to 4.0).",
        ),
        (
            row((0, -0.1, 0.1), (-0.001, -0.08, 0.08)),
            "Any change of the brain is within the error: +0.00% a year (95% interval -0.08 to +0.08).",
        ),
        (row((-1, nan, nan), (-1, nan, nan), method="jbsi"), "The brain shrank by 1.00% a year (jbsi, no interval)."),
        (row(UNKNOWN, qc="fail"), "The brain could not be measured."),
        (
            row((-30, -33, -27), qc="fail"),
            "The measurement of the brain failed quality control, and should not be used.",
        ),
    ],
)
def test_the_sentence(given, expected):
    assert sentence(given) == expected


def test_the_main_regions_lead_and_then_the_surest_changes():
    changes = {"cuneus-L": (-9, -19, 1), "insula-L": (-3, -4, -2), "ventricles": (5, 4, 6), "brain": (0, -1, 1)}
    summary = pd.DataFrame(row(change, region=name) for name, change in changes.items())
    assert by_interest(summary).region.tolist() == ["brain", "ventricles", "insula-L", "cuneus-L"]
