"""The smoother's covariances for a system of blocks, whichever path computed them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.kalman import _covariances
from tests.oracle import assert_close


def system_and_data(series, periods=5):
    rng = np.random.default_rng(0)
    system = ssf.StateSpace(
        design=rng.normal(size=(series, 3)),
        obs_var=np.ones(series),
        transition=ssf.BlockDiagonal(np.tri(2) / 2, np.eye(1) / 3),
        state_cov=ssf.BlockDiagonal(np.eye(2), np.eye(1)),
        initial=ssf.Initial.known(np.zeros(3), np.eye(3)),
        exact=(),
    )
    return system, rng.normal(size=(periods, series))


@pytest.mark.parametrize("series", [48, 49])
def test_code_for_blocks_and_code_for_arrays_both_work(series):
    system, y = system_and_data(series)
    found, plain = ssf.kalman_smoother(system, y), ssf.kalman_smoother(system, y, "univariate")
    for name in ("cov", "state_disturbance_cov"):
        cov, right = getattr(found, name), np.asarray(getattr(plain, name))
        assert isinstance(cov, ssf.BlockDiagonal) and cov.layout == ((1, 2), (1, 1))
        assert_close(cov.diagonal_entries(), np.diagonal(right, 0, 1, 2))
        assert_close(cov[2].dense(), right[2] * [[1, 1, 0], [1, 1, 0], [0, 0, 1]])
        for use in (
            np.asarray,
            lambda x: x[:, 0, 2],
            lambda x: x[-1][2][0],
            lambda x: np.array(list(x)),
            lambda x: jnp.diagonal(x, axis1=1, axis2=2),
            lambda x: 2 * x[0] @ np.ones((3, 1)) - np.ones((3, 3)) @ x[1].T / x.sum(),
            jax.jit(lambda x: jnp.einsum("tij,tji->t", x, x)),
            lambda x: ssf.Initial.known(np.zeros(3), x[-1]).cov,
        ):
            assert_close(use(cov), use(right))


def test_covariances_too_large_to_keep_do_not_pass_zeros_for_them(monkeypatch):
    monkeypatch.setattr(_covariances, "_MOST_ENTRIES", 10)
    cov = ssf.kalman_smoother(*system_and_data(2, periods=4)).cov
    assert cov.diagonal_entries().shape == (4, 3)
    with pytest.raises(ssf.InputError, match="diagonal_entries"):
        cov[:, 0, 2]
