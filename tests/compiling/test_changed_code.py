"""A user's code may read anything, and never gets a program compiled for an older value."""

import datetime
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.compiling import _jit, is_own, jit
from tests.compiling.watching import compilations

WEIGHT = 2.0
POINT = np.ones(2, np.float32)


def a_global(patch):
    return lambda x: WEIGHT * x, lambda: patch.setitem(globals(), "WEIGHT", 3.0)


def a_cell(_):
    weight = 2.0

    def change():
        nonlocal weight
        weight = 3.0

    return lambda x: weight * x, change


def an_attribute(_):
    class Weighted:
        weight = 2.0

        def __call__(self, x):
            return self.weight * x

    return Weighted(), lambda: setattr(Weighted, "weight", 3.0)


def a_helper(_):
    module = types.ModuleType("helpers")
    module.weighted = lambda x: x + x
    return lambda x: module.weighted(x), lambda: setattr(module, "weighted", lambda x: x + x + x)


def a_table(_):
    table = pd.DataFrame({"weight": [2.0]})
    return lambda x: table.loc[0, "weight"] * x, lambda: table.update({"weight": [3.0]})


def an_array(_):
    weights = np.full(2, 2.0)
    return lambda x: x * weights, lambda: weights.fill(3)


def one_entry_of_a_long_array(_):
    weights = np.full(5000, 2.0)
    return lambda x: x * jnp.asarray(weights)[2500], lambda: weights.put(2500, 3)


def an_array_inside_a_loop(_):
    weights = np.full(2, 2.0)

    def function(x):
        return jax.lax.scan(lambda x, _: (x, x * weights), x, length=1)[1][0]

    return function, lambda: weights.fill(3)


CHANGES = [
    a_global,
    a_cell,
    an_attribute,
    a_helper,
    a_table,
    an_array,
    one_entry_of_a_long_array,
    an_array_inside_a_loop,
]


@jit
def applied(function, x):
    return function(x)


@pytest.mark.parametrize("double", [False, True], ids=["float32", "float64"])
@pytest.mark.parametrize("way", ["direct", "kept", "other devices", "differentiated"])
@pytest.mark.parametrize("case", CHANGES)
def test_a_change_is_seen_and_no_change_compiles_nothing(case, way, double, monkeypatch, tmp_path):
    function, change = case(monkeypatch)
    if way == "kept":
        ssf.keep_compiled(tmp_path)
    if way == "other devices":
        monkeypatch.setattr(_jit, "runs_directly", lambda: False)

    def weight():
        if way == "differentiated":
            return jax.grad(lambda x: applied(function, x)[0])(POINT)[0]
        return applied(function, POINT)[0]

    with jax.enable_x64(double):
        assert weight() == 2
        with compilations() as compiled:
            assert weight() == 2
        assert not compiled or way == "differentiated"
        change()
        assert weight() == 3


@pytest.mark.parametrize("kept", [False, True])
def test_a_program_has_its_own_copy_of_a_long_array(kept, tmp_path):
    ssf.keep_compiled(kept and tmp_path)
    edited, twin = np.full((2, 4000), 2, np.float32)
    assert applied(lambda x: x * jnp.asarray(edited)[7], POINT)[0] == 2
    edited.fill(3)
    assert applied(lambda x: x * jnp.asarray(twin)[7], POINT)[0] == 2
    assert applied(lambda x: x * jnp.asarray(edited)[7], POINT)[0] == 3


def test_a_rule_for_a_derivative_may_change_too(monkeypatch):
    function = jax.custom_jvp(lambda x: x)
    function.defjvp(lambda point, change: (point[0], WEIGHT * change[0]))
    slope = jax.grad(lambda x: applied(function, x)[0])
    for weight in (2.0, 3.0):
        monkeypatch.setitem(globals(), "WEIGHT", weight)
        assert slope(POINT)[0] == applied(slope, POINT)[0] == weight


def test_functions_to_call_back_are_told_apart():
    def calling(weight):
        return lambda x: jax.pure_callback(lambda x: weight * x, x, x)

    assert [applied(calling(weight), POINT)[0] for weight in (2, 3)] == [2, 3]


def test_a_break_at_any_kind_of_date_is_the_librarys_own():
    dates = "2001-01", pd.Period("2001-01"), pd.Timestamp("2001-01-01"), datetime.date(2001, 1, 1)
    assert all(is_own(jax.tree.structure(ssf.Break(date))) for date in dates)


@pytest.fixture
def weight(monkeypatch):
    """Sets the global."""
    with jax.enable_x64():
        yield lambda value: monkeypatch.setattr(sys.modules[__name__], "WEIGHT", value)


def peaked(x):
    return -jnp.sum((x - WEIGHT) ** 2)


def test_an_objective_that_reads_a_global(weight):
    for peak in (2.0, 3.0):
        weight(peak)
        alone = ssf.maximize(peaked, np.zeros(2), search=False)
        (batched,) = ssf.maximize_batch([peaked], [np.zeros(2)], search=False)
        np.testing.assert_allclose([alone.params, batched.params], peak)


class Shifted(ssf.Constraint):
    raw: np.ndarray

    @property
    def value(self):
        return self.raw + WEIGHT


def test_a_constraint_that_reads_a_global(weight):
    for shift in (2.0, 3.0):
        weight(shift)
        found = ssf.maximize(lambda x: -x @ x, Shifted(np.ones(2)), search=False)
        np.testing.assert_allclose(found.raw.raw, -shift)
