"""Each law's Gibbs step keeps the joint law of its parameters, its variances and the errors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor import priors
from ssfactor.noise import NoiseDraw
from tests.geweke import LIMIT, both_moments, log_variances, z_scores

CHAINS, PERIODS = 2000, 12
IS_SEEN = np.arange(PERIODS) != 4
SCALE = priors.LogNormal(0.5, 0.4)
SHOCK_SD = priors.OfSquare(priors.InverseGamma(4, 1))
VOLATILITY = ssf.StochasticVolatility(priors.Beta(4, 2, -1, 1), SHOCK_SD, SCALE)


def volatility(rng, is_walk=False):
    params = {
        "persistence": 2 * rng.beta(4, 2, CHAINS) - 1,
        "shock_sd": rng.gamma(4, 1, CHAINS) ** -0.5,
        "scale": rng.lognormal(0.5, 0.4, CHAINS),
    }
    path = log_variances(rng, params["persistence"], params["shock_sd"], PERIODS)
    if is_walk:
        del params["persistence"]
        path = params["shock_sd"][:, None] * rng.normal(size=path.shape).cumsum(1)
    return params, params["scale"][:, None] ** 2 * np.exp(path)


def outliers(rng):
    probability = rng.beta(2, 6, CHAINS)
    is_outlier = rng.random((CHAINS, PERIODS)) < probability[:, None]
    return {"probability": probability}, np.where(
        is_outlier, rng.choice([4.0, 25], is_outlier.shape), 1
    )


def student(rng):
    freedom = rng.uniform(2.5, 12, (CHAINS, 1))
    return {"freedom": freedom[:, 0]}, (freedom - 2) / rng.chisquare(freedom, (CHAINS, PERIODS))


def constant(rng):
    scale = rng.lognormal(0.5, 0.4, CHAINS)
    return {"scale": scale}, np.tile(scale[:, None] ** 2, PERIODS)


def garch(rng):
    params, variances = constant(rng)
    return params | {
        "persistence": rng.beta(4, 2, CHAINS),
        "response": rng.beta(2, 2, CHAINS),
    }, variances


def with_errors(key, state):
    errors = jnp.sqrt(state.variance) * jax.random.normal(key, (PERIODS,))
    return jnp.where(IS_SEEN, errors, jnp.nan), state


def with_garch_errors(key, state):
    level, persistence, response = (state.params[x] for x in ("scale", "persistence", "response"))

    def period(variance, row):
        error = jnp.sqrt(variance) * row[0]
        newest = (1 - response) * variance + response * jnp.where(row[1], error**2, variance)
        return level**2 + persistence * (newest - level**2), (error, variance)

    sizes = jnp.sqrt(state.parts[1]) * jax.random.normal(key, (PERIODS,))
    errors, variances = jax.lax.scan(period, level**2, (sizes, IS_SEEN))[1]
    return jnp.where(IS_SEEN, errors, jnp.nan), state._replace(parts=(variances, state.parts[1]))


def statistics(state, errors):
    logs = [jnp.log(part) for part in state.parts]
    sizes = jnp.nanmean(jnp.abs(errors) / jnp.sqrt(state.variance))
    paths = [value for own in logs for value in (own[0], own[4], own.mean())]
    params = [jnp.arcsinh(value) for value in state.params.values()]
    return [*both_moments(*params, *paths), sizes, *(x * logs[0].var() for x in params)]


def scores(law, draws, simulate=with_errors):
    rng = np.random.default_rng(0)
    params, parts = zip(*(draw(rng) for draw in draws), strict=True)
    first = NoiseDraw({name: x for own in params for name, x in own.items()}, parts)
    return z_scores(first, simulate, law.draw, statistics)


STUDENT = ssf.StudentT(priors.Uniform(2.5, 12))
CASES = {
    "volatility": (VOLATILITY, [volatility]),
    "a random walk with outliers": (
        VOLATILITY.at(persistence=1) * ssf.Outliers(priors.Beta(2, 6), [2, 5]),
        [lambda rng: volatility(rng, True), outliers],
    ),
    "Student t": (STUDENT * ssf.Gaussian(SCALE), [student, constant]),
    "GARCH with t": (
        ssf.GARCH(priors.Beta(4, 2), priors.Beta(2, 2), SCALE) * STUDENT,
        [garch, student],
        with_garch_errors,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_joint_law_is_kept(name):
    assert scores(*CASES[name]).max() < LIMIT


def test_the_test_fails_if_a_block_forgets_its_jacobian(monkeypatch):
    monkeypatch.setattr(ssf.Positive, "log_jacobian", property(lambda _: 0.0))
    assert scores(*CASES["volatility"]).max() > 2 * LIMIT
