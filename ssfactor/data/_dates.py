"""Text to dates. One spelling holds for a whole column, so no date is guessed by itself."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssfactor.errors import InputError

_PERIODS = (
    (re.compile(r"(\d{4})"), "Y", "{}"),
    (re.compile(r"(\d{4})[-: ]?Q([1-4])", re.IGNORECASE), "Q", "{}Q{}"),
    (re.compile(r"(\d{4})(?:[-/:]|[-: ]?M)(0?[1-9]|1[0-2])", re.IGNORECASE), "M", "{}-{:0>2}"),
    (re.compile(r"(\d{4})(0[1-9]|1[0-2])"), "M", "{}-{}"),
)
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")


def parse_dates(texts: Sequence[str]) -> pd.PeriodIndex | pd.DatetimeIndex:
    """Periods where the spelling gives the frequency (1959Q1, 1959-01), and days otherwise."""
    texts = [_MIDNIGHT.sub("", text.strip()) for text in texts]
    failures = []
    for pattern, frequency, template in _PERIODS:
        matches = [pattern.fullmatch(text) for text in texts]
        labels = [template.format(*match.groups()) for match in matches if match]
        if len(labels) == len(texts) and min(labels) >= "1000":
            return pd.PeriodIndex(labels, freq=frequency)
        failures.append(np.array([match is None for match in matches]))
    readings = []
    for spelling in _DAYS:
        days = pd.to_datetime(texts, format=spelling, errors="coerce")
        if not days.hasnans:
            readings.append(_with_century(days) if "%y" in spelling else days)
        failures.append(days.isna())
    if readings:
        return min(readings, key=_irregularity)
    culprit = texts[int(min(failures, key=np.sum).argmax())]
    raise InputError(
        f"{culprit!r} cannot be read as a date. Write every date the same way, "
        "such as 1959-01, 1959Q1, 1959-01-31 or 1/31/1959."
    )


def _irregularity(days: pd.DatetimeIndex) -> float:
    """Months read with day and month swapped come in bursts: twelve days, then a year's gap."""
    gaps = np.abs(np.diff(days.to_period("D").asi8))
    gaps = gaps[gaps > 0]
    if len(gaps) == 0:
        return 0.0
    # Within a single year both readings are regular, and months are likelier than days.
    return float(np.std(np.log(gaps)) - 0.05 * np.mean(np.log(gaps)))


def _with_century(days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Give two-digit years the centuries that keep neighbours close and end by next year."""
    years = np.unwrap(days.year.to_numpy() % 100, period=100).astype(int)
    years += (pd.Timestamp.now().year + 1 - years.max()) // 100 * 100
    return pd.DatetimeIndex([day.replace(year=year) for day, year in zip(days, years, strict=True)])
