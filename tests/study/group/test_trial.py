"""A trial through the command line, from tables with one mishap each."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import chromium, make_dataset, run, simulated_changes, without_figures

from bsiapp.bids.tables import table_text
from bsiapp.study.results import changes as change_table
from bsiapp.study.results import summary as summary_table
from manual.tutorial import opened


@pytest.fixture
def analyse(tmp_path, shared_data, monkeypatch, capsys):
    """Runs a table of measures, without the page, and reads the results."""
    without_figures(monkeypatch)

    def analysed(name, *options):
        assert run(tmp_path / name, "group", "--measures", shared_data / f"tables/{name}.tsv", *options) == 0
        tables = {path.stem: pd.read_csv(path, sep="\t") for path in (tmp_path / name / "group").glob("*.tsv")}
        return tables | {"notes": capsys.readouterr().err}

    return analysed


def size(tables, group="AD"):
    return tables["samplesize"].query("group == @group and reference == 'none'").n_prados.item()


def test_drug_against_placebo_is_what_lme4_gives(analyse):
    row = analyse("rct", "--control-group", "placebo")["contrasts"].iloc[0]
    assert (row.group, round(row.difference, 3), round(row.se, 3)) == ("drug", 0.573, 0.149)


@pytest.mark.parametrize(
    ("name", "options", "group"),
    [
        *((name, [], "AD") for name in ("short", "converts", "groupcase", "diagnosis")),
        ("arm", ["--group-column", "arm"], "AD"),
        ("cdr", ["--control-group", "0"], 0.5),
    ],
)
def test_a_mishap_that_must_change_nothing(analyse, name, options, group):
    tables = analyse(name, *options)
    assert size(tables, group) == 24
    assert tables["contrasts"].group.tolist() == [group]
    assert tables["excluded"].participant_id.tolist() == ["sub-90", "sub-91"] * (name == "short")
    assert not tables["notes"]


def test_an_outlier_is_named_and_dropped_only_on_request(analyse, tmp_path):
    tables = analyse("outlier")
    assert size(tables) == 1092
    assert re.match("bsiapp: Outlier in brain by fs: sub-25.* per arm 25, not 1093", tables["notes"])
    (tmp_path / "rejected.txt").write_text("# by eye\n25\nsub-99\n")
    without = analyse("outlier", "--exclude", tmp_path / "rejected.txt")
    assert without["contrasts"].difference.item() == tables["outliers"].difference_without.item()
    assert "check its spelling: sub-99" in without["notes"]
    (tmp_path / "rejected.tsv").write_text("participant_id\tsession_id\treason\nsub-25\t3\ta typo\n")
    without = analyse("outlier", "--exclude", tmp_path / "rejected.tsv")
    assert without["excluded"].to_numpy().tolist() == [["sub-25", "ses-3", "a typo"]]
    assert without["rates"].set_index("participant_id").n_visits["sub-25"] == 2


def test_months_in_a_column_of_years(analyse, tmp_path, shared_data, capsys):
    assert run(tmp_path / "refused", "group", "--measures", shared_data / "tables/months.tsv") == 1
    assert "--measures-columns months=years" in capsys.readouterr().err
    mended = analyse("months", "--measures-columns", "months=years")
    assert not mended["notes"]
    pd.testing.assert_frame_equal(mended["meanrates"], analyse("base")["meanrates"])


def test_a_small_lesion_that_grows(analyse):
    assert (analyse("lesion")["rates"].annual_percent > 0).all()


@pytest.mark.parametrize(("name", "people"), [("na", range(25, 28)), ("partial", range(21, 31))])
def test_nobody_vanishes(analyse, name, people):
    assert set(analyse(name)["excluded"].participant_id) == {f"sub-{n}" for n in people}


def test_a_new_baseline(analyse, shared_data):
    volumes = pd.read_csv(shared_data / "tables/na.tsv", sep="\t").pivot(index="participant_id", columns="session_id")
    expected = 100 * (volumes.volume_ml["ses-3"] / volumes.volume_ml["ses-2"] - 1).drop("sub-27").dropna()
    tables = analyse("na", "--rebaseline", "2")
    np.testing.assert_allclose(
        tables["rates"].set_index("participant_id").annual_percent[expected.index], expected, 1e-4
    )


def own_study(root):
    """Its groups are in sessions.tsv, out of order; the rate follows the intracranial volume."""
    rng, files = np.random.default_rng(0), {}
    regions = ["brain", *(f"parcel{n}" for n in range(7))]
    for n in range(12):
        name, icv = f"sub-{n:02}", 1400 + 20 * (n % 5) + 100 * (n % 2)
        rows = simulated_changes(rng, 1, rate=-icv / 500, rate_sd=0.001, noise=0.001, regions=regions)
        rows = rows.assign(participant_id=name, method="robust").reindex(columns=list(change_table.COLUMNS))
        summary = pd.DataFrame({"intracranial_ml": [icv], "n_visits": 3}).reindex(columns=list(summary_table.COLUMNS))
        files[f"out/{name}/{name}_desc-atrophy_change.tsv"] = table_text(rows)
        files[f"out/{name}/{name}_desc-atrophy_summary.tsv"], files[f"out/{name}.html"] = table_text(summary), ""
        files[f"{name}/{name}_sessions.tsv"] = f"session_id\tdiagnosis\nses-2\tlate\nses-0\t{['CN', 'AD'][n % 2]}\n"
    return make_dataset(root, {name.replace("out/", "derivatives/out/"): each for name, each in files.items()})


@pytest.mark.slow
def test_own_results_beside_a_table_with_a_covariate_and_a_page_that_sorts(tmp_path):
    raw, out = own_study(tmp_path), tmp_path / "derivatives/out"
    (raw / "t.csv").write_text("id,years,brain_ml\n1,0,1000\n1,1,990\n")
    assert run(raw, out, "group", "--measures", raw / "t.csv", "--covariates", "icv", "--dropout", 0.1) == 0
    contrasts = pd.read_csv(out / "group/contrasts.tsv", sep="\t").query("method == 'robust'")
    assert set(contrasts.group) == {"AD"}
    assert contrasts.difference.abs().max() < 0.01  # unadjusted, it is -0.2
    assert pd.read_csv(out / "group/rates.tsv", sep="\t").query("method == 'other'").participant_id.item() == "sub-01"
    chromium()
    with opened(out / "group.html") as page:
        page.click("#quality summary")
        page.locator("#quality th").first.dblclick()
        assert page.locator("#quality td a").all_text_contents() == [f"sub-{n:02}" for n in range(11, -1, -1)]
