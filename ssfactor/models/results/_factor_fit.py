"""A fitted model whose first states are factors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from ssfactor import plotting
from ssfactor.compiling import jit
from ssfactor.data import listing
from ssfactor.estimation import constrain
from ssfactor.models.frame._structure import Structure
from ssfactor.models.results._fit import Plots
from ssfactor.models.results._intervals import IntervalOptions, Method, Resampling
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
        return pd.DataFrame(self._loadings_in(self._outline.design), self._series(), names)

    def loadings_interval(
        self,
        coverage: float = 0.95,
        *,
        method: Method = "delta",
        **options: Unpack[IntervalOptions],
    ) -> pd.DataFrame:
        """Those loadings with confidence intervals. The arguments are those of `interval`.

        Returns:
            By factor and series: `estimate`, `std_error`, `lower`, `upper` and `note`. Loadings
            that the model takes as given are "fixed".

        Raises:
            InputError: As `interval` does.
        """
        table = self.loadings()
        structure = self.likelihood.structure

        def of_raw(raw: PyTree) -> Float[np.ndarray, " loadings"]:
            return self._loadings_in(_design(structure, raw))[: len(table)].T.ravel()

        index = pd.MultiIndex.from_product([table.columns, table.index])
        return self._band(of_raw, index, coverage, Resampling(method, **options))

    def plot_factors(
        self, kind: Literal["smoothed", "filtered"] = "smoothed", *, ax: Axes | None = None
    ) -> Figure:
        """The factors over time."""
        return plotting.lines(self.factors(kind), f"{kind.capitalize()} factors", ax)

    def plot_loadings(
        self,
        *,
        groups: Mapping[str, str] | pd.Series | None = None,
        coverage: float | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """The loadings by series, with their intervals if `coverage` is given.

        `groups`, a mapping from series to labels, gathers the rows.
        """
        limits = None if coverage is None else self.loadings_interval(coverage)
        return plotting.loadings(self.loadings(), groups, ax, limits)

    def _loadings_in(self, design: Any) -> Float[np.ndarray, "series factors"]:
        loadings = np.array(design)[:, : len(self.factor_names)]
        slow = self.sample.aggregation
        if slow is not None:
            loadings[list(slow.series)] /= [weights[:1] for weights in slow.weights]
        return loadings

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


@jit
def _design(structure: Structure, raw: PyTree) -> Float[Array, "series states"]:
    return structure.aggregated(structure(constrain(raw))).design
