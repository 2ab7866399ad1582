"""Both stages on a CPU, as compiled steps that take turns with one compiled objective.

A loop compiled whole would hold its own copy of the objective. Apart from it, the optimisers' steps
depend on the number of parameters alone, and all three programs compile side by side.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssfactor.compiling import Jitted, jit, quick_jit, runs_directly
from ssfactor.estimation import _cma_es, _lbfgs
from ssfactor.estimation._curvature import Curvature
from ssfactor.estimation._flat import FlatObjective
from ssfactor.forking import require_working_jax

Vector = Float[Array | np.ndarray, " size"]

_FEW_PARAMETERS = 1000  # up to here, optimising the climb's own step saves less than it takes
_FEW_GENERATIONS = 30  # the same for a program that gives the search its values alone


class Evaluation(NamedTuple):
    value: Float[Array, ""]
    gradient: Float[Array, " size"]  # zero unless it was asked for
    params: PyTree
    error: Float[Array, ""]  # the value's relative rounding error, if the objective estimates it


@jit
def _evaluate(function: FlatObjective, point: Vector, with_gradient: Bool[Array, ""]) -> Evaluation:
    value, pull_back, extras = jax.vjp(function.with_extras, point, has_aux=True)
    gradient = jax.lax.cond(
        with_gradient, lambda: pull_back(jnp.ones_like(value))[0], lambda: jnp.zeros_like(point)
    )
    return Evaluation(value.astype(point.dtype), gradient, *extras)


@jit
def _value(function: FlatObjective, point: Float[Array, " size"]) -> Float[Array, ""]:
    return function(point).astype(point.dtype)


class Evaluator:
    """An objective of a vector, with its data on the device. It begins to compile at once."""

    def __init__(self, function: FlatObjective, point: Vector) -> None:
        require_working_jax()
        self._function, self._flags = jax.device_put((function, (np.False_, np.True_)))
        self._arrays = jax.tree.leaves(self._function)
        direct = runs_directly()
        self._program = _evaluate.prepare(self._function, point, np.True_) if direct else None

    def __call__(self, point: Vector, with_gradient: bool = True) -> Evaluation:
        if self._program is None:
            return _evaluate(self._function, point, self._flags[with_gradient])
        return self._program.result()(*self._arrays, point, self._flags[with_gradient])

    def with_gradient(self, point: Vector) -> tuple[float, Float[np.ndarray, " size"]]:
        """The value and the gradient in NumPy."""
        found = self(point)
        return float(found.value), np.asarray(found.gradient)

    def values(self, point: Vector, are_many: bool) -> Callable[[Vector], Float[Array, ""]]:
        """The value alone, for such points.

        The filter's kernel finds a gradient even if none is used, so many values of a likelihood
        repay a program of their own.
        """
        if not (are_many and self._function.is_likelihood):
            return lambda point: self(point, False).value
        program = _value.prepare(self._function, point)
        return lambda point: program.result()(*self._arrays, point)


_begin_search = quick_jit(_cma_es.begin)
_advance_search = quick_jit(_cma_es.advance)


def _climb_step(
    steps: Float[Array, "pairs size"],
    changes: Float[Array, "pairs size"],
    state: _lbfgs.State,
    goal: _lbfgs.Goal,
    value: Float[Array, ""],
    gradient: Float[Array, " size"],
) -> _lbfgs.State:
    """With the memory's pairs first, to be overwritten: a copy would take longer than the step."""
    memory = state.memory._replace(steps=steps, changes=changes)
    return _lbfgs.advance(goal, state._replace(memory=memory), value, gradient)


def _pairs_first(state: _lbfgs.State) -> tuple[Any, Any, _lbfgs.State]:
    rest: Any = {"steps": None, "changes": None}
    memory = state.memory
    return memory.steps, memory.changes, state._replace(memory=memory._replace(**rest))


_advance_climb = Jitted(_climb_step, level=0, spent=2)
_advance_long_climb = Jitted(_climb_step, level=1, spent=2)


def searcher(
    evaluate: Evaluator, origin: Vector, plan: _cma_es.Plan, population: int | None
) -> Callable[[Vector, Int[np.ndarray, " searched"]], _cma_es.Search]:
    """Begin to compile a search. The result runs it, over some entries of a point."""
    value = evaluate.values(origin, bool(plan.generations > _FEW_GENERATIONS))
    plan = jax.device_put(plan)
    first = _begin_search(plan, population)
    nothing = np.zeros(len(first.points), first.points.dtype)
    program = _advance_search.prepare(plan, first, nothing)

    def search(point: Vector, entries: Int[np.ndarray, " searched"]) -> _cma_es.Search:
        state = first
        values = nothing
        while (state := program.result()(*jax.tree.leaves((plan, state, values)))).running:
            points = np.tile(point, (len(values), 1))
            points[:, entries] = state.points
            # In turn: two programs at once can deadlock, if the objective gives LAPACK a batch.
            found = [value(one) for one in points]
            values = np.array([np.asarray(one) for one in found], points.dtype)
        return jax.device_get(state.best)

    return search


def climber(
    evaluate: Evaluator, goal: _lbfgs.Goal, curvature: Curvature
) -> Callable[[Vector], tuple[_lbfgs.Ascent, PyTree]]:
    """Begin to compile a climb. The result runs it from a point, and gives the parameters too."""

    with np.errstate(all="ignore"):
        first = _lbfgs.begin(goal, curvature, np)
    advance = _advance_climb if len(goal.origin) <= _FEW_PARAMETERS else _advance_long_climb
    program = advance.prepare(*_pairs_first(first), goal, first.value, first.gradient)

    def climb(point: Any) -> tuple[_lbfgs.Ascent, PyTree]:
        own = goal._replace(origin=point)
        fixed = jax.device_put(own)
        step = program.result()
        state = first._replace(trial=point, point=point, extent=np.abs(point))
        state = state._replace(memory=jax.device_put(state.memory, may_alias=False))
        while int(state.status) == _lbfgs.RUNNING:
            trial = state.trial
            found = evaluate(state.trial)
            state = step(*jax.tree.leaves(_pairs_first(state)), *fixed, found.value, found.gradient)
        with np.errstate(all="ignore"):
            ascent = _lbfgs.finish(own, jax.tree.map(np.asarray, state), np)
        if not np.array_equal(trial, ascent.point):
            found = evaluate(state.point, False)
        return ascent, jax.tree.map(np.asarray, found.params)

    return climb
