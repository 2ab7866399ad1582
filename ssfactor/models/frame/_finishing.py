"""From the end of a climb to a maximum that a fit can keep."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from ssfactor.estimation import Maximum, NonNegative, Status, is_constraint, on_bounds, reflected
from ssfactor.kalman import Rounded
from ssfactor.models.frame._solver import STUCK, TOLERANCE, NotFinite, Problem, Solver

_AGREEMENT = 1e-7  # between two paths' log-likelihoods
_TRIAL_STEPS = 50  # of L-BFGS, to see whether a point is a maximum
_NO_GAIN = 1e-6  # in the log-likelihood: what TOLERANCE leaves to 200 parameters
_REFLECTIONS = 5
BELIEVABLE = Status.CONVERGED, Status.MAX_ITERATIONS  # rounding error can cause the other endings


def finished(solver: Solver, problem: Problem, maximum: Maximum) -> tuple[Problem, Maximum]:
    """A maximum as a fit keeps it: on its boundary, and confirmed."""
    maximum = _onto_boundary(solver, problem, _past_collapse(solver, problem, maximum))
    problem, maximum = _confirmed(solver, problem, maximum)
    if maximum.curvature is not None:  # a long memory would be most of a saved fit
        maximum = dataclasses.replace(maximum, curvature=maximum.curvature.resized())
    return problem, maximum


def rechecked(solver: Solver, problem: Problem, maximum: Maximum) -> Maximum:
    """A maximum, climbed again in another form, whose rough scale may ask for more digits."""
    if not maximum.converged:
        return dataclasses.replace(solver.resume(problem, maximum, 0), status=maximum.status)
    there = solver.resume(problem, maximum, min(_TRIAL_STEPS, solver.max_iterations))
    if there.status is not Status.MAX_ITERATIONS:
        return there
    if there.value - maximum.value <= _NO_GAIN:
        return dataclasses.replace(there, status=maximum.status)
    return solver.resume(problem, there, solver.max_iterations)


def _past_collapse(solver: Solver, problem: Problem, maximum: Maximum) -> Maximum:
    """Climb on where some combination of a VAR's series has lost all its variance."""
    for _ in range(_REFLECTIONS if maximum.iterations < solver.max_iterations else 0):
        raw = reflected(maximum.raw, problem.start)
        there = _tried(solver, problem, maximum, raw, solver.max_iterations - maximum.iterations)
        if there is None or there.value <= maximum.value + _NO_GAIN:
            break
        if maximum.converged and not there.converged:
            break
        maximum = there
    return maximum


def _onto_boundary(solver: Solver, problem: Problem, maximum: Maximum) -> Maximum:
    """Put the values that are next to a bound on it, and keep that if the fit is no worse.

    An optimiser approaches such a maximum but never quite reaches it, and may stall on the way.
    """
    if not (maximum.converged or maximum.status in STUCK):
        return maximum
    raw = on_bounds(maximum.raw, problem.start, problem.scale, not maximum.converged)
    steps = _TRIAL_STEPS if maximum.converged else solver.max_iterations
    least = maximum.value - TOLERANCE**2 - 1e-13 * abs(maximum.value)
    least -= 0 if maximum.converged else _NO_GAIN
    # A likelihood may have a value at zero variances, and only a limit at other bounds.
    roots = jax.tree.map(
        lambda new, old: new if isinstance(new, NonNegative) else old,
        raw,
        maximum.raw,
        is_leaf=is_constraint,
    )
    for point in (raw,) if eqx.tree_equal(raw, roots) else (raw, roots):
        there = _tried(solver, problem, maximum, point, steps)
        if there is not None and there.converged and there.value >= least:
            return there
    return maximum


def _tried(
    solver: Solver, problem: Problem, maximum: Maximum, raw: PyTree, steps: int
) -> Maximum | None:
    """The climb from another point; None if it is no other, or has no likelihood."""
    if solver.restrictions is not None:
        raw = solver.restrictions.placed(raw)
    if all(map(np.array_equal, jax.tree.leaves(raw), jax.tree.leaves(maximum.raw))):
        return None
    try:
        return solver.resume(problem, dataclasses.replace(maximum, raw=raw), max(steps, 0))
    except NotFinite:
        return None


def _confirmed(solver: Solver, problem: Problem, maximum: Maximum) -> tuple[Problem, Maximum]:
    """Check a badly conditioned maximum on the square-root path, and go on there if it fails.

    An optimiser climbs rounding error as readily as anything else.
    """
    likelihood = solver.objective(problem)
    if (stable := likelihood.stable_at(maximum.raw)) is likelihood:
        return problem, maximum
    there = likelihood._checked_at(maximum)
    if is_confirmed(maximum, there):
        return problem, maximum
    problem = problem._replace(structure=problem.structure.on_path("square-root"))
    if np.isfinite(there.result):
        left = max(solver.max_iterations - maximum.iterations, 0)
        maximum = solver.resume(problem, dataclasses.replace(maximum, curvature=None), left)
        maximum = _onto_boundary(solver, problem, _past_collapse(solver, problem, maximum))
        there = stable.as_fitted(maximum.raw)
    if not (there.is_usable and np.isfinite(there.result)):
        maximum = dataclasses.replace(maximum, status=Status.IMPRECISE)
    return problem, maximum


def is_confirmed(maximum: Maximum, stable: Rounded[Any]) -> bool:
    """Whether the square-root path's value at a maximum bears that maximum out."""
    agrees = abs(stable.result - maximum.value) <= _AGREEMENT
    return bool(agrees and stable.is_usable and maximum.status in BELIEVABLE)
