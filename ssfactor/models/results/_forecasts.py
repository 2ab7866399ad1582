"""Forecasts and nowcasts of a panel's series, as tables and plots."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from ssfactor import plotting
from ssfactor.data import (
    Data,
    Date,
    Figures,
    Names,
    Panel,
    Timeline,
    Units,
    Window,
    annualized,
    either_name,
    located,
    units_in_words,
    whole_number,
)
from ssfactor.errors import InputError
from ssfactor.limits import require_memory
from ssfactor.models.results._cells import warn_of_unidentified
from ssfactor.models.results._nowcast_path import NowcastPath, annualized_news, vintage_levels
from ssfactor.models.results.outlook._assumptions import Request
from ssfactor.models.results.outlook._reasons import Reasons
from ssfactor.models.results.outlook._revision import on_levels
from ssfactor.models.results.outlook._tracks import first_unpublished, rows_of
from ssfactor.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_HORIZON = 12


class Forecasts(Reasons):
    """The part of a fit of a panel that gives one series' coming periods at a time."""

    target: str | list[str]
    with_regressors: Callable[..., Any]
    _cautions: Callable[..., None]
    _n_states: Any

    @property
    def targets(self) -> list[str]:
        return [self.target] if isinstance(self.target, str) else list(self.target)

    def forecast(
        self,
        steps: int = 12,
        *,
        series: Names | None = None,
        units: Units = "stationary",
        coverage: float = 0.95,
        horizon: int | None = None,
        regressors: Data | None = None,
    ) -> pd.DataFrame:
        """Mean, sd and a central interval for each of the periods after the sample.

        Intervals treat the coefficients as known, except in `FactorVAR`. A period that the data do
        not identify has no mean, an infinite sd, and a warning.

        Args:
            steps: The number of periods, at the series' own frequency.
            series: One name gives a table by date, and a list gives one by series and date. The
                default is the target, as it was given to `fit`.
            units: "stationary", "level" or "change"; or in per cent "growth", "annualized", "yoy"
                or "q4q4". For all but the first two, `mean` is the figure on the central path and
                `sd` comes from its slopes. `outlook` has their whole law.
            coverage: The probability of each interval.
            horizon: The name that the backtest and the commands have for `steps`.
            regressors: Future values of the model's regressors, as for `with_regressors`.

        Returns:
            By date, or by series and date: `mean`, `sd`, `lower` and `upper`.

        Raises:
            InputError: If a series or the units are unknown, or a regressor lacks future values.
        """
        steps = whole_number("steps", either_name("horizon", horizon, "steps", steps, 12))
        require_memory(
            steps * (6 * steps + 4 * self._n_states**2), f"A forecast of {steps} periods"
        )
        fit = self if regressors is None else self.with_regressors(regressors)

        def one(name: str) -> pd.DataFrame:
            end = len(self.sample.panel.series(name).index)
            return fit._table(name, end, end + steps, units, coverage)

        return self._by_series(series, one)

    def nowcast(
        self, series: Names | None = None, *, units: Units = "stationary", coverage: float = 0.95
    ) -> pd.DataFrame:
        """Mean, sd and interval of a series' unpublished periods, given all the data.

        The periods run from the one after its last published level through the first that begins
        after the panel's last date, at the series' own frequency. The arguments are those of
        `forecast`.

        Returns:
            By date, or by series and date: `mean`, `sd`, `lower` and `upper`.

        Raises:
            InputError: As `forecast` does.
        """

        def one(name: str) -> pd.DataFrame:
            own = self.sample.panel.series(name)
            begun = self._rows(name, np.array(len(own.index) - 1)) < len(self.index) - 1
            return self._table(
                name,
                self._first_unpublished(name),
                len(own.index) + 1 + int(begun),
                units,
                coverage,
            )

        return self._by_series(series, one)

    def nowcast_path(
        self,
        vintages: Mapping[Any, Panel],
        series: Names | None = None,
        date: Date | None = None,
        *,
        units: Units = "stationary",
        coverage: float = 0.95,
    ) -> NowcastPath:
        """One period's nowcast from each vintage in turn, at this fit's estimates, and the news.

        Args:
            vintages: Panels by any label, the oldest first. Series that one lacks are missing.
            series: By default the first target.
            date: By default the series' first period that is unpublished in this fit's sample.
            units, coverage: As for `forecast`.
        """
        name = self._one_series(series)
        fits = {
            str(key): on_levels(self, vintage_levels(self.sample.panel, panel))
            for key, panel in vintages.items()
        }
        if not fits:
            raise InputError("There are no vintages.")
        for (first, older), (second, newer) in itertools.pairwise(fits.items()):
            if newer.index[-1] < older.index[-1]:
                raise InputError(f"Vintage {second} ends before {first}. Give the oldest first.")
        own = self.sample.panel.series(name)
        position = self._first_unpublished(name) if date is None else own.row_of(date)
        if units == "q4q4":
            position = located(own, own.dates(position + 1)[-1], None, units)[0]
        tables = [
            one._table(name, position, position + 1, units, coverage) for one in fits.values()
        ]
        nowcasts = pd.concat(tables).set_axis(pd.Index(list(fits), name="vintage"))
        row = int(self._rows(name, np.array(position)))
        changes = {}
        for (_, older), (key, newer) in itertools.pairwise(fits.items()):
            if units == "stationary":
                changes[key] = older._news(newer, name, row)
            elif units == "annualized" and own.codes.iloc[0] == 5:
                changes[key] = annualized_news(older._news(newer, name, row), own)
            else:
                changes[key] = older._revision(newer, Request(name, position, units, None))
        return NowcastPath(name, tables[0].index[0], nowcasts, changes)

    def plot_forecast(
        self,
        steps: int = 12,
        *,
        series: Names | None = None,
        units: Units = "stationary",
        history: int = 60,
        ax: Axes | None = None,
        horizon: int | None = None,
    ) -> Figure:
        """The last `history` values of one series, and a fan of its forecasts."""
        name = self._one_series(series)
        fans = {
            share: self.forecast(steps, series=name, units=units, coverage=share, horizon=horizon)
            for share in plotting.FAN
        }
        return self._fan(name, fans, units, history, ax)

    def plot_nowcast(
        self,
        series: Names | None = None,
        *,
        units: Units = "stationary",
        history: int = 16,
        ax: Axes | None = None,
    ) -> Figure:
        """The last `history` periods of one series, and a fan of its unpublished ones."""
        name = self._one_series(series)
        fans = {share: self.nowcast(name, units=units, coverage=share) for share in plotting.FAN}
        return self._fan(name, fans, units, history, ax)

    def _fan(
        self,
        name: str,
        fans: dict[float, pd.DataFrame],
        units: Units,
        history: int,
        ax: Axes | None,
    ) -> Figure:
        own = self.sample.panel.series(name)
        past = (own.levels if units == "level" else own.stationary())[name]
        if units == "annualized" and own.codes.iloc[0] == 5:
            past = annualized(past, own)
        elif units not in ("level", "stationary"):
            figures = Figures(Timeline(self.sample.panel, name, 0, len(own.index)), units)
            chosen = np.flatnonzero(figures.ends > figures.timeline.before)
            past = pd.Series(figures.published(chosen), figures.dates[chosen])
        past = past.tail(whole_number("history", history))
        return plotting.fan(past, fans, f"{name}, in {units_in_words(units)}", ax)

    def answer(
        self,
        series: Sequence[str],
        horizon: int | None = None,
        units: Units | None = None,
        coverage: float = 0.95,
    ) -> tuple[dict[str, Any], Table]:
        units = units or "stationary"
        steps = horizon or DEFAULT_HORIZON
        table = self.forecast(steps, series=list(series), units=units, coverage=coverage)
        title = f"Forecasts in {units_in_words(units)}, with {100 * coverage:g}% intervals"
        facts = {"units": units, "coverage": coverage}
        return facts, Table("forecasts", title, table.reset_index(names=["series", "date"]))

    def _plot_answer(self, name: str, horizon: int | None, units: Units | None) -> Figure:
        steps = horizon or DEFAULT_HORIZON
        return self.plot_forecast(steps, series=name, units=units or "stationary")

    def _from_origin(self, window: Window, name: str, steps: int) -> Int[np.ndarray, " 1+steps"]:
        """The rows of a window's origin, and of the series' periods after it."""
        if window.whole is None:
            return len(self.index) - 1 + np.arange(steps + 1)
        panel = self.sample.panel
        return panel.row_of(window.origin) + panel.spans[name] * np.arange(steps + 1)

    def _first_unpublished(self, name: str) -> int:
        return first_unpublished(self.sample.panel.select(name))[name]

    def _rows(self, name: str, periods: Int[np.ndarray, "*count"]) -> Int[np.ndarray, "*count"]:
        return rows_of(self.sample.panel, name, periods)

    def _news_row(self, newer: Panel, name: str, date: Date | None) -> int:
        span = newer.spans[name]
        if date is None and span > 1:
            return int(self._rows(name, np.array(self._first_unpublished(name))))
        row = len(self.index) if date is None else newer.row_of(date)
        return int(row + (self._rows(name, np.array(0)) - row) % span)

    def _by_series(self, series: Names | None, one: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
        series = self.target if series is None else series
        names = self.sample.panel.resolve(series)
        tables = [one(name) for name in names]
        self._cautions(names)
        for name, table in zip(names, tables, strict=True):
            warn_of_unidentified(table["mean"].isna().to_frame(name))
        if not pd.api.types.is_list_like(series):
            return tables[0]
        return pd.concat(tables, keys=names, names=["series", "date"])

    def _table(
        self, name: str, first: int, end: int, units: Units, coverage: float
    ) -> pd.DataFrame:
        """One series from its period `first` up to `end`."""
        raise NotImplementedError
