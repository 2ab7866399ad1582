"""A fitted model whose factors share their dynamics with the targets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd

from ssfactor import plotting
from ssfactor.data import Names
from ssfactor.models.results._factor_fit import FactorFit
from ssfactor.models.results._fit import Plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SupervisionFit(FactorFit):
    """A factor fit whose series are the predictors, and then the targets."""

    @property
    def predictors(self) -> list[str]:
        return self.sample.panel.names[: -len(self.targets)]

    def loadings(self) -> pd.DataFrame:
        """The standardised predictors' loadings.

        Returns:
            By predictor, a column for each factor.
        """
        return super().loadings().iloc[: len(self.predictors)]

    def contribution(self, series: Names | None = None) -> pd.DataFrame:
        """The part of the filtered factors that comes from some series.

        Args:
            series: One name or a list; by default, the fit's targets.

        Returns:
            By date, a column for each factor.
        """
        return self._by_factor(self._cells.run.contribution(self._positions(series)))

    def supervision_ratio(
        self, series: Names | None = None, autocovariance: Literal["sample", "model"] = "sample"
    ) -> pd.DataFrame:
        """The variance of that contribution as a share of each filtered factor's, by date.

        Args:
            series: One name or several; by default, the targets together.
            autocovariance: Take the data's autocovariances from the sample, or from the model.

        Returns:
            By date, a column for each factor.
        """
        positions = self._positions(series)
        count = len(self.factor_names)
        return self._by_factor(self._cells.run.variance_ratio(positions, autocovariance, count))

    def plot_supervision_ratio(self, *, ax: Axes | None = None) -> Figure:
        """The targets' share in each factor's variance, over time."""
        return plotting.lines(self.supervision_ratio(), "Supervision ratio", ax)

    def _own_plots(self) -> Plots:
        return super()._own_plots() | {"Supervision ratio": self.plot_supervision_ratio}

    def _shocks(self) -> dict[str, int]:
        return {name: state for state, name in enumerate(self.factor_names + self.targets)}

    def _positions(self, series: Names | None) -> list[int]:
        panel = self.sample.panel
        return [
            panel.names.index(name)
            for name in panel.resolve(self.target if series is None else series)
        ]

    def _facts(self) -> dict[str, object]:
        return {
            "targets": ", ".join(self.targets),
            "predictors": len(self.predictors),
        } | super()._facts()
