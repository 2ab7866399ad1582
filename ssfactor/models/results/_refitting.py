"""How a fit was found: its restrictions, its other maxima, and a new climb under restrictions."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from ssfactor.data import fingerprint
from ssfactor.errors import InputError
from ssfactor.estimation import Maximum
from ssfactor.models.frame._exploring import DISTINCT, chosen_among, other_maxima
from ssfactor.models.frame._finishing import finished
from ssfactor.models.frame._measuring import MeasuringSolver
from ssfactor.models.frame._named_priors import NamedPriors
from ssfactor.models.frame._restrictions import Restrictions
from ssfactor.models.frame._settings import Settings
from ssfactor.models.frame._solver import (
    Problem,
    Solver,
    long_memory_for,
    off_boundary,
)
from ssfactor.models.results._estimates import Estimates


@dataclass(frozen=True, eq=False, repr=False)
class Refitting(Estimates):
    """The part of a fit that concerns the search for its maximum."""

    reached: pd.DataFrame | None = dataclasses.field(default=None, kw_only=True)

    @property
    def maxima(self) -> pd.DataFrame:
        """The distinct points that the fit's `starts` led to, the highest first.

        The columns are `loglik`, the `count` of starts that ended there, whether they `converged`,
        and then the estimates, unless the model identifies its factors after the climb. The fit
        itself is at the highest that converged.
        """
        if self.reached is not None:
            return self.reached.copy()
        if self.estimated_from is not None:
            raise InputError("A fit to which data were appended is at no maximum of its own.")
        return self._only_maximum()

    def _only_maximum(self) -> pd.DataFrame:
        return self._table_of([self.maximum], True)

    def _found_by(self, solver: Solver, maxima: Sequence[Maximum], are_named: bool) -> Self:
        fit = dataclasses.replace(self, restrictions=solver.restrictions)
        if len(maxima) < 2:
            return fit
        return dataclasses.replace(fit, reached=fit._table_of(maxima, are_named))

    def _table_of(self, maxima: Sequence[Maximum], are_named: bool) -> pd.DataFrame:
        table = heights(maxima)
        if are_named:
            rows = [
                dataclasses.replace(self, maximum=group[0]).params for group in _distinct(maxima)
            ]
            estimates = pd.DataFrame(rows, table.index)
            estimates = estimates.rename(columns={name: f"{name} (parameter)" for name in table})
            table = pd.concat([table, estimates], axis=1)
        return table.rename_axis(columns=None)

    def _restricting(self, solver: Solver, scale: PyTree) -> Solver:
        """The solver with its `fixed` read by this fit's names. It may turn out to fix nothing."""
        if solver.fixed is None:
            return solver
        structure = self._reporter
        raw = self.maximum.raw
        found = Restrictions.of(solver.fixed, self._parameters, structure, raw, scale)
        return dataclasses.replace(solver, restrictions=found if found.statements else None)

    def _with_priors(self, problem: Problem, priors: Any) -> Problem:
        """The problem with these priors, read by this fit's names."""
        if priors is None:
            return problem
        named = NamedPriors.of(priors, self._parameters)
        return problem._replace(structure=problem.structure._with(named_priors=named))

    def _is_of(self, model: Settings, sample: Any) -> bool:
        """Whether this is the estimate of that model from that sample."""
        return (
            self.estimated_from is None
            and fingerprint(self.model) == fingerprint(model)
            and self.sample.series == sample.series
            and np.array_equal(self.sample.values, sample.values, equal_nan=True)
        )

    def _under(self, solver: Solver) -> Self:
        """The maximum of this fit's own likelihood under the solver's restrictions and priors."""
        self._require_unchanged()
        solver = MeasuringSolver.like(dataclasses.replace(solver, sample=self.sample))
        problem = solver.adjusted(self._problem)
        start = off_boundary(problem, self.maximum)
        there = self._at(start.raw)
        solver = there._restricting(solver, problem.scale)
        problem = there._with_priors(problem, solver.priors)
        first = solver.climb(problem, start)
        maxima = [first, *other_maxima(solver, problem, first, False)]
        problem, maximum = finished(solver, problem, chosen_among(maxima, True))
        likelihood = dataclasses.replace(self.likelihood, structure=problem.structure)
        fit = dataclasses.replace(self, likelihood=likelihood, maximum=maximum, reached=None)
        return fit._found_by(solver, maxima, True)._settled()

    @property
    def _problem(self) -> Problem:
        """This fit's likelihood, for a climb that begins near its maximum."""
        memory = long_memory_for(len(self._inference.point))
        structure = self.likelihood.structure
        start = self.likelihood.start
        return Problem(structure, start, self._inference.scale, False, memory=memory)

    def _settled(self) -> Self:
        """This new fit, with all that follows from its estimates up to date."""
        return self._keeping_its_system()


def heights(maxima: Sequence[Maximum]) -> pd.DataFrame:
    groups = _distinct(maxima)
    table = {
        "loglik": [group[0].value for group in groups],
        "count": list(map(len, groups)),
        "converged": [group[0].converged for group in groups],
    }
    return pd.DataFrame(table).rename_axis("maximum")


def _distinct(maxima: Sequence[Maximum]) -> list[list[Maximum]]:
    """Groups of one height, the highest first. Each begins with its best member."""
    groups: list[list[Maximum]] = []
    for maximum in sorted(maxima, key=lambda one: -one.value):
        if groups and groups[-1][0].value - maximum.value <= DISTINCT:
            groups[-1].append(maximum)
        else:
            groups.append([maximum])
    return [sorted(group, key=lambda one: not one.converged) for group in groups]
