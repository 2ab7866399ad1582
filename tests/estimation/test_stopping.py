"""The status of L-BFGS must be true, however the objective is scaled or broken."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose

from ssfactor.estimation import Status, maximize


def rosenbrock(height, offset, width, x):
    x = x / width
    return offset - height * jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def cancelling(x):
    # The value at the maximum is near zero, but carries the rounding error of 1e6.
    return 1e6 - jnp.sum(jnp.array([3e5, 7e5]) + jnp.cosh(x * jnp.array([1, 9]) - 0.3) - 1)


CASES = {
    "linear": lambda x: x[0] - x[1] ** 2,
    "convex": lambda x: x @ x,
    "logarithm": lambda x: jnp.log(x[0]) - x[1] ** 2,
    "pole": lambda x: -jnp.log(x @ x),
    "shifted_pole": lambda x: -jnp.log((x - 1) @ (x - 1)),
    "wall": lambda x: jnp.where(x[0] < 3, x[0] - x[1] ** 2, jnp.nan),
    "infinite": lambda x: jnp.where(x[0] < 3, x[0], jnp.inf),
    "nowhere": lambda x: jnp.sum(jnp.log(-x)),
    "wrong_gradient": lambda x: x @ x - 2 * jax.lax.stop_gradient(x @ x),
    "barrier": lambda x: jnp.sum(jnp.log(x) - 1000 * x),
    "quartic": lambda x: -(x[0] ** 4) - 3 * x[1] ** 4,
    "cancelling": cancelling,
    "stiff": lambda x: -56000 - 1e8 * (x[0] - 0.3) ** 2 - 1e-4 * (x[1] - 100) ** 2,
    "cliff": lambda x: jnp.sum(x - jnp.exp(x)),
}


def case(index, x):
    return jax.lax.switch(index, list(CASES.values()), x)


def solve(name, start=(2.0, 1.0), **options):
    objective = Partial(case, np.int32(list(CASES).index(name)))
    return maximize(objective, np.array(start), search=False, **options)


@pytest.mark.parametrize(
    ("height", "offset", "width"),
    [(1, 0, 1), (1e-200, 0, 1), (1e200, 0, 1), (1, -56000, 1), (1, 0, 1e-12), (1, 0, 1e12)],
)
def test_units_do_not_fool_the_default_rule(height, offset, width):
    objective = Partial(rosenbrock, float(height), float(offset), float(width))
    rng = np.random.default_rng(0)
    for _ in range(20):
        result = maximize(objective, width * rng.uniform(-2, 2, 3), search=False)
        assert result.converged
        assert_allclose(result.params / width, 1, atol=1e-7)
        assert maximize(objective, result, search=False).converged
        assert maximize(objective, result.raw, search=False).converged


@pytest.mark.parametrize(
    ("name", "start", "peak"),
    [
        ("barrier", (2.0, 0.1), (1e-3, 1e-3)),
        ("quartic", (2.0, 1.3), (0, 0)),
        ("cancelling", (2.0, 1.0), (0.3, 0.3 / 9)),
        ("stiff", (2.0, 1.0), (0.3, 100)),
        ("cliff", (100.0, 3.0), (0, 0)),
    ],
)
def test_awkward_maxima_are_found(name, start, peak):
    rng = np.random.default_rng(1)
    for _ in range(20):
        result = solve(name, start * rng.uniform(0.5, 1.5, 2))
        assert result.converged
        assert_allclose(result.params, peak, atol=1e-5)
        assert solve(name, result.params).converged


@pytest.mark.parametrize(
    "name",
    [
        "linear",
        "convex",
        "pole",
        "shifted_pole",
        "wall",
        pytest.param("logarithm", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_no_maximum_is_never_convergence(name):
    rng = np.random.default_rng(2)
    for _ in range(20):
        start = rng.uniform(0.5, 2.5, 2)
        result = solve(name, start)
        assert not result.converged
        assert np.isfinite(result.value)
        assert result.value > solve(name, start, max_iterations=0).value


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("convex", "unbounded"),
        ("infinite", "non_finite"),
        ("nowhere", "non_finite"),
        ("wrong_gradient", "line_search_failed"),
    ],
)
def test_failures_are_named(name, status):
    result = solve(name)
    assert result.status == status
    assert np.isfinite(result.params).all()


def test_the_best_point_survives_a_failure():
    assert_allclose(solve("wrong_gradient").params, [2, 1])
    assert_allclose(solve("infinite").value, 3)


def test_the_iteration_limit():
    result = solve("quartic", max_iterations=3)
    assert (result.status, result.iterations) == (Status.MAX_ITERATIONS, 3)


def test_the_tolerance_applies_to_the_scaled_gradient():
    scale = np.array([0.01, 5.0])
    result = solve("quartic", tolerance=1e-6, scale=scale)
    assert result.converged
    assert 1e-9 < np.abs([4, 12] * result.params**3 * scale).max() <= 1e-6


def test_an_unreachable_tolerance_is_not_convergence():
    assert solve("quartic", tolerance=1e-300).status == Status.STALLED


def test_single_precision():
    with jax.enable_x64(False):
        objective = Partial(rosenbrock, 1.0, -500.0, 1.0)
        result = maximize(objective, np.full(3, -1, np.float32), generations=5)
    assert result.converged
    assert result.params.dtype == np.float32
    assert_allclose(result.params, 1, atol=1e-3)


def test_every_status_has_a_message_and_a_code():
    for status in Status:
        assert status.message
        assert Status.from_code(status.code) is status
