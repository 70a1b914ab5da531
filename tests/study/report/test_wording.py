from math import nan

import pandas as pd
import pytest

from bsiapp.study.report.participant_figures import against_age
from bsiapp.study.report.wording import CHANGE, RATE, by_interest, sentence
from bsiapp.study.results.rate import day_to_day_bound
from bsiapp.study.tables.visit import Time, Visit

UNKNOWN = (nan, nan, nan)


def row(change, rate=UNKNOWN, **others):
    numbers = dict(zip(CHANGE + RATE, change + rate, strict=True))
    return {"region": "brain", "method": "robust", "qc": "pass"} | numbers | others


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (
            row((-2.2, -2.6, -1.8), (-1.1, -1.3, -0.9)),
            "The brain shrank by 1.1% a year. The 95% confidence interval is 0.9 to 1.3%.",
        ),
        (
            row((3, 2, 4), region="hippocampus-L"),
            "The left hippocampus grew by 3.0% from the first visit to the last. "
            "The 95% confidence interval is 2.0 to 4.0%.",
        ),
        (
            row((0, -0.1, 0.1), (-0.001, -0.08, 0.08)),
            "Any change of the brain is within the error: +0.00% a year. "
            "The 95% confidence interval is -0.08 to +0.08%.",
        ),
        (
            row((-1, nan, nan), (-1, nan, nan), method="jbsi"),
            "The brain shrank by 1.00% a year. The method jbsi gives no confidence interval.",
        ),
        (
            row((-2.2, -2.6, -1.8), (-1.1, -1.3, -0.9), day_to_day_percent=0.6),
            "The brain shrank by 1.1% a year. The 95% confidence interval is 0.9 to 1.3%. "
            "The whole change, -2.2%, is more than it can vary from day to day (±0.6%).",
        ),
        (
            row((3, 2, 4), region="ventricles", day_to_day_percent=8.4),
            "The ventricles grew by 3.0% from the first visit to the last. The 95% confidence interval is 2.0 to 4.0%. "
            "The whole change, +3.0%, is no more than it can vary from day to day (±8.4%).",
        ),
        (
            row((-2.2, -2.6, -1.8), (-1.1, -2.4, 0.2), day_to_day_percent=0.6),
            "The brain changed, but its rate is unsure: -1.1% a year. The 95% confidence interval is -2.4 to +0.2%. "
            "The whole change, -2.2%, is more than it can vary from day to day (±0.6%).",
        ),
        (row(UNKNOWN, qc="fail"), "The brain could not be measured."),
        (
            row((-30, -33, -27), qc="fail"),
            "The measurement of the brain failed quality control, and should not be used.",
        ),
    ],
)
def test_the_sentence(given, expected):
    assert sentence(given) == expected


def test_the_brains_bound_is_opfers_where_the_measurement_adds_nothing():
    assert day_to_day_bound("brain", 0) == pytest.approx(0.94 - 0.4, abs=0.01)  # their cut-off, less the loss sought
    assert day_to_day_bound("brain", 0.21) == pytest.approx(1.96 * 0.35, abs=1e-3)


@pytest.mark.parametrize(
    ("age", "rate", "words"),
    [
        (
            64,
            (-1.5, -1.7, -1.3),
            "Yes. At 65, a healthy brain loses 0.46% a year on average, and only one in twenty loses more than 1.05%.",
        ),
        (64, (-1.2, -1.5, -0.9), "too close to tell"),
        (64, (-0.9, -1.5, -0.3), "too close to tell"),
        (64, (-0.5, -0.7, -0.3), "No. At 65"),
        (30, (-0.5, -0.7, -0.3), "No healthy rate is published for the age of 31"),
    ],
)
def test_a_rate_against_healthy_ageing(age, rate, words):
    summary = pd.DataFrame([row(UNKNOWN, rate, interval_years=2.0)])
    assert words in against_age(summary, visits(age))["text"]


def visits(age, days=(0, 730)):
    return [Visit(f"ses-{n}", (), None if day is None else Time(day, ""), age_years=age) for n, day in enumerate(days)]


@pytest.mark.parametrize(
    ("age", "days", "about", "words"),
    [
        (None, (0, 730), {}, "No age is known. Give it with --age"),
        (12, (0, 730), {}, "may still grow"),
        (64, (None, None), {}, "interval between the scans is unknown. Give it with --days"),
        (64, (0, 7), {"annual_percent": float("nan")}, "too short"),
        (64, (0,), {}, "needs a second scan"),
        (64, (0, 730), {"qc": "fail"}, "failed quality control"),
        (64, (0, 730), {"region": "ventricles"}, "Add brain to --regions"),
    ],
)
def test_why_a_rate_cannot_be_set_against_ageing(age, days, about, words):
    found = against_age(pd.DataFrame([row(UNKNOWN, (-1, -2, 0), interval_years=2.0) | about]), visits(age, days))
    assert words in found["text"]
    assert not found["url"]


def test_the_main_regions_lead_and_then_the_surest_changes():
    changes = {"cuneus-L": (-9, -19, 1), "insula-L": (-3, -4, -2), "ventricles": (5, 4, 6), "brain": (0, -1, 1)}
    summary = pd.DataFrame(row(change, region=name) for name, change in changes.items())
    assert by_interest(summary).region.tolist() == ["brain", "ventricles", "insula-L", "cuneus-L"]
