"""Rows that only fill up a shape change nothing."""

import jax
import numpy as np
import pytest

from ssfactor import kalman
from tests import oracle


def test_few_sizes_and_little_waste():
    sizes = [kalman.rounded_up(n) for n in range(1, 4097)]
    assert all(n <= size <= max(n + 31, 1.125 * n) for n, size in enumerate(sizes, 1))
    assert len(set(sizes)) == 40


@pytest.mark.parametrize(
    ("method", "standardized", "options"),
    [
        ("collapsed", True, {"intercepts": False, "exact": (5,), "zero_variances": (5,)}),
        ("collapsed", False, {"exact": (0,)}),
        ("square-root", False, {}),
        pytest.param("parallel", False, {"exact": (0,)}, marks=pytest.mark.slow),
        pytest.param("collapsed", False, {"diffuse": (0,)}, marks=pytest.mark.slow),
    ],
)
def test_complete_data_stay_complete_with_the_same_value_and_gradient(
    method, standardized, options
):
    case = oracle.random_case(0, n_states=2, **options)
    data = kalman.Observations.of(case.y, standardized).padded(32)
    assert data.observed is None
    run = jax.jit(jax.value_and_grad(kalman.loglik), static_argnames=("method", "fallback"))
    found = run(case.system(), data, method=method, fallback=False)
    plain = run(case.system(), case.y, method="univariate", fallback=False)
    jax.tree.map(oracle.assert_close, found, plain)


def test_a_system_that_varies_is_padded_with_its_data():
    case = oracle.random_case(0, varying=("design", "state_cov"))
    system, data = kalman.padded(case.system(), kalman.Observations.of(case.y))
    smoothed = kalman.kalman_smoother(system, data, "univariate")
    oracle.assert_close(np.asarray(smoothed.cov)[:8], oracle.kalman_smoother(case).cov)
