"""The climb for a model that gives no scales, and has many parameters or AR errors.

A built-in model knows rough standard errors for its parameters. Of a user's model only the starting
values are known, and with hundreds of parameters a poor guess at their scale costs L-BFGS thousands
of steps. So this climb pauses now and then, and measures the scales.
"""

import dataclasses
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Bool, PyTree

from ssfactor.compiling import traced_once
from ssfactor.estimation import (
    Evaluator,
    FlatObjective,
    Interval,
    Maximum,
    Status,
    flatten,
    is_constraint,
    spread,
)
from ssfactor.estimation._preparing import (
    PROBES,
    SIGN_STEPS,
    Evaluate,
    Vector,
    by_signs,
    measured_scale,
    pulled_back,
)
from ssfactor.models.frame._solver import STUCK, Problem, Solver, long_memory_for

_MANY_PARAMETERS = 100
_NUDGE = 0.1  # of a start that is not searched around, in units of its scale
# Without AR errors, a large model first climbs as a small one does, and so heads for the same
# maximum. The scales only shorten the rest of the way.
_PLAIN_STEPS = 500
_SHORT_LEG = 20  # steps of L-BFGS between pauses
_FAR = 1.0  # a leg's gain in the log-likelihood, below which the next is twice as long
_PROGRESS = 1e-3  # in the log-likelihood, that earns a leg which got stuck another one


@dataclasses.dataclass(frozen=True)
class MeasuringSolver(Solver):
    """Climbs in legs, with a long memory and measured scales, where the problem calls for it."""

    @classmethod
    def like(cls, solver: Solver) -> Self:
        return cls(*(getattr(solver, field.name) for field in dataclasses.fields(solver)))

    def explores(self, problem: Problem) -> bool:
        """Among many parameters a search finds little, and each climb is long."""
        is_searched = problem.search is not False and problem.generations > 0
        return is_searched and self.max_iterations > 0 and not self._needs_legs(problem)

    def _needs_legs(self, problem: Problem) -> bool:
        return self.free(problem).sum() > _MANY_PARAMETERS or _has_errors(problem)

    def _ascend(
        self,
        problem: Problem,
        objective: Any,
        start: PyTree | Maximum,
        search: PyTree,
        **changes: Any,
    ) -> Maximum:
        free = self.free(problem)
        is_large = free.sum() > _MANY_PARAMETERS
        has_errors = _has_errors(problem)
        if not self._needs_legs(problem):
            return super()._ascend(problem, objective, start, search, **changes)
        budget = changes.get("max_iterations", self.max_iterations)
        scale = free * spread(problem.scale, problem.start, "scale")
        long_memory = problem._replace(memory=problem.memory or long_memory_for(len(free)))
        with traced_once():
            if not has_errors:
                opening = changes | {"max_iterations": min(_PLAIN_STEPS, budget)}
                reached = super()._ascend(problem, objective, start, search, **opening)
            elif is_large and search is not False:
                reached = self._approached(long_memory, objective, start, scale, search)
            else:
                opening = changes | {"max_iterations": 0}
                reached = super()._ascend(long_memory, objective, start, search, **opening)
            return self._in_legs(long_memory, objective, reached, scale, budget)

    def _approached(
        self, problem: Problem, objective: Any, start: PyTree, scale: Vector, search: PyTree
    ) -> Maximum:
        """A point to climb from. CMA-ES finds little among so many parameters."""
        point, layout = _flattened(start)
        # Without a move, a start such as equal loadings would stay on a saddle.
        point = point + _NUDGE * scale * np.random.default_rng(self.seed).normal(size=len(point))
        if self.progress is not None:
            self.progress("Searching for starting values (Rprop)")
        best = by_signs(_evaluator(objective, point, layout), point, scale)
        if best is None:
            return super()._ascend(problem, objective, start, search, max_iterations=0)
        found = super()._ascend(problem, objective, layout.unflatten(best), False, max_iterations=0)
        return dataclasses.replace(found, evaluations=found.evaluations + SIGN_STEPS)

    def _in_legs(
        self, problem: Problem, objective: Any, reached: Maximum, scale: Vector, budget: int
    ) -> Maximum:
        rng = np.random.default_rng(self.seed)
        point, layout = _flattened(reached.raw)
        evaluate = _evaluator(objective, point, layout)
        is_logit = _logits(reached.raw)
        first = reached.iterations
        measure_at = first
        leg = _SHORT_LEG
        goes_on = reached.status in (Status.MAX_ITERATIONS, *STUCK)
        while goes_on and reached.iterations < budget:
            point, _ = _flattened(reached.raw)
            evaluations = reached.evaluations
            if reached.iterations >= measure_at:
                scale = measured_scale(evaluate, point, scale, rng)
                evaluations += PROBES
                measure_at = 2 * reached.iterations - first + _SHORT_LEG
            found = super()._ascend(
                problem._replace(scale=layout.unflatten(scale)),
                objective,
                reached,
                False,
                max_iterations=min(leg, budget - reached.iterations),
                progress=None,
            )
            iterations = reached.iterations + found.iterations
            evaluations += found.evaluations
            nearer = pulled_back(evaluate, _flattened(found.raw)[0], is_logit)
            if nearer is not None:
                found = super()._ascend(
                    problem,
                    objective,
                    layout.unflatten(nearer),
                    False,
                    max_iterations=0,
                    progress=None,
                )
            gain = found.value - reached.value
            goes_on = found.status is Status.MAX_ITERATIONS or (
                found.status in STUCK and gain > _PROGRESS
            )
            reached = dataclasses.replace(found, iterations=iterations, evaluations=evaluations)
            leg = _SHORT_LEG if gain > _FAR else 2 * leg
        return reached


def _evaluator(objective: Any, point: Vector, layout: Any) -> Evaluate:
    """From the program that the climb has compiled."""
    with jax.enable_x64():
        evaluator = Evaluator(FlatObjective.of(objective, layout), point)

    def evaluate(point: Vector) -> tuple[float, Vector]:
        with jax.enable_x64():
            return evaluator.with_gradient(point)

    return evaluate


def _has_errors(problem: Problem) -> bool:
    return getattr(problem.structure, "ar_errors", None) is not None


def _logits(raw: PyTree) -> Bool[np.ndarray, " size"]:
    marks = jax.tree.map(lambda x: isinstance(x, Interval), raw, is_leaf=is_constraint)
    return spread(marks, raw, "marks")


def _flattened(raw: PyTree) -> tuple[Vector, Any]:
    with jax.enable_x64():
        return flatten(raw)
