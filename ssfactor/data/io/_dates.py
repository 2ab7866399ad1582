"""Text to dates. One spelling holds for a whole column, so no date is guessed by itself.

Where several fit, as for 20191 or 1990.1, the one that leaves the fewest gaps and repeats wins.
"""

import datetime
import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from ssfactor.data._frequency import Ordinals, coarsest, periods_of, span
from ssfactor.data.io._options import guess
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
        r"(?P<year>1[6-9]\d\d|20\d\d)Q",
        r"Y_w(?P<week>[0-5]?\d)",
        "Y_q0?Q",
        "qQ_Z",
        "Qq_Z",
        "Y_mM",
        "Y(?P<mark>[-/:. ])M",
        r"Y[.,](?P<tenth>0[1-9]|1[0-2]?)",
        r"Y(?=\d\d$)M",
        r"(?P<year>1[6-9]\d\d|20\d\d)(?P<month>[1-9]|1[0-2])",
        "M[-/.]Y",
        "Y_N",
        "N_Z",
        "Y[-/.]M[-/.]D",
        r"Y(?=\d{4}$)M(?=\d\d$)D",
        "Y_N_D",
        "D(?:st|nd|rd|th)?_N_Z",
        "N_D(?:st|nd|rd|th)?[-/, ]{1,2}Z",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?Z",
        r"(?P<year>\d\d)(?=\d{4}$)M(?=\d\d$)D",
        r"(?P<serial>\d{1,5})(?:[.,]0+)?",
        r"Y(?P<fraction>(?:[.,]\d{1,15})?)",
    )
]
_ANY = re.compile(
    "|".join(re.sub(r"\?P<\w+>", "?:", each.pattern) for each in _SPELLINGS), re.ASCII
)
_TIME = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$")
_AS_FLOAT = re.compile(r"(?<=\d{5})[.,]0+$")
_LONGEST = 50
_EXCEL_EPOCH = 25569
_NO_DAY = np.iinfo(np.int64).min


@functools.lru_cache(maxsize=2**14)
def looks_like_date(text: str) -> bool:
    """Whether some spelling fits. Small whole numbers are more likely counts than serial days."""
    text = _plain(text)
    return len(text) > 3 and _ANY.fullmatch(text) is not None


def parse_dates(texts: Sequence[str], dayfirst: bool | None = None) -> pd.PeriodIndex:
    """Periods of the frequency that the spelling or else the spacing gives."""
    plain = [_plain(text) for text in texts]
    fitting = [each for each in _SPELLINGS if all(map(each.fullmatch, plain))]
    if not fitting:
        nearest = max(_SPELLINGS, key=lambda each: sum(map(bool, map(each.fullmatch, plain))))
        refuse_date(texts[[bool(nearest.fullmatch(text)) for text in plain].index(False)])
    readings, fault = [], None
    for spelling in fitting:
        try:
            readings.append(_read(spelling, plain, texts, dayfirst))
        except InputError as error:
            fault = fault or (None if readings else error)
        if readings and _evenness(readings[-1]) == 1:
            break
    if fault and not (readings and _evenness(readings[-1]) == 1 and len(texts) > 2):
        raise fault
    index = max(readings, key=_evenness)
    index = index if _evenness(index) > max(1.2 * _evenness(readings[0]), 0.7) else readings[0]
    ends = (f"{texts[i]!r} is {index[i]}" for i in sorted({0, len(texts) - 1}))
    either = any("first" in spelling.groupindex for spelling in fitting)
    guess("dates", ", and ".join(ends) + ".", "dayfirst" * either)
    return index


def _evenness(index: pd.PeriodIndex) -> float:
    """One if no period is skipped or repeated."""
    return index.nunique() ** 2 / (span(index) * len(index))


def _read(
    spelling: re.Pattern[str], plain: list[str], texts: Sequence[str], dayfirst: bool | None
) -> pd.PeriodIndex:
    matches = [match for match in map(spelling.fullmatch, plain) if match]
    if "fraction" in spelling.groupindex:
        return _fractional_years(np.array([float(x.replace(",", ".")) for x in plain]), texts)
    mark = matches[0].groupdict().get("mark")
    parts = {
        name: np.array([MONTHS.get(match[name]) or int(match[name]) for match in matches])
        for name in spelling.groupindex
        if name != "mark"
    }
    if "serial" in parts:
        return _serial_days(parts["serial"], texts)
    years = _with_century(parts["year"])
    if "tenth" in parts:  # stored as a number, October has lost its zero
        parts["month"] = np.array([int(match["tenth"].ljust(2, "0")) for match in matches])
    if "week" in parts:
        return _weeks(years, parts["week"], texts)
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
    if (mark or plain[0].isdigit()) and parts["month"].max() <= 4:
        if np.ptp(years) and parts["month"].max() == 4 and len(set(parts["month"])) > 2:
            return _numbered(years, parts["month"], "Q")
        if mark in (":", "."):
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
    if len(text) > _LONGEST:
        return ""
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    return _AS_FLOAT.sub("", _TIME.sub("", text))


def _numbered(years: Ordinals, numbers: Ordinals, frequency: str) -> pd.PeriodIndex:
    ordinals = (years - 1970) * (4 if frequency == "Q" else 12) + numbers - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)


def _fractional_years(years: np.ndarray, texts: Sequence[str]) -> pd.PeriodIndex:
    """Such as 1959.25, where R dates a quarter, or 1959.042, the middle of a month."""
    for offset in (0, 0.5):
        months = 12 * (years - 1970) - offset
        if np.abs(months - months.round()).max() < 0.07 and len(years) > 2:
            return coarsest(pd.PeriodIndex.from_ordinals(months.round().astype(int), freq="M"))
    refuse_date(texts[0])


def _weeks(years: Ordinals, weeks: Ordinals, texts: Sequence[str]) -> pd.PeriodIndex:
    """ISO weeks, which end on Sunday. A year's first holds the fourth of January."""
    fourth = _days(years, np.ones_like(years), np.full_like(years, 4))
    thursdays = fourth - (fourth + 3) % 7 + 3 + 7 * (weeks - 1)
    wrong = thursdays.astype("datetime64[D]").astype("datetime64[Y]").astype(int) != years - 1970
    if wrong.any():
        refuse_date(texts[int(wrong.argmax())])
    return pd.PeriodIndex.from_ordinals(thursdays, freq="D").asfreq("W-SUN")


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
    # Excel believes in 29 February 1900.
    index = periods_of(serials + (serials < 60) - _EXCEL_EPOCH)
    shuffled = gaps.min(initial=0) < 0 < gaps.max(initial=0)
    if span(index) > (1.1 if shuffled else 3) * len(index):
        refuse_date(texts[0])
    return index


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
