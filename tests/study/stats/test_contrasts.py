"""The contrast for unequal groups, changing scanners and visits of unequal precision."""

from pathlib import Path

import group_statistics
import numpy as np
import pandas as pd
import pytest
from helpers import simulated_changes
from scipy import stats

from bsiapp.study.stats import slopes
from bsiapp.study.stats.cohort import cohort_statistics
from bsiapp.study.stats.contrasts import GroupModel
from bsiapp.study.stats.power import Trial
from bsiapp.study.stats.rates import participant_lines, rates_table, trajectories


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def two_groups(rng, counts=(12, 30), years=(0, 1, 2)):
    kinds = [("patient", 0.9, 0.5), ("control", 0.3, 0.1)]
    parts = (
        simulated_changes(rng, n, years, -1, sd, noise, name=name)
        for n, (name, sd, noise) in zip(counts, kinds, strict=True)
    )
    return pd.concat(parts, ignore_index=True)


def test_a_messy_study_gives_what_nlme_and_clubsandwich_give():
    """See reference.R. Its weights are REML's own, where the contrast's are steadied."""
    study = pd.read_csv(Path(__file__).with_name("simulated_study.tsv"), sep="\t")
    study = study.assign(method="m", region="r", scheme="external")
    model = GroupModel.of(study, study.groupby("participant_id")[["age"]].first())
    variances = np.column_stack([model.fit.spread, model.fit.noise])
    assert np.sqrt(variances).ravel() == pytest.approx([0.31627, 0.20322, 0.31735, 0.47372], rel=0.001)
    fit = slopes.weighted_fit(model.courses, variances)
    expected = {(-1, 1, 0, 0): [-0.36383, 0.18506, 9.4057], (0, 0, 0, 1): [0.94865, 0.10961, 8.2076]}
    for weights, numbers in expected.items():
        found = fit.test(np.array(weights))
        assert [found["estimate"], found["se"], found["df"]] == pytest.approx(numbers, rel=0.001)
    assert model.contrast("patient", "control")["difference"] == pytest.approx(-0.36383, abs=0.18506 / 2)


def test_with_equal_visits_it_is_welchs_test_of_the_slopes(rng):
    model = GroupModel.of(trajectories(two_groups(rng)), None)
    own, theirs = (model.lines.slope[model.lines.group == name] for name in ("patient", "control"))
    welch, ours = stats.ttest_ind(own, theirs, equal_var=False), model.contrast("patient", "control")
    assert [ours["ci_low"], ours["ci_high"], ours["df"]] == pytest.approx(
        [*welch.confidence_interval(), welch.df], 0.005
    )


@pytest.mark.parametrize("design", [*list(group_statistics.NULL)[:3], "8 and 32, 3:1, six uneven visits"])
def test_the_level_holds(design):
    low, high = stats.binom.interval(0.99, 300, 0.05)
    assert low <= 3 * group_statistics.rejections(group_statistics.NULL[design], 300)["contrast"] <= high


def test_a_visit_counts_by_the_precision_of_its_pairs(rng):
    changes = two_groups(rng, (10, 10))
    poor = (changes.participant_id == "sub-control0") & (changes.session_to == "ses-2")
    spoilt = changes.assign(change_ml=changes.change_ml + 100 * poor, sd_percent=np.where(poor, 10, 0.02))
    visits = trajectories(spoilt)
    assert visits.variance[visits.participant_id == "sub-control0"].tolist() == pytest.approx([2e-4, 2e-4, 100 - 2e-4])
    clean, weighted, blind = (
        GroupModel.of(each, None).rate("control")["estimate"]
        for each in (trajectories(changes), visits, visits.drop(columns="variance"))
    )
    assert abs(weighted - clean) < 0.02 < 0.4 < abs(blind - clean)


def moved(changes, names, first_session):
    """The `changes` with a scanner that reads 1% more for these participants, and the table of their scanners."""
    new = {
        end: changes.participant_id.isin(names) & (changes[f"session_{end}"] >= first_session) for end in ("from", "to")
    }
    before, after = (changes[f"volume_{end}_ml"] * np.where(new[end], np.exp(0.01), 1) for end in ("from", "to"))
    sessions = sorted({*changes.session_from, *changes.session_to})
    rows = [(name, each, "new" if each >= first_session else "old") for name in names for each in sessions]
    scanners = pd.DataFrame(rows, columns=["participant_id", "session_id", "scanner"])
    changes = changes.assign(volume_from_ml=before, change_ml=after - before)
    return cohort_statistics(changes, "control", Trial(), 0, scanners=scanners).tables


def test_an_offset_is_reported_and_leaves_the_rates(rng):
    changes = two_groups(rng)
    plain = cohort_statistics(changes, "control", Trial(), 0).tables
    found = moved(changes, [f"sub-{name}{n}" for name in ("patient", "control") for n in range(9)], "ses-2")
    offset = found["scanners"].iloc[0]
    assert (offset.scanner, offset.reference, offset.n) == ("new", "old", 18)
    assert offset.ci_low < 1 < offset.ci_high
    np.testing.assert_allclose(found["meanrates"]["mean"], plain["meanrates"]["mean"], atol=0.05)
    assert found["contrasts"].difference.item() == pytest.approx(plain["contrasts"].difference.item(), abs=0.05)


@pytest.mark.parametrize("groups", [["patient"], ["patient", "control"]])
def test_a_scanner_that_cannot_be_told_from_time_gives_no_invented_number(rng, groups):
    changes = two_groups(rng, years=(0, 1))
    found = moved(changes, list(changes.participant_id[changes.group.isin(groups)]), "ses-1")
    assert "can't be told from time" in found["scanners"].note.item()
    assert found["contrasts"].p.notna().item() == (len(groups) == 2)
    assert found["design"].query("group == 'patient' and reference == 'none'").n_per_arm.isna().item()


def test_a_fit_that_did_not_converge_says_so(rng, monkeypatch):
    monkeypatch.setattr(slopes, "MOST_ITERATIONS", 1)
    row = GroupModel.of(trajectories(two_groups(rng)), None).contrast("patient", "control")
    assert "didn't converge" in row["note"]


@pytest.mark.parametrize("counts", [(1, 1), (1, 9), (2, 2)])
def test_too_few_people_give_a_reason_or_a_wide_interval(rng, counts):
    row = cohort_statistics(two_groups(rng, counts), "control", Trial(), 0).tables["contrasts"].iloc[0]
    assert row.df <= 2.001 if min(counts) == 2 else np.isnan(row.p) and "not estimable" in row.note


def test_each_persons_place_among_the_other_controls(rng):
    lines = participant_lines(trajectories(two_groups(rng, (2, 9))))
    lines["annual_percent"] = [-5, -0.45, *-np.arange(1, 10) / 10]
    places = rates_table(lines, "control").control_percentile
    assert places[:2].tolist() == pytest.approx([5, 55])
    assert places[2:].tolist() == pytest.approx(100 * (np.arange(9, 0, -1) - 0.5) / 9)
    assert rates_table(lines[:6], "control").control_percentile.isna().all()
