"""Which runs are measured, from their measures and sidecars."""

from pathlib import Path

import numpy as np
import pytest

from bsiapp.common.volume import Volume
from bsiapp.images.checks import choice
from bsiapp.images.checks.identity import Identity
from bsiapp.images.checks.runs import Run
from bsiapp.images.intensity.movement import movement
from bsiapp.images.series.scan import Scan
from bsiapp.study.results.reasons import worded

AGENT, NORM, PLAIN = {"ContrastBolusIngredient": "GADOLINIUM"}, {"ImageType": ["M", "NORM"]}, {"ImageType": "M\\ND"}


def run(name, sidecar=None, moved=0.05, bright=0.2, least=0.2, clipped=0.0, slices=10, mm=1.0, stripped=False):
    image = Volume(np.ones((10, 10, slices), "f4"), np.diag([1, 1, mm, 1]))
    if stripped:
        image = image.with_data(np.pad(image.data, 8))
    scan = Scan(image, image.with_data(image.data > 0), clipped=clipped)
    return Run(Path(name), scan, sidecar or {}, moved, bright, least)


@pytest.fixture
def choose(monkeypatch):
    monkeypatch.setattr(choice, "identify", lambda scans: [Identity(0.9, True)] * len(scans))

    def chosen(*visits):
        made = choice.Choice({str(n): runs for n, runs in enumerate(visits, 1)})
        kept = [" ".join(each.path.name for each in runs) for runs in made.runs.values()]
        return kept, [(each.code, each.level, *each.sessions) for each in map(worded, made.findings)]

    return chosen


@pytest.mark.parametrize(
    ("fault", "code", "alone"),
    [
        ({"sidecar": AGENT}, "contrast-agent", "fail"),
        ({"bright": 9}, "contrast-agent", "fail"),
        ({"bright": 1.5}, "contrast-agent", "warn"),
        ({"clipped": 0.15}, "saturation", "fail"),
        ({"clipped": 0.02}, "saturation", "warn"),
        ({"moved": 0.3}, "motion", "warn"),
        ({"slices": 8}, "bad-run", None),
        ({"mm": 5, "slices": 2}, "bad-run", None),
    ],
)
def test_a_bad_run_is_left_out_beside_a_good_one_and_named_alone(choose, fault, code, alone):
    assert choose([run("a")], [run("bad", **fault), run("b")]) == (["a", "b"], [(code, "note", "2")])
    assert choose([run("a")], [run("bad", **fault)]) == (["a", "bad"], [(code, alone, "2")] * bool(alone))


@pytest.mark.parametrize("enhanced", [{"sidecar": AGENT}, {"bright": 9, "least": 8}])
def test_visits_that_are_all_enhanced_are_measured_with_a_warning(choose, enhanced):
    assert choose([run("a", **enhanced)], [run("b", **enhanced)]) == (["a", "b"], [("contrast-agent", "warn")])


def test_a_plain_run_is_never_compared_with_an_enhanced_one(choose):
    assert choose([run("a"), run("ce-gad_a")], [run("ce-gad_b")])[0] == ["ce-gad_a", "ce-gad_b"]
    assert choose([run("a")], [run("b")], [run("ce-gad_c")])[1] == [("contrast-agent", "fail", "3")]


def test_a_sidecar_that_names_no_agent(choose):
    assert not choose([run("a")], [run("b", {"ContrastBolusAgent": "None", "ContrastBolusVolume": 0})])[1]


def test_copies_are_told_apart_by_their_image_type(choose):
    assert choose([run("a", PLAIN), run("b", NORM)], [run("c", NORM), run("d", PLAIN)])[0] == ["b", "c"]
    assert choose([run("a", PLAIN), run("b", NORM)], [run("d", PLAIN)]) == (["a", "d"], [("other-kind", "note", "1")])
    assert choose([run("a", NORM), run("b", NORM), run("c")], [run("d", NORM)]) == (["a b c", "d"], [])


def test_a_step_that_every_scan_has_is_the_protocols():
    steps = np.zeros((2, 3, 78))
    steps[0, 1, 54], steps[1, 1, 55], steps[1, 2, 30] = -0.6, -0.6, -0.3
    assert movement(list(steps)) == [0, 0.3]


@pytest.mark.parametrize(("visits", "failed"), [("ws", "2"), ("wsw", "2"), ("swsw", "13"), ("ss", ""), ("sws", "")])
def test_a_stripped_visit_fails_unless_only_stripped_ones_make_a_pair(choose, visits, failed):
    _, findings = choose(*([run(kind, stripped=kind == "s")] for kind in visits))
    assert findings == [("stripped", "fail", session) for session in failed]
