"""validation.tsv, by simulation and against scipy."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulated_changes, simulated_slopes
from scipy import stats

from bsiapp.study.stats.rates import trajectories
from bsiapp.study.stats.validation import validation_table


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def validation(changes, slopes=None):
    return validation_table(changes, trajectories(changes), slopes)


def with_intervals(changes, sd):
    bounds = {
        "ci_low_percent": changes.change_percent - 1.96 * sd,
        "ci_high_percent": changes.change_percent + 1.96 * sd,
    }
    return changes.assign(method="robust", sd_percent=sd, **bounds)


def test_the_slope_has_students_interval_overall_and_by_scanner(rng):
    changes = simulated_changes(rng, 12)
    slopes = simulated_slopes(changes, {"deformation": rng.normal(0.9, 0.05, 12), "darkening": 1.3})
    slopes["scanner"] = np.tile(["Trio"] * 7 + ["Prisma"] * 4 + [None], 2)
    table = validation(changes, slopes).set_index("scanner")
    assert table.n_recovery.to_dict() == {"all": 12, "Prisma": 4, "Trio": 7}
    for scanner, part in {"all": np.s_[:12], "Trio": np.s_[:7]}.items():
        expected = stats.ttest_1samp(slopes.slope[part], 0).confidence_interval()
        assert table.loc[scanner, ["slope_ci_low", "slope_ci_high"]].tolist() == pytest.approx(list(expected))
    assert set(table.warning) == {"it reads 1.30 of a change by darkening"}
    assert len(validation(changes, slopes.assign(scanner="Trio"))) == 1


def test_false_change_is_that_of_a_normal_error(rng):
    changes = simulated_changes(rng, 2000, years=(0, 0.02, 1), rate=0, rate_sd=0, noise=0.2)
    row = validation(changes, simulated_slopes(changes, {"deformation": 0.5})).iloc[0]
    sd = 0.2 * np.sqrt(2)
    assert (row.n_rescanned, row.n_rescan_pairs) == (2000, 2000)
    assert [row.false_sd, row.false_p95, row.detectable] == pytest.approx([sd, 1.96 * sd, 1.96 * sd], rel=0.05)
    assert row.false_over_slope == pytest.approx(sd / 0.5, rel=0.05)


def test_one_person_with_many_rescans_counts_as_one(rng):
    usual = simulated_changes(rng, 99, years=(0, 0.01), rate=0, rate_sd=0, noise=0.1)
    restless = simulated_changes(rng, 1, years=np.linspace(0, 0.05, 40), rate=0, rate_sd=0, noise=0.5, name="b")
    row = validation(pd.concat([usual, restless])).iloc[0]
    assert row.false_rms == pytest.approx(np.sqrt(2 * (0.99 * 0.1**2 + 0.01 * 0.5**2)), rel=0.15)


def test_a_method_that_is_quiet_by_reading_low_ranks_last_and_a_blind_one_not_at_all(rng):
    kinds = {"good": (0.2, 1.0), "low": (0.1, 0.2), "blind": (0.01, -0.02)}
    parts = {name: simulated_changes(rng, 30, (0, 0.01), 0, 0, kinds[name][0]).assign(method=name) for name in kinds}
    slopes = pd.concat(simulated_slopes(parts[name], {"deformation": kinds[name][1]}) for name in kinds)
    table = validation(pd.concat(parts.values()), slopes).set_index("method")
    assert table["rank"].fillna(0).to_dict() == {"good": 1, "low": 2, "blind": 0}
    assert "a rank needs a slope above 0" in table.note["blind"]


@pytest.mark.parametrize(("narrower", "held"), [(1, 0.95), (2, 2 * stats.norm.cdf(0.98) - 1)])
def test_intervals_against_rescans_and_scatter_in_a_messy_study(rng, narrower, held):
    designs = {"a": ((0, 0.01, 1), 0.1), "b": ((0, 0.02, 0.7, 3, 4), 0.4), "c": ((0, 2), 0.2), "d": ((0, 0, 0), 0.2)}
    changes = pd.concat(
        with_intervals(simulated_changes(rng, 300, years, noise=noise, name=name), noise * np.sqrt(2) / narrower)
        for name, (years, noise) in designs.items()
    )
    row = validation(changes).iloc[0]
    assert (row.n_lines, row.zero_held) == (900, pytest.approx(held, abs=0.03))
    assert row.scatter_ci_low < narrower < row.scatter_ci_high < 1.1 * narrower
    assert row.warning.count("too narrow") == 2 * (narrower > 1)


def test_right_intervals_are_seldom_called_narrow_in_a_small_study(rng):
    regions = [f"region{n}" for n in range(200)]
    changes = with_intervals(simulated_changes(rng, 6, (0, 0.01, 1), noise=0.2, regions=regions), 0.2 * np.sqrt(2))
    assert (validation(changes).warning != "").mean() < 0.1


def test_the_share_that_is_smaller_follows_the_time_between(rng):
    row = validation(simulated_changes(rng, 2000, (0, 0.001, 0.5, 2.1), rate=-0.5, rate_sd=0, noise=0.3)).iloc[0]
    for span, years, pairs in [("under_30_days", 0, 1), ("to_9_months", 0.5, 2)]:
        assert row[f"n_pairs_{span}"] == 2000 * pairs
        assert row[f"smaller_{span}"] == pytest.approx(stats.norm.cdf(0.5 * years / (0.3 * np.sqrt(2))), abs=0.03)
    assert row.n_pairs_to_18_months == 0
    assert np.isnan(row.smaller_to_18_months)


def test_what_a_study_cannot_show_is_missing_with_what_it_would_take(rng):
    changes = with_intervals(simulated_changes(rng, 3, (0, 1)), 0.1).assign(interval_years=np.nan)
    row = validation(changes).iloc[0]
    assert row[["slope", "false_sd", "false_p95", "detectable", "rank", "zero_held", "scatter_ratio"]].isna().all()
    assert all(words in row.note for words in ("--recovery-test", "--bias-tests", "three visits", "visits' times"))
    few = validation(simulated_changes(rng, 3, (0, 0.01))).iloc[0]
    assert (few.false_sd > 0, np.isnan(few.false_p95), "needs 20 pairs" in few.note) == (True, True, True)
