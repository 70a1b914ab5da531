"""The yearly rate and its interval, against statsmodels and the normal distribution."""

import group_statistics
import numpy as np
import pytest
import statsmodels.api as sm

from bsiapp.common.uncertainty import Uncertainty
from bsiapp.study.results.rate import yearly_percent

YEARS = np.array([0, 0.5, 1, 2, 3])


def independent(sds, relative=0.0):
    return Uncertainty((sds[:, None] ** 2 + sds**2) * (1 - np.eye(len(sds))), relative)


def test_a_pair_gives_its_change_and_interval_over_its_years():
    error = Uncertainty(np.array([[0, 0.003**2], [0.003**2, 0]]), relative=0.1)
    percent, reach = yearly_percent(np.array([2020.0, 2022.0]), np.array([1000, 960]), error)
    assert percent == pytest.approx(-2)
    assert reach == pytest.approx(1.96 * np.hypot(0.3, 0.4) / 2, rel=1e-3)


def test_an_imprecise_visit_counts_little():
    volumes = 1000 - 10 * YEARS + np.array([0.3, -0.3, 8, 0, 0.2])
    sds = np.array([1, 1, 30, 1, 1]) / 1000
    fit = sm.WLS(volumes, sm.add_constant(YEARS), 1 / sds**2).fit(cov_type="fixed scale")
    percent, reach = yearly_percent(YEARS, volumes, independent(sds))
    assert percent == pytest.approx(100 * fit.params[1] / fit.params[0], abs=1e-3)
    assert reach == pytest.approx(196 * fit.bse[1], rel=1e-3)


@pytest.mark.parametrize("visits", [3, 4])
def test_the_interval_holds_the_rate_when_visits_scatter_more_than_expected(visits):
    assert 93 <= group_statistics.rate_coverage(visits, 0.05, 0.2, 1000) <= 97


def test_visits_that_happen_to_line_up_keep_their_known_error():
    reach = yearly_percent(YEARS, 1000 - 10 * YEARS, independent(np.full(5, 0.001)))[1]
    assert reach == pytest.approx(1.96 * 0.1 / np.sqrt(5 * YEARS.var()), rel=1e-3)


def test_without_known_errors_the_interval_is_that_of_least_squares():
    volumes = 1000 - 10 * YEARS + np.array([2, -3, 1, 2, -2])
    low, high = sm.OLS(volumes, sm.add_constant(YEARS)).fit().conf_int()[1]
    reach = yearly_percent(YEARS, volumes, independent(np.full(5, 1e-6)))[1]
    assert reach == pytest.approx(100 * (high - low) / 2 / volumes.mean(), rel=1e-3)


def test_the_error_of_a_new_protocol_is_not_averaged_away():
    later = np.repeat([0.0, 1.0], 10)
    error = Uncertainty(independent(np.full(20, 1e-6)).variance + (0.005 * (later[:, None] - later)) ** 2)
    years = np.linspace(0, 1, 20)
    reach = yearly_percent(years, np.full(20, 1000.0), error)[1]
    assert reach == pytest.approx(1.96 * 0.5 * np.polyfit(years, later, 1)[0], rel=1e-3)


@pytest.mark.parametrize(
    ("years", "expected"), [([0, np.nan, 2], -1.0), ([0, 0.02, 0.05], np.nan), ([np.nan, np.nan, 1], np.nan)]
)
def test_only_dated_visits_that_span_thirty_days_give_a_rate(years, expected):
    np.testing.assert_allclose(yearly_percent(np.array(years), np.array([100, 50, 98.0]), None), [expected, np.nan])
