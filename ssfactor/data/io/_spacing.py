"""The periods that days or months stand for, judged by how far apart they are."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssfactor.data._frequency import Ordinals, containing, span, weekday_of
from ssfactor.data._messages import listing
from ssfactor.data.io._options import guess

_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_EDGE = 4  # days from a month's start or end, within which its first or last business day lies


def spaced(written: pd.PeriodIndex, names: Sequence[str] = ()) -> pd.PeriodIndex:
    """The periods of dates as they were written. The series `names` are warned of any doubt."""
    if written.freqstr == "D":
        index = periods_of(written.asi8)
    elif written.freqstr == "M" and len(written) > 2:
        index = coarsest(written)
    else:
        return written
    if len(names):
        _tell_of_moves(written, index, listing(map(repr, names), 4))
    return index


def evenness(index: pd.PeriodIndex) -> float:
    """One if no period is skipped or repeated."""
    return index.nunique() ** 2 / (span(index) * len(index))


def periods_of(days: Ordinals) -> pd.PeriodIndex:
    """Infer the frequency from the spacing, whichever day of its period dates a row."""
    daily = pd.PeriodIndex.from_ordinals(days, freq="D")
    gaps = np.diff(np.unique(days))
    if len(gaps) == 0:
        return daily if len(days) > 1 else daily.asfreq("M")
    usual = np.median(gaps)
    weekdays = np.bincount(weekday_of(days))
    on_one_weekday = weekdays.max() / len(days)
    is_weekly = usual == 7 or (on_one_weekday == 1 and gaps.min() < 25)
    if usual == 7 and on_one_weekday < 1 and _restart_each_year(daily):
        return _counted_weeks(daily)
    if is_weekly or (usual == 14 and on_one_weekday > 0.7):
        weekday = _WEEKDAYS[weekdays.argmax()]
        weeks = weeks_of(daily, f"W-{weekday}")
        if len(gaps) > 1 and np.gcd.reduce(np.diff(weeks.asi8)) == 2:
            return pd.PeriodIndex.from_ordinals(weeks.asi8, freq=f"2W-{weekday}")
        if is_weekly:
            return weeks
    if usual < 25:
        return daily
    if usual > 80 and len(gaps) > 1 and on_one_weekday == 1 and _end_near_months(daily):
        return coarsest((daily - 7).asfreq("M"), at_ends=True)
    return coarsest(daily.asfreq("M"), bool((daily.days_in_month - daily.day < _EDGE).all()))


def weeks_of(days: pd.PeriodIndex, frequency: str) -> pd.PeriodIndex:
    """The week of each day. A date may be some days late, if the weeks then run more evenly."""
    readings = [(days - late).asfreq(frequency) for late in range(7)]
    sound = [weeks for weeks in readings if weeks.nunique() == days.nunique()]
    return min(sound, key=_unevenness, default=readings[0])


def coarsest(months: pd.PeriodIndex, at_ends: bool = False) -> pd.PeriodIndex:
    """Quarters, half-years or years, if that is how far the months are apart.

    Dates `at_ends` of their months end their periods, which need not be the calendar's.
    """
    gaps = np.diff(np.unique(months.asi8))
    step = np.gcd.reduce(gaps)
    last = months[0].month if at_ends else 12
    if step and step % 12 == 0:
        return months.asfreq(f"Y-{_MONTHS[last - 1]}")
    if len(gaps) > 4 and np.mean(gaps == 12) >= 0.8 and months.year.is_unique:
        return months.asfreq("Y")  # a fiscal year whose end was changed
    if len(gaps) > 1 and step % 6 == 0:
        return containing(months, "6M", last)
    if step and step % 3 == 0:
        # Of the four names for these quarters, this one numbers them as the calendar does.
        return months.asfreq(f"Q-{_MONTHS[9 + (last - 1) % 3]}")
    return months


def _unevenness(weeks: pd.PeriodIndex) -> int:
    """The number of changes in the step from one week to the next."""
    return int(np.count_nonzero(np.diff(np.unique(weeks.asi8), 2)))


def _end_near_months(days: pd.PeriodIndex) -> bool:
    """Fiscal periods of whole weeks end within a week of a month's end, on either side."""
    before = days.days_in_month - days.day < 7
    return bool(before.any() and (before | (days.day < 7)).all())


def _restart_each_year(days: pd.PeriodIndex) -> bool:
    """Stata's years have 52 weeks from the first of January, and the last is longer."""
    return bool(((days.day_of_year % 7 == 1) & (days.day_of_year < 365)).all())


def _counted_weeks(days: pd.PeriodIndex) -> pd.PeriodIndex:
    """Weeks without a break, back from the latest."""
    numbers = np.asarray(52 * days.year + days.day_of_year // 7)
    latest = days.max()
    week = latest.asfreq(f"W-{_WEEKDAYS[latest.day_of_week]}")
    return pd.PeriodIndex.from_ordinals(week.ordinal + numbers - numbers.max(), freq=week.freq)


def _tell_of_moves(written: pd.PeriodIndex, index: pd.PeriodIndex, names: str) -> None:
    starts = index.asfreq(written.freq, "start")
    ends = index.asfreq(written.freq, "end")
    if "W" in index.freqstr:
        distance = np.maximum(starts.asi8 - written.asi8, written.asi8 - ends.asi8)
        if distance.max() > 0:
            row = distance.argmax()
            text = f"For even weeks of {names}, {written[row]} counts as {index[row]}."
            guess("dates", text, loud=bool(distance.max() > 3))
        return
    months = written.asfreq("M")
    inside = (months > starts.asfreq("M")) & (months < ends.asfreq("M"))
    if written.freqstr == "D":  # a day in the middle of a month is no period's start or end
        inside &= (written.day <= _EDGE) | (written.days_in_month - written.day < _EDGE)
    if inside.any():
        row = inside.argmax()
        guess(
            "dates",
            f"The dates of {names} were read as periods of the calendar: {written[row]} as "
            f"{starts[row].asfreq('M')} to {ends[row].asfreq('M')}. If they are fiscal periods, "
            "date each by its last day.",
            loud=True,
        )
