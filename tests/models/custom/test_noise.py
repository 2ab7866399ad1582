"""A user's model with laws of noise: its filter, its fit and its outlook."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ssfactor as ssf
from ssfactor import priors

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")


def level(params):
    return ssf.StateSpace(
        design=np.ones((1, 1)),
        obs_var=jnp.full(1, params["noise"]),
        transition=np.ones((1, 1)),
        state_cov=jnp.full((1, 1), params["drift"]),
        initial=ssf.Initial.known(np.zeros(1), np.ones((1, 1))),
    )


START = {"noise": ssf.Positive(1.5), "drift": ssf.Positive(0.2)}


def loglik(model, y):
    likelihood = model.likelihood(y)
    with jax.enable_x64():
        return float(likelihood(likelihood.start))


@pytest.mark.parametrize("kind", ["errors", "shocks"])
def test_with_one_law_the_filter_is_the_collapsed_mixture(kind):
    y = np.array([0.3, -1.0, 9.0, np.nan, 0.5, 1.5, -7.0, 0.2])
    multiples, chances = np.array([1.0, 9, 49]), np.array([0.9, 0.05, 0.05])
    mean, variance, total = 0.0, 1.0, 0.0
    for t, value in enumerate(y):
        shocks = 0.2 * (multiples if kind == "shocks" else np.ones(3)) * (t > 0)
        noise = 1.5 * (multiples if kind == "errors" else np.ones(3))
        if np.isnan(value):
            variance += chances @ shocks
            continue
        spread = variance + shocks + noise
        weights = chances * stats.norm.pdf(value, mean, np.sqrt(spread))
        total += np.log(weights.sum())
        # The state has the mixture's mean, and the variance of the one normal law with that mean.
        common = weights.sum() / (weights @ (1 / spread))
        prior = variance + shocks[0] if kind == "errors" else common - 1.5
        mean, variance = mean + prior / common * (value - mean), prior - prior**2 / common
    model = ssf.StateSpaceModel(level, START, **{kind: ssf.Outliers(0.1, [3, 7])})
    assert_allclose(loglik(model, y), total, rtol=1e-10)


def test_with_several_laws_the_filter_is_close_to_a_particle_filter():
    rng, count = np.random.default_rng(0), 50_000

    def moved(logs, levels):
        logs = 0.9 * logs + 0.3 * rng.normal(size=logs.shape)
        return logs, levels + np.sqrt(0.2 * np.exp(logs[0])) * rng.normal(size=levels.shape)

    def first(size):
        return 0.3 / np.sqrt(0.19) * rng.normal(size=(2, size)), rng.normal(size=size)

    truth, (logs, levels), y, total = first(1), first(count), [], 0.0
    for _ in range(100):
        y.append(truth[1][0] + np.sqrt(1.5 * np.exp(truth[0][1, 0])) * rng.normal())
        weights = stats.norm.pdf(y[-1], levels, np.sqrt(1.5 * np.exp(logs[1])))
        total += np.log(weights.mean())
        kept = rng.choice(count, count, p=weights / weights.sum())
        truth, (logs, levels) = moved(*truth), moved(logs[:, kept], levels[kept])
    law = ssf.StochasticVolatility(0.9, 0.3)
    found = loglik(ssf.StateSpaceModel(level, START, errors=law, shocks=law), np.array(y))
    assert (
        abs(found - total)
        < 0.7
        < abs(loglik(ssf.StateSpaceModel(level, START), np.array(y)) - total)
    )


def constant_mean(params):
    return level({"noise": params["level"], "drift": 1.0}).replace(
        design=jnp.zeros((1, 1)), obs_intercept=jnp.full(1, params["mean"])
    )


def garch_variances(y, mean, level, persistence, response):
    variances = [level]
    for error in y - mean:
        variances.append(
            level + persistence * ((1 - response) * variances[-1] + response * error**2 - level)
        )
    return np.array(variances)


@pytest.fixture(scope="module")
def returns():
    with jax.enable_x64():
        errors = np.array(ssf.GARCH(0.9, 0.2, 2).simulate(jax.random.key(3), 400).errors)
    errors[-1] = 9
    return pd.Series(1 + errors, pd.period_range("1990-01", periods=400, freq="M"), name="r")


GARCH = ssf.StateSpaceModel(
    constant_mean, {"level": ssf.Positive(3.0), "mean": 0.5}, errors=ssf.GARCH()
)


@pytest.mark.slow
def test_a_garch_fit_is_that_of_a_plain_likelihood(returns, tmp_path):
    y = returns.to_numpy()

    def deviance(point):
        return -stats.norm.logpdf(y, point[0], np.sqrt(garch_variances(y, *point)[:-1])).sum()

    bounds = [(None, None), (0.1, None), (0, 0.999), (0, 1)]
    wanted = optimize.minimize(deviance, [1, 4, 0.9, 0.2], bounds=bounds, tol=1e-12)
    GARCH.fit(returns, search=False).save(tmp_path / "fit.zip")
    fit = ssf.load(tmp_path / "fit.zip", [constant_mean])
    params = fit.params[["mean", "level", "errors.persistence[r]", "errors.response[r]"]]
    assert fit.converged
    assert_allclose(fit.loglik, -wanted.fun, atol=1e-5)
    assert_allclose(params, wanted.x, rtol=5e-3)

    variances = garch_variances(y, *params)
    assert_allclose(fit.volatility()["errors", "r"], np.sqrt(variances[:-1]))
    ahead = params.iloc[1] + params.iloc[2] ** np.arange(6) * (variances[-1] - params.iloc[1])
    assert_allclose(fit.forecast(6)["sd"], np.sqrt(ahead))
    draws = fit.outlook(6, draws=20_000, parameter_draws=60).draws()["r"].unstack()
    assert_allclose(draws.std(), np.sqrt(ahead), rtol=0.12)
    assert stats.kurtosis(draws.iloc[:, 0]) < 0.15 < stats.kurtosis(draws.iloc[:, -1])


@pytest.mark.slow
def test_a_garch_system_has_the_posterior_of_the_noise_alone(returns, optimised):
    scale = priors.LogNormal(0.7, 0.5)
    alone = ssf.GARCH(scale=scale).posterior(returns - 1, thin=3).summary()
    start = {"level": ssf.Fixed(1.0), "mean": ssf.Fixed(1.0)}
    model = ssf.StateSpaceModel(constant_mean, start, errors=ssf.GARCH(scale=scale))
    posterior = model.posterior(returns, draws=600, warmup=150, chains=2, path_draws=40)
    table = (
        posterior.summary().loc[[f"errors.{name}[r]" for name in alone.index]].set_axis(alone.index)
    )
    assert (abs(table["median"] - alone["median"]) < 0.3 * alone["sd"]).all()
    assert posterior.path("error_volatility").loc["r"].index.equals(returns.index)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfactor.ConvergenceWarning")
def test_an_outlier_moves_neither_a_fits_level_nor_a_posteriors(optimised):
    rng = np.random.default_rng(0)
    truth = 0.3 * rng.normal(size=150).cumsum()
    y = truth + rng.normal(size=150) + 25 * np.isin(np.arange(150), [40, 149])
    model = ssf.StateSpaceModel(level, START, errors=ssf.StudentT(), states=["level"])
    fit = model.fit(y, search=False)
    assert fit.converged and fit.params["errors.freedom[x0]"] < 5
    assert np.abs(fit.states()["level"] - truth).max() < 1.5
    news = fit.news(pd.DataFrame({"x0": [truth[-1] + 1]}, [150]), "x0", 151)
    assert_allclose(news.before + news.revisions + news.releases["impact"].sum(), news.after)

    posterior = model.posterior(y, draws=200, warmup=200, thin=1, chains=2)
    assert np.abs(posterior.states().loc["level", "mean"] - truth).max() < 1.5
    assert set(posterior.path("error_tails").loc["x0", "median"].nlargest(2).index) == {40, 149}
    assert abs(posterior.outlook(1, parameter_draws=50).table()["median"].iloc[0] - truth[-1]) < 1.5


def correlated(params):
    return level(params).replace(obs_var=None, obs_cov=jnp.ones((1, 1)))


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (level, {"errors": "t"}, "must be a law"),
        (level, {"errors": {"y": ssf.StudentT()}}, "names 'y', which is none of 'x0'"),
        (
            lambda x: level(x | {"drift": 0.0}),
            {"shocks": {"state_1": ssf.StudentT()}},
            "no variance",
        ),
        (
            lambda x: level(x).with_ar_errors(0.5),
            {"errors": ssf.StudentT()},
            "AR errors are states",
        ),
        (correlated, {"shocks": ssf.StudentT()}, "obs_var"),
        (level, {"errors": ssf.GARCH(), "shocks": ssf.StudentT()}, "GARCH cannot be sampled"),
    ],
)
def test_mistakes_are_named(build, options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.StateSpaceModel(build, START, **options).posterior(np.arange(9.0) % 4)
