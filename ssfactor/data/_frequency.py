"""The frequency of a set of periods, and counting in it.

Business days are daily periods of which none falls on a weekend, because pandas has deprecated
its own business-day periods. Here their frequency is called "B" all the same.

Half-years and fortnights are periods of "6M" and "2W". pandas numbers and prints such a period as
its first month or week, so their ordinals rise by six and by two.
"""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

Ordinals = Int[np.ndarray, " periods"]

PER_YEAR = {"Y": 1, "6M": 2, "Q": 4, "M": 12, "2W": 26, "W": 52, "B": 260, "D": 365}
_TO_MONDAY = 3  # Day zero, 1970-01-01, was a Thursday.


def unit_of(frequency: str) -> str:
    """Its name without the month or weekday on which periods end: "Q" for "Q-DEC"."""
    return frequency.partition("-")[0]


def weekday_of(days: Ordinals) -> Ordinals:
    """Monday is 0."""
    return (days + _TO_MONDAY) % 7


def containing(dates: pd.PeriodIndex, frequency: str, start: int = 0) -> pd.PeriodIndex:
    """The periods in which the dates end. `start` is the ordinal of any half-year or fortnight."""
    periods = dates.asfreq(frequency, "end")
    ordinals = periods.asi8 - (periods.asi8 - start) % periods.freq.n
    return pd.PeriodIndex.from_ordinals(ordinals, freq=periods.freq, name=dates.name)


def period_of(date: pd.Period, index: pd.PeriodIndex) -> pd.Period:
    """The period of the index's calendar in which the date ends."""
    return containing(pd.PeriodIndex([date]), index.freqstr, index.asi8[0])[0]


def frequency_of(index: pd.Index) -> str | None:
    """The name of the index's frequency in pandas; None for undated data."""
    if not isinstance(index, pd.PeriodIndex):
        return None
    if index.freqstr == "D" and (weekday_of(index.asi8) < 5).all():
        return "B"
    return index.freqstr


def period_number(date: Any, frequency: str) -> int:
    """A count that rises by one each period. A weekend counts as the next business day."""
    if frequency == "B":
        return int(_business_number(pd.Period(date, "D").ordinal))
    period = pd.Period(date, frequency)
    return period.ordinal // period.freq.n


def span(index: pd.PeriodIndex) -> int:
    """The number of periods from the earliest to the latest, both included."""
    numbers = _business_number(index.asi8) if frequency_of(index) == "B" else index.asi8
    return (int(numbers.max()) - int(numbers.min())) // index.freq.n + 1


def run_of(index: pd.PeriodIndex, skip: int, count: int) -> pd.PeriodIndex:
    """`count` periods of the index's calendar, from `skip` periods after its earliest."""
    steps = skip + np.arange(count)
    if frequency_of(index) == "B":
        weeks, weekdays = np.divmod(_business_number(index.asi8.min()) + steps, 5)
        ordinals = 7 * weeks + weekdays - _TO_MONDAY
    else:
        ordinals = index.asi8.min() + steps * index.freq.n
    return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)


def _business_number(days: Any) -> Any:
    weeks, weekdays = np.divmod(days + _TO_MONDAY, 7)
    return 5 * weeks + np.minimum(weekdays, 5)


def months_in_period(index: pd.Index) -> int:
    """For a model's rates. Undated data, and those of weeks or days, get a month."""
    return {"Q": 3, "6": 6, "Y": 12}.get((frequency_of(index) or "M")[0], 1)
