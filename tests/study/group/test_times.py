"""New times for finished results, and results without any."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, run, t1w, without_figures
from scipy import stats

from bsiapp.bids.tables import table_text
from bsiapp.study.results.changes import COLUMNS
from bsiapp.study.results.findings import Finding
from bsiapp.study.stats.rows import changes_from_volumes

RATES = {f"sub-{n:02}": rate for n, rate in enumerate([-0.4, -0.6, -0.5, -0.55, -1.5, -2.5, -2.0, -1.2, -1.9])}
GROUPS = {name: "control" if rate > -1 else "patient" for name, rate in RATES.items()}


def volumes(years):
    rows = [
        (name, session, year, 1000 + 10 * rate * year)
        for name, rate in RATES.items()
        for session, year in years.items()
    ]
    return pd.DataFrame(rows, columns=["participant_id", "session_id", "years", "volume_ml"])


def finished(root, years, believed=None, source=None, findings=None):
    """Results of visits at these true `years`, which were measured in that order at the `believed` ones."""
    table = volumes(years).assign(method="jbsi", region="brain", place=lambda rows: np.arange(len(rows)))
    changes = changes_from_volumes(table.assign(years=table.session_id.map(believed or {}).astype(float)))
    files = {"raw/participants.tsv": pd.Series(GROUPS, name="group").rename_axis("participant_id").to_csv(sep="\t")}
    for name, rows in changes.assign(scheme="sym-sinc", qc="fail" if findings else "pass").groupby("participant_id"):
        stem = f"out/{name}/{name}_desc-"
        files[f"{stem}atrophy_change.tsv"] = table_text(rows.reindex(columns=list(COLUMNS)))
        files[f"{stem}atrophy_provenance.json"] = json.dumps(
            {"Visits": {each: {"TimeSource": source} for each in years}}
        )
        files[f"{stem}qc_metrics.json"] = json.dumps({"Findings": findings or []})
        files |= {f"raw/{t1w(name[4:], session[4:])}": None for session in years}
    make_dataset(root, files)
    return make_dataset(root / "raw", {}), root / "out", "group"


def read(root, name):
    return pd.read_csv(root / f"out/group/{name}.tsv", sep="\t")


def given(root, years):
    volumes(years).drop(columns="volume_ml").to_csv(root / "visits.csv", index=False)
    return "--visits", root / "visits.csv"


@pytest.fixture(autouse=True)
def no_page(request, monkeypatch, blank_figures):
    if "page" not in request.node.name:
        without_figures(monkeypatch)


def test_new_times_turn_the_signs_and_leave_the_participants_files_alone(tmp_path):
    years = {"ses-a": 2.0, "ses-b": 0.0, "ses-c": 0.5}
    arguments = finished(tmp_path, years)
    before = {path: path.read_bytes() for path in tmp_path.glob("out/sub-*/*")}
    assert run(*arguments, *given(tmp_path, years)) == 0
    assert read(tmp_path, "rates").set_index("participant_id").annual_percent.to_dict() == pytest.approx(RATES)
    rows = read(tmp_path, "change").query("participant_id == 'sub-06'")
    assert (rows.session_from.str[4] + rows.session_to.str[4]).tolist() == ["bc", "ba", "ca"]
    assert rows.change_percent.tolist() == pytest.approx([-1, -4, -3 / 0.99], abs=1e-5)
    assert read(tmp_path, "visits").days[:3].tolist() == [0, 182.625, 730.5]
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize("coded", [True, False])
def test_a_verdict_that_came_from_wrong_times_is_withdrawn_and_others_stay(tmp_path, coded):
    pair, years = ("ses-2", "ses-1"), {"ses-2": 1.0, "ses-1": 0.0}
    found = [Finding("implausible", "fail", "A change of +2% is implausible in this time.", pair, "brain", "jbsi")]
    found += [Finding("noise", "warn", "The noise differs.", pair)]
    saved = [
        {key: value for key, value in asdict(each).items() if coded or key not in ("code", "held")} for each in found
    ]
    arguments = finished(tmp_path, years, {"ses-2": 0, "ses-1": 0.001}, "acq_time in scans.tsv", saved)
    assert run(*arguments, *given(tmp_path, years)) == 0
    assert set(read(tmp_path, "change").qc) == {"warn"}
    assert run(*arguments, *given(tmp_path, {"ses-2": 0.0, "ses-1": 0.1})) == 0
    assert read(tmp_path, "change").set_index("participant_id").qc["sub-05"] == "warn"


def test_results_that_were_ordered_by_placeholders_are_set_right(tmp_path, capsys):
    arguments = finished(tmp_path, {"ses-2": 1.0, "ses-1": 0.0}, {"ses-2": 0, "ses-1": 0.001}, "acq_time in x.tsv")
    dates = "session_id\tacq_time\nses-1\t1925-01-01T16:00\nses-2\t1925-01-01T08:00\n"
    make_dataset(tmp_path / "raw", {f"{name}/{name}_sessions.tsv": dates for name in RATES})
    assert run(*arguments) == 0
    changes = read(tmp_path, "change")
    assert changes.change_percent.tolist() == pytest.approx(list(RATES.values()))
    assert changes.interval_years.isna().all()
    assert "placeholder" in capsys.readouterr().err


def test_times_from_the_users_table_outlast_a_run_without_it(tmp_path):
    years = {"ses-M00": 0.0, "ses-M12": 2.0}
    assert run(*finished(tmp_path, years, years, "days in v.tsv (--visits)")) == 0
    assert set(read(tmp_path, "rates").span_years) == {2}


@pytest.mark.parametrize(("order", "sign"), [("a,b", 1), ("b,a", -1)])
def test_an_order_given_later_settles_the_sign_and_its_warning(tmp_path, order, sign):
    guessed = [asdict(Finding("unknown-order", "warn", "", ("ses-a", "ses-b")))]
    assert run(*finished(tmp_path, {"ses-a": 0.0, "ses-b": 0.1}, findings=guessed), "--session-order", order) == 0
    changes = read(tmp_path, "change")
    assert (set(np.sign(changes.change_ml)), set(changes.qc)) == ({-sign}, {"pass"})


def test_an_order_that_changes_nothing_is_not_reported(tmp_path, capsys):
    assert run(*finished(tmp_path, {"ses-a": 0.0, "ses-b": 0.1}), "--session-order", "a", "b") == 0
    assert "not those in their own files" not in capsys.readouterr().err


def test_planned_times_stay_marked(tmp_path, capsys):
    years = {"ses-M00": 0.0, "ses-M12": 1.0}
    arguments = finished(tmp_path, years, years, "the session's label")
    assert run(*arguments) == 0
    assert set(read(tmp_path, "rates").times) == {"planned"}
    assert "are only planned" in capsys.readouterr().err
    assert run(*arguments, *given(tmp_path, years)) == 0
    assert set(read(tmp_path, "rates").times) == {"given"}


def test_groups_and_covariates_in_the_users_table_outrank_the_datasets(tmp_path):
    years = {"ses-1": 0.0, "ses-2": 1.0}
    arguments = finished(tmp_path, years)
    table = volumes(years).assign(group=lambda rows: rows.participant_id.map(GROUPS).replace("patient", "MS"))
    table.assign(dose=np.arange(len(table)) % 7).to_csv(tmp_path / "v.csv", index=False)
    assert run(*arguments, "--visits", tmp_path / "v.csv", "--covariates", "dose") == 0
    assert read(tmp_path, "contrasts")[["group", "n"]].to_numpy().tolist() == [["MS", 5]]


@pytest.mark.parametrize("measures", [False, True])
def test_a_study_without_times_gets_welchs_test_and_a_page_that_says_so(tmp_path, measures):
    years = {"ses-pre": 0.0, "ses-mid": 1.0, "ses-post": 2.0}
    arguments = finished(tmp_path, years)
    if measures:
        volumes(years)[::-1].drop(columns="years").assign(region="brain").to_csv(tmp_path / "m.csv", index=False)
        for table in tmp_path.glob("out/sub-*/*.tsv"):
            table.unlink()
    assert run(*arguments, *["--measures", tmp_path / "m.csv"] * measures) == 0
    percent = 2 * np.array(list(RATES.values()))
    welch, row = stats.ttest_ind(percent[4:], percent[:4], equal_var=False), read(tmp_path, "contrasts").iloc[0]
    assert [row.ci_low, row.ci_high, row.p] == pytest.approx([*welch.confidence_interval(), welch.pvalue], abs=1e-5)
    assert row.note == "percent from ses-pre to ses-post, not yearly"
    size = read(tmp_path, "samplesize").query("group == 'patient' and reference == 'none'").n_prados.item()
    assert size == np.ceil(2 * (2.8016 * percent[4:].std(ddof=1) / (0.25 * percent[4:].mean())) ** 2)
    assert len(read(tmp_path, "sessionchange")) == 6
    assert read(tmp_path, "rates").empty
    assert read(tmp_path, "excluded").empty
    page = (tmp_path / "out/group.html").read_text()
    assert "% from ses-pre to ses-post more than control" in page
    assert "% a year (95" not in page


def test_another_tools_table_takes_the_users_times(tmp_path):
    years = {"ses-b": 0.0, "ses-a": 2.0}
    volumes(years).assign(years=[1, 0] * len(RATES), region="brain").to_csv(tmp_path / "m.csv", index=False)
    assert run(tmp_path / "out", "group", "--measures", tmp_path / "m.csv", *given(tmp_path, years)) == 0
    assert read(tmp_path, "rates").set_index("participant_id").annual_percent.to_dict() == pytest.approx(RATES)


@pytest.mark.parametrize(("run_name", "visits"), [("run-1", 2), ("run-2", 3)])
def test_an_excluded_run_costs_its_visit_only_if_it_was_measured(tmp_path, run_name, visits):
    years = {"ses-1": 0.0, "ses-2": 1.0, "ses-3": 2.0}
    arguments = finished(tmp_path, years, years, "days in x.tsv")
    metrics = {"Findings": [], "Runs": {"ses-2": ["sub-00_ses-2_run-1_T1w.nii.gz"]}}
    (tmp_path / "out/sub-00/sub-00_desc-qc_metrics.json").write_text(json.dumps(metrics))
    (tmp_path / "list.txt").write_text(f"sub-00 ses-2 {run_name}")
    assert run(*arguments, "--exclude", tmp_path / "list.txt") == 0
    assert read(tmp_path, "rates").n_visits[0] == visits
