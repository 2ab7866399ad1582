"""A fitted model of a whole panel, which forecasts by running its system forward."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import pandas as pd

from ssfactor.data import (
    UNITS,
    Prediction,
    Units,
    Window,
    as_normal,
    one_of,
)
from ssfactor.estimation import Maximum
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import Sample
from ssfactor.models.frame._settings import Settings
from ssfactor.models.results._forecasts import Forecasts
from ssfactor.models.results._states import StatesFit
from ssfactor.models.results.outlook._central import forecasts


@dataclass(frozen=True, eq=False, repr=False)
class PanelFit(Forecasts, StatesFit):
    """A fit whose series are the columns of a panel.

    Attributes:
        target: What `forecast` returns by default: one name, or a list of them.
    """

    target: str | list[str]

    @classmethod
    def _of(
        cls,
        model: Settings,
        likelihood: Likelihood,
        maximum: Maximum,
        sample: Sample,
        target: str | list[str],
    ) -> Self:
        return cls(model, likelihood, maximum, sample, target)

    def _prediction(self, window: Window, target: str, horizon: int) -> Prediction:
        if window.needs_draws(target):
            return self._drawn_prediction(window, target, horizon)
        law = self._cells.stationary(target, self._from_origin(window, target, horizon))
        return window.from_law(target, horizon, law)

    @property
    def _n_states(self) -> int:
        """Those of the system that a forecast is made from."""
        return self._outline.n_states

    def _table(
        self, name: str, first: int, end: int, units: Units, coverage: float
    ) -> pd.DataFrame:
        one_of("units", units, UNITS)
        return forecasts(self._cells, name, first, end, units, as_normal(coverage, self._freedom))
