"""A fitted supervised factor model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import jax
import numpy as np
import pandas as pd

from ssfactor import kalman, plotting
from ssfactor.data import Names
from ssfactor.models.results._factor_fit import FactorFit
from ssfactor.models.results._fit import Plots
from ssfactor.models.supervised._structure import factor_labels
from ssfactor.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RATIO_PERIODS = 3


@dataclass(frozen=True, eq=False, repr=False)
class SupervisedFit(FactorFit):
    """A fitted `SupervisedFactor`. Parameters and factors are those of the standardised data."""

    @property
    def predictors(self) -> list[str]:
        return self.sample.panel.names[: -len(self.targets)]

    def loadings(self) -> pd.DataFrame:
        """The loadings, by predictor and factor."""
        return super().loadings().iloc[: len(self.predictors)]

    def contribution(self, series: Names | None = None) -> pd.DataFrame:
        """The part of the filtered factors that comes from some series; by default, the targets."""
        with jax.enable_x64():
            return self._by_factor(
                np.asarray(
                    kalman.contribution(self.system, self.sample.values, self._positions(series))
                )
            )

    def supervision_ratio(
        self, series: Names | None = None, autocovariance: Literal["sample", "model"] = "sample"
    ) -> pd.DataFrame:
        """The variance of that contribution as a share of each filtered factor's, by date.

        Args:
            series: One name or several; by default, the targets together.
            autocovariance: Take the data's autocovariances from the sample, or from the model.
        """
        with jax.enable_x64():
            positions = self._positions(series)
            return self._by_factor(
                np.asarray(
                    kalman.variance_ratio(
                        self.system, self.sample.values, positions, autocovariance
                    )
                )
            )

    def plot_supervision_ratio(self, *, ax: Axes | None = None) -> Figure:
        """The targets' share in each factor's variance, over time."""
        return plotting.lines(self.supervision_ratio(), "Supervision ratio", ax)

    def tables(self, series: Sequence[str]) -> list[Table]:
        title = "Supervision ratio: the share of each factor's variance due to the targets"
        ratios = self.supervision_ratio().tail(_RATIO_PERIODS).reset_index(names="date")
        return [Table("supervision_ratio", title, ratios)]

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

    def _labels(self) -> dict[str, list[str]]:
        states = self.factor_names + self.targets
        lags = len(self.maximum.params["var"].coefficients)
        labels = factor_labels(states, lags)
        order, predictors = self.likelihood.structure.order, self.predictors
        if order is not None:
            free = order[len(self.factor_names) :]
            labels["loadings"] = [
                f"{predictors[i]}, {name}" for i in free for name in self.factor_names
            ]
        return labels | {"obs_var": predictors}

    def _facts(self) -> dict[str, object]:
        return {
            "targets": ", ".join(self.targets),
            "predictors": len(self.predictors),
        } | super()._facts()
