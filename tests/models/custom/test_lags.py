"""Lags of the data as regressors, and iterated forecasts."""

import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ssfactor as ssf
from tests.models.results import small

COEFFICIENTS = [[[0.5, 0.2], [-0.1, 0.6]], 0.15 * np.eye(2)]
DATA = small.var_data(COEFFICIENTS, np.array([[1, 0], [0.5, 1]]), 120, 0) + 1


def var(params, periods):
    means = params["constant"] + jnp.einsum("lij,tlj->ti", params["slopes"], periods.lags)
    return ssf.StateSpace(
        design=jnp.eye(2),
        obs_var=jnp.zeros(2),
        obs_intercept=means,
        transition=jnp.zeros((2, 2)),
        state_cov=params["cov"],
        initial=ssf.Initial.known(jnp.zeros(2), params["cov"]),
    )


START = {"cov": ssf.Covariance(np.eye(2)), "constant": np.zeros(2), "slopes": np.zeros((2, 2, 2))}
VAR = ssf.StateSpaceModel(var, START, lags=2)


def drifting(params, periods):
    rows = jnp.column_stack([jnp.ones(len(periods)), periods.lags[:, 0]])
    return ssf.StateSpace(
        design=jnp.einsum("ij,tk->tijk", jnp.eye(2), rows).reshape(len(periods), 2, 6),
        obs_cov=params["cov"],
        transition=jnp.eye(6),
        state_cov=params["drift"] * jnp.eye(6),
        initial=ssf.Initial.diffuse(),
    )


DRIFTING = ssf.StateSpaceModel(
    drifting, {"cov": ssf.Covariance(np.eye(2)), "drift": ssf.Fixed(2e-4)}, lags=1
)


@pytest.fixture(scope="module")
def fit():
    return VAR.fit(DATA, search=False, tolerance=1e-7)


@pytest.fixture(scope="module")
def moving():
    return DRIFTING.fit(DATA, search=False)


def test_a_var_matches_least_squares(fit):
    theirs = sm.tsa.VAR(DATA.to_numpy()).fit(2)
    shrunk = theirs.df_resid / theirs.nobs
    table = fit.forecast(6)
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-8)
    assert_allclose(table["mean"].unstack().T, theirs.forecast(DATA.to_numpy()[-2:], 6), atol=1e-6)
    variances = shrunk * np.diagonal(theirs.mse(6), axis1=1, axis2=2)
    assert_allclose(table["sd"].unstack().T ** 2, variances, rtol=1e-6)
    responses = np.sqrt(shrunk) * theirs.irf(4).orth_irfs
    assert_allclose(fit.impulse_responses(4).loc["state_2"], responses[:, :, 1], atol=1e-6)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_gaps_and_a_ragged_edge_match_the_companion_form(fit):
    more = small.var_data(COEFFICIENTS, np.eye(2), 130, 1)[120:]
    more.iloc[[3, 8, 9], 0] = more.iloc[4, 1] = np.nan
    newer, found = fit.append(more), fit.estimates
    model = sm.tsa.VARMAX(newer.sample.panel.levels, order=(2, 0), trend="c")
    root = np.linalg.cholesky(found["cov"])[np.tril_indices(2)]
    theirs = model.smooth(np.r_[found["constant"], np.hstack(found["slopes"]).ravel(), root])
    expected, table = theirs.get_forecast(3), newer.forecast(3)
    assert_allclose(table["mean"].unstack().T, expected.predicted_mean, atol=1e-8)
    assert_allclose(table["sd"].unstack().T, expected.se_mean, rtol=1e-8)
    assert_allclose(newer.nowcast("a")["mean"][:2], theirs.smoothed_state[0, -2:], atol=1e-8)


def test_a_time_varying_var_iterates_its_last_coefficients(moving):
    last = moving.states().iloc[-1].to_numpy().reshape(2, 3)
    path = [DATA.to_numpy()[-1]]
    for _ in range(8):
        path.append(last @ np.append(1, path[-1]))
    assert_allclose(moving.forecast(8)["mean"].unstack().T, path[1:], atol=1e-8)


def test_its_standard_deviations_are_near_those_of_a_simulation(moving):
    rng, count = np.random.default_rng(0), 40_000
    state = moving._cells.run.state(len(DATA) - 1)
    slopes = rng.multivariate_normal(state.mean[:6], state.cov[:6, :6], count).reshape(count, 2, 3)
    values, sds = np.tile(DATA.to_numpy()[-1], (count, 1)), []
    for _ in range(4):
        slopes = slopes + np.sqrt(2e-4) * rng.normal(size=slopes.shape)
        errors = rng.multivariate_normal([0, 0], moving.estimates["cov"], count)
        values = slopes[..., 0] + np.einsum("dij,dj->di", slopes[..., 1:], values) + errors
        sds.append(values.std(0))
    found = moving.forecast(4)["sd"].unstack().T.to_numpy()
    assert_allclose(found[0], sds[0], rtol=0.015)
    assert_allclose(found, sds, rtol=0.06)


@pytest.mark.slow
def test_news_sums_to_the_change_in_the_forecast(moving):
    more = small.var_data(COEFFICIENTS, np.eye(2), 122, 1)[120:]
    news = moving.news(more, "a", "2010-04")
    assert news.before == pytest.approx(moving.forecast(4, series="a")["mean"].iloc[-1])
    assert news.after == pytest.approx(moving.append(more).forecast(2, series="a")["mean"].iloc[-1])
    assert news.releases["impact"].sum() == pytest.approx(news.after - news.before)


@pytest.mark.slow
def test_a_backtest_sees_no_later_lag():
    result = ssf.backtest(
        {"var": VAR}, DATA, "a", [2], origins=("2009-06", "2009-06"), outcome="point"
    )
    expected = VAR.fit(DATA[:"2009-06"], search=False).forecast(2, series="a")["mean"].iloc[-1]
    assert result.forecasts["forecast"].item() == pytest.approx(expected, abs=1e-4)


def test_the_first_lags_come_from_before_the_sample():
    likelihood = VAR.likelihood(ssf.Panel(DATA).between("2000-02"))
    assert np.isnan(likelihood.y[0]).all() and np.isfinite(likelihood.y[1:]).all()
    assert_allclose(likelihood.structure.periods.lags[1], DATA.iloc[[1, 0]])


def test_a_gap_names_the_periods_that_it_takes_away():
    data = DATA.copy()
    data.iloc[50, 0] = np.nan
    with pytest.warns(ssf.DataWarning, match="leaves out 2004-04, 2004-05, where a lag is missing"):
        VAR.likelihood(data)
    with pytest.raises(ssf.InputError, match="Fewer than two periods"):
        VAR.likelihood(DATA[:3])
    with pytest.raises(ssf.InputError, match="Give the model `lags=`"):
        ssf.StateSpaceModel(drifting, DRIFTING.start).fit(DATA)
