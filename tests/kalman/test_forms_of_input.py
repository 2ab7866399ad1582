"""The same system or number, written in another way, gives the same answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.kalman import BlockDiagonal, Observations

Y = np.random.default_rng(0).normal(size=(12, 2))
PARTS = {
    "design": np.array([[1, 0.5], [0.2, 1]]),
    "obs_var": np.ones(2),
    "transition": np.diag([0.5, 0.3]),
    "state_cov": np.diag([1.0, 2.0]),
    "initial": ssf.Initial.stationary(),
}
SYSTEM = ssf.StateSpace(**PARTS)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("transition", lambda: BlockDiagonal(0.5 * np.eye(1), 0.3 * np.eye(1))),
        ("state_cov", lambda: BlockDiagonal.diagonal([1.0, 2.0])),
        ("state_cov", lambda: jnp.array([[1, 0], [0, 2]])),
    ],
    ids=["blocks beside a dense covariance", "blocks beside a dense transition", "integers"],
)
def test_a_matrix_in_another_form(name, form):
    assert_allclose(ssf.loglik(ssf.StateSpace(**PARTS | {name: form()}), Y), ssf.loglik(SYSTEM, Y))


def test_counts_may_be_numpy_integers():
    assert ssf.simulate(SYSTEM, jax.random.key(0), np.int64(5)).states.shape == (5, 2)
    assert ssf.forecast(SYSTEM, Y, np.int64(3)).mean.shape == (3, 2)
    counts = {name: np.int64(8) for name in ("population", "memory", "generations", "seed")}
    with jax.numpy_rank_promotion("allow"):
        found = ssf.maximize(lambda x: -jnp.sum((x - 1) ** 2), np.zeros(2), **counts)
    assert_allclose(found.params, 1)


def test_padding_twice_adds_no_observation():
    assert Observations.of(Y).padded(16).padded(32).mask.sum() == Y.size
