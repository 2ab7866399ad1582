"""Impossible values, false promises, and inputs that are easily misread."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.kalman import _validity

Y = np.random.default_rng(0).normal(size=(20, 3))


def system(**changes):
    settings = {
        "design": np.array([[1.0, 0], [0.5, 0], [1, 1]]),
        "obs_var": np.ones(3),
        "transition": np.eye(2) / 2,
        "state_cov": np.eye(2),
        "initial": ssf.Initial.known(np.zeros(2), np.eye(2)),
    }
    return ssf.StateSpace(**settings | changes)


def correlated(value, size=2):
    return jnp.eye(size).at[0, 1].set(value).at[1, 0].set(value)


@pytest.mark.parametrize(
    "changes",
    [
        lambda x: {"obs_var": jnp.ones(3).at[1].set(1 - x)},
        lambda x: {"state_cov": jnp.eye(2).at[1, 1].set(1 - x)},
        lambda x: {"state_cov": correlated(x)},
        lambda x: {"obs_var": None, "obs_cov": correlated(x, 3)},
        lambda x: {"initial": ssf.Initial.known(np.zeros(2), correlated(x))},
    ],
    ids=["noise", "shock", "shocks", "errors", "start"],
)
def test_a_negative_variance_under_a_trace(changes):
    loglik = jax.jit(lambda x: ssf.loglik(system(**changes(x)), Y, "univariate", fallback=False))
    assert np.isfinite(loglik(1.0)) and loglik(1.01) == -np.inf


def test_nor_does_the_other_path_take_it():
    both = jax.jit(jax.value_and_grad(lambda h: ssf.loglik(system(obs_var=jnp.full(3, h)), Y)))
    value, slope = both(-0.1)
    assert value == -np.inf and slope != 0


@pytest.mark.parametrize("exact", [None, 1, (0,)])
def test_a_false_number_of_loaded_states(exact):
    with pytest.raises(ssf.InputError, match="`n_loaded` is 1, but series 2"):
        ssf.loglik(system(n_loaded=1, exact=exact), Y)


def test_known_values_are_checked_beside_traced_ones():
    with pytest.raises(ssf.InputError, match="n_loaded"):
        jax.jit(lambda q: ssf.loglik(system(n_loaded=1, state_cov=q * jnp.eye(2)), Y))(1.0)


def test_a_false_promise_under_a_trace_changes_the_path():
    found = jax.jit(ssf.loglik)(system(n_loaded=1, exact=()), Y)
    assert found == pytest.approx(float(ssf.loglik(system(exact=()), Y)))


def test_false_signals():
    weights, rows = np.ones((3, 1)), np.ones((20, 1, 2))
    blocks = {x: ssf.BlockDiagonal.identity(2) for x in ("transition", "state_cov")}
    design = np.ones((20, 3, 2))
    design[7, 1, 0] = 1.001
    with pytest.raises(ssf.InputError, match="series 1 is not what `signals` says"):
        ssf.loglik(system(design=design, signals=(weights, rows), **blocks), Y)


@pytest.mark.parametrize("kind", [list, np.array, jnp.array])
def test_exact_as_a_mask(kind):
    assert system(exact=kind([False, False, True])).exact == (2,)
    assert system(exact=kind([2])).exact == (2,)


@pytest.mark.parametrize("exact", [[True, False], [0.5]])
def test_exact_that_is_neither_positions_nor_a_mask(exact):
    with pytest.raises(ssf.InputError, match="`exact`"):
        system(exact=exact)


@pytest.mark.parametrize("kind", [float, int, list])
def test_masked_cells_are_missing(kind):
    y = np.round(5 * Y)
    y[3, 1] = -999
    masked = np.ma.masked_equal(y.astype(int if kind is int else float), -999)
    right = ssf.loglik(system(exact=()), np.where(y == -999, np.nan, y))
    assert ssf.loglik(system(exact=()), list(masked) if kind is list else masked) == right


def test_a_masked_entry_of_a_system_is_refused():
    with pytest.raises(ssf.InputError, match="obs_var"):
        ssf.loglik(system(obs_var=np.ma.masked_equal([1.0, 2, 3], 2)), Y)


@pytest.mark.parametrize("declared", [np.diag, ssf.BlockDiagonal.diagonal])
def test_the_first_variance_of_a_diffuse_state_is_not_used(declared):
    def loglik(first):
        initial = ssf.Initial.known(np.zeros(2), declared(np.array([first, 1.0])), [True, False])
        return ssf.loglik(system(initial=initial), Y, "univariate", fallback=False)

    assert loglik(-1.0) == loglik(0.0) > -np.inf


@pytest.mark.parametrize("states", [3, 10])
def test_one_indefinite_period_among_many_is_found_under_a_trace(states):
    def valid(last):
        covs = jax.numpy.ones((5, states, states)).at[3, -1, -1].set(last)
        return _validity.is_valid(
            ssf.StateSpace(
                design=np.ones((1, states)),
                obs_var=np.ones(1),
                transition=np.eye(states),
                state_cov=covs,
                initial=ssf.Initial.diffuse(),
            )
        )

    assert jax.jit(valid)(1.0) and not jax.jit(valid)(0.99)
