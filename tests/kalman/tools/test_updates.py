"""Residuals and gains from the filter's predictions, against the univariate scan of a trace."""

import jax
import numpy as np
import pytest

from ssfactor import kalman
from ssfactor.kalman.tools._updates import updates_of
from tests import oracle
from tests.oracle import assert_close

SIZES = {"n_periods": 11, "n_series": 20, "n_states": 12}
NARROW = {"zero_variances": (3, 19), "exact": (3, 19), "n_loaded": 2, "missing": 0.2}


def results(system, y):
    return (
        kalman.standardized_errors(system, y),
        kalman.contribution(system, y, (3, 17)),
        kalman.variance_ratio(system, y, (3, 17)),
    )


traced = jax.jit(results)


def check(case):
    system = case.system()
    for found, expected in zip(results(system, case.y), traced(system, case.y), strict=True):
        assert (np.isnan(found) == np.isnan(expected)).all()
        assert_close(np.nan_to_num(found), np.nan_to_num(expected))
    return updates_of(system, kalman.Observations.of(case.y))


@pytest.mark.parametrize("seed", range(2))
def test_series_that_see_few_directions(seed):
    updates = check(oracle.random_case(seed, blank_rows=(4,), **SIZES, **NARROW))
    assert len(updates.predicted.basis) == 4 and len(updates.blocks) == 2


@pytest.mark.slow
def test_a_system_that_varies():
    varying = ("design", "obs_var", "obs_intercept", "transition", "state_cov")
    assert check(oracle.random_case(0, varying=varying, missing=0.2, **SIZES)) is not None


def test_a_redundant_cell_is_left_to_the_scan():
    case = oracle.random_case(0, blank_rows=(4,), **SIZES, **NARROW)
    case.arrays["design"][19] = 3 * case.arrays["design"][3]
    case.arrays["obs_intercept"][19] = 3 * case.arrays["obs_intercept"][3]
    case.y[:, 19] = 3 * case.y[:, 3]
    assert check(case) is None


def test_the_ratio_of_a_few_states_goes_by_stretches_of_periods():
    case = oracle.random_case(0, blank_rows=(4,), **SIZES, **NARROW)
    posterior = kalman.FilterRun(case.system(), kalman.Observations.of(case.y))
    system, data = posterior.padded()
    whole = kalman.variance_ratio(system, data, (3, 17))
    assert_close(posterior.variance_ratio([3, 17], "sample", 1), whole[:11, :1])


def test_single_precision():
    case = oracle.random_case(0, **SIZES, **NARROW)
    expected = np.asarray(kalman.standardized_errors(case.system(), case.y))
    with jax.enable_x64(False):
        system, y = jax.tree.map(np.float32, (case.system(), case.y))
        found = kalman.standardized_errors(system, y)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-2)
