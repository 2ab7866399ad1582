"""Derivatives and JAX's transformations, against differences of the oracle's likelihood."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest

from ssfactor import kalman
from tests import oracle

STRUCTURES = {
    "known": {},
    "stationary-declared": {"start": "stationary", "exact": (1, 5)},
    "varying-partly-diffuse": {"varying": tuple(oracle.RANKS), "diffuse": (0, 2)},
    "full": {"obs_rank": 6},
}
VARIATIONS = {
    "complete": {},
    "gaps": {"missing": 0.2, "blank_rows": (3,), "sparse_rows": (0, 5)},
    "zero-variances": {"zero_variances": (1, 5), "missing": 0.1},
    "singular-state-cov": {"state_rank": 1},
}


def difference(function, step=1e-4):
    """The five-point derivative at zero."""
    near, far = (function(size) - function(-size) for size in (step, 2 * step))
    return (8 * near - far) / (12 * step)


def direction_for(case, name, rng):
    direction = rng.normal(size=case.arrays[name].shape)
    if name.endswith("_cov"):
        direction = direction + direction.swapaxes(-1, -2)
    return 0.1 * direction


@cache
def compiled_gradient(method, **structure):
    template = oracle.random_case(0, **structure)

    def loglik(arrays, y):
        return kalman.loglik(template.system(arrays), y, method=method, fallback=False)

    return jax.jit(jax.grad(loglik, argnums=(0, 1)))


def check_gradient(case, gradients):
    by_array, by_cell = gradients
    rng = np.random.default_rng(0)
    for name, array in case.arrays.items():
        direction = direction_for(case, name, rng)

        def moved(size, name=name, array=array, direction=direction):
            return oracle.loglik(case.changed(**{name: array + size * direction}))

        oracle.assert_close(np.sum(by_array[name] * direction), difference(moved), 1e-6, name)
    shift = rng.normal(size=case.y.shape)
    expected = difference(lambda size: oracle.loglik(replace(case, y=case.y + size * shift)))
    oracle.assert_close(np.sum(by_cell * shift), expected, 1e-6, "y")


@pytest.mark.parametrize("variation", VARIATIONS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_gradient_of_every_array(structure, variation, method):
    case = oracle.random_case(1, **STRUCTURES[structure], **VARIATIONS[variation])
    check_gradient(case, compiled_gradient(method, **STRUCTURES[structure])(case.arrays, case.y))


def test_gradient_after_the_filter_has_settled():
    structure = {"n_periods": 60, "n_series": 3, "n_states": 2, "start": "stationary"}
    case = oracle.random_case(2, **structure)
    check_gradient(case, compiled_gradient("collapsed", **structure)(case.arrays, case.y))


@pytest.fixture(
    params=[
        {"start": "stationary", "exact": (3,)},
        pytest.param({"diffuse": (0,)}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def plane(request, method):
    """The engine's and the oracle's likelihood on a random plane through all the arrays."""
    case = oracle.random_case(3, n_series=4, n_states=2, missing=0.15, **request.param)
    rng = np.random.default_rng(1)
    axes = {name: [direction_for(case, name, rng) for _ in range(2)] for name in case.arrays}

    def arrays(point):
        return {
            name: case.arrays[name] + point[0] * first + point[1] * second
            for name, (first, second) in axes.items()
        }

    return (
        lambda point: kalman.loglik(
            case.system(arrays(point)), case.y, method=method, fallback=False
        ),
        lambda point: oracle.loglik(case.changed(**arrays(point))),
    )


def slope(function, point, step=1e-4):
    return np.array(
        [difference(lambda size, a=axis: function(point + size * a), step) for axis in np.eye(2)]
    )


def test_vmap_of_value_and_gradient(plane):
    engine, dense = plane
    points = np.random.default_rng(0).uniform(-0.1, 0.1, (3, 2))
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(engine)))(points)
    oracle.assert_close(values, [dense(point) for point in points])
    oracle.assert_close(gradients, [slope(dense, point) for point in points], 1e-6)


def test_jvp(plane):
    engine, dense = plane
    point, tangent = np.zeros(2), np.array([0.3, -1.0])
    _, actual = jax.jit(lambda point: jax.jvp(engine, (point,), (tangent,)))(point)
    oracle.assert_close(actual, slope(dense, point) @ tangent, 1e-6)


def test_hessian(plane):
    engine, dense = plane
    expected = slope(lambda point: slope(dense, point, 2e-3), np.zeros(2), 2e-3)
    oracle.assert_close(jax.jit(jax.hessian(engine))(np.zeros(2)), expected, 1e-5)


@pytest.mark.slow
def test_smoother_under_vmap_and_grad(method):
    case = oracle.random_case(4, n_series=4, n_states=2, missing=0.15, diffuse=(0,))

    def total(smoother, scale):
        result = smoother(case.arrays | {"obs_var": scale * case.arrays["obs_var"]})
        return result.mean.sum() + result.cov.sum() + result.obs_disturbance.sum()

    def engine(arrays):
        return kalman.kalman_smoother(case.system(arrays), case.y, method=method, fallback=False)

    def dense(arrays):
        return oracle.kalman_smoother(case.changed(**arrays))

    scales = np.array([0.5, 2.0])
    actual = jax.jit(jax.vmap(jax.grad(lambda scale: total(engine, scale))))(scales)
    expected = [difference(lambda size, s=scale: total(dense, s + size)) for scale in scales]
    oracle.assert_close(actual, expected, 1e-6)
