"""The time axis of a panel: regular periods, or increasing integers for undated data."""

import operator
import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd

from ssfactor.data._frequency import (
    PER_YEAR,
    containing,
    frequency_of,
    period_of,
    run_of,
    span,
    unit_of,
)
from ssfactor.data._messages import listing
from ssfactor.data.io._dates import parse_dates
from ssfactor.data.io._limits import require_within
from ssfactor.data.io._options import guess
from ssfactor.data.io._spacing import spaced, weeks_of
from ssfactor.data.io._times import days_of
from ssfactor.errors import DataWarning, InputError

# Skipped periods are refused once they pass both of these.
_SKIPPED = 1000
_SKIPPED_PER_ROW = 10


def on_calendar(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame in time order, with a row for every period from its first to its last."""
    index = frame.index
    if isinstance(index, pd.MultiIndex):
        raise InputError("The rows must be labelled by one date each, not by a MultiIndex.")
    if index.hasnans:
        raise InputError(f"Row {np.flatnonzero(index.isna())[0] + 1} of the data has no date.")
    if pd.api.types.is_integer_dtype(index.dtype):
        _require_distinct(index)
        return frame if index.is_monotonic_increasing else frame.sort_index()
    index = _as_periods(index, list(map(str, frame.columns)))
    _require_distinct(index)
    if unit_of(index.freqstr) not in PER_YEAR:
        raise InputError(f"Periods of {index.freqstr} are not supported; number the rows instead.")
    if (astray := (index.asi8 - index.asi8[:1]) % index.freq.n > 0).any():
        raise InputError(
            f"{index[0]} and {index[astray][0]} are not whole periods of {index.freqstr} apart."
        )
    periods = span(index)
    if periods > len(index):
        _require_few_skipped(index, periods)
        require_within("With its skipped periods the table", cells=periods * frame.shape[1])
    calendar = run_of(index, 0, periods).rename("date")
    if len(calendar) > len(index):
        absent = listing(calendar.difference(index))
        message = f"The data have no row for {absent}. Those periods count as missing."
        warnings.warn(message, DataWarning, stacklevel=3)
    return frame.set_axis(index).reindex(calendar)


def without_empty_weekends(frame: pd.DataFrame) -> pd.DataFrame:
    """Daily rows as business days, if no weekend among them has a value."""
    if frequency_of(frame.index) != "D":
        return frame
    weekend = frame.index.day_of_week > 4
    filled = frame.notna().any(axis=1).to_numpy()
    if filled[weekend].any() or not filled.any():
        return frame
    guess("frequency", "No weekend has a value, so the rows are business days.")
    return frame[~weekend]


def aligned(frame: pd.DataFrame, like: pd.Index) -> pd.DataFrame:
    """New rows on a known calendar. A few dates alone could not tell their frequency."""
    dated = isinstance(frame.index, pd.DatetimeIndex) and not frame.index.hasnans
    if dated and isinstance(like, pd.PeriodIndex):
        days = days_of(frame.index, list(map(str, frame.columns)))
        if unit_of(like.freqstr) == "W":
            days = weeks_of(days, like.freqstr)
        frame = frame.set_axis(containing(days, like.freqstr, like.asi8[0]))
    frame = on_calendar(frame)
    if frequency_of(like) == "B":
        frame = without_empty_weekends(frame)
    if frequency_of(like) == "B" and frequency_of(frame.index) == "D":
        weekend = listing(frame.index[frame.index.day_of_week > 4])
        raise InputError(f"This panel has business days only, and the new data have {weekend}.")
    return frame


def _require_distinct(index: pd.Index) -> None:
    if index.has_duplicates:
        repeated = listing(index[index.duplicated()].unique())
        raise InputError(f"The data have more than one row for {repeated}.")


def _require_few_skipped(index: pd.PeriodIndex, periods: int) -> None:
    if periods - len(index) > max(_SKIPPED, _SKIPPED_PER_ROW * len(index)):
        ordered = index.sort_values()
        row = np.diff(ordered.asi8).argmax()
        raise InputError(
            f"The {len(index):,} dates would need {periods - len(index):,} missing rows between "
            f"them. The longest gap is from {ordered[row]} to {ordered[row + 1]}: is one mistyped?"
        )


def _as_periods(index: pd.Index, names: list[str]) -> pd.PeriodIndex:
    if isinstance(index, pd.PeriodIndex):
        # Any use of pandas' own business-day periods warns that they are deprecated.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            own = {"B": "D", "2Q": "6M"}.get(unit_of(index.freqstr))
            return index if own is None else index.asfreq(own, "start")
    if index.inferred_type not in ("date", "datetime", "datetime64"):
        return parse_dates([str(label) for label in index], names=names)
    return spaced(days_of(pd.DatetimeIndex(index), names), names)


def periods_per_year(index: pd.Index) -> int:
    """12 for months, 4 for quarters and so on; 1 for undated data."""
    frequency = frequency_of(index)
    return 1 if frequency is None else PER_YEAR[unit_of(frequency)]


def position(index: pd.Index, bound: Any, side: Literal["start", "end"]) -> int:
    """Where to cut `index` so that the whole of `bound` is included."""
    dated = isinstance(index, pd.PeriodIndex)
    try:
        if dated:
            period = bound if isinstance(bound, pd.Period) else pd.Period(str(bound))
            key = period_of(period.asfreq("D", how=side), index).ordinal
        else:
            key = int(bound) if isinstance(bound, str) else operator.index(bound)
    except (ValueError, TypeError, AttributeError, OverflowError):
        expected = "a date such as" if dated else "a row number (the data are undated) such as"
        raise InputError(f"The {side} {bound!r} is not {expected} {index[0]}.") from None
    keys = index.asi8 if dated else index.to_numpy()
    return int(np.searchsorted(keys, key, side="left" if side == "start" else "right"))


def following(index: pd.Index, steps: int) -> pd.Index:
    """The `steps` labels that come after the last one."""
    if not pd.api.types.is_integer(steps) or steps < 1:
        raise InputError(f"The number of periods ahead must be 1 or more, not {steps!r}.")
    if isinstance(index, pd.PeriodIndex):
        return run_of(index, span(index), steps)
    step = int(np.gcd.reduce(np.diff(index.to_numpy()))) or 1
    first = int(index[-1]) + step
    return pd.RangeIndex(first, first + steps * step, step, name=index.name)
