"""The fixed-b test, Clark and West's, and the model confidence set."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import ssfactor as ssf
from examples.sizes import nested, overlapping, rivals
from ssfactor.forecasting._accuracy_tests import clark_west, fixed_b
from ssfactor.regression import fixed_b_tail, studentized_sums
from tests.mixed import vintage


def test_the_statistic_is_statsmodels_with_that_bandwidth():
    gap = overlapping(np.random.default_rng(0), 120, 1, 3)[:, 0] + 0.2
    options = {"maxlags": 11, "use_correction": False}
    wanted = sm.OLS(gap, np.ones(120)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    assert_allclose(fixed_b(np.r_[np.nan, 1e-200 * gap], 3)[0], wanted)


@pytest.mark.parametrize("share", [0.02, 0.1, 0.4, 1.0])
def test_the_critical_values_are_kiefer_and_vogelsangs(share):
    """Their cubic is a fit to simulations, good to a few hundredths."""
    critical = np.polyval([-0.5324, 0.4160, 2.9694, 1.96], share)
    assert fixed_b_tail(critical, 1000, int(1000 * share)) == pytest.approx(0.05, abs=0.003)


def test_the_law_is_exact_for_normal_terms():
    assert_allclose(fixed_b_tail(2.0, 9, 1), 2 * stats.t.sf(2 * np.sqrt(8 / 9), 8), rtol=1e-6)
    ratios = studentized_sums(np.random.default_rng(0).normal(size=(40_000, 20)), 8)
    assert np.mean(abs(ratios) > 3) == pytest.approx(fixed_b_tail(3, 20, 8), abs=0.004)


@pytest.mark.slow
def test_the_sizes_hold_at_horizon_12_with_120_origins():
    draws = [np.random.default_rng(seed) for seed in range(600)]
    pvalues = np.array([[*rivals(rng, 120, 12, 1), nested(rng, 120, 12, 0)] for rng in draws])
    plain, _, *kept = np.mean(pvalues <= 0.05, axis=0)
    assert plain > 0.1 and all(0.02 < size < 0.08 for size in kept)


def test_clark_west_is_one_sided():
    signal, noise = np.random.default_rng(0).normal(size=(2, 200))
    assert clark_west(signal + noise, noise, 1)[1] < 1e-4
    assert clark_west(noise, noise + 0.1 * noise, 1)[1] > 0.999


class Off:
    def __init__(self, by):
        self.by = by

    def forecast_window(self, window, target, horizon):
        return self.by


def test_a_backtests_tables():
    data = np.random.default_rng(0).normal(size=200)
    models = {"zero": Off(0.0), "twin": Off(0.0), "near": Off(0.02), "far": Off(2.0)}
    result = ssf.backtest(models, data, 0, [1, 3])
    kept = result.confidence_set()["included"].xs(1, level="horizon").droplevel("target")
    assert kept.to_dict() == {"zero": True, "twin": True, "near": True, "far": False}
    table = result.compare("zero").loc["far", "x0", 3]
    gap = (result.errors() ** 2).xs(3, level="horizon").eval("far - zero").to_numpy()
    assert_allclose(table[["fb_statistic", "fb_pvalue"]], fixed_b(gap, 3))
    assert "***" in result.table("zero", test="fixed-b")
    assert "*" not in result.table("zero", test="clark-west")
    with pytest.warns(ssf.DataWarning, match="expanding"):
        result.table("zero")
    with pytest.raises(ssf.InputError, match="needs 8 windows"):
        result.between(end=103).confidence_set()


def test_nowcasts_overlap_within_their_quarter():
    months = [f"{year}-{month:02}" for year in range(2009, 2012) for month in range(1, 13)]
    models = {"zero": Off(0.0), "mean": ssf.MeanForecast()}
    result = ssf.backtest(models, {month: vintage(month) for month in months}, "gdp", [0, 1])
    # January's nowcast is of a quarter that is published in May.
    assert [cell.overlap for cell in result._cells()] == [4, 7]
    # These are too few outcomes for Giacomini-White, and enough for every other test.
    compared = result.compare("zero")
    assert compared.columns[compared.isna().any()].tolist() == ["gw_statistic", "gw_pvalue"]
