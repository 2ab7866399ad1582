"""A user's own model: parameters, and a function from them to a `StateSpace`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from ssfactor.data import Data, Names, Panel, as_panel, listing, whole_number
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.estimation import Covariance, is_constraint
from ssfactor.kalman import StateSpace
from ssfactor.models.custom._fit import CustomFit
from ssfactor.models.custom._structure import CustomStructure
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._sample import Sample, on_calendar_of
from ssfactor.models.frame._solver import Problem
from ssfactor.models.frame._structure import named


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
        lags: Give `build` so many lags of the series, as `periods.lags`. Each row of the system
            may read its own row of them. Forecasts are then iterated.
        states: Names for the first states, in their order.
    """

    build: Callable[..., StateSpace]
    start: PyTree
    standardize: bool = False
    regressors: Data | Sequence[str] | None = None
    lags: int = 0
    states: Sequence[str] | None = None

    _fit_class: ClassVar[Any] = CustomFit

    def __check_init__(self) -> None:
        whole_number("lags", self.lags, 0)
        names = self.state_names
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(f"states must be a list of distinct names, not {self.states!r}.")

    @property
    def state_names(self) -> list[str]:
        if self.states is None:
            return []
        return list(self.states) if pd.api.types.is_list_like(self.states) else [self.states]  # type: ignore[list-item]

    def options(self) -> dict[str, Any]:
        return {name: x for name, x in super().options().items() if name != "lags" or x}

    def sample(self, data: Data, targets: Names | None = None) -> Sample:
        panel, regressors = self._apart(as_panel(data))
        scale = "sd" if self.standardize else None
        sample = Sample.of(panel, 2, "a state-space model", 0, scale, stationary=False)
        sample = dataclasses.replace(sample, regressors=regressors, lags=self.lags)
        if self.lags:
            _require_lags(sample)
        return sample

    def problem(self, sample: Sample) -> Problem:
        nodes = named(self.start, is_constraint)
        covariances = tuple(name for name, node in nodes if isinstance(node, Covariance))
        structure = CustomStructure(self.build, covariances, periods=sample.periods())
        problem = Problem(structure, self.start, generations=100)
        outline = structure.outline(problem.completed().start)
        if len(self.state_names) > outline.n_states:
            raise InputError(
                f"There are {len(self.state_names)} names for the states, and the system has "
                f"{outline.n_states}."
            )
        promise = None if self.lags else outline.ar_errors
        return problem._replace(structure=dataclasses.replace(structure, ar_errors=promise))

    def _apart(self, panel: Panel) -> tuple[Panel, Panel | None]:
        """The series that are modelled, and the regressors."""
        given: Any = self.regressors
        if given is None:
            return panel, None
        if all(isinstance(leaf, str) for leaf in jax.tree.leaves(given)):
            return panel.drop(given), panel.select(given).with_history()
        return panel, on_calendar_of(panel, given)


def _require_lags(sample: Sample) -> None:
    """Refuse a sample that leaves nothing to fit, and name the rows that a gap takes away."""
    if len(slow := sample.panel.aggregation):
        raise InputError(f"Lags need one frequency, and {slow.index[0]!r} is slower than the rows.")
    is_seen = np.isfinite(sample.values).any(1)
    if sample.lags >= len(is_seen) or (is_seen & sample.has_lags).sum() < 2:
        raise InputError(
            f"Fewer than two periods have data and all of their {sample.lags} lags. Use fewer "
            "lags, or drop a series with many gaps."
        )
    rows = np.flatnonzero(sample.has_lags)
    is_lost = (is_seen & ~sample.has_lags)[rows[0] : rows[-1]]
    if len(lost := sample.panel.index[rows[0] : rows[-1]][is_lost]):
        warn(f"The likelihood leaves out {listing(lost)}, where a lag is missing.", DataWarning)
