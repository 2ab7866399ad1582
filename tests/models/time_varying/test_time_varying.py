import functools
import runpy
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from examples.benchmarks.time_varying import MovingLoadings
from ssfactor.estimation import stacked, unstacked
from ssfactor.models.time_varying._constancy import _null_loglik

PERIODS, SERIES = 250, 30


def simulated():
    """The first three series' loadings on one factor swing widely; the others are constant."""
    rng = np.random.default_rng(0)
    paths = np.tile(rng.uniform(1, 2, SERIES), (PERIODS, 1))
    paths[:, :3] += np.sin(np.arange(PERIODS)[:, None] / 20 + [0, 2, 4])
    values = paths * rng.normal(size=(PERIODS, 1)) + 0.5 * rng.normal(size=paths.shape)
    values[:90, 1] = values[120, 2] = np.nan
    return pd.DataFrame(values, pd.period_range("2000-01", periods=PERIODS, freq="M")), paths


DATA, PATHS = simulated()


@functools.cache
def fitted():
    return ssf.TimeVaryingFactor(1).fit(DATA)


@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization")
def test_each_series_likelihood_and_path_are_those_of_statsmodels():
    fit = fitted()
    assert fit.converged and fit.loglik == pytest.approx(fit.by_series["loglik"].sum())
    blocks, paths = ("obs_var", "loading_variance", "loading_persistence"), fit.loadings()
    for name, values in list(zip(fit.sample.series, fit.sample.values.T, strict=True))[:5]:
        peer = MovingLoadings(values, fit.factors().to_numpy())
        found = peer.smooth([fit.params[f"{block}[{name}]"] for block in blocks], cov_type="none")
        assert_allclose(fit.by_series.loc[name, "loglik"], found.llf, rtol=1e-9)
        own = paths.loc["factor_1"].loc[name]
        assert_allclose(own["mean"], found.smoothed_state.sum(0), atol=1e-7)
        assert_allclose(own["sd"] ** 2, found.smoothed_state_cov.sum((0, 1)), atol=1e-7)
        errors = np.where(np.isnan(values), np.nan, found.standardized_forecasts_error[0])
        assert_allclose(fit.residuals()[name], errors, atol=1e-7)
        if name in "012":
            assert found.llf >= peer.loglike(peer.fit(disp=False, return_params=True)) - 1e-5


def test_simulated_paths_are_recovered():
    fit = fitted()
    factor = fit.factors()["factor_1"]
    truth = PATHS / DATA.std().to_numpy() * np.polyfit(factor, (DATA / PATHS).mean(axis=1), 1)[0]
    table = fit.loadings().loc["factor_1"]
    for column in (0, 2):
        own, path = table.loc[str(column)], truth[:, column]
        assert np.corrcoef(own["mean"], path)[0, 1] > 0.95
        assert np.mean((own["lower"] < path) & (path < own["upper"])) > 0.9


def test_the_test_finds_the_loadings_that_move():
    pvalues = fitted().constancy_test(draws=59)["p_value"]
    assert (pvalues.iloc[:3] == 1 / 60).all() and (pvalues.iloc[3:] < 0.05).sum() <= 4


def test_the_likelihood_under_the_null_is_the_dense_one():
    from scipy import optimize, stats

    rng = np.random.default_rng(0)
    factors, y = rng.normal(size=(12, 2)), rng.normal(size=12)
    y -= factors @ np.linalg.lstsq(factors, y)[0]
    y /= np.sqrt(np.mean(y**2))

    def cost(variance):
        return -stats.multivariate_normal.logpdf(y, cov=factors @ factors.T + variance * np.eye(12))

    best = optimize.minimize_scalar(cost, bounds=(0.1, 9), options={"xatol": 1e-9})
    assert _null_loglik(factors, np.ones(12, bool)) == pytest.approx(-best.fun, abs=1e-9)


def test_news_add_up_and_a_backtest_keeps_its_factors_between_fits():
    fit = ssf.TimeVaryingFactor(1).fit(DATA[:-2], "0")
    news = fit.news(DATA[:-1], date=DATA.index[-1])
    assert len(news.releases) == SERIES and news.revisions == 0
    assert_allclose(news.before + news.releases["impact"].sum(), news.after)
    assert_allclose(news.after, fit.append(DATA[:-1]).forecast(1)["mean"].item())
    origins = DATA.index[[-3, -2]].tolist()
    result = ssf.backtest({"moving": fit.model}, DATA, "0", origins=origins, refit_every=2)
    wanted = [fit.forecast(1)["mean"].item(), news.after]
    assert_allclose(result.forecasts["forecast"], wanted, atol=1e-6)


@pytest.mark.slow
def test_one_new_law_serves_both_models():
    example = Path(__file__).parents[3] / "examples/new_law.py"
    assert len(example.read_text().splitlines()) < 30
    found = runpy.run_path(str(example))
    assert found["regression"].converged and found["factor_model"].converged


class Correlated(ssf.LoadingDynamics):
    def start(self, layout):
        return {"shocks": ssf.Covariance(np.eye(2) * layout.noise / 100)}

    def process(self, params, layout):
        return ssf.LoadingProcess(jnp.diag(jnp.array([1, 0.5])), params["shocks"], np.ones(2))


@pytest.mark.slow
def test_any_constraint_and_any_static_estimator(tmp_path):
    fit = ssf.TimeVaryingFactor(1, Correlated(), ssf.LADFactors(1)).fit(DATA.iloc[:, :6])
    assert_allclose(
        abs(np.corrcoef(fit.factors().T, ssf.LADFactors(1).fit(DATA.iloc[:, :6]).factors.T)), 1
    )
    assert fit.params["loading_shocks[0, 0, 1]"] == fit.params["loading_shocks[0, 1, 0]"]
    fit.save(tmp_path / "fit")
    assert ssf.load(tmp_path / "fit", own=[Correlated]).forecast(2).equals(fit.forecast(2))


def test_stacked_parameters_come_apart_again():
    trees = [{"a": ssf.Covariance(np.eye(2) * x), "b": ssf.Positive(x), "c": x} for x in (1.0, 3.0)]
    values = ssf.constrain(stacked(trees))
    assert_allclose([values["a"][1, 0, 0], values["b"][1], values["c"][1]], 3, rtol=1e-6)
    assert_allclose(unstacked(stacked(trees), 1)["a"].raw, trees[1]["a"].raw)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ssf.TimeVaryingFactor(1, "random-walk"), "LoadingDynamics"),
        (lambda: ssf.TimeVaryingFactor(1, estimator="pca"), "LADFactors"),
        (lambda: ssf.TimeVaryingFactor(1, estimator=ssf.LADFactors(2)), "same number"),
        (lambda: ssf.TimeVaryingFactor(3).fit(DATA.iloc[:, :3]), "more series"),
        (lambda: ssf.TimeVaryingFactor(1).fit(DATA[:93]), "drop '1'"),
        (lambda: ssf.TimeVaryingFactor(1, ssf.Break("1990-01")).fit(DATA), "both sides"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ssf.InputError, match=message):
        call()


def test_one_new_value_leaves_the_factors_as_uncertain_as_they_were():
    fit, row = fitted(), DATA.iloc[[-1], [9]].shift(1, "M")
    assert_allclose(fit.append(row).nowcast("0"), fit.forecast(2, series="0"))
