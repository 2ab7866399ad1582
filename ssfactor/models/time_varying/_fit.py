"""A fitted factor model with time-varying loadings."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssfactor import kalman, plotting
from ssfactor.compiling import jit
from ssfactor.data import Names, Window, listing, normal_forecast, one_of, whole_number
from ssfactor.errors import InputError
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._fit import Plots
from ssfactor.models.results._news import News
from ssfactor.models.results._panel_fit import PanelFit
from ssfactor.models.results._unchanged import require_unchanged
from ssfactor.models.results.outlook._assumptions import Request
from ssfactor.models.results.outlook._revision import Revision
from ssfactor.models.time_varying import _reasons
from ssfactor.models.time_varying._cells import SeriesCells
from ssfactor.models.time_varying._constancy import constancy
from ssfactor.models.time_varying._estimate import SeriesRefitter
from ssfactor.models.time_varying._sample import FactorSample
from ssfactor.models.time_varying._structure import Regression, TimeVaryingStructure
from ssfactor.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TimeVaryingFit(PanelFit):
    """A fitted `TimeVaryingFactor`. Its likelihood and its bands take the factors as given.

    Attributes:
        by_series: Each series' own `loglik` at the estimation, and its optimiser's `status`.
    """

    sample: FactorSample
    by_series: pd.DataFrame = field(kw_only=True)

    @property
    def factor_names(self) -> list[str]:
        return list(self.sample.static.factors.columns)

    @property
    def method(self) -> str:
        return self.likelihood.structure.filter_path or "collapsed"

    @property
    def n_params(self) -> int:
        """What AIC and BIC count: each series' parameters, and its first loadings."""
        return self._inference.count + len(self.factor_names) * len(self.sample.series)

    def factors(self) -> pd.DataFrame:
        """The static estimates, scaled to mean zero and variance one.

        Returns:
            By date, a column for each factor.
        """
        return pd.DataFrame(self.sample.factors(), self.index, self.sample.static.factors.columns)

    def loadings(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """The standardised series' smoothed loadings, with bands.

        Args:
            coverage: The probability of each interval.

        Returns:
            By factor, series and date: `mean`, `sd`, `lower` and `upper`.
        """
        mean, variance = (x.transpose(2, 0, 1).ravel() for x in self._cells.paths[:2])
        levels = [self.factor_names, self.sample.series, self.index]
        index = pd.MultiIndex.from_product(levels, names=["factor", "series", "date"])
        return normal_forecast(mean, np.sqrt(variance), index, coverage)

    def constancy_test(self, *, draws: int = 399, seed: int = 0) -> pd.DataFrame:
        """Test each series' loadings for being constant, against this model's dynamics.

        It assumes independent errors of constant variance, with tails like the other series'.
        Errors whose variance changes with the factors' look like moving loadings.

        Args:
            draws: The series simulated under the null. Each costs as much as one series' fit.
            seed: Of those draws.

        Returns:
            By series: the likelihood ratio `statistic`, its `p_value`, and whether the fit behind
            it `converged`. If not, the statistic is too small.

        Raises:
            InputError: If the model's loadings cannot move.
        """
        if not jax.tree.leaves(self.maximum.raw["dynamics"]):
            raise InputError("These dynamics have no parameter, so there is nothing to test.")
        counts = len(self.index), whole_number("draws", draws, 19), whole_number("seed", seed, 0)
        self._require_unchanged()
        rows = kalman.rounded_up(len(self.index))
        structure = self.likelihood.structure.for_sample(self.sample, rows)
        columns = constancy(structure, padded(self.sample.values, rows, np.nan), *counts)
        return pd.DataFrame(columns, self._series())

    def plot_factors(self, *, ax: Axes | None = None) -> Figure:
        """The factors over time."""
        return plotting.lines(self.factors(), "Factors", ax)

    def plot_loadings(
        self,
        series: Names | None = None,
        *,
        factor: str = "factor_1",
        coverage: float = 0.95,
        ax: Axes | None = None,
    ) -> Figure:
        """Some series' loadings over time, with bands: by default, the four that move most."""
        table = self.loadings(coverage=coverage).loc[one_of("factor", factor, self.factor_names)]
        names = None if series is None else self.sample.panel.resolve(series)
        return plotting.loading_paths(table, names, factor, coverage, ax)

    def tables(self, series: Sequence[str]) -> list[Table]:
        last = self.loadings().xs(self.index[-1], level="date").swaplevel().loc[list(series)]
        return [Table("loadings", "The standardised targets' last loadings", last.reset_index())]

    @cached_property
    def _cells(self) -> SeriesCells:  # type: ignore[override]
        return SeriesCells(
            self.likelihood, self.maximum.params, self.sample, self._require_unchanged
        )

    def _with_last_loadings(self) -> Self:
        last = SeriesCells(
            self.likelihood, self.maximum.params, self.sample, lambda: None
        ).paths.mean[:, -1]
        structure = dataclasses.replace(self.likelihood.structure, last_loadings=last)
        likelihood = dataclasses.replace(self.likelihood, structure=structure)
        return dataclasses.replace(self, likelihood=likelihood)

    def _settled(self) -> Self:
        """Restrictions may tie the series, so they were fitted as one."""
        padded = self.likelihood.padded(self.sample)
        with jax.enable_x64():
            values = np.asarray(_by_series(padded.structure, self.maximum.params, padded.data))
        table = self.by_series.assign(loglik=values, status=self.status.value)
        return dataclasses.replace(self, by_series=table)._with_last_loadings()

    def _state_variances(self, kind: str) -> Float[np.ndarray, "periods states"]:
        raise InputError("Each series has states of its own. `loadings()` has their bands.")

    def _only_maximum(self) -> pd.DataFrame:
        table = self.by_series
        table = table[["loglik"]].assign(
            count=1, converged=table["status"] == "converged", maximum=0
        )
        return table.set_index("maximum", append=True)

    @property
    def _refitter(self) -> Callable[[Any], list[Any]]:
        if self.restrictions is not None:
            return super()._refitter
        return SeriesRefitter(self._inference.stable, self.likelihood.start, self.maximum)

    @property
    def _n_diffuse(self) -> int:
        return 0

    def _keeping_its_system(self) -> Self:
        return self  # one system of all the series is large, and seldom wanted

    @property
    def _require_unchanged(self) -> Callable[[], None]:
        # The series were fitted one by one, so no gradient of their sum has been compiled.
        return partial(
            require_unchanged, self.likelihood, self.maximum, self.sample, Likelihood.with_error
        )

    @property
    def _errors(self) -> Float[np.ndarray, "periods series"]:  # type: ignore[override]
        return self._cells.errors

    @property
    def _runs_natively(self) -> bool:
        """Each series is filtered by itself, so one of them decides."""
        structure, data = self.likelihood.structure, self.likelihood.data
        column = data.values[:, 0]
        one = structure.regression(structure.layout.noise[0], column, column)
        with jax.enable_x64():
            system = jax.eval_shape(one.system, jax.tree.map(lambda x: x[0], self.maximum.params))
            return structure.filter_path is None and kalman.runs_natively(system, one.data)

    @property
    def _n_states(self) -> int:
        return 4 * len(self.factor_names)  # about those of one series

    def _news(self, newer: Self, name: str, row: int) -> News:
        return _reasons.news_in_turn(self, newer, name, row)

    def _revision(self, newer: Self, request: Request) -> Revision:
        return _reasons.revision_in_turn(self, newer, request)

    def _decomposition(self, request: Request) -> tuple[float, Float[np.ndarray, " series"]]:
        return _reasons.through_the_factors(self, request)

    def _followed(self, window: Window, sample: Callable[[], Any], count: int) -> Self:
        return self._on(dataclasses.replace(self.sample, panel=window.panel), count)

    def _own_plots(self) -> Plots:
        loadings = {
            f"Loadings on {name}": partial(self.plot_loadings, factor=name)
            for name in self.factor_names
        }
        return {"Factors": self.plot_factors, **loadings}

    def _labels(self) -> dict[str, list[str]]:
        structure, names = self.likelihood.structure, self.sample.series
        first = jax.tree.map(lambda x: x[0], self.maximum.params["dynamics"])
        entries = structure.labels(first) | structure.dynamics.labels(
            structure.of_series([0]).layout
        )
        return {"obs_var": names} | {
            f"loading_{block}": [f"{name}, {x}" if x else name for name in names for x in labels]
            for block, labels in entries.items()
        }

    def _facts(self) -> dict[str, object]:
        return {"series": len(self.sample.series)} | super()._facts()

    def _shocks(self) -> dict[str, int]:
        raise InputError("With moving loadings a shock has no one response. See `loadings()`.")

    def _likely_cause(self) -> str:
        failed = self.by_series.index[self.by_series["status"] != "converged"]
        return f"That is so for {listing(map(repr, failed))}; the other series converged."


@jit
def _by_series(
    structure: TimeVaryingStructure, params: Any, data: kalman.Observations
) -> Float[Array, " series"]:
    return structure.for_each(Regression.rounded, params, data).result
