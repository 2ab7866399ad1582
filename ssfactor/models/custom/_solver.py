"""The climb for a user's model that has many parameters, or AR errors.

A built-in model knows rough standard errors for its parameters. Of a user's model only the starting
values are known, and with hundreds of parameters a poor guess at their scale costs L-BFGS thousands
of steps. So this climb pauses now and then, and takes each scale from the likelihood's curvature:

    scale[i] = |∂²loglik / ∂θ[i]²|^(-1/2).

One difference of the gradient serves a whole group of parameters, which are moved together with
random signs. So a pause takes the same number of gradients however many parameters there are.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float, PyTree

from ssfactor.compiling import traced_once
from ssfactor.estimation import (
    Evaluator,
    FlatObjective,
    Maximum,
    Status,
    flatten,
    free_entries,
    spread,
)
from ssfactor.models.frame._solver import NotFinite, Problem, Solver

Vector = Float[np.ndarray, " size"]

_MANY_PARAMETERS = 100
_NUDGE = 0.1  # of a start that is not searched around, in units of its scale
# Without AR errors, a large model first climbs as a small one does, and so heads for the same
# maximum. The scales only shorten the rest of the way.
_PLAIN_STEPS = 500
_FIRST_LEG = 20  # steps of L-BFGS before the next pause; each leg is twice as long as the last
_PROGRESS = 1e-3  # in the log-likelihood, that earns a leg which got stuck another one
_MOST_PAIRS = 200  # that L-BFGS remembers
_MOST_REMEMBERED = 800_000  # numbers in those
_STUCK = Status.STALLED, Status.LINE_SEARCH_FAILED
_GROUPS = 24
_STEP = 1e-4  # of a difference, in units of the scale so far
_MOST_GROWTH = 10.0  # of a scale at one pause: the likelihood may be flat where it is measured


@dataclasses.dataclass(frozen=True)
class CustomSolver(Solver):
    """Climbs in legs, with a long memory and measured scales, where the problem calls for it."""

    @classmethod
    def like(cls, solver: Solver) -> Self:
        return cls(*(getattr(solver, field.name) for field in dataclasses.fields(solver)))

    def _maximize(
        self, problem: Problem, start: PyTree | Maximum, search: PyTree, **changes: Any
    ) -> Maximum:
        free = free_entries(problem.start, None)
        is_large = free.sum() > _MANY_PARAMETERS
        has_errors = problem.structure.ar_errors is not None
        if not (is_large or has_errors):
            return super()._maximize(problem, start, search, **changes)
        budget = changes.get("max_iterations", self.max_iterations)
        scale = free * spread(problem.scale, problem.start, "scale")
        memory = max(min(_MOST_PAIRS, len(free), _MOST_REMEMBERED // len(free)), 20)
        long_memory = problem._replace(memory=memory)
        with traced_once():
            if not has_errors:
                opening = changes | {"max_iterations": min(_PLAIN_STEPS, budget)}
                reached = super()._maximize(problem, start, search, **opening)
            elif is_large and search is not False:
                reached = self._nudged(long_memory, scale, search)
            else:
                opening = changes | {"max_iterations": 0}
                reached = super()._maximize(long_memory, start, search, **opening)
            return self._in_legs(long_memory, reached, scale, budget)

    def _nudged(self, problem: Problem, scale: Vector, search: PyTree) -> Maximum:
        """A point near the start. CMA-ES finds little among so many parameters.

        Without any move, a start such as equal loadings would stay on a saddle.
        """
        point, layout = _flattened(problem.start)
        move = _NUDGE * scale * np.random.default_rng(self.seed).normal(size=len(point))
        try:
            return super()._maximize(
                problem, layout.unflatten(point + move), False, max_iterations=0
            )
        except NotFinite:
            return super()._maximize(problem, problem.start, search, max_iterations=0)

    def _in_legs(self, problem: Problem, reached: Maximum, scale: Vector, budget: int) -> Maximum:
        rng = np.random.default_rng(self.seed)
        leg = _FIRST_LEG
        goes_on = reached.status in (Status.MAX_ITERATIONS, *_STUCK)
        while goes_on and reached.iterations < budget:
            point, layout = _flattened(reached.raw)
            scale = self._measured(problem, point, layout, scale, rng)
            found = super()._maximize(
                problem._replace(scale=layout.unflatten(scale)),
                reached,
                False,
                max_iterations=min(leg, budget - reached.iterations),
                progress=None,
            )
            has_gained = found.value > reached.value + _PROGRESS
            goes_on = found.status is Status.MAX_ITERATIONS or (
                found.status in _STUCK and has_gained
            )
            reached = dataclasses.replace(
                found,
                iterations=reached.iterations + found.iterations,
                evaluations=reached.evaluations + found.evaluations + _GROUPS + 1,
            )
            leg *= 2
        return reached

    def _measured(
        self, problem: Problem, point: Vector, layout: Any, scale: Vector, rng: np.random.Generator
    ) -> Vector:
        with jax.enable_x64():
            evaluate = Evaluator(FlatObjective.of(self._objective(problem), layout), point)
            return measured_scale(lambda x: np.asarray(evaluate(x).gradient), point, scale, rng)


def measured_scale(
    gradient: Callable[[Vector], Vector], point: Vector, scale: Vector, rng: np.random.Generator
) -> Vector:
    """Rough standard errors at a point, from rougher ones. A scale of zero stays zero."""
    groups = rng.permutation(len(point)) % _GROUPS
    signs = rng.choice([-1.0, 1.0], len(point))
    slope = gradient(point)
    curvature = np.ones(len(point))  # in units of `scale`
    for group in range(_GROUPS):
        members = groups == group
        change = gradient(point + _STEP * scale * signs * members) - slope
        curvature[members] = abs(change * scale / _STEP)[members]
    curvature = np.where(np.isfinite(curvature), curvature, 1)
    return scale / np.sqrt(np.maximum(curvature, _MOST_GROWTH**-2))


def _flattened(raw: PyTree) -> tuple[Vector, Any]:
    with jax.enable_x64():
        return flatten(raw)
