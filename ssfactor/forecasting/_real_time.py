"""A backtest in which each origin has a ragged edge: over vintages, or with mixed frequencies.

The horizon counts the target's own periods from the one in which the origin lies. A forecaster is
asked for the period at that distance from the last one that was published.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data import Panel, Vintages, Window, describe, outcomes, usable_series
from ssfactor.errors import InputError
from ssfactor.forecasting._experiment import Experiment, attempt, failure

RELEASES = ("first", "latest")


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
        """With each row's target `period`, and its outcome in the first or the latest release."""
        periods = [text and pd.Period(text) for text in table.get("period", [None] * len(table))]
        steps = table.get("steps", pd.Series(0, table.index))
        waiting = {
            row for row in table.index if isinstance(periods[row], pd.Period) and steps[row] > 0
        }
        actual = np.full(len(table), np.nan)
        for panel in self._releases():
            rows = table.loc[sorted(waiting)].assign(steps=steps)
            for (target, count), cells in rows.groupby(["target", "steps"]):
                if target in panel.names:
                    own = panel.with_history().series(target)  # type: ignore[arg-type]
                    known = outcomes(own, target, int(count), self.outcome)[target]  # type: ignore[arg-type]
                    dates = [periods[row] - int(count) for row in cells.index]  # type: ignore[arg-type]
                    actual[cells.index] = known.reindex(dates)
            if not (waiting := {row for row in waiting if np.isnan(actual[row])}):
                break
        return table.drop(columns="steps", errors="ignore").assign(period=periods, actual=actual)

    def _releases(self) -> Iterator[Panel]:
        if isinstance(self.panel, Panel):
            yield self.panel
        else:
            keys = self.panel.index[self.origins[0] :]
            yield from (self.panel[key] for key in (keys if self.release == "first" else keys[-1:]))

    def _known(self, origin: int) -> Panel:
        date = self.panel.index[origin]
        known = (
            self.panel.between(None, date) if isinstance(self.panel, Panel) else self.panel[date]
        )
        if not isinstance(known.index, pd.PeriodIndex):
            raise InputError(f"Vintage {date} has no dates.")
        return known if self.window is None else known.between(known.index[-self.window :][0])

    def _window(self, origin: int, previous: Window | None) -> Window:
        window = self._window_of(self._known(origin), origin, previous)
        index, spans = window.panel.index, window.panel.spans
        last = self.panel.index[self.origins[-1]].asfreq(index.freq, "end")  # type: ignore[attr-defined]
        ahead = int(spans.max()) * (max(self.horizons) + 1)
        longest = len(index) + max(last.ordinal - index[-1].ordinal, 0) * (self.window is None)
        return dataclasses.replace(window, horizons=(ahead,), longest=longest, is_real_time=True)

    def _rows(self, window: Window, origin: int) -> Iterator[dict[str, Any]]:
        for target in self.targets:
            cell = {"target": target, "origin": origin}
            try:
                own, now = self._own_window(window, target, self.panel.index[origin])
            except InputError as error:
                for name in self.models:
                    for horizon in self.horizons:
                        yield cell | {"model": name, "horizon": horizon} | failure(str(error))
                continue
            for name, model in self.models.items():
                for horizon in self.horizons:
                    period, steps = now + horizon, (now + horizon - own.origin).n
                    row = cell | {"model": name, "horizon": horizon}
                    yield (
                        row
                        | {"period": str(period), "steps": steps}
                        | (
                            attempt(model, own, target, steps)
                            if steps > 0
                            else failure(f"{period} had been published already.")
                        )
                    )

    def _own_window(self, whole: Window, target: str, date: pd.Period) -> tuple[Window, pd.Period]:
        """The window at the target's frequency, and the period in which the origin lies."""
        panel = whole.panel.at_frequency_of(target)
        published = panel.select(target).levels.dropna()
        if published.empty:
            raise InputError(f"{target!r} has no value in the window.")
        panel = panel.between(None, published.index[-1])
        panel = panel.select([*usable_series(panel.stationary()), target])
        now = date.asfreq(panel.index.freq, "end")  # type: ignore[attr-defined]
        steps = tuple(max((now + horizon - panel.index[-1]).n, 1) for horizon in self.horizons)
        targets = tuple(name for name in self.targets if name in panel.names)
        own = Window(panel, targets, steps, self.outcome, whole.longest, self.seed, whole=whole)
        return own, now
