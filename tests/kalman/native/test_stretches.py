"""The kernel for states in blocks, against the dense system's kernel and the scan."""

import jax
import numpy as np
import pytest

import ssfactor as ssf
from tests import oracle
from tests.kalman.native.test_agreement import assert_same
from tests.kalman.native.test_handlers import swapped
from tests.kalman.structured.test_structured import random_parts, random_system, with_signals


def value_and_slopes(build, y, method="auto"):
    def loglik(parts):
        return ssf.loglik(build(parts), y, method, fallback=False)

    return jax.jit(jax.value_and_grad(loglik))


@pytest.mark.parametrize(
    "kind",
    [
        "walking",
        "moving",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("constant", "few walking")),
    ],
)
def test_the_value_and_every_slope_through_signals(kind):
    y = random_system(0, False)[1]
    ours = value_and_slopes(lambda parts: with_signals(kind, parts), y)
    dense = value_and_slopes(lambda parts: with_signals(kind, parts).dense(), y)
    for seed in range(3):
        parts = random_parts(seed)
        parts["transition"] /= 2  # explosive blocks are for the fallback
        assert_same(ours(parts), dense(parts), 1e-8)
    assert "ssfactor_stretches" in ours.lower(random_parts(0)).as_text()


@pytest.mark.slow
def test_every_kind_of_block_without_signals_and_its_rounding_error():
    system, y = random_system(0, True)
    system = system.replace(state_intercept=None)
    ours, plain = (value_and_slopes(lambda own: own, y, way) for way in ("auto", "univariate"))
    assert_same(ours(system), plain(system), 1e-8)
    assert "ssfactor_stretches" in ours.lower(system).as_text()
    errors = [ssf.kalman.loglik_and_error(system, y, way).error for way in ("auto", "structured")]
    oracle.assert_close(errors[0] / errors[1], 1, 1e-6)


@pytest.mark.slow
def test_a_system_large_enough_for_two_threads():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(300, 3, 80))
    y = 100 + rng.normal(size=(300, 3))

    def build(parts):
        return ssf.StateSpace(
            design=parts["design"],
            obs_var=np.ones(3),
            transition=ssf.BlockDiagonal.diagonal(parts["persistence"]),
            state_cov=ssf.BlockDiagonal.diagonal(parts["shocks"]),
            initial=ssf.Initial.diffuse(),
        )

    parts = {"design": design, "persistence": rng.uniform(0.99, 1, 80), "shocks": rng.random(80)}
    dense = value_and_slopes(lambda own: build(own).dense(), y)
    assert_same(value_and_slopes(build, y)(parts), dense(parts), 1e-8)


@pytest.mark.parametrize("has_signals", [False, True])
@pytest.mark.parametrize("shocks", [None, 0.1])
def test_one_run_of_coefficients_that_move_or_not(shocks, has_signals):
    rng = np.random.default_rng(0)
    weights, rows, y = (rng.normal(size=shape) for shape in ((2, 1), (5, 1, 3), (5, 2)))
    blocks = ssf.BlockDiagonal
    system = ssf.StateSpace(
        design=weights @ rows,
        obs_var=np.ones(2),
        transition=blocks.identity(3),
        state_cov=blocks.zeros(3) if shocks is None else blocks.diagonal(np.full(3, shocks)),
        initial=ssf.Initial.diffuse(),
        signals=(weights, rows) if has_signals else None,
    )
    oracle.assert_close(ssf.loglik(system, y, fallback=False), ssf.loglik(system.dense(), y))


# Two stretches, of four cells, three signals, two states and one unknown.
SHAPES = [(2, 3, 2), (2, 3, 2), (2, 3, 3), (2, 3, 2), (2, 4, 3), (2, 4, 4), (2, 1), (2, 1)]
SHAPES += [(1, 2, 2), (1, 2, 2)]
ARRAYS = [np.ones(shape) for shape in [*SHAPES, (1, 2), (1, 2)]]
RESULTS = [(2,), *SHAPES, (2, 2), (2, 4), (2, 4)]


def call(arrays=ARRAYS, results=RESULTS):
    shapes = [jax.ShapeDtypeStruct(shape, float) for shape in results]
    return np.asarray(jax.ffi.ffi_call("ssfactor_stretches", shapes)(*arrays)[0])


def test_calls_that_do_not_fit_are_errors():
    assert not call()[0] > -np.inf  # the covariances are singular
    wrong = [{"arrays": swapped(ARRAYS, i, np.ones((2, 7, 7)))} for i in range(len(ARRAYS))]
    wrong += [{"arrays": swapped(ARRAYS, 10, np.full((1, 2), x))} for x in (-1.0, 2.0, np.nan)]
    wrong += [{"results": swapped(RESULTS, i, (0,))} for i in (7, 8, 11, 12, 13)]
    wrong += [{"results": swapped(RESULTS, 7, (1, 1))}]
    for arguments in wrong:
        with pytest.raises((ValueError, RuntimeError), match="ssfactor's kernel"):
            call(**arguments)
