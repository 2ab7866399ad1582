"""A fitted factor model with time-varying loadings."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssfactor import kalman, plotting
from ssfactor.compiling import jit
from ssfactor.data import Window, listing, one_of
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.models.dynamics import DateProfile
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._fit import Plots
from ssfactor.models.results._moving_loadings import ALL, ByLoading
from ssfactor.models.results._news import News
from ssfactor.models.results._panel_fit import PanelFit
from ssfactor.models.results._unchanged import require_unchanged
from ssfactor.models.results.outlook._assumptions import Request
from ssfactor.models.results.outlook._question import Asked
from ssfactor.models.results.outlook._revision import Revision
from ssfactor.models.time_varying import _reasons
from ssfactor.models.time_varying._cells import (
    SeriesCells,
    filtered_loadings,
    objective,
    probabilities,
    smoothed_loadings,
)
from ssfactor.models.time_varying._constancy_tests import ConstancyTests
from ssfactor.models.time_varying._estimate import first_systems
from ssfactor.models.time_varying._sample import FactorSample
from ssfactor.models.time_varying._search import SeriesRefitter, date_profiles
from ssfactor.models.time_varying._structure import TimeVaryingStructure
from ssfactor.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TimeVaryingFit(ConstancyTests, PanelFit):
    """A fitted `TimeVaryingFactor`. Its likelihood and its bands take the factors as given.

    Forecast intervals allow for the errors of the factors' and the loadings' forecasts, and the
    paths are normal with the law's means and variances. An outlook holds all its series' loadings
    in one system, so name only those that you need. `append` projects new rows on the static
    loadings; a row with under a fifth of the series takes the VAR's forecast as its factors. `news`
    adds the releases one at a time, in the panel's order.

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
        structure = self.likelihood.structure
        if structure.traits.filter != "kalman":
            return structure.traits.filter
        return structure.filter_path or "collapsed"

    @property
    def n_params(self) -> int:
        """What AIC and BIC count: the parameters, any dates, and unknown first loadings."""
        is_open = not self.likelihood.structure.traits.known_start
        first = is_open * len(self.factor_names) * len(self.sample.series)
        return self._inference.count + self._n_dates + first

    def factors(self) -> pd.DataFrame:
        """The static estimates, scaled to mean zero and variance one.

        Returns:
            By date, a column for each factor.
        """
        return pd.DataFrame(self.sample.factors(), self.index, self.sample.static.factors.columns)

    def filtered_loadings(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """The loadings given the data up to each date, with the estimates treated as known.

        Args:
            coverage: The probability of each interval.

        Returns:
            A table like that of `loadings`.
        """
        mean, variance = (x.transpose(2, 0, 1) for x in self._cells.by_series(filtered_loadings))
        return self._by_loading(mean, variance, coverage)

    def regimes(
        self, kind: Literal["smoothed", "filtered", "predicted"] = "smoothed"
    ) -> pd.DataFrame:
        """The probability of each regime, for a law that switches.

        Args:
            kind: Given the whole sample, the data up to each date, or those before it.

        Returns:
            By series and date, a column for each regime.

        Raises:
            InputError: If the law has no regimes.
        """
        kinds = "predicted", "filtered", "smoothed"
        position = kinds.index(one_of("kind", kind, kinds))
        if not self._switches:
            raise InputError("These dynamics have no regimes. `Switching(2)` has.")
        found = self._cells.by_series(probabilities)[position]
        index = pd.MultiIndex.from_product(
            [self.sample.series, self.index], names=["series", "date"]
        )
        names = pd.Index([f"regime_{i + 1}" for i in range(found.shape[2])], name="regime")
        return pd.DataFrame(found.reshape(len(index), -1), index, names)

    def plot_factors(self, *, ax: Axes | None = None) -> Figure:
        """The factors over time."""
        return plotting.lines(self.factors(), "Factors", ax)

    def tables(self, series: Sequence[str]) -> list[Table]:
        last = self.loadings().xs(self.index[-1], level="date").swaplevel().loc[list(series)]
        tables = [Table("loadings", "The standardised targets' last loadings", last.reset_index())]
        if self._switches:
            last = self.regimes().xs(self.index[-1], level="date").loc[list(series)]
            tables.append(Table("regimes", "The regimes' last probabilities", last.reset_index()))
        return tables + self._date_tables(list(series))

    @cached_property
    def _cells(self) -> SeriesCells:  # type: ignore[override]
        return SeriesCells(
            self.likelihood, self.maximum.params, self.sample, self._require_unchanged
        )

    @property
    def _switches(self) -> bool:
        return self.likelihood.structure.traits.filter in ("hamilton", "kim")

    @property
    def _loaded_series(self) -> list[str]:
        return self.sample.series

    @cached_property
    def _smoothed_loadings(self) -> tuple[ByLoading, ByLoading]:
        mean, variance, _ = self._cells.paths
        return mean.transpose(2, 0, 1), variance.transpose(2, 0, 1)

    def _loadings_at(self, params: Any, rng: Any = None) -> tuple[ByLoading, ByLoading]:
        # Loadings that add up past errors also add up the first step's, as no smoother's do.
        has_feedback = self.likelihood.structure.traits.filter == "feedback"
        mean, variance = self._cells.by_series(
            smoothed_loadings, params, rng if has_feedback else None
        )
        return mean.transpose(2, 0, 1), variance.transpose(2, 0, 1)

    def _objectives_at(self, raw: Any) -> Float[np.ndarray, " series"]:
        return self._cells.by_series(objective, raw)[:, 0]

    def _date_profiles(self, name: str) -> dict[str, DateProfile]:
        likelihood = self.likelihood.padded(self.sample)
        names = self.sample.series
        values = padded(self.sample.values, likelihood.data.n_periods, np.nan)
        raw = self.maximum.raw
        columns = range(len(names))
        found = date_profiles(likelihood.structure, values, raw, name, columns)
        return dict(zip(names if name in raw["dynamics"] else [ALL], found, strict=True))

    def _completed(self, each_again: bool = False) -> Self:
        """With its last loadings, and each series' likelihood without any penalty."""
        table = self.by_series
        structure = self.likelihood.structure
        if each_again or structure.traits.penalty:
            longer = self.likelihood.padded(self.sample)
            with jax.enable_x64():
                values = _by_series(longer.structure, self.maximum.params, longer.data)
            table = table.assign(loglik=np.asarray(values))
        cells = SeriesCells(self.likelihood, self.maximum.params, self.sample, lambda: None)
        structure = structure._with(last_loadings=cells.paths.mean[:, -1])
        likelihood = dataclasses.replace(self.likelihood, structure=structure)
        return dataclasses.replace(self, likelihood=likelihood, by_series=table)

    def _settled(self) -> Self:
        """Restrictions may tie the series, so they were fitted as one."""
        table = self.by_series.assign(status=self.status.value)
        return dataclasses.replace(self, by_series=table)._completed(each_again=True)

    def _by_state(self, values: np.ndarray) -> pd.DataFrame:
        if self._switches:
            raise InputError("Loadings that switch have `regimes()` and `loadings()`, not states.")
        return super()._by_state(values)

    def _require_answerable(self, asked: Asked) -> None:
        drivers = self.sample.drivers
        for name in {one.name for one in asked.assumed or ()} & {*drivers.columns} - {
            *drivers.given
        }:
            warn(
                f"The scenario moves {name!r}, but the loadings follow that driver's own forecast. "
                "Give its path as `regressors` too.",
                DataWarning,
            )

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
        structure = self.likelihood.structure
        data = self.likelihood.data
        if structure.filter_path is not None or structure.traits.filter != "kalman":
            return False
        with jax.enable_x64():
            (system,) = jax.eval_shape(partial(first_systems, structure), self.maximum.params)
            column = data.values[:, :1]
            return kalman.runs_natively(system, kalman.Observations(column, column, None))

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
        drivers = self.sample.drivers
        later = dataclasses.replace(self.sample, panel=drivers.cut(window.panel))
        return self._on(later.driven_by(drivers), count)

    def _own_plots(self) -> Plots:
        loadings = {
            f"Loadings on {name}": partial(self.plot_loadings, factor=name)
            for name in self.factor_names
        }
        return {"Factors": self.plot_factors, **loadings}

    def _labels(self) -> dict[str, list[str]]:
        structure = self.likelihood.structure
        names = self.sample.series
        return {"obs_var": names} | {
            f"loading_{block}": labels
            if structure.is_shared(block)
            else [f"{name}, {x}" if x else name for name in names for x in labels]
            for block, labels in structure.law_labels(self.maximum.params).items()
        }

    def _facts(self) -> dict[str, object]:
        futures = {
            f"future {name}": "forecast by an AR(1), where it is not given"
            for name in self.sample.drivers.columns
        }
        return {"series": len(self.sample.series)} | super()._facts() | futures

    def _shocks(self) -> dict[str, int]:
        raise InputError("With moving loadings a shock has no one response. See `loadings()`.")

    def _likely_cause(self) -> str:
        failed = self.by_series.index[self.by_series["status"] != "converged"]
        return f"That is so for {listing(map(repr, failed))}; the other series converged."


@jit
def _by_series(
    structure: TimeVaryingStructure, params: Any, data: kalman.Observations
) -> Float[Array, " series"]:
    return structure.for_each(lambda one: one.loglik().result, params, data)
