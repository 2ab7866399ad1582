"""What the estimates of a `FactorVAR` say: identities, trends, volatility and responses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import plotting
from ssfactor.data import Names, Units, one_of, tail_probability, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import Status
from ssfactor.limits import require_memory
from ssfactor.models.factor_var._cells import VARCells
from ssfactor.models.factor_var._dynamics import Calendar
from ssfactor.models.factor_var._estimate import GROUPS, Estimate, blocks_of, computed, usable_rows
from ssfactor.models.factor_var._responses import Ordering, responses
from ssfactor.models.factor_var._sample import VARSample
from ssfactor.models.results._forecasts import Forecasts
from ssfactor.summary import Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Forecasts):
    """Trends, volatilities and outliers are in the units that a series is modelled in.

    Those are its stationary units, or for codes 3 and 6 those of codes 2 and 5.
    """

    model: Any
    sample: VARSample
    estimate: Estimate
    target: str | list[str]
    seed: int = 0
    rows: int = 0  # that the filter is compiled for

    @property
    def status(self) -> Status:
        """The optimiser's verdict on the tightness."""
        return self.estimate.status

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def identities(self) -> pd.DataFrame:
        """By series, what its level `equals` in every path, and the `source` of that identity."""
        rows = [(one.series, one.formula, one.source) for one in self.sample.identities]
        return pd.DataFrame(rows, columns=["series", "equals", "source"]).set_index("series")

    @property
    def spreads(self) -> list[str]:
        """The stationary spreads that enter as error-correction terms, in the panel or not."""
        return [self.sample.columns[i] for i in np.asarray(self.estimate.dynamics.spreads)]

    @property
    def tightness(self) -> pd.DataFrame:
        """By equation, what the data chose, and the `effective` number of coefficients.

        `own_lags` is the prior sd of the first lag's coefficient. `factors` and `others` are the
        prior sds of those parts of the forecast, over the sd of the shocks.
        """
        names = pd.Index(self.sample.columns, name="series")
        table = pd.DataFrame(self.estimate.tightness, names, GROUPS)
        return table.assign(effective=self.estimate.effective).dropna()

    def trend(self) -> pd.DataFrame:
        """By date and series, the trend that the next period's forecast leans towards."""
        scaling = self.sample.column_scaling
        return self._by_date(scaling.mean + scaling.sd * self._cells.path(0).trend[1:])

    def volatility(self) -> pd.DataFrame:
        """By date and equation, the sd that was expected of its shock."""
        sd = self.sample.column_scaling.sd * np.sqrt(self._cells.path(0).volatility.variance)
        return self._by_date(sd)[self.tightness.index]

    def residuals(self) -> pd.DataFrame:
        """By date and equation, the prediction error over that sd; NaN where a value is missing."""
        path = self._cells.path(0)
        return self._by_date(path.errors / np.sqrt(path.volatility.variance))[self.tightness.index]

    def outliers(self) -> pd.DataFrame:
        """By date, the `series` whose errors passed three sds, with that `size`."""
        sizes = self.residuals().stack().rename("size")
        return sizes[sizes.abs() > self.estimate.constants.limit].reset_index("series")

    def impulse_responses(
        self,
        steps: int = 48,
        *,
        shocks: Names,
        series: Names | None = None,
        units: Literal["level", "stationary"] = "level",
        size: float | None = None,
        coverage: float = 0.9,
        draws: int = 200,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Responses to shocks that the model's `ordering` identifies, with bands.

        The bands allow for the coefficients and for the shocks' correlation.

        Args:
            steps: The last step.
            shocks: The series or groups whose shocks are followed.
            series: One name or a list; by default all. A slow series has the response of a period
                that ends at each step.
            units: "level" is in per cent for a series in logs. "stationary" is as it is modelled.
            size: The first response of the shock's own series. By default the shock is one
                standard deviation, over the whole sample.
            coverage: The probability of each band.
            draws: How many draws are behind the bands.
            seed: Of those.

        Returns:
            By shock, series and step from 0: `mean` at the estimates, `sd`, `lower` and `upper`.

        Raises:
            InputError: If the ordering does not place a shock, or the draws need too much memory.
        """
        sample = self.sample
        found = self.estimate
        tail = tail_probability(coverage)
        names = sample.series if series is None else sample.panel.resolve(series)
        chosen = self._shocks(shocks)
        count = whole_number("steps", steps, 0) + 1
        draws = whole_number("draws", draws, 19)
        seed = whole_number("seed", seed, 0)
        one_of("units", units, ("level", "stationary"))
        if size is not None and not (isinstance(size, Real) and np.isfinite(size)):
            raise InputError(f"`size` must be a finite number, not {size!r}.")
        cells = (1 + draws) * len(chosen) * count * len(sample.columns)
        require_memory(4 * cells, f"{draws} draws of the responses over {steps} periods")
        columns = np.array([sample.series.index(name) for name in chosen])
        errors = np.asarray(self._cells.path(0).errors[: len(self.index)])
        errors = np.where(usable_rows(errors, found.dynamics.lags), errors, np.nan)
        blocks = blocks_of(sample, found.dynamics)
        sd = np.sqrt(found.shocks.variances) * (blocks > 0)
        is_due = np.arange(count)[:, None] % sample.spans == 0
        arguments = sd, self._ordering.order, columns, Calendar(is_due, np.ones(count, bool))
        values = computed(
            responses, found.arrays(), errors, blocks, *arguments, np.int64(seed), draws
        )
        values = values * sample.column_scaling.sd
        values = self._in_levels(values) if units == "level" else values
        if size is not None:
            values = (
                values * (size / values[:, np.arange(len(chosen)), 0, columns])[..., None, None]
            )
        values = values[..., list(map(sample.series.index, names))].swapaxes(2, 3)
        values = values.reshape(1 + draws, -1)
        lower, upper = np.quantile(values[1:], [tail, 1 - tail], axis=0)
        table = {"mean": values[0], "sd": values[1:].std(0, ddof=1), "lower": lower, "upper": upper}
        levels = [chosen, names, range(count)]
        index = pd.MultiIndex.from_product(levels, names=["shock", "series", "step"])
        return pd.DataFrame(table, index)

    def plot_impulse_responses(
        self, series: Names, steps: int = 48, *, shocks: Names, ax: Axes | None = None, **more: Any
    ) -> Figure:
        """One series' `impulse_responses`, which takes the other arguments."""
        name = self._one_series(series)
        table = self.impulse_responses(steps, shocks=shocks, series=name, **more)
        tables = {str(shock): own.droplevel([0, 1]) for shock, own in table.groupby("shock")}
        return plotting.paths(tables, f"Response of {name}, by the periods since the shock", ax)

    def summary(self) -> Summary:
        """The sample, the optimiser's verdict, the identities and each equation's tightness."""
        facts = {
            "series": len(self.sample.series),
            "sample": f"{self.index[0]} to {self.index[-1]} ({len(self.index)} periods)",
            **self.model.options(),
            "status": f"{self.status}: {self.status.message}",
            "stable spreads": ", ".join(self.spreads) or "none",
        }
        tables = {"Identities": self.identities, "Tightness": self.tightness}
        return Summary("FactorVAR", facts, {key: x for key, x in tables.items() if len(x)})

    def tables(self, series: Sequence[str]) -> list[Table]:
        """The tables that a command prints after the forecasts of these series."""
        own = self.tightness[self.tightness.index.isin(series)].reset_index()
        tables = [
            Table("identities", "Identities that every path keeps", self.identities.reset_index()),
            Table("tightness", "The shrinkage that the data chose", own),
        ]
        return [table for table in tables if len(table.frame)]

    def plots(
        self, series: Sequence[str], horizon: int | None = None, units: Units | None = None
    ) -> dict[str, Any]:
        """The plots of a report about these series: for each title, a function that draws it."""
        return {f"Forecast of {x}": partial(self._plot_answer, x, horizon, units) for x in series}

    def band_tables(self, coverage: float = 0.95) -> list[Table]:
        raise InputError("factor-var has no --bands: its intervals allow for the coefficients.")

    def _computation(self) -> dict[str, Any]:
        return {}

    def _own_plots(self) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        return f"FactorVARFit({len(self.sample.series)} series, status={self.status})"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __getstate__(self) -> dict[str, Any]:
        """Without any paths that were kept."""
        return {name: value for name, value in vars(self).items() if name != "_cells"}

    @cached_property
    def _cells(self) -> VARCells:  # type: ignore[override]
        return VARCells(self.estimate, self.sample, self.rows)

    @property
    def _ordering(self) -> Ordering:
        return Ordering(self.sample, self.model.ordering, self.model.groups)

    def _shocks(self, names: Any) -> list[str]:
        is_many = pd.api.types.is_list_like(names)
        return self._ordering.shocks(list(map(str, names if is_many else [names])))

    def _by_date(self, values: Float[Any, "rows columns"]) -> pd.DataFrame:
        names = pd.Index(self.sample.series, name="series")
        return pd.DataFrame(
            values[: len(self.index), : len(names)], self.index.rename("date"), names, copy=True
        )

    def _in_levels(self, values: Float[np.ndarray, "*draws steps columns"]) -> np.ndarray:
        for column, name in enumerate(self.sample.series):
            code = self.sample.codes[name]
            span = self.sample.spans[column]
            for _ in range((code in (2, 5, 7)) + (code == 7)):
                for first in range(span):
                    own = values[..., first::span, column]
                    own[:] = own.cumsum(-1)
            values[..., column] *= 100 if code >= 4 else 1
        return values
