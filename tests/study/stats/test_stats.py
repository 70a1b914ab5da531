"""Each statistic against a paper or another library, and its error rates on simulated tables."""

import numpy as np
import pandas as pd
import pingouin
import pytest
import statsmodels.formula.api as smf
from helpers import simulated_changes
from scipy import stats
from statsmodels.stats.oneway import anova_oneway

from bsiapp.study.stats.basic import fit_lines, pitman, summarise
from bsiapp.study.stats.bias import _welch, bias_table, participant_biases
from bsiapp.study.stats.bootstrap import Resampled, bca
from bsiapp.study.stats.cohort import cohort_statistics
from bsiapp.study.stats.effectsize import posterior
from bsiapp.study.stats.mixed import mixed_slope
from bsiapp.study.stats.power import Trial
from bsiapp.study.stats.rates import participant_lines, trajectories
from bsiapp.study.stats.reliability import icc
from bsiapp.study.stats.samplesize import effect

REPEATS = 2000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def tables(changes, control=None):
    return cohort_statistics(changes, control, Trial(), 0, ["jbsi"]).tables


def exactly(rng, count, mean, sd):
    return mean + sd * stats.zscore(rng.normal(size=count), ddof=1)


def one_year(name, rates, method="kn-bsi"):
    changes = simulated_changes(np.random.default_rng(0), len(rates), (0, 1), name=name)
    return changes.assign(change_ml=changes.volume_from_ml.to_numpy() * rates / 100, method=method)


@pytest.mark.parametrize(
    ("mean", "sd", "published"), [(1.34, 0.69, 66.6), (1.34 - 0.53, 0.69, 182.3), (1.8, 4.5, 1570)]
)
def test_published_sample_sizes(mean, sd, published):
    assert Trial().prados(mean / sd) == pytest.approx(published, rel=0.001)


def test_published_sample_sizes_from_a_table(rng):
    changes = pd.concat([one_year("ad", exactly(rng, 90, -1.34, 0.69)), one_year("hc", exactly(rng, 90, -0.53, 0.4))])
    result = tables(changes, "hc")
    sizes = result["samplesize"].query("group == 'ad'").set_index("reference")
    assert sizes.n_prados.to_dict() == {"none": 67, "hc": 183}
    assert (sizes.n_per_arm == sizes.n_prados + 1).all()
    assert ((sizes.ci_low < sizes.n_per_arm) & (sizes.n_per_arm < sizes.ci_high)).all()
    ad, hc = (part for _, part in result["rates"].groupby("group").annual_percent)
    row = result["effectsize"].iloc[0]
    assert row.d == pytest.approx(-0.81 / 0.69)
    expected = stats.ttest_ind(ad, hc, equal_var=False).pvalue, stats.mannwhitneyu(ad, hc).pvalue
    np.testing.assert_allclose([row.p_t, row.p_mann_whitney], expected)


def test_diggles_worked_example():
    # Diggle et al. 2002, section 2.4: visits at 0, 2 and 5 years, a slope of 0.5, variance 100, one-sided 5%.
    sizes = [
        Trial(alpha=0.1, reduction=1).diggle(0.5, 100 * (1 - rho), 3 * np.var([0, 2, 5])) for rho in (0.2, 0.5, 0.8)
    ]
    assert np.ceil(sizes).tolist() == [313, 196, 79]


def test_a_trial_of_the_computed_size_has_its_power(rng):
    size = Trial().per_arm((1.34 - 0.53) / 0.69)
    placebo, treated = (rng.normal(mean, 0.69, (size, REPEATS)) for mean in (1.34, 1.34 - 0.25 * 0.81))
    assert np.mean(stats.ttest_ind(placebo, treated).pvalue < 0.05) == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("patients", [-0.53, -0.3])
def test_no_treatable_difference_is_not_estimable(rng, patients):
    changes = pd.concat([one_year("ad", exactly(rng, 60, patients, 0.4)), one_year("hc", exactly(rng, 60, -0.52, 0.4))])
    row = tables(changes, "hc")["samplesize"].query("reference == 'hc'").iloc[0]
    assert pd.isna([row.n_per_arm, row.ci_low, row.ci_high]).all()
    assert row.note.startswith("not estimable")


def test_methods_are_compared_on_the_participants_they_share(rng):
    rates = exactly(rng, 80, -1, 0.5)
    noisier = -1 + 2 * (rates + 1)
    row = tables(pd.concat([one_year("a", rates, "fine"), one_year("a", noisier, "rough")[:60]]))["comparisons"].iloc[0]
    expected = (stats.variation(rates[:60]) / stats.variation(noisier[:60])) ** 2
    assert (row.statistic, row["first"], row.n, row.estimate) == (
        "sample size ratio",
        "fine",
        60,
        pytest.approx(expected),
    )
    assert row.ci_low < expected < row.ci_high < 0.4


def test_summaries_and_lines_agree_with_scipy(rng):
    table = pd.DataFrame({"key": "k", "x": rng.normal(size=12), "y": rng.normal(0.4, 1, 12)})
    ours, theirs = summarise(table, ["key"], "y").iloc[0], stats.ttest_1samp(table.y, 0)
    assert [ours.p, ours.ci_low, ours.ci_high] == pytest.approx([theirs.pvalue, *theirs.confidence_interval()])
    line = fit_lines(table, ["key"], "x", "y").iloc[0]
    assert [line.slope, line.intercept] == pytest.approx(stats.linregress(table.x, table.y)[:2])


def test_a_rate_is_a_percentage_of_the_fitted_first_volume(rng):
    changes = simulated_changes(rng, 1, (0, 0.5, 2))
    volumes = changes.volume_from_ml.iloc[0] + np.r_[0, changes.change_ml[:2]]
    slope, first = np.polyfit([0, 0.5, 2], volumes, 1)
    assert tables(changes)["rates"].annual_percent.item() == pytest.approx(100 * slope / first)


def test_the_mixed_model_agrees_with_statsmodels(rng):
    who, time = np.repeat(np.arange(40), 4), rng.uniform(0, 3, 160)
    table = pd.DataFrame({"who": who, "time": time})
    table["y"] = rng.normal(10, 2, 40)[who] + rng.normal(-1, 0.6, 40)[who] * time + rng.normal(0, 0.5, 160)
    table = table.drop(range(0, 60, 2))
    theirs = smf.mixedlm("y ~ time", table, groups="who", re_formula="~time").fit()
    intercept, slope, low, high = mixed_slope(fit_lines(table, ["who"], "time", "y"))
    assert [intercept, slope] == pytest.approx(theirs.fe_params.tolist(), rel=1e-3)
    assert (high - low) / 2 / stats.t.ppf(0.975, 39) == pytest.approx(theirs.bse["time"], rel=0.02)


def test_pitmans_test_is_the_correlation_of_sum_and_difference(rng):
    first, second = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1.6]], 30).T
    assert pitman(first, second)[3] == pytest.approx(stats.pearsonr(first + second, first - second).pvalue)
    results = np.array([pitman(*rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20).T) for _ in range(REPEATS)])
    assert np.mean(results[:, 3] < 0.05) == pytest.approx(0.05, abs=0.02)
    np.testing.assert_array_equal(results[:, 3] > 0.05, (results[:, 1] < 1) & (results[:, 2] > 1))


def test_the_icc_of_shrout_and_fleiss():
    ratings = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]])
    assert icc(ratings) == pytest.approx(0.29, abs=0.005)
    long = pd.DataFrame(ratings).reset_index().melt("index")
    assert icc(ratings) == pytest.approx(pingouin.intraclass_corr(long, "index", "variable", "value").ICC[1])


def test_reliability_and_the_sample_size_fraction_from_close_visits(rng):
    parts = [
        simulated_changes(rng, 600, (0, 0.01), 0, 0, noise).assign(method=m) for m, noise in (("a", 0.1), ("b", 0.2))
    ]
    result = tables(pd.concat(parts))
    row = result["reliability"].iloc[0]
    assert (row.spc_sd, row.aspc) == pytest.approx((0.1 * np.sqrt(2), 0.2 / np.sqrt(np.pi)), rel=0.08)
    assert result["comparisons"].set_index("statistic").estimate["sample size fraction"] == pytest.approx(0.25, rel=0.2)
    assert set(result["bias"].query("test == 'back-to-back'").note) == {"includes visits under 30 days apart"}


def test_bca_agrees_with_scipy(rng):
    own, controls = rng.gamma(3, 0.5, 40), rng.normal(0.5, 0.4, 25)
    ours = bca(effect, [Resampled.of(values[:, None], rng, 40_000) for values in (own, controls)])[1:, 0]
    theirs = stats.bootstrap(
        (own, controls),
        lambda a, b, axis: (a.mean(axis) - b.mean(axis)) / a.std(axis, ddof=1),
        n_resamples=40_000,
        rng=rng,
    )
    np.testing.assert_allclose(ours, theirs.confidence_interval, atol=0.015)


def test_the_intervals_of_sample_size_and_effect_size_cover(rng):
    own, controls = rng.normal(-1.34, 0.69, (80, REPEATS)), rng.normal(-0.53, 0.4, (80, REPEATS))
    _, *bootstrap = bca(effect, [Resampled.of(values, rng, 2000) for values in (own, controls)])
    bayes = np.transpose(
        [np.quantile(posterior(*pair, rng, 2000), [0.025, 0.975]) for pair in zip(own.T, controls.T, strict=True)]
    )
    for low, high in (bootstrap, bayes):
        assert np.mean((low < -0.81 / 0.69) & (high > -0.81 / 0.69)) == pytest.approx(0.95, abs=0.02)


def with_bias_rows(rng, changes, bias, noise=0.5):
    """Reversed and rescan rows too, and an additive `bias` and independent `noise` on every row."""
    turned = changes.rename(columns={"session_from": "session_to", "session_to": "session_from"})
    turned = turned.assign(comparison="reversed", change_ml=-turned.change_ml, interval_years=-turned.interval_years)
    rescans = changes.query("session_to == 'ses-1'").assign(
        comparison="rescan", session_to="ses-0", change_ml=0.0, interval_years=0.0
    )
    rows = pd.concat([changes, turned, rescans], ignore_index=True)
    return rows.assign(change_ml=rows.change_ml + rng.normal(bias, noise, len(rows)))


def test_under_the_null_the_bias_tests_reject_one_in_twenty(rng):
    regions = [f"r{n}" for n in range(1000)]
    changes = with_bias_rows(rng, pd.concat(simulated_changes(rng, 8, regions=regions, name=name) for name in "ab"), 0)
    lines = participant_lines(trajectories(changes))
    table = bias_table(changes, participant_biases(changes), lines, ())
    for test, part in table.groupby("test"):
        assert np.mean(part.verdict == "biased") == pytest.approx(0.05, abs=0.02), test
        assert np.mean((part.ci_low < 0) & (part.ci_high > 0)) == pytest.approx(0.95, abs=0.02), test
    assert np.mean(table.p_between_groups.dropna() < 0.05) == pytest.approx(0.05, abs=0.02)
    rates = summarise(lines, ["region", "group"], "annual_percent")
    assert np.mean((rates.ci_low < -1) & (rates.ci_high > -1)) == pytest.approx(0.95, abs=0.02)


def test_an_additive_bias_is_found_and_sized_by_every_test(rng):
    parts = [
        with_bias_rows(rng, simulated_changes(rng, 200, noise=0.05, name=name), bias)
        for name, bias in (("a", -3), ("b", -1))
    ]
    table = tables(pd.concat(parts))["bias"].set_index("group")
    assert set(table.verdict) == {"biased"}
    np.testing.assert_allclose(table["mean"][["a", "b"]], [-3] * 5 + [-1] * 5, atol=0.35)
    np.testing.assert_allclose(table.mean_percent, table["mean"] / 10, rtol=0.05)  # the volumes are near 1,000 ml
    assert (table.p_between_groups["all"] < 1e-6).all()


def test_tests_that_cannot_fail_or_have_no_data_say_so(rng):
    changes = with_bias_rows(rng, simulated_changes(rng), 0, 0).query("comparison != 'rescan'").assign(method="jbsi")
    table = tables(changes)["bias"].set_index("test")
    assert table.verdict[:3].tolist() == ["by construction", "by construction", "not tested"]
    assert table.p[:3].isna().all()
    assert "two runs in a session" in table.note["back-to-back"]


@pytest.mark.parametrize("sizes", [(4, 30), (5, 9, 40), (2, 3, 7, 7)])
def test_welchs_analysis_of_variance_agrees_with_statsmodels(sizes):
    groups = [np.random.default_rng(n).normal(n / 2, n + 1, size) for n, size in enumerate(sizes)]
    assert _welch([*groups, np.ones(3)]) == pytest.approx(anova_oneway(groups, use_var="unequal").pvalue)
