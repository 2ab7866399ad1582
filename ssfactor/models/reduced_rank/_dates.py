"""The dates that a regression's law estimates: each is tried between climbs, until none moves."""

import dataclasses
from typing import Any

import numpy as np

from ssfactor.estimation import Maximum, constrained
from ssfactor.models.dynamics import MOST_ROUNDS, DateProfile, scanned
from ssfactor.models.frame._exploring import DISTINCT
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._solver import Problem, Solver, off_boundary


def date_profile(likelihood: Likelihood, raw: Any, name: str) -> DateProfile:
    rows = raw["dynamics"][name].candidates((np.asarray(likelihood.data.masked().mask) > 0).any(1))
    return scanned(likelihood, constrained(raw), name, likelihood.structure.layout.time, rows)


def redated(likelihood: Likelihood, raw: Any) -> Any:
    """The point with each date at its best."""
    for name in likelihood.structure.traits.dates:
        ordinal = likelihood.structure.layout.time[date_profile(likelihood, raw, name).best]
        raw = raw | {"dynamics": raw["dynamics"] | {name: raw["dynamics"][name].at(ordinal)}}
    return raw


def over_dates(solver: Solver, problem: Problem, best: Maximum) -> Maximum:
    """The maximum that other dates lead to from this one."""
    for _ in range(MOST_ROUNDS):
        raw = redated(solver.objective(problem), off_boundary(problem, best).raw)
        dates = problem.structure.traits.dates
        if all(raw["dynamics"][x].raw == best.raw["dynamics"][x].raw for x in dates):
            break
        found = solver.climb(problem, dataclasses.replace(best, raw=raw))
        if found.value <= best.value + DISTINCT:
            break
        best = found
    return best
