"""Cases with answers known by hand, and mistakes in the input."""

import subprocess
import sys
import weakref

import jax
import numpy as np
import pytest

from ssfactor import kalman
from ssfactor.errors import InputError
from ssfactor.kalman import Initial, StateSpace
from tests import oracle
from tests.oracle import assert_close

GAP = np.array([[0.0], [np.nan], [2.0]])


def random_walks(design, initial, **noise):
    design = jax.numpy.asarray(design, float)
    p, m = design.shape
    noise = noise or {"obs_var": np.ones(p)}
    return StateSpace(
        design=design, transition=np.eye(m), state_cov=np.eye(m), initial=initial, **noise
    )


def test_a_missing_series_has_no_gradient(method):
    def loglik(design, obs_var):
        system = random_walks(design, Initial.known(np.zeros(1), np.eye(1)), obs_var=obs_var)
        return kalman.loglik(system, np.array([[1.0, np.nan]]), method=method)

    value, gradients = jax.jit(jax.value_and_grad(loglik, (0, 1)))(np.ones((2, 1)), np.ones(2))
    assert value == pytest.approx(-1.515512, abs=1e-6)
    assert_close(gradients[0], [[-0.25], [0.0]])
    assert_close(gradients[1], [-0.125, 0.0])


def test_a_gap_in_a_diffuse_local_level(method):
    result = kalman.kalman_smoother(random_walks([[1]], Initial.diffuse()), GAP, method=method)
    assert (result.mean.shape, result.cov.shape) == ((3, 1), (3, 1, 1))
    assert_close([result.mean[1, 0], result.cov[1, 0, 0]], [1.0, 1.0])


def test_draws_across_that_gap():
    system, keys = random_walks([[1]], Initial.diffuse()), jax.random.split(jax.random.key(0), 8000)
    draws = jax.jit(jax.vmap(lambda key: kalman.simulation_smoother(system, GAP, key)))(keys)
    assert draws[:, 1, 0].mean() == pytest.approx(1, abs=4 * np.sqrt(1 / 8000))
    assert draws[:, 1, 0].var() == pytest.approx(1, abs=4 * np.sqrt(2 / 8000))


def test_an_unidentified_state_is_reported_and_harms_no_other(method):
    one, two = (
        kalman.kalman_smoother(random_walks(design, Initial.diffuse()), GAP, method=method)
        for design in ([[1]], [[1, 0]])
    )
    assert two.identified.tolist() == [[True, False]] * 3
    assert np.isposinf(two.cov[:, 1, 1]).all()
    assert_close(two.loglik, one.loglik)
    assert_close(two.mean[:, 0], one.mean[:, 0])
    assert_close(two.cov[:, 0, 0], one.cov[:, 0, 0])


def test_collinear_diffuse_states_are_both_unidentified(method):
    result = kalman.kalman_smoother(random_walks([[0.3, 0.7]], Initial.diffuse()), GAP, method)
    assert not result.identified.any()
    assert np.isfinite(result.loglik)


def test_correlated_errors_are_smoothed_in_their_own_coordinates(method):
    design, y = np.array([[1.0], [2.0]]), np.random.default_rng(0).normal(size=(3, 2))
    system = random_walks(design, Initial.diffuse(), obs_cov=np.array([[1, 0.5], [0.5, 1]]))
    result = kalman.kalman_smoother(system, y, method=method)
    assert_close(result.obs_disturbance, y - result.mean @ design.T)


def test_appending_rows_one_at_a_time():
    case = oracle.random_case(0, n_periods=30, missing=0.1, exact=())
    whole = kalman.kalman_filter(case.system(), case.y)
    part = kalman.kalman_filter(case.system(), case.y[:20])
    total, transition = part.loglik, case.arrays["transition"]
    for t in range(20, 30):
        mean = case.arrays["state_intercept"] + transition @ part.filtered_mean[-1]
        cov = case.arrays["state_cov"] + transition @ part.filtered_cov[-1] @ transition.T
        system = case.changed(initial_mean=mean, initial_cov=cov).system()
        part = kalman.kalman_filter(system, case.y[t : t + 1])
        total += part.loglik
        assert_close(part.filtered_mean[0], whole.filtered_mean[t])
    assert_close(total, whole.loglik)


def test_the_path_follows_the_shape():
    assert kalman.choose_method(oracle.random_case(0, n_series=60).system()) == "collapsed"
    assert kalman.choose_method(oracle.random_case(0, n_series=1).system()) == "univariate"


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("design", (6,)),
        ("transition", (3, 2)),
        ("transition", (7, 3, 3)),
        ("state_cov", (2, 2)),
        ("obs_var", (5,)),
        ("obs_var", (6, 6)),
        ("obs_cov", (6, 6)),
        ("obs_intercept", (1,)),
        ("state_intercept", (4,)),
        ("initial_mean", (2,)),
        ("initial_cov", (3,)),
    ],
)
def test_a_bad_array_is_named(name, shape):
    case = oracle.random_case(0).changed(**{name: np.ones(shape)})
    with pytest.raises(InputError, match=name.removeprefix("initial_")):
        kalman.loglik(case.system(), case.y)


@pytest.mark.parametrize("shape", [(8, 5), (6, 8), (6,), (2, 8, 6)])
def test_data_of_the_wrong_shape(shape):
    with pytest.raises(InputError):
        kalman.loglik(oracle.random_case(0).system(), np.ones(shape))


@pytest.mark.parametrize("declaration", [{"exact": (6,)}, {"n_loaded": 4}])
def test_a_declaration_out_of_range(declaration):
    case = oracle.random_case(0)
    with pytest.raises(InputError, match=next(iter(declaration))):
        kalman.loglik(oracle.Case(case.arrays, case.y, **declaration).system(), case.y)


def test_an_unknown_method_gets_the_choices():
    case = oracle.random_case(0)
    with pytest.raises(InputError, match="collapsed"):
        kalman.loglik(case.system(), case.y, method="fastest")


FRESH_PROCESS = """
import os, warnings
import jax, numpy as np
jax.config.update("jax_enable_x64", False)
before = dict(jax.config.values), dict(os.environ)
import ssfactor
from ssfactor import errors, kalman
assert all(jax.config.values[name] == value for name, value in before[0].items())
assert dict(os.environ) == before[1]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for _ in range(2):
        system = kalman.StateSpace(design=np.eye(1), obs_var=np.ones(1), transition=np.eye(1),
                                   state_cov=np.eye(1), initial=kalman.Initial.diffuse())
        assert kalman.loglik(system, np.ones((3, 1))).dtype == np.float32
assert [warning.category for warning in caught] == [errors.PrecisionWarning], caught
"""


def test_import_changes_no_setting_and_lost_precision_warns_once():
    process = subprocess.run([sys.executable, "-c", FRESH_PROCESS], capture_output=True, text=True)
    assert process.returncode == 0, process.stderr


def test_a_changed_copy_of_a_system_is_freed():
    design = np.ones((6, 3))
    oracle.random_case(0).system().replace(design=design)
    gone, design = weakref.ref(design), None
    assert gone() is None
