"""Each model's sweep keeps the joint law of all that it draws and of the data (Geweke, 2004)."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import ssfactor as ssf
from ssfactor import priors
from ssfactor.kalman import Observations
from ssfactor.models.custom._gibbs import SystemDraw
from ssfactor.models.time_varying._sampler import FactorDraw
from ssfactor.noise import NoiseDraw
from tests.geweke import LIMIT, both_moments, log_variances, sampler_of, z_scores

CHAINS, PERIODS = 1000, 10
IS_SEEN = np.ones((PERIODS, 3), bool)
IS_SEEN[[0, 4, 9], [0, 1, 2]] = False
PRIORS = {"noise": priors.LogNormal(-1, 0.5), "slope": priors.Beta(3, 3, -1, 1)}
START = {"noise": ssf.NonNegative(0.4), "slope": ssf.Interval(0.1, -1, 1)}
DESIGN = np.array([[1, 0], [0.5, 1], [0, -1]])
ROOT = np.array([[1, 0.6], [0, 0.5]])  # of the shocks' covariance, over the variance "noise"
VOLATILITY = ssf.StochasticVolatility(0.7, priors.LogNormal(-1, 0.3))


def build(params):
    return ssf.StateSpace(
        design=DESIGN,
        obs_var=jnp.array([params["noise"], 0.5, 1]),
        transition=params["slope"] * np.eye(2),
        state_cov=params["noise"] * ROOT.T @ ROOT,
        state_intercept=np.array([0.2, 0]),
        initial=ssf.Initial.known(np.zeros(2), np.eye(2)),
    )


def some_data():
    return np.where(IS_SEEN, np.random.default_rng(1).normal(size=IS_SEEN.shape), np.nan)


def volatility(rng, members):
    shock_sd = rng.lognormal(-1, 0.3, (CHAINS, members))
    return NoiseDraw({"shock_sd": shock_sd}, (np.exp(log_variances(rng, 0.7, shock_sd, PERIODS)),))


def from_the_prior(rng, coordinates, start, shock_variances):
    """Each chain's state of NUTS, with a step that it keeps, and its path of the states."""
    noise, slope = rng.lognormal(-1, 0.5, CHAINS), 2 * rng.beta(3, 3, CHAINS) - 1
    raw = np.column_stack([np.log(noise), 2 * np.arctanh(slope)])
    points = (raw - np.hstack(jax.tree.leaves(coordinates.centre))) / coordinates.steps
    nuts = jax.tree.map(lambda x: np.broadcast_to(x, (CHAINS, *x.shape)), start)
    shocks = np.sqrt(noise[:, None, None] * shock_variances) * rng.normal(size=(CHAINS, PERIODS, 2))
    states = [rng.normal(size=(CHAINS, 2))]
    for t in range(1, PERIODS):
        states.append([0.2, 0] + slope[:, None] * states[-1] + shocks[:, t] @ ROOT)
    return nuts._replace(point=points, step_size=np.full(CHAINS, 0.4)), np.stack(states, 1)


def observed(key, signal, variances):
    y = signal + jnp.sqrt(variances) * jax.random.normal(key, signal.shape)
    return jnp.where(IS_SEEN, y, jnp.nan)


def as_data(y):
    return Observations(jnp.nan_to_num(y), 1.0 * IS_SEEN, None)


def test_nuts_on_the_likelihood(monkeypatch):
    model = ssf.StateSpaceModel(build, START)
    sampler, start = sampler_of(
        lambda: model.posterior(some_data(), priors=PRIORS, warmup=0), monkeypatch
    )
    first = from_the_prior(np.random.default_rng(0), sampler.coordinates, start, 1.0)[0]

    def simulate(key, state):
        y = ssf.simulate(build(sampler.coordinates.params(state.point)), key, PERIODS).observations
        return jnp.where(IS_SEEN, y, jnp.nan), state

    def sweep(key, state, y):
        target = dataclasses.replace(sampler.target, data=as_data(y))
        return dataclasses.replace(sampler, target=target).sweep(key, state, 0)

    def statistics(state, y):
        lagged = jnp.tanh(jnp.nanmean(y[1:] * y[:-1]))
        return [*both_moments(state.point), state.point * lagged, state.point * jnp.nanstd(y)]

    assert z_scores(first, simulate, sweep, statistics, 4).max() < LIMIT


def test_a_system_with_laws_on_its_errors_and_its_correlated_shocks(monkeypatch):
    errors = {"x0": VOLATILITY, "x2": ssf.Outliers(0.2, [3])}
    model = ssf.StateSpaceModel(build, START, errors=errors, shocks=VOLATILITY)
    sampler, start = sampler_of(
        lambda: model.posterior(some_data(), priors=PRIORS, warmup=0), monkeypatch
    )
    rng = np.random.default_rng(0)
    outliers = NoiseDraw({}, (np.where(rng.random((CHAINS, PERIODS, 1)) < 0.2, 9.0, 1),))
    draws = [volatility(rng, 1), outliers, volatility(rng, 2)]
    parts = from_the_prior(rng, sampler.coordinates, start.parameters, draws[2].variance)

    def variances(state):
        own = sampler.coordinates.params(state.parameters.point)["noise"] * state.noise[0].variance
        return jnp.hstack([own, jnp.full_like(own, 0.5), state.noise[1].variance])

    def simulate(key, state):
        return observed(key, state.states @ DESIGN.T, variances(state)), state

    def sweep(key, state, y):
        return dataclasses.replace(sampler, data=as_data(y)).sweep(key, state, 0)

    def statistics(state, y):
        logs = [jnp.log(own.variance) for own in state.noise]
        sds = [jnp.log(state.noise[i].params["shock_sd"]) for i in (0, 2)]
        sizes = jnp.nanmean(jnp.abs(y - state.states @ DESIGN.T) / jnp.sqrt(variances(state)), 0)
        steps = jnp.arcsinh(jnp.diff(state.states, axis=0) ** 2)
        moments = both_moments(state.parameters.point, *sds, *(x.mean(0) for x in logs))
        return [*moments, sizes, state.states[0], (steps * logs[2][1:]).mean(0)]

    assert z_scores(SystemDraw(*parts, draws), simulate, sweep, statistics, 4).max() < LIMIT


@pytest.mark.parametrize("error_lags", [1, pytest.param(0, marks=pytest.mark.slow)])
def test_factors_with_moving_loadings(error_lags, monkeypatch):
    model = ssf.TimeVaryingFactor(2, ssf.RandomWalk())
    options = {
        "errors": VOLATILITY.at(scale=0.8),
        "shocks": VOLATILITY,
        "error_lags": error_lags,
        "priors": {"loading_variance": priors.LogNormal(-3, 0.7)},
    }
    sampler = sampler_of(lambda: model.posterior(some_data(), **options), monkeypatch)[0]
    rng = np.random.default_rng(0)
    transitions = rng.normal(0, 0.5, (3 * CHAINS, 2, 2))
    transitions = transitions[np.abs(np.linalg.eigvals(transitions)).max(1) < 1][:CHAINS]
    errors, shocks = volatility(rng, 3), volatility(rng, 2)
    factors = [rng.normal(size=(CHAINS, 2))]
    for t in range(1, PERIODS):
        shock = np.sqrt(sampler.model.shock_var * shocks.variance[:, t]) * rng.normal(
            size=(CHAINS, 2)
        )
        factors.append(np.einsum("cij,cj->ci", transitions, factors[-1]) + shock)
    logs = rng.normal(-3, 0.7, (CHAINS, 3, 1))
    steps = rng.normal(size=(CHAINS, PERIODS, 3, 2))
    steps[:, 1:] *= np.exp(logs / 2)[:, None]
    first = FactorDraw(
        factors=np.stack(factors, 1),
        transition=transitions,
        dynamics=logs - sampler.prior.centres,
        loadings=steps.cumsum(1),
        last_states=steps.sum(1),
        residuals=np.zeros((CHAINS, PERIODS, 3)),
        error_ar=error_lags * stats.truncnorm(-2, 2, 0, 0.5).rvs((CHAINS, 3), rng),
        errors=errors._replace(parts=(0.64 * errors.variance,)),
        shocks=shocks,
    )

    def simulate(key, state):
        own = jnp.sqrt(state.errors.variance) * jax.random.normal(key, (PERIODS, 3))
        residuals = [own[0] / jnp.sqrt(1 - state.error_ar**2)]
        for shock in own[1:]:
            residuals.append(state.error_ar * residuals[-1] + shock)
        y = jnp.einsum("tik,tk->ti", state.loadings, state.factors) + jnp.stack(residuals)
        y, residuals = jnp.where(IS_SEEN, y, jnp.nan), jnp.stack(residuals)
        return y, state._replace(residuals=residuals if error_lags else 0 * y + residuals)

    def sweep(key, state, y):
        return dataclasses.replace(sampler, values=y).sweep(key, state, 0)

    def statistics(state, y):
        levels = [jnp.log(own.variance).mean() for own in (state.errors, state.shocks)]
        sizes = [jnp.log(jnp.mean(x**2)) for x in (state.factors, state.loadings)]
        sizes += [
            jnp.log(jnp.nanmean(x**2)) for x in (state.residuals, jnp.diff(state.loadings, axis=0))
        ]
        lagged = jnp.tanh(state.factors[1:].T @ state.factors[:-1] / PERIODS)
        moments = both_moments(state.transition, state.dynamics.mean(), *levels)
        serial = both_moments(state.error_ar) if error_lags else []
        return [*moments, *sizes, *serial, jnp.sum(lagged * state.transition), sizes[0] * levels[1]]

    assert z_scores(first, simulate, sweep, statistics, 8).max() < LIMIT
