import jax
import numpy as np
import pytest

from ssfactor import kalman
from ssfactor.errors import InputError, PrecisionError
from tests import oracle

N_DRAWS = 20_000
STRUCTURES = pytest.mark.parametrize(
    "options",
    [
        {"start": "stationary", "zero_variances": (1,), "exact": (1,), "state_rank": 2},
        {"varying": tuple(oracle.RANKS), "diffuse": (0,), "obs_rank": 4},
    ],
    ids=["constant", "varying"],
)


def draw(function):
    return jax.jit(jax.vmap(function))(jax.random.split(jax.random.key(0), N_DRAWS))


def assert_drawn_from(draws, mean, cov):
    """Every mean and covariance lies within five standard errors."""
    draws, var = np.reshape(draws, (N_DRAWS, -1)), np.abs(np.diag(cov))
    assert (np.abs(draws.mean(axis=0) - mean) < 5 * np.sqrt(var / N_DRAWS) + 1e-8).all()
    error = np.sqrt((np.outer(var, var) + cov**2) / N_DRAWS)
    assert (np.abs(np.cov(draws.T) - cov) < 5 * error + 1e-8).all()


@STRUCTURES
def test_forecast(options):
    for seed in range(3):
        case = oracle.random_case(seed, missing=0.2, **options)
        result = kalman.forecast(case.system(), case.y[:-3], 3)
        oracle.assert_matches(result, oracle.forecast(case, 3))


def test_a_forecast_needs_the_future_rows_of_varying_arrays():
    case = oracle.random_case(0, varying=("design",))
    with pytest.raises(InputError, match="design"):
        kalman.forecast(case.system(), case.y, 3)


@STRUCTURES
def test_simulated_paths_have_the_joint_law(options):
    case = oracle.random_case(0, **options)
    joint, paths = oracle.Joint(case), draw(lambda key: kalman.simulate(case.system(), key, 8))
    both = np.concatenate([joint.states, joint.observations], axis=1)
    assert_drawn_from(np.dstack([paths.states, paths.observations]), *joint.moments(both))


@STRUCTURES
def test_the_simulation_smoother_has_the_conditional_law(options):
    case = oracle.random_case(0, missing=0.4, blank_rows=(3,), **options)
    joint = oracle.Joint(case)
    mean, cov, _ = joint.given(8)[1](np.concatenate(joint.states))
    draws = draw(lambda key: kalman.simulation_smoother(case.system(), case.y, key))
    assert_drawn_from(draws, mean, cov)


def test_no_path_is_drawn_where_the_smoother_has_no_digits():
    one, tiny = np.eye(1), np.full((1, 1), 1e-6)
    system = kalman.StateSpace(
        design=one,
        obs_var=tiny[0],
        transition=one,
        state_cov=tiny,
        initial=kalman.Initial.diffuse(),
    )
    far = 1e13 + 1e-3 * np.random.default_rng(0).normal(size=(40, 1))
    with pytest.raises(PrecisionError):
        kalman.simulation_smoother(system, far, jax.random.key(0))
