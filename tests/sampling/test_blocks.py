import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor import gibbs, priors
from ssfactor.sampling._blocks import _is_invertible
from tests.geweke import LIMIT, both_moments, z_scores

CHAINS, PERIODS = 3000, 8


def test_a_regression_with_gaps_keeps_its_joint_law():
    rng = np.random.default_rng(0)
    regressors, weights = rng.normal(size=(PERIODS, 2)) + 1, rng.uniform(0.3, 3, PERIODS)
    first = rng.normal([1, -1], [0.5, 2], (CHAINS, 2)), 2 / rng.gamma(3, 1, CHAINS)

    def simulate(key, state):
        errors = jnp.sqrt(state[1] * weights) * jax.random.normal(key, (PERIODS,))
        return (regressors @ state[0] + errors).at[2].set(jnp.nan), state

    def sweep(key, state, y):
        one, two = jax.random.split(key)
        prior = priors.Normal([1, -1], [0.5, 2])
        slopes = gibbs.draw_coefficients(one, y, regressors, state[1] * weights, prior)
        errors = (y - regressors @ slopes) / np.sqrt(weights)
        return slopes, gibbs.draw_variance(two, errors, priors.InverseGamma(3, 2))

    def statistics(state, y):
        return [*both_moments(state[0], jnp.log(state[1])), state[0].prod(), state[0] * y[0]]

    assert z_scores(first, simulate, sweep, statistics).max() < LIMIT


def is_invertible(coefficients):
    return np.abs(np.roots([1, *coefficients])).max() < 1


def test_a_moving_average_keeps_its_joint_law():
    rng = np.random.default_rng(0)
    first = np.array([x for x in rng.normal(0, 0.6, (2 * CHAINS, 2)) if is_invertible(x)])
    earlier, variances = np.array([1.5, -0.7]), rng.uniform(0.3, 3, PERIODS)

    def simulate(key, state):
        shocks = np.sqrt(variances) * jax.random.normal(key, (PERIODS,))
        whole = jnp.concatenate([earlier[::-1], shocks])
        return shocks + state[0][0] * whole[1:-1] + state[0][1] * whole[:-2], (state[0], shocks)

    def sweep(key, state, y):
        return gibbs.draw_moving_average(key, *state, earlier, variances, priors.Normal(0, 0.6))

    def statistics(state, y):
        return [*both_moments(state[0], state[1][-1]), state[0] * y[0], state[1][1] * y[1]]

    first = first, np.zeros((len(first), PERIODS))
    assert z_scores(first, simulate, sweep, statistics).max() < LIMIT


def test_invertibility_is_that_of_the_roots():
    draws = np.random.default_rng(0).normal(0, 0.7, (300, 3))
    with jax.enable_x64():
        found = jax.jit(jax.vmap(_is_invertible))(draws)
    assert found.tolist() == list(map(is_invertible, draws)) and 0.2 < found.mean() < 0.8


def test_a_conjugate_block_refuses_another_prior():
    with pytest.raises(ssf.InputError, match="InverseGamma"):
        gibbs.draw_variance(None, np.ones(3), priors.Gamma(1, 1))
