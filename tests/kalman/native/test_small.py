"""The kernels for a few series and states, in each of their sizes."""

import jax
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor import kalman
from ssfactor.kalman.tools import _states
from tests import oracle
from tests.kalman.native.test_agreement import EVERYTHING


def drawn(system, y, normals):
    data = kalman.Observations.of(y)
    run = jax.jit(kalman.native.simulation_smoother, static_argnums=0)
    return run(_states._by_scan, system, data, normals)


def dense_draws(case, normals):
    """a⁺ + E[a | y] - E[a | y⁺], from the dense smoother."""
    size, mean = len(case.mask), oracle.kalman_smoother(case).mean
    for own in normals:
        path = kalman.simulated(kalman.promoted(case.system())[0], own)
        twin = oracle.Case(case.arrays, np.where(np.isnan(case.y), np.nan, path.observations))
        yield mean + path.states[:, :size] - oracle.kalman_smoother(twin).mean


@pytest.mark.parametrize(("states", "series"), [(1, 1), (2, 3), (3, 1), (7, 2), (10, 2)])
def test_likelihoods_and_draws_are_the_dense_ones(states, series):
    for seed in range(4):
        exact = (0,) if seed >= 2 and states > 1 else ()
        case = oracle.random_case(
            seed,
            n_states=states,
            n_series=series,
            varying=EVERYTHING,
            missing=0.2,
            zero_variances=exact,
        )
        if seed % 2:  # independent shocks in some periods, and one of them absent
            case.arrays["state_cov"][2:6] *= np.eye(states)
            case.arrays["state_cov"][3, -1, -1] = 0
        oracle.assert_close(ssf.loglik(case.system(), case.y), oracle.loglik(case))
        normals = np.random.default_rng(seed).normal(size=(2, 8, states + series))
        found = drawn(case.system(), case.y, normals)
        assert found.is_sound
        oracle.assert_close(found.states, list(dense_draws(case, normals)))


def test_a_cell_that_earlier_ones_imply_is_left_to_the_general_kernel():
    case = oracle.random_case(0, n_series=2, varying=EVERYTHING, zero_variances=(0, 1))
    for array in (case.arrays["design"].swapaxes(-1, -2), case.arrays["obs_intercept"], case.y):
        array[..., 1] = array[..., 0]
    once = np.column_stack([case.y[:, 0], np.full(8, np.nan)])
    oracle.assert_close(
        ssf.loglik(case.system(), case.y), oracle.loglik(oracle.Case(case.arrays, once))
    )
    normals = np.random.default_rng(0).normal(size=(1, 8, 5))
    oracle.assert_close(*(drawn(case.system(), y, normals).states for y in (case.y, once)))


@pytest.mark.parametrize("first", [1.0, 1e6])
def test_the_scalar_likelihood_has_the_error_of_its_gradient(first):
    case = oracle.random_case(0, n_states=1, n_series=1, varying=EVERYTHING, missing=0.2)
    system = case.changed(initial_cov=np.full((1, 1), first)).system()
    with_gradient = jax.value_and_grad(
        lambda own: tuple(kalman.loglik_and_error(own, case.y)), has_aux=True
    )
    error = jax.jit(with_gradient)(system)[0][1]
    np.testing.assert_allclose(kalman.loglik_and_error(system, case.y).error, error, rtol=1e-3)


def test_a_negative_variance_among_independent_shocks_leaves_no_likelihood():
    case = oracle.random_case(0, n_series=2, varying=EVERYTHING)
    case.arrays["state_cov"] *= np.eye(3)
    case.arrays["state_cov"][4, 1, 1] = -1e-3
    assert jax.jit(ssf.loglik)(case.system(), case.y) == -np.inf
