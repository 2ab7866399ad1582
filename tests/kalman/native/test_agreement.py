"""The native kernels against the plain filter's scan, and against the dense calculation."""

from functools import partial

import jax
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.kalman._choice import task_for
from ssfactor.kalman._guard import measured
from tests import oracle

EVERYTHING = tuple(oracle.RANKS)
# Sizes on both sides of a whole number of vectors, and runs long enough for a steady state.
STRUCTURES = {
    "one of each": {"n_series": 1, "n_states": 1, "n_periods": 1},
    "small": {"n_series": 3, "n_states": 3, "varying": EVERYTHING, "start": "stationary"},
    "collapsed": {"n_series": 19, "n_states": 5, "n_periods": 70, "start": "stationary"},
    "few series": {"n_series": 2, "n_states": 9, "n_periods": 70, "state_rank": 2},
    "all varying": {"n_series": 9, "n_states": 4, "varying": EVERYTHING, "start": "stationary"},
    "lags": {"n_series": 12, "n_states": 7, "n_loaded": 3, "exact": (2, 5), "n_periods": 40},
    "diffuse": {"n_series": 8, "n_states": 3, "n_periods": 40, "start": "diffuse"},
    "partly diffuse": {"diffuse": (1,), "start": "stationary", "varying": ("design", "obs_var")},
    "wide": {"n_series": 140, "n_states": 33, "n_periods": 5},
}
VARIATIONS = [
    {},
    {"missing": 0.1},
    {"blank_rows": (0, -1)},
    {"missing": 0.3, "zero_variances": (2,)},
    {"missing": 0.01, "zero_variances": (2, 5)},
]


@partial(jax.jit, static_argnames=("method", "fallback"))
def slopes(system, y, method="auto", fallback=False):
    return jax.value_and_grad(ssf.loglik, (0, 1))(system, y, method, fallback=fallback)


def assert_same(found, wanted, tolerance=1e-9):
    assert jax.tree.structure(found) == jax.tree.structure(wanted)
    for (path, one), other in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(wanted), strict=True
    ):
        size = max(np.abs(np.asarray(other, float)).max(), 1)
        oracle.assert_close(one / size, other / size, tolerance, jax.tree_util.keystr(path))


def cases(name):
    for seed in range(15):
        case = oracle.random_case(seed, **STRUCTURES[name] | VARIATIONS[seed % len(VARIATIONS)])
        yield case.system(), jax.numpy.asarray(case.y)


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_likelihood_and_every_slope(name):
    for system, y in cases(name):
        assert ssf.kalman.loglik_and_error(system, y).is_trusted
        assert_same(slopes(system, y), slopes(system, y, "univariate"))
    assert "ssfactor_loglik" in slopes.lower(system, y).as_text()


@pytest.mark.slow
@pytest.mark.parametrize("function", [ssf.kalman_filter, ssf.kalman_smoother])
@pytest.mark.parametrize("name", STRUCTURES)
def test_the_moments(name, function):
    for system, y in cases(name):
        assert_same(function(system, y), function(system, y, "univariate", fallback=False))


@pytest.mark.parametrize("size", [12, 130])
def test_a_companion_form_with_one_shock(size):
    """The transition is sparse, and the larger one spans more than one slab of a product."""
    rng = np.random.default_rng(size)
    transition = np.eye(size, k=-1)
    transition[0] = 0.8 * rng.dirichlet(np.ones(size))
    system = ssf.StateSpace(
        design=np.eye(1, size),
        obs_var=np.zeros(1),
        transition=transition,
        state_cov=np.diag(np.eye(size)[0]),
        initial=ssf.Initial.stationary(),
    )
    y = np.where(rng.random((20, 1)) < 0.2, np.nan, rng.normal(size=(20, 1)))
    assert_same(slopes(system, y), slopes(system, y, "univariate"))


def test_a_steady_state_ends_when_any_array_changes():
    case = oracle.random_case(0, n_periods=120, varying=EVERYTHING)
    for name in ("design", "obs_var", "transition", "state_cov"):
        arrays = {
            key: np.repeat(x[:1], 120, 0) for key, x in case.arrays.items() if key in EVERYTHING
        }
        arrays[name][60:] = case.arrays[name][60]
        system = case.changed(**arrays).system()
        assert_same(slopes(system, case.y), slopes(system, case.y, "univariate"))


def test_padding_changes_nothing():
    case = oracle.random_case(0, n_periods=20)
    padded = ssf.kalman.Observations.of(case.y).padded(32)
    oracle.assert_close(ssf.loglik(case.system(), padded), oracle.loglik(case))


def test_a_diffuse_state_that_stays_open_needs_no_fallback():
    case = oracle.random_case(0, start="diffuse")
    case.arrays["design"][:, 2] = case.arrays["transition"][:2, 2] = 0
    oracle.assert_close(ssf.loglik(case.system(), case.y, fallback=False), oracle.loglik(case))


def test_nested_batches_of_some_of_the_arrays():
    case = oracle.random_case(0, n_periods=200, missing=0.1)
    noises = np.outer([0.5, 1, 2], case.arrays["obs_var"])
    samples = np.stack([case.y * size for size in (1, 2, 3, 4)])

    def one(noise, y):
        return slopes(case.system(case.arrays | {"obs_var": noise}), y)

    found = jax.vmap(jax.vmap(one, (None, 0)), (0, None))(noises, samples)
    for i, j in np.ndindex(3, 4):
        member = jax.tree.map(lambda x, i=i, j=j: x[i, j], found)
        assert_same(member, one(noises[i], samples[j]), 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("second", [jax.jacfwd, jax.jacrev])
def test_a_hessian_comes_from_the_scan(second):
    case = oracle.random_case(0, n_series=2, start="stationary")

    def loglik(noise, method):
        return ssf.loglik(
            case.system(case.arrays | {"obs_var": noise}), case.y, method, fallback=False
        )

    noise = case.arrays["obs_var"]
    assert_same(jax.jacfwd(loglik)(noise, "auto"), jax.grad(loglik)(noise, "auto"))
    assert_same(*(second(jax.grad(loglik))(noise, method) for method in ("auto", "univariate")))


def test_one_huge_shock_costs_the_filter_few_digits_and_no_fallback():
    case = oracle.random_case(0, n_periods=30, varying=("state_cov",), blank_rows=(11,))
    case.arrays["state_cov"][10] *= 1e3
    system, data = case.system(), ssf.kalman.Observations.of(case.y)
    found, smoothed = (
        measured(task_for(name, system, data), None, system, data)
        for name in ("kalman_filter", "kalman_smoother")
    )
    assert found.is_trusted and not smoothed.is_trusted
    assert_same(found.result, ssf.kalman_filter(system, case.y, "square-root"))


@pytest.mark.parametrize("first_variance", [1.0, 1e7])
def test_thousands_of_series_need_no_fallback_unless_digits_are_lost(first_variance):
    """The second state is a lag. With a vague start, only later periods tell of its first value."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=20_000)
    system = ssf.StateSpace(
        design=np.outer(loadings, [1, 0]),
        obs_var=np.ones_like(loadings),
        transition=np.array([[0.7, 0.2], [1, 0]]),
        state_cov=np.diag([1.0, 0]),
        initial=ssf.Initial.known(np.zeros(2), np.diag([1, first_variance])),
    )
    y = np.outer(rng.normal(size=6), loadings) + rng.normal(size=(6, len(loadings)))
    assert ssf.kalman.loglik_and_error(system, y).is_trusted == (first_variance == 1)
    assert_same(slopes(system, y, "auto", True), slopes(system, y, "square-root"), 1e-8)


def test_a_huge_panel_and_a_named_method_are_left_to_the_scan():
    system = oracle.random_case(0, n_series=100).system()
    small, huge = (ssf.kalman.Observations.of(np.zeros((n, 100))) for n in (400, 90_000))
    assert task_for("loglik", system, small).native
    assert not task_for("loglik", system, huge).native
    assert not task_for("loglik", system, small, "collapsed").native
