"""The day that a time stands for. In UTC, midnight of an eastern zone falls on the day before."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssfactor.data._frequency import Ordinals, weekday_of
from ssfactor.data._messages import listing
from ssfactor.data.io._options import guess

TIME = re.compile(
    r"[ t](?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d)(\.\d+)?)?( ?(?P<half>[ap])m)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d(:?\d\d)?)?$"
)
_UTC = re.compile(r"z|utc|gmt|[-+]00(:?00)?")
_HOUR = 3600  # seconds
_NOON = 12 * _HOUR
_ZONE_STEP = _HOUR // 4  # every zone's offset is a multiple of it
_FIRST_MIDNIGHT = 10 * _HOUR  # in UTC, that of the zone farthest east


def days_of(times: pd.DatetimeIndex, names: Sequence[str] = ()) -> pd.PeriodIndex:
    """Times in a zone other than UTC keep their own days. The series `names` are told of a move."""
    clock = times.tz_localize(None)
    days = clock.to_period("D")
    if times.hasnans or times.empty or times[0].tzname() not in (None, "UTC"):
        return days
    seconds = np.asarray(_HOUR * clock.hour + 60 * clock.minute + clock.second)
    return _local_days(days, seconds, times.tz is not None, names)


def written_days(
    days: pd.PeriodIndex, texts: Sequence[str], names: Sequence[str]
) -> pd.PeriodIndex:
    """The same for days that were read from texts, which may end with times."""
    times = [TIME.search(text.lower()) for text in texts]
    zones = {time["zone"] for time in times if time and time["zone"]}
    if not all(map(_UTC.fullmatch, zones)):
        return days
    return _local_days(days, np.array(list(map(_seconds, times))), bool(zones), names)


def _seconds(time: re.Match[str] | None) -> int:
    if time is None:
        return 0
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] == "p")
    return _HOUR * hour + 60 * int(time["minute"]) + int(time["second"] or 0)


def _local_days(
    days: pd.PeriodIndex, seconds: Ordinals, is_utc: bool, names: Sequence[str]
) -> pd.PeriodIndex:
    if ((seconds + 1) % _ZONE_STEP == 0).all():
        # The last second of a day. That of a western zone falls on the next morning.
        local = days - (seconds < _NOON).astype(int)
        return _told(days, seconds, local, "the end of", names)
    late = seconds > 0  # London's midnight is that of UTC in winter
    if not late.any() or (seconds % _ZONE_STEP).any() or seconds[late].min() < _FIRST_MIDNIGHT:
        return days
    local = days + late.astype(int)
    before = _regularity(days)
    after = _regularity(local)
    # One time without a zone may be a market's close, and noon is a common way to write a day.
    is_zoned = np.ptp(seconds) > 0 or (is_utc and seconds[0] != _NOON)
    if after > before and is_zoned:
        return _told(days, seconds, local, "midnight at the start of", names)
    matters = after > before or (after == before and is_utc and _are_close(days))
    if matters and len(names):
        row = late.argmax()
        guess(
            "dates",
            f"For {listing(map(repr, names), 4)}, {_shown(days, seconds, row)} was read as that "
            f"day. If it is midnight on {local[row]} in another time zone, convert the dates.",
            loud=True,
        )
    return days


def _regularity(days: pd.PeriodIndex) -> tuple[bool, bool, bool]:
    """Whether all start a month, all end one, and all are business days."""
    return (
        bool((days.day == 1).all()),
        bool((days.day == days.days_in_month).all()),
        bool((weekday_of(days.asi8) < 5).all()),
    )


def _are_close(days: pd.PeriodIndex) -> bool:
    """Whether they are days or weeks, for which one day changes the period."""
    return bool((np.diff(np.unique(days.asi8)) < 25).any())


def _told(
    days: pd.PeriodIndex, seconds: Ordinals, local: pd.PeriodIndex, what: str, names: Sequence[str]
) -> pd.PeriodIndex:
    moved = days != local
    if moved.any() and len(names):
        row = moved.argmax()
        guess(
            "dates",
            f"The times of {listing(map(repr, names), 4)} were taken for UTC, and "
            f"{_shown(days, seconds, row)} for {what} {local[row]} in another time zone. To keep "
            "the days as they stand, remove the times.",
            loud=True,
        )
    return local


def _shown(days: pd.PeriodIndex, seconds: Ordinals, row: int | np.integer) -> str:
    return f"{days[int(row)]} {seconds[row] // _HOUR:02}:{seconds[row] // 60 % 60:02}"
