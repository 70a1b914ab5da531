"""Whatever a study has been through, its numbers are a fresh run's, or those who differ are left out by name."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from helpers import without_figures
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from toy_study import ToyStudy, killed, quick_runs

pytestmark = pytest.mark.slow
KEYS = ["participant_id", "session_from", "session_to"]
NAMES, SESSIONS = st.sampled_from(["01", "02", "04"]), st.integers(1, 3)
DAYS = st.sampled_from([(0, 200, 900), (500, 0, 800), (0, 365, 730)])
STEPS = st.one_of(
    st.tuples(st.just("put"), NAMES, SESSIONS, st.sampled_from([1, 7, 8])),  # 1 is sub-01's first scan
    st.tuples(st.just("remove"), NAMES, st.none() | SESSIONS),
    st.tuples(st.just("date"), NAMES, DAYS),
    st.tuples(st.just("give"), NAMES, DAYS, st.sampled_from(["measure", "group"])),
    st.tuples(st.just("measure"), st.sampled_from([(), ("--participant-label", "01"), ("--methods", "gbsi")])),
    st.tuples(st.just("kill"), st.sampled_from(["measure", "group"]), st.integers(0, 110)),
    st.tuples(st.just("move")),
)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    with quick_runs(), pytest.MonkeyPatch.context() as patch:
        without_figures(patch)
        study = ToyStudy(tmp_path_factory.mktemp("start"))
        assert study.measure() == 0
        yield study.root


def live(study, steps):
    """Returns the last --visits that was given. Its file has gone from the study's folder, as a user's may."""
    visits = None
    for kind, *given_to in steps:
        if kind == "give":
            name, days, level = given_to
            rows = "".join(f"sub-{name}\tses-{n}\t{day}\n" for n, day in enumerate(days[:2], 1))
            (path := study.root / "visits.tsv").write_text(f"participant_id\tsession_id\tdays\n{rows}sub-03\tses-1\n")
            if getattr(study, level)("--visits", path) == 0:
                visits = path.read_text()
            path.unlink()
        elif kind == "measure":
            study.measure(*given_to[0])
        elif kind == "kill":
            killed(getattr(study, given_to[0]), given_to[1])
        elif kind == "move":
            study.raw = shutil.move(study.raw, study.raw.with_name(f"{study.raw.name}2"))
            study.out = shutil.move(study.out, study.out.with_name(f"{study.out.name}2"))
        else:
            getattr(study, kind)(*given_to)
    return visits


def numbers(study):
    """Of each participant who is pooled."""
    rows = study.table("change").query("method == 'kn-bsi'")
    rows = rows[[*KEYS, "interval_years", "volume_from_ml", "change_ml", "annual_percent", "qc"]]
    return {name: own.reset_index(drop=True) for name, own in rows.groupby("participant_id")}


@settings(max_examples=14, phases=[Phase.explicit, Phase.generate], suppress_health_check=[HealthCheck.too_slow])
@given(steps=st.lists(STEPS, min_size=3, max_size=7))
@example(steps=[("put", "01", 3, 7), ("kill", "measure", 45), ("give", "02", (500, 0, 800), "group"), ("move",)])
@example(steps=[("put", "04", 1, 1), ("put", "04", 2, 8), ("put", "02", 2, 7), ("measure", ("--methods", "gbsi"))])
@example(steps=[("give", "01", (0, 200, 900), "measure"), ("put", "01", 3, 8), ("measure", ()), ("remove", "02", None)])
def test_the_group_is_a_fresh_runs_or_says_who_is_left_out(start, steps):
    with tempfile.TemporaryDirectory() as folder:
        study, fresh = ToyStudy(Path(folder) / "lived"), ToyStudy(Path(folder) / "fresh")
        shutil.copytree(start / "out", study.out)
        visits = live(study, steps)
        shutil.rmtree(fresh.raw)
        shutil.copytree(study.raw, fresh.raw)
        (fresh.root / "visits.tsv").write_text(visits or "participant_id\n")
        options = ["--visits", fresh.root / "visits.tsv"]
        assert fresh.measure(*options) == fresh.group(*options) == study.group() == 0
        expected, found = numbers(fresh), numbers(study)

        assert found.keys() <= expected.keys()
        for name in expected.keys() - found.keys():
            assert name in set(study.table("excluded").participant_id)
        for name in found:  # the order in which visits were measured moves the sixth decimal
            pd.testing.assert_frame_equal(found[name], expected[name], rtol=0, atol=1e-3)

        # And one plain rerun mends it all.
        assert study.measure() == study.group() == 0
        assert numbers(study).keys() == expected.keys()
        for name in ("rates", "meanrates", "contrasts"):
            ours, theirs = (
                each.table(name).query("method == 'kn-bsi'").select_dtypes("number").reset_index(drop=True)
                for each in (study, fresh)
            )
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=1e-3, check_dtype=False)
