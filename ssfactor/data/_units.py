"""The units that a series is published in, as functions of its levels.

With A the average level in a period, B that in the period before, and n periods in a year:

    level  A        change  A - B        growth  100 (A/B - 1)        annualized  100 ((A/B)ⁿ - 1)

"yoy" is growth from the same period a year before, and "q4q4" that of each year's fourth quarter.
"stationary" applies the series' code to the averages.
"""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ssfactor.data._calendar import position as position_in
from ssfactor.data._codes import LAGS, LOG_CODES
from ssfactor.data._frequency import PER_YEAR, containing, run_of, unit_of
from ssfactor.data._panel import Panel
from ssfactor.data._panel_view import Date
from ssfactor.data._settings import one_of
from ssfactor.data._timeline import Cells, Levels, Timeline, next_point, stationary_value
from ssfactor.errors import InputError

Units = Literal["stationary", "level", "change", "growth", "annualized", "yoy", "q4q4"]
By = Literal["month", "quarter", "year"] | None
Chosen = Int[np.ndarray, " dates"]
Values = Float[np.ndarray, "*draws dates"]

UNITS = get_args(Units)
PER_CENT = ("growth", "annualized", "yoy", "q4q4")
_FREQUENCIES = {"month": "M", "quarter": "Q-DEC", "year": "Y-DEC"}
_WORDS = {
    "stationary": "stationary units",
    "level": "level units",
    "change": "changes",
    "growth": "per cent",
    "annualized": "annualized per cent",
    "yoy": "per cent, year on year",
    "q4q4": "per cent, fourth quarter over fourth quarter",
}


def units_in_words(units: str) -> str:
    return _WORDS[units]


class Figures:
    """One series in some units, for each whole period of its timeline.

    `units` of None are those that it is published in: its level, unless it is a rate of growth.

    Attributes:
        firsts, ends: For each of `dates`, the timeline's periods that are averaged.
        unpublished: The position of the first date that has a period after the last level.
    """

    def __init__(self, timeline: Timeline, units: str | None, by: str | None = None) -> None:
        as_published = "stationary" if timeline.kind == "growth" else "level"
        self.timeline = timeline
        self.units: str = one_of("units", as_published if units is None else units, UNITS)
        self.by: str | None = one_of("by", by, (None, *_FREQUENCIES))
        if self.units == "q4q4":
            self.by = "year"
        _require_sense(timeline, self.units, by)
        self.per_year = timeline.per_year if self.by is None else _per_year(self.by)
        self.dates = timeline.dates
        self.ends = np.arange(1, len(self.dates) + 1)
        self.firsts = self.ends - 1
        self._begins = 0  # the first period of the first whole date
        if self.per_year != timeline.per_year:
            self._gather(_FREQUENCIES[str(self.by)])
        self.unpublished = int(np.searchsorted(self.ends, timeline.unpublished, "right"))

    def __call__(self, cells: Cells, chosen: Chosen, levels: Levels | None = None) -> Values:
        """The figures that some cells imply, or the `levels` that stand in for theirs."""
        timeline = self.timeline
        earliest = self.firsts[np.maximum(chosen - max(self._lags, default=0), 0)]
        is_old = earliest < timeline.origin
        recent = chosen[~is_old]
        if levels is None and self.units == "stationary" and self.dates is timeline.dates:
            values = timeline.stationary(cells)
            if timeline.code != timeline.reported:
                values = np.diff(values, prepend=np.nan)
            found = values[..., recent - timeline.origin]
        else:
            levels = timeline.levels(cells) if levels is None else levels
            found = self._of(levels, timeline.origin, recent)
        if not is_old.any():
            return found
        old = self.published(chosen[is_old])
        return np.concatenate([np.broadcast_to(old, (*found.shape[:-1], len(old))), found], -1)

    def published(self, chosen: Chosen) -> Float[np.ndarray, " dates"]:
        """NaN where a level that the figure needs is missing."""
        return self._of(self.timeline.published, 0, chosen)

    def average(self, levels: Levels, position: int) -> Float[np.ndarray, " *draws"]:
        return self._averages(levels, self.timeline.origin, np.array([position]))[..., 0]

    def required(self, levels: Levels, position: int, value: Any) -> Float[np.ndarray, " *draws"]:
        """The average level at which one figure has this value, given the earlier levels."""
        earlier = self._averages(levels, self.timeline.origin, position - np.array(self._lags, int))
        if self.units == "level":
            return value + 0 * self.average(levels, position)
        if self.units == "change":
            return earlier[..., 0] + value
        if self.units in PER_CENT:
            return earlier[..., 0] * (1 + value / 100) ** (1 / self.power)
        code = self.timeline.reported
        if code in LOG_CODES:
            return np.exp(next_point(np.log(earlier), value, code))
        return next_point(earlier, value, code)

    def position_of(self, period: int) -> int:
        """That of the date which holds one of the timeline's periods."""
        position = int(np.searchsorted(self.ends, period, "right"))
        is_whole = position < len(self.ends) and (position > 0 or period >= self._begins)
        if not is_whole:
            raise InputError(
                f"{self.timeline.name!r} has no whole {self.by} at {self.timeline.dates[period]}."
            )
        return position

    def first_from(self, date: Date) -> int:
        """The position of the first date that reaches this one."""
        return position_in(self.dates, date, "start")

    @property
    def _lags(self) -> list[int]:
        """The distances to the earlier dates that a figure needs, the farthest first."""
        if self.units == "stationary":
            return list(range(LAGS[self.timeline.reported], 0, -1))
        return [] if self.units == "level" else [self.per_year if self.units == "yoy" else 1]

    @property
    def power(self) -> int:
        """That of the ratio of levels, in a rate of growth."""
        return self.per_year if self.units == "annualized" else 1

    def _of(self, levels: Levels, origin: int, chosen: Chosen) -> Values:
        *earlier, now = (self._averages(levels, origin, chosen - lag) for lag in (*self._lags, 0))
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if self.units == "level":
                return now
            if self.units == "change":
                return now - earlier[0]
            if self.units in PER_CENT:
                return 100 * ((now / earlier[0]) ** self.power - 1)
            return stationary_value([*earlier, now], self.timeline.reported)

    def _averages(self, levels: Levels, origin: int, chosen: Chosen) -> Values:
        """NaN for a date before the first."""
        firsts, ends = (own[np.maximum(chosen, 0)] - origin for own in (self.firsts, self.ends))
        averages = levels[..., np.maximum(firsts, 0)]
        for position in np.flatnonzero((ends - firsts > 1) & (firsts >= 0)):
            averages[..., position] = levels[..., firsts[position] : ends[position]].mean(-1)
        return np.where((chosen < 0) | (firsts < 0), np.nan, averages)

    def _gather(self, frequency: str) -> None:
        """The longer periods that the timeline covers in full."""
        own: Any = self.timeline.dates
        around = run_of(own, -1, len(own) + 2)
        longer = containing(around, frequency)
        bounds = np.flatnonzero(np.diff(longer.asi8))
        self.firsts = bounds[:-1]
        self.ends = bounds[1:]
        self.dates = longer[self.ends].rename("date")
        self._begins = int(bounds[0]) if len(bounds) else len(own)
        if self.timeline.kind == "end":
            self.firsts = self.ends - 1
        elif self.units == "q4q4":
            quarters = containing(own, "Q-DEC").asi8
            self.firsts = np.searchsorted(quarters, quarters[self.ends - 1])


def located(own: Panel, date: Date, by: str | None, units: str | None = None) -> tuple[int, Any]:
    """The last of a series' own periods that a date covers, and the `by` that it implies.

    A date that is longer than the series' periods, such as "2027Q4" for months, is their average.
    """
    by = "year" if units == "q4q4" else one_of("by", by, (None, *_FREQUENCIES))
    try:
        row = own.row_of(date)
    except InputError as error:
        cause = str(error).removeprefix("The end ")
        raise InputError(f"For {own.names[0]!r}, {cause}") from None
    if not isinstance(own.index, pd.PeriodIndex):
        return row, by
    period = date if isinstance(date, pd.Period) else pd.Period(str(date))
    if period.freqstr != own.index.freqstr and _is_fiscal(period):
        raise InputError(
            f"{date} is a fiscal period ({period.freqstr}), and figures are averaged over those of "
            "the calendar. Name its months instead."
        )
    if by is not None:
        return own.row_of(period.asfreq(_FREQUENCIES[by], "end")), by
    per_year = PER_YEAR.get(unit_of(period.freqstr))
    slower = (name for name in _FREQUENCIES if per_year == _per_year(name) < own.periods_per_year)
    return row, next(slower, None)


def _is_fiscal(period: pd.Period) -> bool:
    months = {"Q": 3, "Y": 12}.get(unit_of(period.freqstr), 1)
    return period.asfreq("M", "end").month % months != 0


def _per_year(by: str) -> int:
    return PER_YEAR[unit_of(_FREQUENCIES[by])]


def _require_sense(timeline: Timeline, units: str, by: str | None) -> None:
    name = timeline.name
    per_year = timeline.per_year
    reason = None
    if timeline.kind == "growth" and units != "stationary":
        reason = (
            "it is a rate of growth, which has no level. Ask for its stationary units; or if it is "
            f"a level after all, give the panel aggregation={{{name!r}: 'average'}}"
        )
    elif not isinstance(timeline.dates, pd.PeriodIndex):
        reason = "the data are undated" if by or units in ("annualized", "yoy", "q4q4") else None
    elif units == "q4q4" and (by not in (None, "year") or per_year < 4):
        reason = "that is one figure a year, from a series that is at least quarterly"
    elif by is not None and _per_year(by) > per_year:
        reason = f"its own periods are longer than a {by}"
    if reason is None and units in PER_CENT and not timeline.is_logged:
        for period in np.flatnonzero(timeline.published <= 0)[-1:]:
            reason = (
                f"it is {timeline.published[period]:g} in {timeline.dates[period]}, and growth "
                "needs positive levels. Ask for its change"
            )
    if reason is not None:
        asked = f"units={units!r}" + (f" by {by}" if by else "")
        raise InputError(f"{name!r} cannot be given in {asked}: {reason}.")
