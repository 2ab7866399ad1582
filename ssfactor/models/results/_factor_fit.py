"""A fitted model whose first states are factors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import plotting
from ssfactor.data import listing
from ssfactor.models.results._fit import Plots
from ssfactor.models.results._panel_fit import PanelFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_VANISHED = 1e-6  # the error variance of a standardised series


@dataclass(frozen=True, eq=False, repr=False)
class FactorFit(PanelFit):
    """A panel fit whose first states are factors."""

    @property
    def factor_names(self) -> list[str]:
        return self.model.factor_names

    def factors(self, kind: Literal["smoothed", "filtered"] = "smoothed") -> pd.DataFrame:
        """The factors of the standardised data.

        Args:
            kind: "smoothed" uses the whole sample, and "filtered" the data up to each date.

        Returns:
            By date, a column for each factor.
        """
        if kind == "smoothed" and self._cells.is_reduced:
            return self._by_factor(self._cells.reduced_states)
        return self._by_factor(self.states(kind).to_numpy())

    def loadings(self) -> pd.DataFrame:
        """The standardised series' loadings.

        Returns:
            By series, a column for each factor.
        """
        names = pd.Index(self.factor_names, name="factor")
        loadings, slow = np.array(self._outline.design)[:, : len(names)], self.sample.aggregation
        if slow is not None:
            loadings[list(slow.series)] /= [weights[:1] for weights in slow.weights]
        return pd.DataFrame(loadings, self._series(), names)

    def plot_factors(
        self, kind: Literal["smoothed", "filtered"] = "smoothed", *, ax: Axes | None = None
    ) -> Figure:
        """The factors over time."""
        return plotting.lines(self.factors(kind), f"{kind.capitalize()} factors", ax)

    def plot_loadings(
        self, *, groups: Mapping[str, str] | pd.Series | None = None, ax: Axes | None = None
    ) -> Figure:
        """The loadings by series. `groups`, a mapping from series to labels, gathers the rows."""
        return plotting.loadings(self.loadings(), groups, ax)

    def _own_plots(self) -> Plots:
        return {"Factors": self.plot_factors, "Loadings": self.plot_loadings}

    def _shocks(self) -> dict[str, int]:
        return {name: state for state, name in enumerate(self.factor_names)}

    def _likely_cause(self) -> str:
        vanished = np.flatnonzero(self.maximum.params["obs_var"] < _VANISHED)
        names = listing(repr(self.sample.series[column]) for column in vanished)
        advice = "drop a series that others determine"
        return names and f"The error variance of {names} went to zero; {advice}."

    def _by_factor(self, states: Float[np.ndarray, "periods states"]) -> pd.DataFrame:
        names = pd.Index(self.factor_names, name="factor")
        return pd.DataFrame(np.array(states)[: len(self.index), : len(names)], self.index, names)
