"""Other maxima than the one that a model's own start leads to.

Two ways of looking complement each other. Climbs from dispersed starts are cheap, and find narrow
peaks. CMA-ES with a wide first generation and a large population follows the likelihood's broad
shape, which pays where a climb is long.
"""

import contextlib
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from ssfactor.compiling import traced_once
from ssfactor.estimation import Maximum, Status, dispersion, flatten
from ssfactor.models.frame._solver import NotFinite, Problem, Solver
from ssfactor.progress import PATIENCE, progress_bar
from ssfactor.tasks import on_threads

DISTINCT = 1e-3  # between the log-likelihoods of two maxima
_PROBES = 3  # dispersed starts, by which a default fit learns whether there are several maxima
_PROBE_STEPS = 500
_POPULATION = 64
_GENERATIONS = 25
_RETREATS = 6  # halvings of a dispersed start's distance, until it has a likelihood


def other_maxima(solver: Solver, problem: Problem, first: Maximum, is_fresh: bool) -> list[Maximum]:
    """Those of the solver's further `starts`.

    Without that number, a rough start that `is_fresh` is probed with a few short climbs. If they do
    not all end where the `first` did, a wide search follows.
    """
    explores = solver.explores(problem)
    if (solver.starts is None and not (explores and is_fresh)) or solver.starts == 1:
        return []
    if solver.progress is not None:
        solver.progress("Looking for other maxima")
    with traced_once():
        if solver.starts is not None:
            found = _dispersed(solver, problem, solver.starts - 1 - explores)
            return found + (_by_wide_search(solver, problem) if explores else [])
        steps = min(_PROBE_STEPS, solver.max_iterations)
        found = _dispersed(solver, problem, _PROBES, max_iterations=steps)
        if all(abs(one.value - first.value) <= DISTINCT for one in found):
            return found
        left = solver.max_iterations - steps
        found = [
            solver.resume(problem, one, left) if one.value > first.value and left else one
            for one in found
        ]
        return found + _by_wide_search(solver, problem)


def best_of(maxima: Iterable[Maximum]) -> Maximum:
    """The highest, preferring one that converged."""
    return max(maxima, key=lambda maximum: (maximum.converged, maximum.value))


def chosen_among(maxima: Sequence[Maximum], were_asked_for: bool) -> Maximum:
    """The first, unless another that converged is really better: a tie may be its mirror image.

    Only starts that the caller asked for may replace a climb that failed by a lower maximum.
    """
    first = maxima[0]
    best = best_of(maxima)
    gain = best.value - first.value
    if first.converged or not best.converged:
        is_better = gain > DISTINCT and best.status in (Status.CONVERGED, Status.MAX_ITERATIONS)
    else:
        is_better = were_asked_for or gain >= -DISTINCT
    return best if is_better else first


def _dispersed(solver: Solver, problem: Problem, count: int, **changes: Any) -> list[Maximum]:
    if not count:
        return []
    with jax.enable_x64():
        point, layout = flatten(problem.start)
    normals = np.random.default_rng(solver.seed).normal(size=(count, len(point)))
    moves = normals * dispersion(problem.start) * solver.free(problem)
    starts = [layout.unflatten(point + move) for move in moves]
    together = [] if changes else solver.together(problem, starts)

    def climb(i: int) -> Maximum | None:
        if together and together[i].converged:
            return together[i]
        for share in 0.5 ** np.arange(_RETREATS):
            with contextlib.suppress(NotFinite):
                start = layout.unflatten(point + share * moves[i])
                return solver.from_point(problem, start, **changes)
        return None

    tasks = {i: partial(climb, i) for i in range(count)}
    found = {}
    with progress_bar("Starts", count, solver.progress is None, PATIENCE) as advance:
        for i, maximum in on_threads(tasks, solver.likelihood(problem).threads):
            found[i] = maximum
            advance(1)
    return [maximum for _, maximum in sorted(found.items()) if maximum is not None]


def _by_wide_search(solver: Solver, problem: Problem) -> list[Maximum]:
    with jax.enable_x64():
        steps = flatten(problem.start)[1].unflatten(dispersion(problem.start))
    wide = {"search_step": steps, "population": _POPULATION, "generations": _GENERATIONS}
    try:
        return [solver.from_point(problem, problem.start, problem.search, **wide)]
    except NotFinite:
        return []
