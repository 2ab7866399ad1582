"""A user's own model: parameters, and a function from them to a `StateSpace`."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import jax
from jaxtyping import PyTree

from ssfactor.data import Data, Names, Panel, as_panel
from ssfactor.estimation import Covariance, is_constraint
from ssfactor.kalman import StateSpace
from ssfactor.models.custom._cells import ReducedCells
from ssfactor.models.custom._solver import CustomSolver
from ssfactor.models.custom._structure import CustomStructure
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._sample import Sample, on_calendar_of
from ssfactor.models.frame._solver import Problem, Solver
from ssfactor.models.frame._structure import named
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._panel_fit import PanelFit


@dataclass(frozen=True, eq=False, repr=False)
class CustomFit(PanelFit):
    """A fitted `StateSpaceModel`."""

    @cached_property
    def _cells(self) -> Cells:
        is_reduced = self.likelihood.structure.is_reduced
        return (ReducedCells if is_reduced else Cells)(
            self.likelihood,
            self.maximum.params,
            self._described.system,
            self.sample,
            self._require_unchanged,
        )

    @property
    def _n_states(self) -> int:
        structure = self.likelihood.structure
        if not structure.is_reduced:
            return super()._n_states
        added = structure.gaps.added_states(structure.ar_errors.n_loaded)
        return super()._n_states - len(self.sample.series) + added + len(structure.gaps.carried)

    def _facts(self) -> dict[str, object]:
        return {}

    def _cautions(self, names: Sequence[str]) -> None:
        """Its series need not be stationary, so their spread says nothing."""


class StateSpaceModel(Model[Sample, CustomFit]):
    """Your own model, with the fit, forecasts and inference of the built-in ones.

    Args:
        build: A function from the parameters to a `StateSpace` of the data's columns. If it needs
            a second argument, it is given the `Periods` that the system is wanted for, with their
            calendar and regressors. Otherwise arrays that vary over time begin with the data's
            first period, and the model forecasts as far as they reach. For serially correlated
            errors, return the system `with_ar_errors`.
        start: The parameters' starting values: a pytree of arrays and constraints.
        standardize: Whether each series is scaled to mean 0 and sd 1 first.
        regressors: Values that the system takes as given: a table by date, which may run past
            the data, or the names of some columns of the data, which are then not modelled.
            A backtest treats a table as known in advance.
    """

    build: Callable[..., StateSpace]
    start: PyTree
    standardize: bool = False
    regressors: Data | Sequence[str] | None = None

    _fit_class: ClassVar[Any] = CustomFit

    def sample(self, data: Data, targets: Names | None = None) -> Sample:
        panel, regressors = self._apart(as_panel(data))
        scale = "sd" if self.standardize else None
        sample = Sample.of(panel, 2, "a state-space model", 0, scale, stationary=False)
        return dataclasses.replace(sample, regressors=regressors)

    def problem(self, sample: Sample) -> Problem:
        nodes = named(self.start, is_constraint)
        covariances = tuple(name for name, node in nodes if isinstance(node, Covariance))
        structure = CustomStructure(self.build, covariances, periods=sample.periods())
        problem = Problem(structure, self.start, generations=100)
        return problem._replace(structure=structure.with_promise(problem.completed().start))

    def _estimate(
        self, solver: Solver, targets: Names | None, start: CustomFit | None
    ) -> CustomFit:
        return super()._estimate(CustomSolver.like(solver), targets, start)

    def _apart(self, panel: Panel) -> tuple[Panel, Panel | None]:
        """The series that are modelled, and the regressors."""
        given: Any = self.regressors
        if given is None:
            return panel, None
        if all(isinstance(leaf, str) for leaf in jax.tree.leaves(given)):
            return panel.drop(given), panel.select(given).with_history()
        return panel, on_calendar_of(panel, given)
