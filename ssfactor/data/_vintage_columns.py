"""Vintages that are the columns of one table, with their dates in their headings."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from ssfactor.data._messages import listing
from ssfactor.data._panel import Panel
from ssfactor.data._vintage_files import mid_quarter
from ssfactor.errors import DataWarning, InputError, warn

# GDPC1_20190130 at ALFRED; ROUTPUT65Q4 and EMPLOY64M12 at the Philadelphia Fed; or a date alone.
_HEADINGS = [
    re.compile(rf"(?P<series>.*?)[-_ .]*{date}", re.I | re.ASCII)
    for date in (
        r"(?<!\d)(?P<year>(19|20)\d\d)-?(?P<month>\d\d)-?(?P<day>\d\d)([ t]00:00:00)?",
        r"(?<!\d)(?P<year>(19|20)\d\d)[-_:]?(?P<month>0[1-9]|1[0-2])",
        r"(?P<year>(19|20)?\d\d)[-_:]?(q(?P<quarter>[1-4])|m(?P<month>0?[1-9]|1[0-2]))",
    )
]


def are_vintages(headings: Iterable[str]) -> bool:
    """Whether every heading ends with a date, and some series has several."""
    found = list(map(_series_and_day, headings))
    series = [each[0] for each in found if each]
    return len(series) == len(found) > len(set(series))


def columns_by_day(table: Panel, unnamed: str) -> dict[pd.Period, dict[str, str]]:
    """For each day of publication, the latest column of every series that was out by then.

    A series whose headings are dates alone is called `unnamed`.
    """
    published: dict[pd.Period, dict[str, str]] = defaultdict(dict)
    unused = []
    for column, count in zip(table.names, table.levels.count(), strict=True):
        found = _series_and_day(column)
        if found is None or count == 0:
            unused.append(column)
            continue
        series, day = found
        twin = published[day].setdefault(series or unnamed, column)
        if twin != column:
            raise InputError(f"{twin!r} and {column!r} are vintages of the same date.")
    if not published:
        raise InputError(
            "No column has the date of a vintage in its heading, such as GDPC1_20190130 or "
            "ROUTPUT65Q4. Give such a table, or a folder or a zip archive of dated files."
        )
    if unused:
        names = listing(map(repr, unused))
        warn(
            f"Columns without a vintage's date or without values were left out: {names}.",
            DataWarning,
        )
    latest: dict[str, str] = {}
    by_day = {}
    for day in sorted(published):
        latest = latest | published[day]
        by_day[day] = latest
    return by_day


def vintage_in(table: Panel, columns: dict[str, str]) -> Panel:
    """These columns under their series' names, from their first value to their last."""
    panel = table.select(list(columns.values()))
    panel = panel.rename({column: series for series, column in columns.items()})
    levels = panel.levels
    # Empty rows would pass for periods that had been published.
    levels = levels.loc[levels.first_valid_index() : levels.last_valid_index()]
    return Panel(levels, panel.codes, **{"frequencies": {}} | panel._mixing)


def _series_and_day(heading: str) -> tuple[str, pd.Period] | None:
    found = next(filter(None, (each.fullmatch(heading) for each in _HEADINGS)), None)
    if found is None:
        return None
    parts = found.groupdict()
    year = int(parts["year"])
    if year < 100:  # the latest century that is not in the future
        year += (datetime.date.today().year + 1 - year) // 100 * 100
    if parts.get("quarter"):
        return parts["series"], mid_quarter(year, int(parts["quarter"]))
    try:
        day = datetime.date(year, int(parts["month"]), int(parts.get("day") or 1))
    except ValueError:
        return None
    return parts["series"], pd.Period(day, "D")
