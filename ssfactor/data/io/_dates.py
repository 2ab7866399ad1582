"""Text to dates. One spelling holds for a whole column, so no date is guessed by itself."""

import datetime
import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from ssfactor.data._frequency import Ordinals, coarsest, periods_of, span
from ssfactor.errors import InputError

# In full; any prefix of three letters or more will do.
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_PARTS = {
    "Y": r"(?P<year>[12]\d{3})",
    "Z": r"(?P<year>[12]\d{3}|\d\d)",
    "M": r"(?P<month>0?[1-9]|1[0-2])",
    "N": f"(?P<month>{'|'.join(MONTHS)})",
    "Q": r"(?P<quarter>[1-4])",
    "D": r"(?P<day>\d\d?)",
    "_": r"[-/.:, ]{0,2}",
}
_SPELLINGS = [
    re.compile("".join(_PARTS.get(letter, letter) for letter in spelling), re.ASCII)
    for spelling in (
        r"Y(?:\.0)?",
        "Y_q0?Q",
        "qQ_Z",
        "Qq_Z",
        "Y_mM",
        "Y(?P<mark>[-/:. ])M",
        r"Y(?=\d\d$)M",
        "M[-/.]Y",
        "Y_N",
        "N_Z",
        "Y[-/.]M[-/.]D",
        r"Y(?=\d{4}$)M(?=\d\d$)D",
        "Y_N_D",
        "D(?:st|nd|rd|th)?_N_Z",
        "N_D(?:st|nd|rd|th)?[-/, ]{1,2}Z",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?Z",
        r"(?P<serial>\d{1,5})(?:[.,]0+)?",
    )
]
_TIME = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$")
_LONGEST = 50
_EXCEL_EPOCH = 25569
_NO_DAY = np.iinfo(np.int64).min


def looks_like_date(text: str) -> bool:
    """Whether some spelling fits. Small whole numbers are more likely counts than serial days."""
    text = _plain(text)
    return len(text) > 3 and any(spelling.fullmatch(text) for spelling in _SPELLINGS)


def parse_dates(texts: Sequence[str], dayfirst: bool | None = None) -> pd.PeriodIndex:
    """Periods of the frequency that the spelling or else the spacing gives."""
    plain = [_plain(text) for text in texts]
    spelling = next((each for each in _SPELLINGS if all(map(each.fullmatch, plain))), None)
    if spelling is None:
        nearest = max(_SPELLINGS, key=lambda each: sum(map(bool, map(each.fullmatch, plain))))
        refuse_date(texts[[bool(nearest.fullmatch(text)) for text in plain].index(False)])
    matches = [match for match in map(spelling.fullmatch, plain) if match]
    mark = matches[0].groupdict().get("mark")
    parts = {
        name: np.array([MONTHS.get(match[name]) or int(match[name]) for match in matches])
        for name in spelling.groupindex
        if name != "mark"
    }
    if "serial" in parts:
        return _serial_days(parts["serial"], texts)
    years = _with_century(parts["year"])
    if "first" in parts:
        days = _days(years, parts["second"], parts["first"])
        months = _days(years, parts["first"], parts["second"])
        if dayfirst is None:
            dayfirst = _is_day_first(days, months, texts, dotted=mark == ".")
        return _dated(days if dayfirst else months, texts)
    if "day" in parts:
        return _dated(_days(years, parts["month"], parts["day"]), texts)
    if "quarter" in parts:
        return _numbered(years, parts["quarter"], "Q")
    if "month" not in parts:
        return pd.PeriodIndex.from_ordinals(years - 1970, freq="Y")
    if mark and parts["month"].max() <= 4:
        if np.ptp(years) and parts["month"].max() == 4 and len(set(parts["month"])) > 2:
            return _numbered(years, parts["month"], "Q")
        if mark in ":.":
            if np.ptp(years) and parts["month"].max() == 4:
                return _numbered(years, parts["month"], "Q")
            raise InputError(f"{texts[0]!r} may be a month or a quarter. Write 1959M1 or 1959Q1.")
    index = _numbered(years, parts["month"], "M")
    return coarsest(index) if len(index) > 2 else index


def refuse_date(text: str, place: str = "") -> NoReturn:
    raise InputError(
        f"{text[:_LONGEST]!r}{place} cannot be read as a date. Write every date the same way, "
        "such as 1959-01, 1959Q1, 1959-01-31 or 1/31/1959."
    )


def _plain(text: str) -> str:
    return "" if len(text) > _LONGEST else _TIME.sub("", " ".join(text.lower().split()))


def _numbered(years: Ordinals, numbers: Ordinals, frequency: str) -> pd.PeriodIndex:
    ordinals = (years - 1970) * (4 if frequency == "Q" else 12) + numbers - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)


def _days(years: Ordinals, months: Ordinals, days: Ordinals) -> Ordinals:
    """Days since 1970, and `_NO_DAY` for a date that does not exist."""
    month = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    day = month.astype("datetime64[D]") + (days - 1).astype("timedelta64[D]")
    exists = (months >= 1) & (months <= 12) & (day.astype("datetime64[M]") == month)
    return np.where(exists, day.astype(np.int64), _NO_DAY)


def _dated(days: Ordinals, texts: Sequence[str]) -> pd.PeriodIndex:
    if (days == _NO_DAY).any():
        refuse_date(texts[int(days.argmin())])
    return periods_of(days)


def _serial_days(serials: Ordinals, texts: Sequence[str]) -> pd.PeriodIndex:
    # A series in the first column must not pass for dates.
    gaps = np.diff(serials)
    if serials.max() < 10_000:
        refuse_date(texts[int(serials.argmin())])
    if gaps.min(initial=0) < 0 < gaps.max(initial=0):
        index = periods_of(serials - _EXCEL_EPOCH)
        if span(index) > 1.1 * len(index):
            refuse_date(texts[0])
    # Excel believes in 29 February 1900.
    return periods_of(serials + (serials < 60) - _EXCEL_EPOCH)


def _is_day_first(days: Ordinals, months: Ordinals, texts: Sequence[str], dotted: bool) -> bool:
    """Months read with day and month swapped come in bursts: twelve days, then a year's gap."""
    faults = [int((reading == _NO_DAY).sum()) for reading in (days, months)]
    if min(faults) > 0:
        return faults[0] < faults[1]
    indexes = [periods_of(reading[reading != _NO_DAY]) for reading in (days, months)]
    filled = [index.nunique() / span(index) if len(index) else 0.0 for index in indexes]
    if max(faults) > 0:
        possible = faults.index(0)
        # One mistyped month must not turn a monthly column into scattered days.
        mistyped = max(faults) < len(texts) / 10 and filled[1 - possible] > 5 * filled[possible]
        return (possible == 0) != mistyped
    if indexes[0].equals(indexes[1]) or max(filled) > 1.4 * min(filled):
        return filled[0] > filled[1]
    if dotted:
        return True
    raise InputError(
        f"Dates such as {texts[(days != months).argmax()]!r} may have the day or the month first. "
        "Pass dayfirst=True or dayfirst=False."
    )


def _with_century(years: Ordinals) -> Ordinals:
    """Give two-digit years the centuries that keep neighbours close and end by next year."""
    if years.min() >= 100:
        return years
    unwrapped = np.unwrap(years % 100, period=100).astype(int)
    written = np.flatnonzero(years >= 100)
    if len(written):
        return np.where(years >= 100, years, unwrapped + (years - unwrapped)[written[0]])
    return unwrapped + (datetime.date.today().year + 1 - unwrapped.max()) // 100 * 100
