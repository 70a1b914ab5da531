"""The rows that fail because their method is known to be wrong for the scans."""

from dataclasses import replace

import numpy as np
import pytest

from bsiapp.common.uncertainty import Uncertainty
from bsiapp.images.checks.findings import wrong_rows
from bsiapp.images.measures.results import Change, Result
from bsiapp.record.model import Observation
from bsiapp.study.results.reasons import worded


def failures(code, sessions, sd=0.001, **values):
    plain = Change.between(np.ones(3))
    robust = replace(plain, uncertainty=Uncertainty(sd**2 * (1 - np.eye(3))))
    results = {
        "robust": Result({"brain": robust, "hippocampus-L": robust}),
        "kn-bsi": Result({"brain": plain, "ventricles": plain}),
    }
    found = [*map(worded, wrong_rows(results, "abc", [Observation(code, "warn", values, tuple(sessions))]))]
    assert all(each.level == "fail" for each in found)
    return [(each.method, each.region, "".join(each.sessions)) for each in found]


@pytest.mark.parametrize(("code", "sessions"), [("contrast", "ab"), ("sharpness", "bc"), ("motion", "c")])
def test_the_bsi_fails_for_just_the_visits_that_mislead_it(code, sessions):
    assert failures(code, sessions, size=2) == [("kn-bsi", None, sessions)]


def test_the_bsi_fails_in_the_brain_of_stripped_scans():
    assert failures("stripped", "") == [("kn-bsi", "brain", "")]


def test_clipping_fails_the_hippocampi_of_robust():
    assert failures("saturation", "b") == [("robust", "hippocampus-L", "b")]


def test_what_does_no_harm_fails_nothing():
    assert not failures("noise", "ab", size=50)
    assert not failures("sharpness", "ab", size=0.07)
    assert not failures("motion", "z")  # a visit that was not measured


def test_robust_fails_if_movement_leaves_the_brain_unsure_by_a_year_of_ageing():
    assert failures("motion", "b", sd=0.002) == [("kn-bsi", None, "b")]
    assert failures("motion", "b", sd=0.004) == [("robust", None, "b"), ("kn-bsi", None, "b")]
