"""The columns of a round's table, and how each series is shown in them."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ssfactor.cli.round._plan import MEAN_CHANGE, Plan
from ssfactor.data import PER_CENT, Panel, located

_FREQUENCIES = {"month": ("M", 12), "quarter": ("Q", 4), "year": ("Y", 1)}
_YEARS = 2  # of the default horizon
_UNDATED_STEPS = 8
_TRENDING = 0.9  # the correlation of a series' logarithm with time
_PERIODS = {12: "month", 4: "quarter", 2: "half-year", 1: "year", 52: "week"}
_WORDS = {
    "stationary": "as modelled",
    "level": "level",
    "change": "change",
    "growth": "% on the period before",
    "annualized": "% at an annual rate",
    "yoy": "% year on year",
    "q4q4": "%, fourth quarter over fourth quarter",
}


class Line(NamedTuple):
    """One series. So many of its own `periods` make one of its figures."""

    series: str
    label: str
    units: str
    by: Any
    periods: float
    period: str

    @property
    def library_units(self) -> Any:
        return "change" if self.units == MEAN_CHANGE else self.units

    @property
    def divisor(self) -> float:
        return self.periods if self.units == MEAN_CHANGE else 1

    @property
    def words(self) -> str:
        return f"change a {self.period}" if self.units == MEAN_CHANGE else _WORDS[self.units]

    @property
    def is_per_cent(self) -> bool:
        return self.units in PER_CENT


class Layout(NamedTuple):
    """The columns begin with the last that has ended, or the one before if that is unpublished."""

    panel: Panel
    plan: Plan
    by: str | None
    steps: int
    columns: pd.Index

    @classmethod
    def of(cls, panel: Panel, plan: Plan) -> Self:
        per_year = panel.periods_per_year
        index = panel.index
        if not isinstance(index, pd.PeriodIndex):
            steps = plan.horizon or _UNDATED_STEPS
            return cls(panel, plan, plan.by, steps, panel.dates(len(index) + steps)[-steps - 1 :])
        by = plan.by or ("quarter" if per_year >= 4 else "year")
        frequency = _FREQUENCIES[by][0]
        future: Any = panel.future(plan.horizon or _YEARS * per_year)
        first, last = (future[i].asfreq(frequency, "end") for i in (0, -1))
        steps = max(panel.row_of(last) + 1 - len(index), len(future))
        known = panel.levels[panel.resolve(plan.targets or panel.names)].notna()
        is_late = not known[index.end_time >= (first - 1).end_time].any().all()
        return cls(panel, plan, by, steps, pd.period_range(first - 1 - int(is_late), last))

    def line(self, name: str, units: str | None = None, date: str | None = None) -> Line:
        """In the table's columns, or at the frequency of a date."""
        (name,) = self.panel.resolve(name)
        own = self.panel.series(name)
        by = self.by if date is None else located(own, date, None)[1]
        per_year = own.periods_per_year
        if by is not None and per_year < _FREQUENCIES[by][1] and self.panel.spans[name] > 1:
            by = None
        units = units or self.plan.units.get(name) or self.plan.units.get("") or self._usual(name)
        count = 1 if by is None else per_year / _FREQUENCIES[by][1]
        label = self.plan.labels.get(name, name)
        by = None if units == "q4q4" else by
        return Line(name, label, units, by, count, _PERIODS.get(per_year, "period"))

    def column_of(self, dates: Any) -> pd.Index:
        if not isinstance(self.columns, pd.PeriodIndex):
            return dates
        return dates.asfreq(self.columns.freq, "end")

    def headline(self, dates: Any) -> Any:
        """Of a series' dates, the first that ends a year after the data; or else the last."""
        if not isinstance(self.columns, pd.PeriodIndex):
            return dates[-1]
        later = dates[dates.end_time >= self.panel.future(self.panel.periods_per_year)[-1].end_time]
        return later[0] if len(later) else dates[-1]

    def _usual(self, name: str) -> str:
        """Growth for a series that is differenced in logs, and otherwise what is published."""
        if self.panel.aggregation.get(name) == "growth":
            return "stationary"
        code = self.panel.codes[name]
        own = self.panel.series(name).with_history()
        if not (_grows(own.levels[name]) if name in self.plan.guessed else code in (5, 6)):
            return "level"
        if not isinstance(self.columns, pd.PeriodIndex):
            return "growth"
        if own.levels[name].count() < 2 * own.periods_per_year:  # too young for a year's growth
            return "level"
        is_quarterly = own.periods_per_year == 4
        return "annualized" if code in (2, 5) and is_quarterly and self.by != "year" else "yoy"


def _grows(levels: pd.Series) -> bool:
    """Whether it is positive and rises along a trend, as output and prices do and rates do not."""
    logs = np.log(levels.where(levels > 0).to_numpy())
    times = np.flatnonzero(levels.notna())
    if len(times) < 3 or np.isnan(logs[times]).any() or not np.ptp(logs[times]):
        return False
    return bool(np.corrcoef(times, logs[times])[0, 1] > _TRENDING)


def decimals(line: Line, spread: float, size: float) -> int:
    """Enough to show a band of this width, and at least one for per cent or a small level."""
    if not (math.isfinite(spread) and spread > 0):
        return 2
    places = min(max(-math.floor(math.log10(spread / 5)), 0), 12)
    return max(places, 1) if line.is_per_cent or (line.units == "level" and size < 100) else places


def written(value: float, places: int, sign: str = "") -> str:
    return "" if math.isnan(value) else f"{round(value, places) + 0.0:{sign},.{places}f}"
