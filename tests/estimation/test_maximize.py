import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose, assert_array_equal

from ssfactor.errors import InputError, PrecisionWarning
from ssfactor.estimation import (
    Covariance,
    Fixed,
    NonNegative,
    Status,
    cma_es,
    lbfgs,
    maximize,
    maximize_batch,
)
from ssfactor.kalman import _inputs
from tests.compiling.watching import compilations

SIZE = 60


def quadratic(root, peak, x):
    return -56000 - jnp.sum((root @ (x - peak)) ** 2) / 2


def bowl(seed, shift=0.0):
    rng = np.random.default_rng(seed)
    root = np.eye(SIZE) + rng.normal(size=(SIZE, SIZE)) / 25
    return Partial(quadratic, root, rng.normal(size=SIZE) + shift)


def two_peaks(width, floor, x):
    value = jnp.exp(-jnp.sum((x / width) ** 2)) + 0.5 * jnp.exp(-jnp.sum((x - 2) ** 2))
    return jnp.where(x[0] > floor, value, jnp.nan)


def test_gaussian_estimates_match_their_closed_form():
    data = np.random.default_rng(0).multivariate_normal([1, -2], [[2, 0.6], [0.6, 1]], 200)

    def loglik(params):
        density = jax.scipy.stats.multivariate_normal.logpdf(data, params["mean"], params["cov"])
        return params["weight"] * density.sum() - params["penalty"]

    start = {
        "mean": np.zeros(2),
        "cov": Covariance(np.eye(2)),
        "weight": Fixed(2.0),
        "penalty": NonNegative(1.0),
    }
    stages = []
    result = maximize(loglik, start, progress=stages.append)
    assert result.converged
    assert_allclose(result.params["mean"], data.mean(axis=0), atol=1e-8)
    assert_allclose(result.params["cov"], np.cov(data.T, bias=True), atol=1e-8)
    assert result.params["weight"] == 2
    assert result.params["penalty"] < 1e-12
    assert jax.tree.structure(result.raw) == jax.tree.structure(start)
    assert all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(result.params))
    assert len(stages) == 2


def test_fixed_entries_give_the_restricted_maximum():
    objective, start = bowl(0), np.full(SIZE, 0.1)
    root, peak = objective.args
    held = np.arange(SIZE) % 3 == 0
    expected = np.linalg.lstsq(root[:, ~held], root @ (peak - start * held))[0]
    for curvature in None, maximize(objective, start, search=False).curvature:
        result = maximize(objective, start, fixed=held, search=False, curvature=curvature)
        assert result.converged
        assert_array_equal(result.params[held], 0.1)
        assert_allclose(result.params[~held], expected, atol=1e-7)
    assert_array_equal(maximize(objective, start, fixed=True).params, start)


def test_a_fixed_entry_may_have_no_gradient():
    result = maximize(
        lambda p: jnp.sqrt(p["a"]) - (p["b"] - 2) ** 2,
        {"a": 0.0, "b": 0},
        fixed={"a": True, "b": False},
        search=False,
    )
    assert result.converged
    assert_allclose(result.params["b"], 2)


def test_a_scale_preconditions():
    errors = np.logspace(-2, 2, SIZE)
    objective = Partial(quadratic, np.diag(1 / errors), errors)
    result = maximize(objective, np.zeros(SIZE), search=False, scale=errors, tolerance=1e-8)
    assert result.converged
    assert result.iterations < 5


def test_curvature_speeds_up_a_refit():
    root = np.eye(SIZE) * np.r_[30, 10, 3, np.ones(SIZE - 3)]
    options = {"search": False, "tolerance": 1e-4}
    first = maximize(Partial(quadratic, root, np.ones(SIZE)), np.zeros(SIZE), **options)
    assert_allclose(first.curvature.changes, first.curvature.steps @ root**2, atol=1e-6)
    moved = Partial(quadratic, root, np.full(SIZE, 1.1))
    warm, cold = maximize(moved, first, **options), maximize(moved, first.raw, **options)
    assert warm.converged
    assert warm.evaluations < cold.evaluations


def test_the_search_escapes_local_peaks_repeatably():
    def rastrigin(x):
        return -jnp.sum(x**2 + 10 * (1 - jnp.cos(2 * jnp.pi * x)))

    start = np.full(2, 3.98)
    assert maximize(rastrigin, start, search=False, scale=0.01).value < -30
    results = [maximize(rastrigin, start, search_step=2, seed=seed) for seed in range(20)]
    assert np.median([result.value for result in results]) > -2  # the top or a peak beside it
    assert len({result.evaluations for result in results}) > 1
    assert min(result.evaluations for result in results) < 100 * 17  # it stops when it stalls
    again = maximize(rastrigin, start, search_step=2, seed=0)
    assert again.evaluations == results[0].evaluations
    assert_array_equal(again.params, results[0].params)


def test_the_search_keeps_a_start_that_is_best():
    result = maximize(Partial(two_peaks, 1e-6, -9.0), np.zeros(2), max_iterations=0)
    assert_array_equal(result.params, 0)


def test_the_search_leaves_a_non_finite_region():
    result = maximize(Partial(two_peaks, 1.0, -1.0), np.array([-5.0, 0.0]))
    assert result.converged
    assert result.value > 0.4


@pytest.mark.parametrize("searched", [2, SIZE])
def test_the_search_moves_only_its_entries(searched):
    objective, start = bowl(0), np.zeros(SIZE)
    mask = np.arange(SIZE) < searched
    result = maximize(objective, start, search=mask, max_iterations=0)
    assert_array_equal(result.params != 0, mask)
    assert result.value > objective(start)


def test_both_stages_share_one_trace_of_the_objective_and_a_second_call_compiles_nothing():
    traces = []

    def counted(peak, x):
        traces.append(1)
        return -jnp.sum((x - peak) ** 2)

    first = maximize(Partial(counted, np.ones(2)), np.zeros(2))
    assert len(traces) == 1
    options = {"seed": 5, "tolerance": 1e-7, "max_iterations": 50, "generations": 3}
    with compilations() as compiled:
        peak = np.full(2, 4.0)
        second = maximize(Partial(counted, peak), first, scale=2, search_step=1, **options)
    assert len(traces) == 2 and not compiled
    assert_allclose(second.params, 4)


def test_an_unhashable_objective():
    @dataclasses.dataclass
    class Distance:
        peak: float

        def __call__(self, x):
            return -((x - self.peak) ** 2)

    assert_allclose(maximize(Distance(3.0), 0.0, search=False).params, 3)


def test_the_cores_work_under_vmap():
    def solve(peak):
        def function(x):
            return -jnp.sum(jnp.cosh(x - peak))

        return lbfgs(function, cma_es(function, jnp.zeros(2), generations=3).point)

    peaks = np.array([[1.0, 2.0], [-3.0, 0.5], [0.0, 0.0]])
    ends = jax.jit(jax.vmap(solve))(peaks)
    assert_array_equal(ends.status, Status.CONVERGED.code)
    assert_allclose(ends.point, peaks, atol=1e-8)


def test_losing_precision_warns():
    _inputs._warn_once.cache_clear()
    with jax.enable_x64(False), pytest.warns(PrecisionWarning):
        maximize(lambda x: -x @ x, np.ones(1), search=False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": {"a": np.nan}}, r"start\['a'\] must be finite"),
        ({"start": {}}, "no parameters"),
        ({"fixed": {"b": True}}, "structure"),
        ({"fixed": np.ones(3, bool)}, "shape"),
        ({"search": 1}, "booleans"),
        ({"scale": 0.0}, "scale"),
        ({"search_step": -1}, "search_step"),
        ({"tolerance": 0}, "tolerance"),
        ({"seed": -1}, "seed"),
        ({"max_iterations": 1.5}, "max_iterations"),
        ({"curvature": (1, 2)}, "curvature"),
        ({"objective": 3}, "callable"),
        ({"objective": lambda p: p["a"], "search": False}, "scalar"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    arguments = {"objective": lambda p: -p["a"] @ p["a"], "start": {"a": np.ones(2)}}
    with pytest.raises(InputError, match=cause):
        maximize(**(arguments | options))


def test_a_batch_finds_each_objectives_own_maximum():
    def bowl(centre, point):
        return -jnp.sum((point - centre) ** 2)

    centres = np.array([[1.0, -2.0], [0.5, 3.0]])
    found = maximize_batch(
        [Partial(bowl, centre) for centre in centres], [np.zeros(2)] * 2, generations=2
    )
    assert all(one.converged for one in found)
    assert_allclose([one.params for one in found], centres, atol=1e-6)


def test_a_long_memory_reaches_the_same_maximum_in_fewer_steps():
    def objective(x):
        return -jnp.sum(np.geomspace(1, 1e4, 30) * (x - 1) ** 2)

    options = {"search": False, "tolerance": 1e-6}
    short, long = (maximize(objective, np.zeros(30), memory=n, **options) for n in (5, 200))
    assert_allclose(long.params, 1, atol=1e-6)
    assert long.iterations < short.iterations / 2 and len(long.curvature.steps) == 200
    assert len(maximize(objective, long, **options).curvature.steps) == 20
