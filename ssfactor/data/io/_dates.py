"""Text to dates. One spelling holds for a whole column, so no date is guessed by itself.

Where several fit, as for 20191 or 1990.1, the one that leaves the fewest gaps and repeats wins.
"""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssfactor.data._frequency import Ordinals, span
from ssfactor.data._messages import listing
from ssfactor.data.io._options import guess
from ssfactor.data.io._spacing import coarsest, evenness, periods_of, spaced
from ssfactor.data.io._spellings import MONTHS, SPELLINGS, fiscal_date, plain_date, refuse_date
from ssfactor.data.io._times import written_days
from ssfactor.errors import InputError

_EXCEL_EPOCH = 25569
_NO_DAY = np.iinfo(np.int64).min
_STATA_WEEK = re.compile(r"\d{4}w[1-9]\d?")


def parse_dates(
    texts: Sequence[str], dayfirst: bool | None = None, names: Sequence[str] = ()
) -> pd.PeriodIndex:
    """Periods of the frequency that the spelling or else the spacing gives.

    Where they may not be the periods that were meant, a warning names the series `names`.
    """
    index = spaced(written_dates(texts, dayfirst, names), names)
    ends = (f"{texts[i]!r} is {index[i]}" for i in sorted({0, len(texts) - 1}))
    either = any(
        "first" in each.groupindex and each.fullmatch(plain_date(texts[0])) for each in SPELLINGS
    )
    guess("dates", ", and ".join(ends) + ".", "dayfirst" * either)
    return index


def written_dates(
    texts: Sequence[str], dayfirst: bool | None = None, names: Sequence[str] = ()
) -> pd.PeriodIndex:
    """Periods as they are spelt: days stay days, however far apart."""
    plain = _without_fiscal_years(list(map(plain_date, texts)), texts, names)
    fitting = [each for each in SPELLINGS if all(map(each.fullmatch, plain))]
    if not fitting:
        nearest = max(SPELLINGS, key=lambda each: sum(map(bool, map(each.fullmatch, plain))))
        refuse_date(texts[[bool(nearest.fullmatch(text)) for text in plain].index(False)])
    readings: list[pd.PeriodIndex] = []
    scores: list[float] = []
    fault = None
    for spelling in fitting:
        try:
            readings.append(_read(spelling, plain, texts, dayfirst))
            scores.append(evenness(spaced(readings[-1])))
        except InputError as error:
            fault = fault or (None if readings else error)
        if 1 in scores:
            break
    if fault and not (1 in scores and len(texts) > 2):
        raise fault
    written = readings[np.argmax(scores) if max(scores) > max(1.2 * scores[0], 0.7) else 0]
    return written_days(written, texts, names) if written.freqstr == "D" else written


def _without_fiscal_years(
    plain: list[str], texts: Sequence[str], names: Sequence[str]
) -> list[str]:
    """If all are fiscal, the years in which they end. By itself, 2001-02 is a month."""
    if not all(map(fiscal_date, plain)) or all(text[:7] == plain[0] for text in plain):
        return plain
    years = [str(fiscal_date(text)) for text in plain]
    if len(names):
        guess(
            "dates",
            f"The fiscal years of {listing(map(repr, names), 4)} do not say in which month they "
            f"end, so {texts[0]!r} was read as the calendar's {years[0].upper()}. To place them "
            "exactly, date each by its last day.",
            loud=True,
        )
    return years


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
    if "half" in parts:
        return pd.PeriodIndex.from_ordinals(
            12 * (years - 1970) + 6 * (parts["half"] - 1), freq="6M"
        )
    if "month" not in parts:
        return pd.PeriodIndex.from_ordinals(years - 1970, freq="Y")
    if (mark or plain[0].isdigit()) and parts["month"].max() <= 4:
        if np.ptp(years) and parts["month"].max() == 4 and len(set(parts["month"])) > 2:
            return _numbered(years, parts["month"], "Q")
        if mark in (":", "."):
            if np.ptp(years) and parts["month"].max() == 4:
                return _numbered(years, parts["month"], "Q")
            raise InputError(f"{texts[0]!r} may be a month or a quarter. Write 1959M1 or 1959Q1.")
    return _numbered(years, parts["month"], "M")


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
    index = pd.PeriodIndex.from_ordinals(thursdays, freq="D").asfreq("W-SUN")
    # Stata writes 2004w52, and has no week 53.
    skips = span(index) > np.ptp(52 * years + weeks) + 1
    if skips and weeks.max() == 52 and all(map(_STATA_WEEK.fullmatch, texts)):
        return _dated(fourth - 3 + 7 * (weeks - 1), texts)
    return index


def _days(years: Ordinals, months: Ordinals, days: Ordinals) -> Ordinals:
    """Days since 1970, and `_NO_DAY` for a date that does not exist."""
    month = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    day = month.astype("datetime64[D]") + (days - 1).astype("timedelta64[D]")
    exists = (months >= 1) & (months <= 12) & (day.astype("datetime64[M]") == month)
    return np.where(exists, day.astype(np.int64), _NO_DAY)


def _dated(days: Ordinals, texts: Sequence[str]) -> pd.PeriodIndex:
    if (days == _NO_DAY).any():
        refuse_date(texts[int(days.argmin())])
    return pd.PeriodIndex.from_ordinals(days, freq="D")


def _serial_days(serials: Ordinals, texts: Sequence[str]) -> pd.PeriodIndex:
    # A series in the first column must not pass for dates.
    gaps = np.diff(serials)
    if serials.max() < 10_000:
        refuse_date(texts[int(serials.argmin())])
    # Excel believes in 29 February 1900.
    days = serials + (serials < 60) - _EXCEL_EPOCH
    index = periods_of(days)
    shuffled = gaps.min(initial=0) < 0 < gaps.max(initial=0)
    if span(index) > (1.1 if shuffled else 3) * len(index):
        refuse_date(texts[0])
    return _dated(days, texts)


def _is_day_first(days: Ordinals, months: Ordinals, texts: Sequence[str], dotted: bool) -> bool:
    """Months read with day and month swapped come in bursts: twelve days, then a year's gap."""
    faults = [int((reading == _NO_DAY).sum()) for reading in (days, months)]
    if min(faults) > 0:
        return faults[0] < faults[1]
    indexes = [periods_of(reading[reading != _NO_DAY]) for reading in (days, months)]
    filled = [evenness(index) if len(index) else 0.0 for index in indexes]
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
