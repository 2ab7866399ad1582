"""The time axis of a panel: regular periods, or increasing integers for undated data."""

import operator
import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd

from ssfactor.data._dates import parse_dates
from ssfactor.data._messages import listing
from ssfactor.errors import DataWarning, InputError

_PER_YEAR = {"Y": 1, "Q": 4, "M": 12, "W": 52, "B": 260, "D": 365}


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
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        dated = index.inferred_type in ("date", "datetime")
        index = pd.DatetimeIndex(index) if dated else parse_dates([str(label) for label in index])
    if isinstance(index, pd.DatetimeIndex):
        index = _periods(index.tz_localize(None))
    _require_distinct(index)
    if index.freqstr.partition("-")[0] not in _PER_YEAR:
        raise InputError(f"Periods of {index.freqstr} are not supported; number the rows instead.")
    calendar = pd.period_range(index.min(), index.max(), name="date")
    if len(calendar) > len(index):
        absent = listing(calendar.difference(index))
        message = f"The data have no row for {absent}. Those periods count as missing."
        warnings.warn(message, DataWarning, stacklevel=3)
    return frame.set_axis(index).reindex(calendar)


def aligned(frame: pd.DataFrame, like: pd.Index) -> pd.DataFrame:
    """New rows on a known calendar. A few dates alone could not tell their frequency."""
    if isinstance(frame.index, pd.DatetimeIndex) and isinstance(like, pd.PeriodIndex):
        frame = frame.set_axis(frame.index.tz_localize(None).to_period(like.freq))
    return on_calendar(frame)


def _require_distinct(index: pd.Index) -> None:
    if index.has_duplicates:
        repeated = listing(index[index.duplicated()].unique())
        raise InputError(f"The data have more than one row for {repeated}.")


def _periods(dates: pd.DatetimeIndex) -> pd.PeriodIndex:
    """Infer the frequency from the spacing, whichever day of its period dates a row."""
    days = dates.normalize().unique().sort_values()
    gaps = np.diff(days.to_period("D").asi8)
    if len(gaps) == 0 and len(dates) > 1:
        return dates.to_period("D")
    if len(gaps) == 0 or np.median(gaps) >= 25:
        step = np.gcd.reduce(np.diff(days.to_period("M").asi8))
        return dates.to_period("M" if step == 0 or step % 3 else "Q" if step % 12 else "Y")
    if np.median(gaps) == 7:
        weekday = days.day_name().value_counts().idxmax()
        return dates.to_period(f"W-{weekday[:3].upper()}")
    return dates.to_period("D")


def periods_per_year(index: pd.Index) -> int:
    """12 for months, 4 for quarters and so on; 1 for undated data."""
    return _PER_YEAR[index.freqstr[0]] if isinstance(index, pd.PeriodIndex) else 1


def position(index: pd.Index, bound: Any, side: Literal["start", "end"]) -> int:
    """Where to cut `index` so that the whole of `bound` is included."""
    dated = isinstance(index, pd.PeriodIndex)
    try:
        if dated:
            period = bound if isinstance(bound, pd.Period) else pd.Period(str(bound))
            key = period.asfreq(index.freq, how=side).ordinal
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
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    step = int(np.gcd.reduce(np.diff(index.to_numpy()))) or 1
    first = int(index[-1]) + step
    return pd.RangeIndex(first, first + steps * step, step, name=index.name)
