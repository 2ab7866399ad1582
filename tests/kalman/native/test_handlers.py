"""The handlers refuse buffers that do not fit, and may run in several threads."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import ssfactor as ssf
from tests import oracle

# Five periods of two series and three states, in the order of the handlers' arguments.
SHAPES = [(5, 2), (1, 2, 3), (1, 2), (1, 2), (1, 3, 3), (1, 3, 3), (1, 3), (1, 3), (1, 3, 3)]
SHAPES += [(1, 1), (1, 3)]
ARRAYS = [np.ones(shape) for shape in SHAPES[:-1]] + [np.zeros(SHAPES[-1])]
RESULTS = [(2,)] + [(0,)] * 9


def call(arrays=ARRAYS, results=RESULTS, name="loglik"):
    shapes = [jax.ShapeDtypeStruct(shape, float) for shape in results]
    run = jax.ffi.ffi_call(f"ssfactor_{name}", shapes)
    return np.asarray(run(*arrays, stationary=False, loaded=np.int64(3), fallback=True)[0])


def swapped(items, position, item):
    return [item if i == position else other for i, other in enumerate(items)]


@pytest.mark.parametrize("position", range(len(SHAPES)))
def test_a_wrong_shape_or_type_is_an_error(position):
    assert np.isfinite(call()).all()
    shape = SHAPES[position]
    for wrong in (np.ones((*shape[:-1], 7)), np.ones(shape[1:]), np.ones(shape, np.float32)):
        with pytest.raises((ValueError, RuntimeError), match="ssfactor's kernel"):
            call(swapped(ARRAYS, position, wrong))


@pytest.mark.parametrize(
    "arguments",
    [
        {"arrays": ARRAYS[:-1]},
        {"arrays": swapped(ARRAYS, 2, np.ones((4, 2)))},
        {"arrays": swapped(ARRAYS, 0, np.ones((0, 2)))},
        {"results": RESULTS[:-1]},
        {"results": swapped(RESULTS, 0, (1,))},
        {"results": swapped(RESULTS, 0, (4, 2))},
        {"results": swapped(RESULTS, 2, (1, 2, 2))},
        {"results": [(2,), (5,), *[(5, 3), (1, 3, 3), (0,)] * 2, (1,)], "name": "kalman_filter"},
        {"results": [(2,), (5,), *[(5, 3), (5, 3, 3), (0,)] * 2, (0,)], "name": "kalman_filter"},
        {
            "arrays": [*ARRAYS, np.ones((2, 5, 4))],
            "results": [(2,), (2, 5, 3), (5, 3)],
            "name": "simulation_smoother",
        },
        {"results": [(2,)] + [(0,)] * 6, "name": "kalman_smoother"},
    ],
)
def test_other_calls_that_do_not_fit_are_errors(arguments):
    with pytest.raises((ValueError, RuntimeError), match="ssfactor's kernel"):
        call(**arguments)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e308])
@pytest.mark.parametrize("start", ["known", "stationary", "diffuse"])
def test_any_number_in_any_array_gives_an_answer(start, value):
    case = oracle.random_case(0, start=start)
    run = jax.jit(jax.value_and_grad(lambda arrays: ssf.loglik(case.system(arrays), case.y)))
    for name, array in case.arrays.items():
        found = run(case.arrays | {name: np.full_like(array, value)})[0]
        assert found < -1e100, name


def test_threads_get_their_own_answers():
    cases = [oracle.random_case(seed, n_periods=30, missing=0.1) for seed in range(8)]
    run = jax.jit(ssf.loglik).lower(cases[0].system(), cases[0].y).compile()

    def loglik(case):
        with jax.enable_x64():
            return float(run(case.system(), case.y))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(loglik, 50 * cases)) == 50 * list(map(loglik, cases))
