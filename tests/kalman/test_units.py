"""A change of units changes only the units of the answer."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from ssfactor import kalman
from tests import oracle

smoother = jax.jit(kalman.kalman_smoother, static_argnames="method")
pytestmark = pytest.mark.parametrize("scale", [1e-12, 1e12])


def check_in_units(case, series, states, method):
    """Multiply each series and each state by its own factor."""
    factors = {
        "design": np.outer(series, 1 / states),
        "obs_intercept": series,
        "obs_var": series**2,
        "obs_cov": np.outer(series, series),
        "transition": np.outer(states, 1 / states),
        "state_intercept": states,
        "state_cov": np.outer(states, states),
        "initial_mean": states,
        "initial_cov": np.outer(states, states),
    }
    system = case.system({name: array * factors[name] for name, array in case.arrays.items()})
    result = jax.tree.map(np.asarray, smoother(system, case.y * series, method))
    expected = oracle.kalman_smoother(case)
    # A flat prior has unit density in whatever units its state has.
    jacobian = (oracle.Joint(case).used @ np.log(series)).sum() - np.log(states[case.mask]).sum()
    oracle.assert_close(result.loglik + jacobian, expected.loglik, name="loglik")
    oracle.assert_close(result.mean / states, expected.mean, name="mean")
    oracle.assert_close(result.cov / factors["state_cov"], expected.cov, name="cov")
    oracle.assert_close(result.obs_disturbance / series, expected.obs_disturbance, name="noise")
    assert result.identified.all()


@pytest.mark.parametrize("what", ["everything", "data", "one series", "one state"])
@pytest.mark.parametrize(
    "options",
    [
        {"start": "stationary", "zero_variances": (1, 5), "exact": (1, 5)},
        {"start": "diffuse"},
        {"start": "diffuse", "zero_variances": (0, 2, 3, 5)},
        {"obs_rank": 4},
    ],
    ids=["stationary", "diffuse", "redundant", "singular-obs-cov"],
)
def test_units_of_series_and_states(options, what, scale, method):
    series, states = {
        "everything": (np.full(6, scale), np.full(3, scale)),
        "data": (np.full(6, scale), np.ones(3)),
        "one series": (np.array([1, scale, 1, 1, 1, 1]), np.ones(3)),
        "one state": (np.ones(6), np.array([1, scale, 1])),
    }[what]
    check_in_units(oracle.random_case(0, missing=0.15, **options), series, states, method)


@pytest.mark.parametrize("regressor", range(3))
def test_units_of_one_diffuse_regressor(regressor, scale, method):
    case = oracle.random_case(0, n_series=1, start="diffuse", varying=("design",), state_rank=0)
    case = replace(case.changed(transition=np.eye(3)), y=case.y.round(1))
    check_in_units(case, np.ones(1), np.where(np.arange(3) == regressor, scale, 1.0), method)
