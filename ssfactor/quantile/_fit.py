"""A fitted panel quantile regression: its bootstrap, table and plot."""

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import plotting
from ssfactor.data import whole_number
from ssfactor.errors import DataWarning, InputError
from ssfactor.quantile._estimators import estimate
from ssfactor.quantile._sample import UnitSample
from ssfactor.quantile._settings import Settings
from ssfactor.saving import Saveable
from ssfactor.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PanelQuantileFit(Saveable):
    """What `PanelQuantile.fit` returns.

    Attributes:
        params: Coefficients, terms by quantiles.
        loss: The sum of check losses at each quantile, with no weight or penalty.
        effects: Units by quantiles, for the fixed-effects methods; otherwise None.
        draws: The bootstrap's coefficients, rescaled to the full sample; None before it has run.
        n_failed_draws: Draws left out, because their regressors were collinear or their fit failed.
    """

    model: Settings
    sample: UnitSample
    params: pd.DataFrame
    loss: pd.Series
    effects: pd.DataFrame | None
    converged: bool
    draws: Float[np.ndarray, "draws terms quantiles"] | None = None
    n_failed_draws: int = 0
    subsample: int | None = None
    coverage: float = 0.95

    @property
    def n_rows(self) -> int:
        return len(self.sample.y)

    @property
    def n_units(self) -> int:
        return len(self.sample.units)

    @property
    def n_dropped(self) -> int:
        """Rows left out for a missing value."""
        return self.sample.n_dropped

    @property
    def std_errors(self) -> pd.DataFrame:
        """The standard deviations of the bootstrap's draws."""
        return self._labelled(self._draws().std(axis=0, ddof=1))

    @property
    def lower(self) -> pd.DataFrame:
        """The lower ends of the percentile intervals."""
        return self._labelled(np.quantile(self._draws(), (1 - self.coverage) / 2, axis=0))

    @property
    def upper(self) -> pd.DataFrame:
        """The upper ends of the percentile intervals."""
        return self._labelled(np.quantile(self._draws(), (1 + self.coverage) / 2, axis=0))

    def bootstrap(
        self,
        n_draws: int = 499,
        *,
        subsample: int | None = None,
        coverage: float = 0.95,
        seed: int = 0,
    ) -> "PanelQuantileFit":
        """This fit with `std_errors`, `lower` and `upper`, from whole units drawn with replacement.

        Intervals are percentiles of the draws. Draws that fail give a warning, and more than half
        an error.

        Args:
            n_draws: How many times to repeat every step of the estimator.
            subsample: Units in a draw; by default, as many as there are. A draw's deviation from
                the estimate is multiplied by sqrt(subsample / n_units).
            coverage: The probability of each interval.
            seed: The same seed gives the same draws.
        """
        size = self.n_units if subsample is None else subsample
        if self.n_units < 2:
            raise InputError("The bootstrap draws whole units, and the data have only one.")
        whole_number("n_draws", n_draws, 2)
        whole_number("subsample", size, 2)
        whole_number("seed", seed, 0)
        if size > self.n_units:
            raise InputError(f"subsample is {size}, but there are only {self.n_units} units.")
        if not isinstance(coverage, Real) or not 0 < coverage < 1:
            raise InputError(f"coverage must lie strictly between 0 and 1, not {coverage!r}.")
        rng = np.random.default_rng(seed)
        kept = []
        causes = []
        for _ in range(n_draws):
            try:
                found = estimate(
                    self.model, self.sample.take(rng.integers(self.n_units, size=size))
                )
            except InputError as error:
                causes.append(str(error))
                continue
            if found.converged:
                kept.append(found.coefficients)
            else:
                causes.append("The fit did not converge.")
        if causes:
            message = (
                f"{len(causes)} of {n_draws} bootstrap draws failed. In the first: {causes[0]}"
            )
            if len(kept) < max(2, n_draws / 2):
                raise InputError(message)
            warnings.warn(message, DataWarning, stacklevel=2)
        centre = self.params.to_numpy()
        draws = centre + math.sqrt(size / self.n_units) * (np.array(kept) - centre)
        return replace(
            self, draws=draws, n_failed_draws=len(causes), subsample=size, coverage=coverage
        )

    def summary(self) -> Summary:
        """The sample's counts and the coefficients; after `bootstrap`, a table a quantile."""
        facts: dict[str, object] = {
            "Method": self.model.method,
            "Outcome": self.sample.outcome,
            "Rows": self.n_rows,
            "Rows dropped": self.n_dropped,
            "Units": self.n_units,
            "Converged": self.converged,
        }
        if self.model.penalty is not None and self.effects is not None:
            facts["Penalty"] = f"{self.model.penalty:g}" + ", then refitted" * self.model.refit
            facts["Effects at zero"] = int((self.effects.iloc[:, 0] == 0).sum())
        tables = {"Coefficients": self.params}
        if self.draws is not None:
            facts["Bootstrap"] = (
                f"{len(self.draws)} draws of {self.subsample} units; {self.n_failed_draws} failed"
            )
            facts["Intervals"] = f"{100 * self.coverage:g}%"
            parts = {
                "estimate": self.params,
                "std_error": self.std_errors,
                "lower": self.lower,
                "upper": self.upper,
            }
            tables = {
                f"Quantile {quantile:.10g}": pd.DataFrame(
                    {name: part[quantile] for name, part in parts.items()}
                )
                for quantile in self.params.columns
            }
        return Summary("Panel quantile regression", facts, tables)

    def plot_coefficient(self, name: Hashable, *, ax: "Axes | None" = None) -> "Figure":
        """Draw a coefficient across the quantiles, with its intervals after `bootstrap`."""
        if name not in self.params.index:
            raise InputError(f"There is no term {name!r}. The terms are {list(self.params.index)}.")
        figure, ax = plotting.canvas(ax, str(name))
        path = self.params.loc[name].sort_index()
        (line,) = ax.plot(path.index, path, marker="o", label=self.model.method)
        if self.draws is not None:
            ends = self.lower.loc[name].sort_index(), self.upper.loc[name].sort_index()
            band = ax.fill_between if len(path) > 1 else ax.vlines
            band(path.index, *ends, color=line.get_color(), alpha=0.25)
        ax.set_xlabel("Quantile")
        ax.set_ylabel(f"Effect on {plotting.label(self.sample.outcome)}")
        return figure

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _draws(self) -> Float[np.ndarray, "draws terms quantiles"]:
        if self.draws is None:
            raise InputError("Errors and intervals need a bootstrap: fit = fit.bootstrap(499).")
        return self.draws

    def _labelled(self, values: Float[np.ndarray, "terms quantiles"]) -> pd.DataFrame:
        return pd.DataFrame(values, self.params.index, self.params.columns)
