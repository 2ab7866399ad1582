"""A backtest in which each origin has a ragged edge: over vintages, or with mixed frequencies.

The horizon counts the target's own periods from the one in which the origin lies. A forecaster is
asked for the period at that distance from the last one that was published.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data import (
    Panel,
    Vintages,
    Window,
    describe,
    listing,
    outcomes,
    period_of,
    usable_series,
)
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.forecasting._experiment import Experiment, attempt, failure

RELEASES = ("first", "latest")
_DATING = ["period", "published", "steps"]  # absent from the rows of a window that failed


@dataclass(frozen=True, eq=False)
class RealTime(Experiment):
    panel: Panel | Vintages  # type: ignore[assignment]
    release: str = "first"

    def described(self, in_full: bool) -> Any:
        """A digest of the vintages means reading them all, which only a checkpoint is worth."""
        if isinstance(self.panel, Panel):
            return self.panel
        keys = self.panel.index[list(self.origins)]
        return {str(key): describe(self.panel[key]) if in_full else None for key in keys}

    def with_actuals(self, table: pd.DataFrame) -> pd.DataFrame:
        """With each row's target `period`, the last `published` one, and its `actual` outcome."""
        table = table.reindex(columns=table.columns.union(_DATING, sort=False))
        for column in ("period", "published"):
            table[column] = [_period(x) for x in table[column]]
        waiting = table.index[table["steps"] > 0]
        actual = np.full(len(table), np.nan)
        for panel in self._releases():
            for (target, steps), cells in table.loc[waiting].groupby(["target", "steps"]):
                if target in panel.names:
                    own = panel.with_history().series(target)  # type: ignore[arg-type]
                    known = outcomes(own, target, int(steps), self.outcome)[target]  # type: ignore[arg-type]
                    actual[cells.index] = known.shift(int(steps)).reindex(list(cells["period"]))  # type: ignore[arg-type]
            if (waiting := waiting[np.isnan(actual[waiting])]).empty:
                break
        return table.drop(columns="steps").assign(actual=actual)

    def _releases(self) -> Iterator[Panel]:
        if isinstance(self.panel, Panel):
            yield self.panel
        else:
            keys = self.panel.index[self.origins[0] :]
            yield from map(self._vintage, keys if self.release == "first" else keys[-1:])

    @cached_property
    def _target_codes(self) -> pd.Series:
        return self.panel[self.panel.index[self.origins[0]]].codes[list(self.targets)]  # type: ignore[index]

    def _vintage(self, date: pd.Period) -> Panel:
        """Its targets keep the first origin's codes, so that all outcomes have the same units."""
        panel: Panel = self.panel[date]  # type: ignore[index]
        codes = self._target_codes.reindex(panel.names).fillna(panel.codes).astype(int)
        if changed := codes.index[codes != panel.codes].tolist():
            names = listing(map(repr, changed))
            warn(f"The vintages' codes for {names} differ; the first origin's hold.", DataWarning)
        return panel.with_codes(codes) if changed else panel

    def _window(self, origin: int, previous: Window | None) -> Window:
        date = self.panel.index[origin]
        known = (
            self.panel.between(None, date) if isinstance(self.panel, Panel) else self._vintage(date)
        )
        if not isinstance(known.index, pd.PeriodIndex):
            raise InputError(f"Vintage {date} has no dates.")
        first = 0 if self.window is None else max(len(known.index) - self.window, 0)
        known = known.between(known.index[first]) if first else known
        window = self._window_of(known, origin, previous, first)
        index = window.panel.index
        spans = window.panel.spans
        last = self.panel.index[self.origins[-1]].asfreq(index.freq, "end")  # type: ignore[attr-defined]
        ahead = int(spans.max()) * (max(self.horizons) + 1)
        longest = len(index) + max(last.ordinal - index[-1].ordinal, 0) * (self.window is None)
        return dataclasses.replace(window, horizons=(ahead,), longest=longest, is_real_time=True)

    def _rows(self, window: Window, origin: int) -> Iterator[dict[str, Any]]:
        for target in self.targets:
            cell = {"target": target, "origin": origin}
            try:
                own, lag = self._own_window(window, target, self.panel.index[origin])
            except InputError as error:
                for name in self.models:
                    for horizon in self.horizons:
                        yield cell | {"model": name, "horizon": horizon} | failure(str(error))
                continue
            count = len(own.panel.index)
            dates = own.panel.dates(count + max(own.horizons))
            for name, model in self.models.items():
                for horizon in self.horizons:
                    steps = lag + horizon
                    period = dates[count - 1 + steps]
                    yield (
                        cell
                        | {"model": name, "horizon": horizon, "steps": steps}
                        | {"period": _as_json(period), "published": _as_json(own.origin)}
                        | (
                            attempt(model, own, target, steps)
                            if steps > 0
                            else failure(f"{period} had been published already.")
                        )
                    )

    def _own_window(self, whole: Window, target: str, date: pd.Period) -> tuple[Window, int]:
        """The window at the target's frequency, and the periods from its end to the origin's."""
        panel = whole.panel.at_frequency_of(target)
        published = panel.select(target).levels.dropna()
        if published.empty:
            raise InputError(f"{target!r} has no value in the window.")
        panel = panel.between(None, published.index[-1])
        panel = panel.select([*usable_series(panel.stationary()), target])
        lag = _periods_until(panel, date)
        targets = tuple(name for name in self.targets if name in panel.names)
        own = Window(
            panel,
            targets,
            tuple(max(lag + horizon, 1) for horizon in self.horizons),
            self.outcome,
            whole.longest,
            self.seed,
            skipped=whole.skipped // int(whole.panel.spans[target]),
            refit_every=whole.refit_every,
            refit=whole.refit,
            whole=whole,
        )
        own.follow(whole, target)
        return own, lag


def _periods_until(panel: Panel, date: pd.Period) -> int:
    """From the last period to that of `date`, or the next one if the calendar skips that day."""
    now = period_of(date, panel.index)  # type: ignore[arg-type]
    most = len(panel.index) + max(now.ordinal - panel.index[-1].ordinal, 0)
    return int(panel.dates(most).searchsorted(now)) - len(panel.index) + 1


def _as_json(period: pd.Period) -> list[Any]:
    """Its text would not tell a week or a fiscal quarter."""
    return [period.ordinal, period.freqstr]


def _period(stored: Any) -> pd.Period | None:
    return pd.Period(ordinal=stored[0], freq=stored[1]) if isinstance(stored, list) else None
