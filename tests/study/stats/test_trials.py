"""Contrasts, planned trials and comparisons of methods, against statsmodels, scipy and closed forms."""

import group_statistics
import numpy as np
import pandas as pd
import pytest
from helpers import simulated_changes
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

from bsiapp.study.report.group_lead_figures import size_against_duration
from bsiapp.study.stats.bias import participant_biases
from bsiapp.study.stats.bootstrap import Resampled, bca
from bsiapp.study.stats.cohort import cohort_statistics
from bsiapp.study.stats.contrasts import GroupModel
from bsiapp.study.stats.design import design_table, effect_in, slope_variance
from bsiapp.study.stats.power import Trial
from bsiapp.study.stats.samplesize import normal_interval

# Per arm, for a quarter of a rate that equals its SD, at 80% power and the 5% level: the normal table's quantiles.
ARM = 2 * (1.95996 + 0.84162) ** 2 / 0.25**2


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def tables(changes, control=None):
    return cohort_statistics(changes, control, Trial(), 0).tables


def study(rng, count, trial, rates=(-2, -1.4)):
    arms = (
        group_statistics.arm(rng, name, count, rate, trial)
        for name, rate in zip(["placebo", "drug"], rates, strict=True)
    )
    return pd.concat(arms, ignore_index=True)


def test_a_covariate_that_repeats_the_groups_is_named(rng):
    visits = study(rng, 10, Trial())
    site = visits.groupby("participant_id")[["group"]].first()
    assert "only repeats the groups" in GroupModel.of(visits, site).contrast("drug", "placebo")["note"]


def test_q_is_over_a_methods_regions(rng):
    arms = (simulated_changes(rng, 9, rate=rate, regions=list("vwxyz"), name=n) for n, rate in (("a", -1), ("b", -1.4)))
    result = tables(pd.concat(arms), "a")
    for table in (result["contrasts"], result["bias"].query("test == 'intercept' and group == 'all'")):
        np.testing.assert_allclose(table.q, multipletests(table.p, method="fdr_bh")[1])


@pytest.mark.parametrize("allocation", [1, 2])
def test_without_dropout_the_size_is_that_of_welchs_test_of_slopes(allocation):
    sd = np.sqrt(0.7**2 + 0.5**2 / 2)  # the visits' times have a sum of squares of 2
    controls = Trial(allocation=allocation).controls(*effect_in(group_statistics.TRUTH, Trial()))
    shares = np.array([1 / controls, 1 / (allocation * controls)])
    freedom = shares.sum() ** 2 / np.sum(shares**2 / (1 / shares - 1))
    power = stats.nct.sf(stats.t.ppf(0.975, freedom), freedom, 0.25 * 2 / sd / np.sqrt(shares.sum()))
    assert power == pytest.approx(0.8, abs=0.001)


@pytest.mark.parametrize("effect", [3, 5, 8, 12, 20, 60])
@pytest.mark.parametrize(("allocation", "returning"), [(1, 1), (2, 1), (0.5, 0.8), (1, 0.6)])
def test_a_small_trial_reaches_its_power(rng, effect, allocation, returning):
    def power(sizes):
        arms = [
            rng.normal(mean, 1, (20_000, n)) for mean, n in zip([0, effect / 4 / returning**0.5], sizes, strict=True)
        ]
        arms = [np.ma.masked_where(rng.random(each.shape) > returning, each) for each in arms]
        moments = [part for each in arms for part in (each.mean(1), each.std(1, ddof=1), each.count(1))]
        with np.errstate(all="ignore"):
            found = stats.ttest_ind_from_stats(*(np.ma.filled(each, np.nan) for each in moments), equal_var=False)
        return np.mean(found.pvalue < 0.05)

    sizes = Trial(allocation=allocation).arms(effect, returning)
    assert power(sizes) > 0.79
    assert min(sizes) < 4 or power([round(n * (1 - 2 / min(sizes))) for n in sizes]) < 0.8


def test_the_level_and_its_correlation_are_the_groups_own(rng):
    row = design_table({("m", "r"): GroupModel.of(study(rng, 3000, Trial()), None)}, None, Trial()).iloc[0]
    assert [row.sd_intercept, row.correlation] == pytest.approx([8, 0.2], rel=0.04, abs=0.05)


def test_dropouts_count_as_in_generalised_least_squares():
    times, information = np.array([0, 0.5, 2]), 0
    for visits, share in ((2, 0.8**0.5 - 0.64), (3, 0.64)):
        design = np.vander(times[:visits], 2, increasing=True)
        covariance = 0.49 * np.outer(design[:, 1], design[:, 1]) + 0.25 * np.eye(visits)
        information += share / np.linalg.inv(design.T @ np.linalg.solve(covariance, design))[1, 1]
    assert slope_variance(group_statistics.TRUTH, Trial(visits=tuple(times), dropout=0.2)) == pytest.approx(
        1 / information
    )


@pytest.mark.parametrize("years", [0.5, 3])
def test_two_visits_plan_no_trial_too_small(rng, years):
    models = {("m", "r"): GroupModel.of(study(rng, 1500, Trial(visits=(0, 1))), None)}
    trial = Trial(visits=(0, years))
    row = design_table(models, None, trial).set_index("group").loc["placebo"]
    assert row.n_per_arm > trial.controls(*effect_in(group_statistics.TRUTH, trial))
    assert "two visits" in row.note


def test_a_group_with_its_own_noise_is_sized_by_it(rng):
    arms = (simulated_changes(rng, 300, rate_sd=0.3, noise=noise, name=n) for n, noise in (("a", 0.1), ("b", 0.8)))
    result = tables(pd.concat(arms))
    np.testing.assert_allclose(result["design"].sd_noise, [0.1, 0.8], rtol=0.1)
    np.testing.assert_allclose(result["samplesize"].n_diggle, ARM * np.square([0.1, 0.8]) / 2, 0.2, 1)


def test_the_normal_interval_of_an_effect_is_that_of_noncentral_t(rng):
    rates = pd.Series(rng.normal(1.5, 1, 6))
    t = rates.mean() / rates.sem()
    limits = [optimize.brentq(lambda shift, p: stats.nct.cdf(t, 5, shift) - p, 0, 2 * t, (p,)) for p in (0.975, 0.025)]
    np.testing.assert_allclose(normal_interval(rates, [], rng), np.array(limits) / np.sqrt(6), atol=0.04)


def test_the_interval_of_a_size_holds_in_a_pilot_of_five(rng):
    assert group_statistics.size_coverage(5, group_statistics.SHAPES["normal"], 200, rng)["alone"] >= 92


def test_a_skewed_group_gets_its_size_and_one_limit(rng):
    rates = -np.array([0.9, 1.0, 1.1, 1.2, 1.0, 0.95, 1.05, 1.15, 1.1, -1.5])
    changes = simulated_changes(rng, 10, (0, 1))
    row = tables(changes.assign(change_ml=changes.volume_from_ml * rates / 100))["samplesize"].iloc[0]
    assert row.ci_low < row.n_per_arm - 1 == row.n_prados == np.ceil(ARM * rates.var(ddof=1) / rates.mean() ** 2)
    assert pd.isna(row.ci_high)
    assert row.note.startswith("no upper limit")


def test_the_p_of_a_bootstrap_is_a_twentieth_at_the_ends_of_its_interval(rng):
    sample = [Resampled.of(rng.gamma(2, size=(30, 1)), rng)]
    for end in bca(lambda moments: moments[0], sample)[1:, 0]:
        assert bca(lambda moments: moments[0], sample, null=end)[3, 0] == pytest.approx(0.05, abs=0.002)


def test_methods_are_compared_in_pairs(rng):
    first = simulated_changes(rng, 12, (0, 0.01, 1))
    result = tables(pd.concat([first, first.assign(method="other", change_ml=first.change_ml + rng.normal(-1, 2, 36))]))
    rows = result["comparisons"].set_index("statistic")
    a, b = (part.to_numpy() for _, part in result["rates"].groupby("method").annual_percent)
    assert rows.loc["rate difference", ["estimate", "p"]].tolist() == pytest.approx(
        [np.mean(a - b), stats.ttest_1samp(a - b, 0).pvalue]
    )
    assert rows.estimate["rate correlation"] == pytest.approx(np.corrcoef(a, b)[0, 1])
    assert rows.estimate["ASPC difference"] == pytest.approx(-np.diff(result["reliability"].aspc).item())
    assert 0 < rows.p["ASPC difference"] <= 1
    assert 0 < rows.p["sample size ratio"] <= 1


def test_a_bias_is_regressed_on_atrophy_and_on_volume(rng):
    forward = simulated_changes(rng, 30, (0, 1))
    back = forward.rename(columns={"session_from": "session_to", "session_to": "session_from"})
    back = back.assign(comparison="reversed", interval_years=-1, change_ml=rng.normal(3 - 0.9 * back.change_ml, 0.5))
    changes = pd.concat([forward, back], ignore_index=True)
    bias = (forward.change_ml + back.change_ml) / 2
    rows = tables(changes)["regressions"].set_index("predictor")
    for name, x in (("annual_ml", forward.change_ml), ("volume_ml", forward.volume_from_ml)):
        line = stats.linregress(x, bias)
        assert rows.loc[name, ["slope", "intercept", "p_slope"]].tolist() == pytest.approx([*line[:2], line.pvalue])


def test_the_backward_intercept_looks_from_the_last_visit(rng):
    changes = simulated_changes(rng, 1).assign(change_ml=[-10.0, -30, -18])  # 0 to 1, 0 to 2, 1 to 2
    biases = participant_biases(changes).set_index("test").bias_ml
    assert biases[["intercept", "intercept-backward"]].tolist() == pytest.approx([10, -6])


def test_a_two_visit_study_promises_no_gain_from_a_longer_trial(monkeypatch):
    changes = simulated_changes(np.random.default_rng(0), 200, years=(0, 2))
    trial, curves = Trial(visits=(0, 1.5)), []
    design = cohort_statistics(changes, None, trial, 0).tables["design"]
    monkeypatch.setattr("matplotlib.axes.Axes.semilogy", lambda axis, *curve: curves.append(curve) or axis.plot(*curve))
    size_against_duration(design, trial)
    years, sizes, _ = curves[0]
    rates = 50 * np.log1p(changes.change_percent / 100)
    same = 2 * (1.95996 + 0.84162) ** 2 * rates.var() / (0.25 * rates.mean()) ** 2
    # Shorter than the study, all the scatter may be noise. Longer, all of it may be true differences.
    assert sizes == pytest.approx(same * np.maximum(2 / years, 1) ** 2 + 0.96, rel=0.01)
