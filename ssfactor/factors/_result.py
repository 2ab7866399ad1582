"""The labelled result of every static factor estimator."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import plotting
from ssfactor.data import Data, Scaling, as_panel
from ssfactor.errors import InputError
from ssfactor.factors._diagnostics import Diagnostics, diagnose
from ssfactor.saving import Saveable
from ssfactor.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimator's answer, in arrays: scaled data ≈ factors @ loadings.T."""

    factors: Float[np.ndarray, "periods factors"]
    loadings: Float[np.ndarray, "series factors"]
    objective: float
    converged: bool = True
    iterations: int = 0
    # What else the estimator found. "series_weights" becomes the weights of the fit.
    details: dict[str, Any] = field(default_factory=dict)

    def signed(self, signs: Float[np.ndarray, " factors"]) -> "Solution":
        return replace(self, factors=self.factors * signs, loadings=self.loadings * signs)


class Estimator(Protocol):
    """What a fit needs of the estimator that made it."""

    def _project(
        self, values: Float[np.ndarray, "periods series"], solution: Solution
    ) -> Float[np.ndarray, "periods factors"]: ...

    def _screened_like(self, frame: pd.DataFrame, sample: pd.DataFrame) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False, repr=False)
class StaticFit(Saveable):
    """Factors and loadings of a panel. Each factor's loadings have a positive sum.

    Attributes:
        model: The estimator.
        scaling: The centre and scale that were removed from each series.
        scaled: The data after any screening and that scaling, with NaN where missing.
        criteria: The criterion of each candidate, if the estimator chose among several.
        unscreened: The data as they came, if the estimator screened them.
    """

    model: Estimator
    scaling: Scaling
    scaled: pd.DataFrame
    solution: Solution
    criteria: pd.DataFrame | None = None
    unscreened: pd.DataFrame | None = None

    @property
    def n_factors(self) -> int:
        return self.solution.loadings.shape[1]

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @property
    def iterations(self) -> int:
        return self.solution.iterations

    @property
    def objective(self) -> float:
        """The value of what the estimator minimises."""
        return self.solution.objective

    @property
    def factors(self) -> pd.DataFrame:
        """By date and factor."""
        return self._by_factor(self.solution.factors, self.scaled.index)

    @property
    def loadings(self) -> pd.DataFrame:
        """By series and factor."""
        return self._by_factor(self.solution.loadings, self.scaled.columns.rename("series"))

    @property
    def residuals(self) -> pd.DataFrame:
        """The scaled data less the common component."""
        return self.scaled - self.solution.factors @ self.solution.loadings.T

    @property
    def r_squared(self) -> pd.Series:
        """The share of each scaled series' sum of squares that the factors account for."""
        return (1 - (self.residuals**2).sum() / (self.scaled**2).sum()).rename("r_squared")

    @property
    def weights(self) -> pd.Series:
        """The weight of each series in the objective; one, unless the estimator weighs them."""
        weights = self.solution.details.get("series_weights", 1.0)
        return pd.Series(weights, self.scaled.columns.rename("series"), name="weight", copy=True)

    def diagnostics(self) -> Diagnostics:
        """How well the factors fit each series, and how the residuals are correlated."""
        return diagnose(self.residuals, self.r_squared)

    def transform(self, data: Data) -> pd.DataFrame:
        """Factors for new rows of the same series, with the loadings and scaling held fixed.

        Args:
            data: A `Panel`, or a table or array that is already stationary.

        Returns:
            By date, a column for each factor.

        Raises:
            InputError: If a series is absent or infinite.
        """
        frame = as_panel(data).select(list(self.scaled.columns)).stationary()
        infinite = np.argwhere(np.isinf(frame.to_numpy()))
        if len(infinite):
            row, column = infinite[0]
            raise InputError(f"{frame.columns[column]!r} is infinite in {frame.index[row]}.")
        if self.unscreened is not None:
            frame = self.model._screened_like(frame, self.unscreened)
        return self._by_factor(
            self.model._project(self.scaling.apply(frame), self.solution), frame.index
        )

    def summary(self) -> Summary:
        """The sample, the estimator's verdict, and each series' loadings and fit."""
        index = self.scaled.index
        facts = {
            "sample": f"{index[0]} to {index[-1]} ({len(index)} periods)",
            "factors": self.n_factors,
            "objective": self.objective,
            "converged": self.converged,
        }
        return Summary(
            type(self.model).__name__, facts, {"Loadings": self.loadings.join(self.r_squared)}
        )

    def plot_factors(self, *, ax: "Axes | None" = None) -> "Figure":
        """The factors over time."""
        return plotting.lines(self.factors, "Factors", ax)

    def plot_loadings(self, *, groups: Any = None, ax: "Axes | None" = None) -> "Figure":
        """The loadings by series. `groups`, a mapping from series to labels, gathers the rows."""
        return plotting.loadings(self.loadings, groups, ax)

    def plot_outliers(self, *, ax: "Axes | None" = None) -> "Figure":
        """A heat map of the residuals, each over a robust sd of its series' residuals."""
        residuals = self.residuals
        scores = residuals / (1.4826 * residuals.abs().median()).where(lambda sd: sd > 0, 1)
        return plotting.heat_map(scores, "Residuals in robust standard deviations", 8, ax)

    def plot_criteria(self, *, ax: "Axes | None" = None) -> "Figure":
        """The criteria by number of factors; over penalties, the best for each number."""
        if self.criteria is None:
            raise InputError('No criterion was used. Fit with one, such as n_factors="ic1".')
        table = self.criteria.filter(["ic1", "ic2", "ic3", "eigenvalue_ratio", "bic"])
        return plotting.criteria(table.groupby(level=0).min(), self.n_factors, ax)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        name = type(self.model).__name__
        return f"StaticFit({name}, {self.n_factors} factors, converged={self.converged})"

    def _by_factor(
        self, values: Float[np.ndarray, "rows factors"], index: pd.Index
    ) -> pd.DataFrame:
        names = pd.Index([f"factor_{i + 1}" for i in range(self.n_factors)], name="factor")
        return pd.DataFrame(values, index, names, copy=True)
