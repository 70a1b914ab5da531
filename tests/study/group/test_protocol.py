"""A simulated trial's whole analysis through the command line, against R and against what was put in."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import needs, run, without_figures
from scipy import stats
from statsmodels.stats.multitest import multipletests

ARMS = ["placebo", "verum"]
FLAGS = ["--covariates", "age", "--site-column", "site", "--associations", "mmse", "--primary", "Hippocampus"]
GUIDE = Path(__file__).parents[3] / "docs/guides/trial.md"


def simulated_trial(count=60):
    """The drug slows the loss by 0.5% a year. A point of MMSE goes with 0.1% a year, and site 4 loses 1.5% more."""
    rng, rows = np.random.default_rng(0), []
    for n in range(2 * count):
        arm, site, mmse, own = n % 2, n // 2 % 4 + 1, rng.normal(24, 3), rng.normal(0, 0.3)
        rate, level = -1.5 + 0.5 * arm + 0.1 * (mmse - 24) + own * (1 + arm) - 1.5 * (site == 4), rng.normal(1, 0.08)
        about = {"participant_id": f"sub-{n:03}", "group": ARMS[arm], "site": site, "dose": 20 * arm}
        about |= {"age": round(rng.normal(72, 6)), "sex": "FM"[n // 8 % 2]}
        for months in (0, 6, 12, 24)[: 1 + 3 * (n >= 3) - rng.choice(3, p=[0.75, 0.15, 0.1]) * (n >= 3)]:
            years = months / 12 + rng.normal(0, 0.03) * (months > 0)
            sizes = level * np.exp((rate * years + rng.normal(0, [0.2, 0.5, 0.5])) / 100) * [1100, 3.2, 3.4]
            volumes = dict(zip(["brain", "Left-Hippocampus", "Right-Hippocampus"], sizes, strict=True))
            visit = {"session_id": f"m{months:02}", "years": years, "mmse": mmse + 2 * own * years}
            rows += [
                about | visit | {"method": "tool", "region": name, "volume_ml": ml} for name, ml in volumes.items()
            ]
    return pd.DataFrame(rows)


def analysed(folder, table, *flags):
    table.to_csv(folder / "trial.csv", index=False)
    assert run(folder / "out", "group", "--measures", folder / "trial.csv", *flags) == 0
    return {path.stem: pd.read_csv(path, sep="\t") for path in folder.glob("out/group/*.tsv")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("trial")


@pytest.fixture(scope="module")
def tables(folder):
    return analysed(folder, simulated_trial(), *FLAGS, "--cut", "final")


@pytest.fixture
def quickly(monkeypatch):
    without_figures(monkeypatch)


def test_the_primary_outcome_leads_and_the_rest_are_adjusted(tables, folder):
    rows = tables["contrasts"].set_index("region")
    primary, others = rows.loc["hippocampus"], rows.drop("hippocampus")
    assert (primary.outcome, primary.p_holm, {*others.outcome}) == ("primary", primary.p, {"secondary"})
    assert primary.ci_low < 0.5 < primary.ci_high
    np.testing.assert_allclose(others.p_holm, multipletests(others.p, method="holm")[1], rtol=1e-3, atol=4e-6)
    np.testing.assert_allclose(rows.adjusted_mean - rows.adjusted_reference, rows.difference, atol=2e-6)
    page = (folder / "out/group.html").read_text()
    assert re.search(r'class="lead">([^:]+)', page)[1] == "Hippocampus (both sides)"


def test_both_sides_are_the_sum(tables):
    ml = tables["volumes"].pivot(index=["participant_id", "session_id"], columns="region", values="volume_ml")
    np.testing.assert_allclose(ml["hippocampus"], ml["Left-Hippocampus"] + ml["Right-Hippocampus"], atol=2e-6)
    assert ml.count().sum() == len(simulated_trial()) * 4 / 3


def test_associations_find_what_was_put_in(tables):
    rows = tables["associations"].query("region == 'brain'").set_index("kind")
    assert rows.ci_low["baseline"] < 0.1 < rows.ci_high["baseline"] < 0.15
    # The score falls by twice the person's own rate, which counts once on placebo and twice on the drug.
    assert 0.5 < rows.estimate["change"] < 1
    assert rows.p["change"] < 1e-6


def test_only_the_odd_site_is_flagged(tables, folder):
    sites = tables["sites"].query("region == 'hippocampus'").set_index("site")
    assert sites.qc.to_dict() == {1: "pass", 2: "pass", 3: "pass", 4: "warn"}
    assert sites.note[4] == "its rates are lower"
    assert sites.deviation[4] - sites.deviation.drop(4).mean() == pytest.approx(-1.5, abs=0.3)
    assert "The site 4 stands out in hippocampus" in (folder / "out/group.html").read_text()


def test_the_flow_and_the_baseline_count_everyone_once(tables):
    people = simulated_trial().groupby("participant_id").agg({"session_id": "max", "group": "first", "age": "first"})
    flow, followed = tables["flow"].set_index(["stage", "group"]).n, people[people.session_id > "m00"]
    assert flow.loc[:, "all"].to_dict() == {
        "in the study": 120,
        "only one visit": 3,
        "in the primary analysis": 117,
        "with the final visit": (people.session_id == "m24").sum(),
    }
    baseline = tables["baseline"].query("group == 'verum'")
    ages = followed.age[followed.group == "verum"]
    assert baseline.query("characteristic == 'age'")[["n", "mean", "sd"]].squeeze().tolist() == pytest.approx(
        [len(ages), ages.mean(), ages.std()]
    )
    assert baseline.query("characteristic == 'sex'").n.sum() == len(ages)


def test_every_figure_is_saved_with_its_text_and_frozen(tables, folder):
    figures = folder / "out/group/figures"
    drawn = {path.stem for path in figures.glob("*.svg")}
    assert (
        drawn == {path.stem for path in figures.glob("*.pdf")} >= {"visitcontrasts", "funnel", "associations", "flow"}
    )
    assert len(drawn) == (folder / "out/group.html").read_text().count("<img")
    assert "completers only</text>" in (figures / "sensitivity.svg").read_text()
    assert b"/Type3" not in (figures / "sensitivity.pdf").read_bytes()
    assert len(list(folder.glob("out/cuts/final/group/figures/*"))) == 2 * len(drawn)


def test_the_sensitivity_analyses_are_those_of_the_altered_tables(quickly, tmp_path):
    table = simulated_trial().query("region == 'brain' and site < 4")
    rows = analysed(tmp_path, table)["sensitivity"].set_index("analysis")
    last = table.groupby("participant_id").years.transform("max")
    completers = analysed(tmp_path, table[last > 1.5])["contrasts"].iloc[0]
    assert rows.loc["completers only", ["difference", "n"]].tolist() == [completers.difference, completers.n]
    # If those who left the drug's arm change by so much more until the end, the mean moves by the interval's limit.
    end, left = table.years[table.session_id == "m24"].median(), last[table.group == "verum"][table.years == 0]
    further = rows.dropout_shift["dropouts at the tipping point"] * (end - left[left < 1.5]).sum() / end / len(left)
    assert further == pytest.approx(-rows.ci_low["primary analysis"], rel=1e-3)


def test_the_guides_lines_of_r_give_the_same_results(quickly, tmp_path):
    if not shutil.which("Rscript"):
        needs("R, with nlme and emmeans")
    found = analysed(tmp_path, simulated_trial().query("region == 'brain'"))
    script = "".join(re.findall(r"```r\n(.*?)```", GUIDE.read_text(), re.DOTALL)).replace('"robust"', '"tool"')
    script += """write.csv(summary(line)$tTable, "line.csv")
        write.csv(contrast(emmeans(mmrm, ~ group | visit, mode = "df.error"), "trt.vs.ctrl"), "mmrm.csv")"""
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path / "out", check=True)
    line, ours = pd.read_csv(tmp_path / "out/line.csv").iloc[-1], found["contrasts"].iloc[0]
    assert [ours.difference, ours.se] == pytest.approx([line.Value, line["Std.Error"]], abs=0.1 * ours.se)
    theirs, ours = pd.read_csv(tmp_path / "out/mmrm.csv"), found["visitcontrasts"]
    np.testing.assert_allclose(ours[["difference", "se_model"]], theirs[["estimate", "SE"]], atol=2e-4)
    np.testing.assert_allclose(ours.se, theirs.SE, rtol=0.1)


def test_a_drug_that_shrinks_the_brain_at_first(quickly, tmp_path, shared_data, capsys):
    found = analysed(tmp_path, pd.read_csv(shared_data / "tables/pseudo-atrophy.csv"))
    bend = found["linearity"].iloc[0]
    assert (bend.verdict, bend.session_id) == ("not linear", "ses-m06")
    assert bend.early_ci_high < 0 < bend.late_ci_low < 0.4 < bend.late_ci_high
    assert re.search(
        r"not linear.*late slope is \+0\.4.*\nAt ses-m06.*\nAt ses-m12.*\nAt ses-m24", capsys.readouterr().out
    )


def test_without_times_the_same_analyses_are_of_percent_change(quickly, tmp_path):
    table = simulated_trial().query("region == 'brain'").drop(columns="years")
    table["session_id"] = table.session_id.map({"m00": "1", "m06": "2", "m12": "3", "m24": "4"})
    found = analysed(tmp_path, table, "--associations", "dose")
    ml = table.pivot(index=["group", "participant_id"], columns="session_id", values="volume_ml")
    percent = (100 * (ml["4"] / ml["1"] - 1)).dropna()
    welch = stats.ttest_ind(percent["verum"], percent["placebo"], equal_var=False)
    assert found["sensitivity"].p[0] == pytest.approx(welch.pvalue, rel=0.02)
    assert found["visitcontrasts"].session_id.tolist() == ["ses-2", "ses-3", "ses-4"]
    dose = found["associations"].iloc[0]
    assert 20 * dose.estimate == pytest.approx(found["contrasts"].difference.item(), abs=1e-4)
    assert "not adjusted for the group" in dose.note


def test_a_blind_run_leaves_no_group_anywhere(tmp_path, capsys):
    table = simulated_trial(20).query("region == 'brain'")
    table.drop(columns=["method", "region", "volume_ml"]).to_csv(tmp_path / "visits.csv", index=False)
    table = table.drop(columns=["group", "dose"])
    analysed(tmp_path, table, "--visits", tmp_path / "visits.csv")
    capsys.readouterr()
    found = analysed(tmp_path, table, "--blind", "--site-column", "site", "--control-group", "placebo", "--cut", "one")
    files = [path.read_bytes().decode("latin-1") for path in tmp_path.glob("out/**/*") if path.is_file()]
    assert not [text for text in [*files, *capsys.readouterr()] if re.search("placebo|verum", text)]
    assert "dose" not in json.loads((tmp_path / "out/given.json").read_text())["--visits"]["Columns"]
    assert all(found[name].empty for name in ("contrasts", "visitcontrasts", "sensitivity", "linearity", "effectsize"))
    assert len(found["sites"]) == 4
    assert found["design"].n_per_arm.item() > 2
    assert run(tmp_path / "out", "group", "--measures", tmp_path / "trial.csv") != 0
    assert "Give that table as --visits again" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--blind", "--associations", "dose"], "dose tells the groups apart"),
        (["--blind", "--site-column", "group"], "group tells the groups apart"),
        (["--primary", "thalamus"], "thalamus is none of the regions"),
        (["--associations", "sex"], "needs numbers"),
        (["--site-column", "centre"], "Check --site-column"),
    ],
)
def test_what_is_refused(tmp_path, capsys, flags, message):
    simulated_trial(10).to_csv(tmp_path / "trial.csv", index=False)
    assert run(tmp_path / "out", "group", "--measures", tmp_path / "trial.csv", *flags) != 0
    assert message in capsys.readouterr().err


def test_a_blind_run_refuses_an_output_with_an_unblinded_cut(tables, folder, capsys):
    assert run(folder / "out", "group", "--measures", folder / "trial.csv", "--blind") != 0
    assert "shows the groups" in capsys.readouterr().err
