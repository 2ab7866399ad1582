"""The frequency of a set of dates.

Business days are daily periods of which none falls on a weekend, because pandas has deprecated
its own business-day periods. Here their frequency is called "B" all the same.
"""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

Ordinals = Int[np.ndarray, " periods"]

_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_TO_MONDAY = 3  # Day zero, 1970-01-01, was a Thursday.


def periods_of(days: Ordinals) -> pd.PeriodIndex:
    """Infer the frequency from the spacing, whichever day of its period dates a row."""
    daily = pd.PeriodIndex.from_ordinals(days, freq="D")
    gaps = np.diff(np.unique(days))
    if len(gaps) == 0:
        return daily if len(days) > 1 else daily.asfreq("M")
    weekdays = np.bincount((days + _TO_MONDAY) % 7)
    if np.median(gaps) == 7 or (weekdays.max() == len(days) and gaps.min() < 25):
        return daily.asfreq(f"W-{_WEEKDAYS[weekdays.argmax()]}")
    return coarsest(daily.asfreq("M")) if np.median(gaps) >= 25 else daily


def coarsest(months: pd.PeriodIndex) -> pd.PeriodIndex:
    """Quarters or years, if that is how far the months are apart."""
    step = np.gcd.reduce(np.diff(months.asi8))
    return months.asfreq("M" if step == 0 or step % 3 else "Q" if step % 12 else "Y")


def frequency_of(index: pd.Index) -> str | None:
    """The name of the index's frequency in pandas; None for undated data."""
    if not isinstance(index, pd.PeriodIndex):
        return None
    if index.freqstr == "D" and ((index.asi8 + _TO_MONDAY) % 7 < 5).all():
        return "B"
    return index.freqstr


def period_number(date: Any, frequency: str) -> int:
    """A count that rises by one each period. A weekend counts as the next business day."""
    if frequency == "B":
        return int(_business_number(pd.Period(date, "D").ordinal))
    return pd.Period(date, frequency).ordinal


def span(index: pd.PeriodIndex) -> int:
    """The number of periods from the earliest to the latest, both included."""
    numbers = _business_number(index.asi8) if frequency_of(index) == "B" else index.asi8
    return int(numbers.max()) - int(numbers.min()) + 1


def run_of(index: pd.PeriodIndex, skip: int, count: int) -> pd.PeriodIndex:
    """`count` periods of the index's calendar, from `skip` periods after its earliest."""
    steps = skip + np.arange(count)
    if frequency_of(index) == "B":
        weeks, weekdays = np.divmod(_business_number(index.asi8.min()) + steps, 5)
        ordinals = 7 * weeks + weekdays - _TO_MONDAY
    else:
        ordinals = index.asi8.min() + steps
    return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)


def _business_number(days: Any) -> Any:
    weeks, weekdays = np.divmod(days + _TO_MONDAY, 7)
    return 5 * weeks + np.minimum(weekdays, 5)
