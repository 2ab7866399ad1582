import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.cancorr import CanCorr

import ssfactor as ssf
from examples.sizes import regression
from ssfactor.models.reduced_rank._rank_criteria import _fitted

Y, X = regression(np.random.default_rng(0), 400, 4, 1, 0.5)


def test_statas_statistics(data_dir):
    one, two = (
        pd.read_csv(data_dir / f"rank_test/{x}_data.csv") for x in ("sim_multi_endo", "ts_hac")
    )
    found = ssf.rank_test(one[["endo1", "endo2"]], one.filter(like="z"), one[["x1", "x2"]])
    assert_allclose(found.loc[1, ["statistic", "df"]], [172.19167226, 3], rtol=1e-7)
    found = ssf.rank_test(two["x"], two[["z1", "z2"]], two["w"], lags=2)
    assert_allclose(found.loc[0], [12.31236402, 2, stats.chi2.sf(12.31236402, 2)], rtol=1e-7)


def test_the_rank_is_found_in_any_units_and_basis():
    rng, found = np.random.default_rng(1), ssf.rank_test(Y, X)
    assert (found["p_value"] < 0.01).tolist() == [True, True, False]
    assert found["df"].tolist() == [12, 6, 2]
    mixed = 1e6 * Y @ rng.normal(size=(3, 3)) + 5, 1e-6 * X @ rng.normal(size=(4, 4))
    assert_allclose(ssf.rank_test(*mixed), found, rtol=1e-6)


def test_with_constant_variance_it_is_near_the_canonical_correlations():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50_000, 3))
    y = x[:, :1] + 0.02 * x[:, 1:] + rng.normal(size=(len(x), 2))
    smallest = CanCorr(y, x).cancorr[-1]
    assert_allclose(ssf.rank_test(y, x)["statistic"][1], len(x) * smallest**2, rtol=0.05)


def test_dated_tables_are_matched_by_date_and_gaps_left_out():
    months = pd.period_range("1980-01", periods=len(Y), freq="M")
    y, x = pd.DataFrame(Y, months), pd.DataFrame(X, months)
    y.iloc[-1, 0] = np.nan
    assert_allclose(ssf.rank_test(y, x[5:], lags=2), ssf.rank_test(Y[5:-1], X[5:-1], lags=2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Y, np.c_[X, X.sum(1)]), "predictors.* combination of the others"),
        ((Y, X, X[:, 0]), "'x0' is constant, or a combination"),
        ((X[:, :2], X), "without error"),
        ((Y, X[1:]), "do not match"),
        ((Y, X, None, 22), "12 coefficients, 399 usable periods and 22 lags.*bic"),
        ((Y[:20], X[:20]), "too many entries"),
    ],
)
def test_a_test_without_meaning_is_refused(arguments, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.rank_test(*arguments)


def test_a_short_sample_is_warned_of():
    with pytest.warns(ssf.DataWarning, match="too seldom"):
        ssf.rank_test(Y[:100], X[:100])


def panel(width, horizon, second):
    y, x = regression(np.random.default_rng(0), 300, width, horizon, second)
    data = pd.DataFrame(np.hstack([np.roll(y, horizon, 0), x])).add_prefix("s")
    return data, ["s0", "s1", "s2"], {"predictors": list(data.columns[3:]), "outcome": "point"}


@pytest.mark.parametrize(("width", "horizon"), [(5, 1), (60, 12), (400, 1)])
@pytest.mark.parametrize(("second", "rank"), [(0, 1), (1.5, 2)])
def test_bic_finds_the_rank_of_narrow_and_wide_panels(width, horizon, second, rank):
    data, targets, roles = panel(width, horizon, second)
    assert ssf.ReducedRank().rank_criteria(data, targets, horizon, **roles)["bic"].idxmin() == rank


def test_the_integrated_likelihood_is_a_dense_normal_one():
    from scipy import optimize

    rng = np.random.default_rng(0)
    spread = np.r_[rng.uniform(1, 9, 10), np.zeros(20)]
    y = np.sqrt(spread)[:, None] * rng.normal(size=(30, 1)) + rng.normal(size=(30, 2))

    def cost(p):
        root = np.array([[p[0], 0], [p[1], p[2]]])
        cov = np.kron(np.eye(30), root @ root.T) + np.kron(np.diag(spread), np.outer(p[3:], p[3:]))
        return -stats.multivariate_normal.logpdf(y.ravel(), cov=cov)

    assert _fitted(y, spread, 1)[0] == pytest.approx(-optimize.minimize(cost, [1, 0, 1, 1, 1]).fun)


@pytest.mark.slow
def test_a_fit_and_a_backtest_take_the_chosen_rank():
    data, targets, _ = panel(3, 1, 1.5)
    fit = ssf.ReducedRank("bic").fit(data, targets, outcome="point")
    assert fit.converged and fit.model.rank == 2 == fit.factors().shape[1]
    result = ssf.backtest({"bic": ssf.ReducedRank("bic")}, data, targets, origins=(298, 299))
    assert_allclose(result.forecasts["forecast"][1::2], fit.forecast()["mean"], atol=1e-3)
