"""The data as they were published, by date of publication."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd

from ssfactor.data import _join
from ssfactor.data._codes import Codes, SomeCodes
from ssfactor.data._frequency import period_of
from ssfactor.data._messages import listing
from ssfactor.data._panel import Data, Panel, as_panel
from ssfactor.data._panel_view import Date, Names
from ssfactor.data._read import read_panel
from ssfactor.data._vintage_columns import are_vintages, columns_by_day, vintage_in
from ssfactor.data._vintage_files import (
    dated_tables,
    day_in,
    file_names,
    vintage_file,
    warn_of_unused,
)
from ssfactor.errors import InputError


class Vintages(Mapping[pd.Period, Panel]):
    """A mapping from the month of publication to a `Panel`, which is read when it is asked for.

    Keys are days instead if some month has two vintages. Any form of a date looks one up, and
    so does a quarter or a month that has only one.
    """

    def __init__(self, loaders: Mapping[pd.Period, Callable[[], Panel]]) -> None:
        if not loaders:
            raise InputError("There are no vintages.")
        self._loaders = dict(sorted(loaders.items(), key=lambda item: item[0]))

    @classmethod
    def of(cls, panels: Mapping[Any, Data]) -> "Vintages":
        """From any mapping of dates to panels."""
        if isinstance(panels, cls):
            return panels
        days = {key: _period(key, "D") for key in panels}
        keys = _keys(days)
        return cls({keys[key]: partial(_entry, panels, key) for key in panels})

    @property
    def index(self) -> pd.PeriodIndex:
        """The dates of publication, in order."""
        return pd.PeriodIndex(list(self._loaders), name="vintage")

    def __getitem__(self, date: Any) -> Panel:
        if date not in self:
            index = self.index
            raise KeyError(f"There is no vintage {date}; they run from {index[0]} to {index[-1]}.")
        return self._loaders[self._key(date)]()

    def __contains__(self, date: object) -> bool:
        try:
            return self._key(date) in self._loaders
        except InputError:
            return False

    def _key(self, date: Any) -> pd.Period:
        index = self.index
        first = _period(date, index.freqstr)
        within = index[(index >= first) & (index <= _period(date, index.freqstr, "end"))]
        return within[0] if len(within) == 1 else first

    def __iter__(self) -> Iterator[pd.Period]:
        return iter(self._loaders)

    def __len__(self) -> int:
        return len(self._loaders)

    def latest(self, date: pd.Period) -> pd.Period | None:
        """The last vintage that was out by the end of the period `date`, or None."""
        return max((key for key in self if key.end_time <= date.end_time), default=None)

    def map(self, change: Callable[[Panel], Panel]) -> "Vintages":
        """The vintages with the function `change` applied to each panel, as it is read."""
        return Vintages({key: partial(_changed, self, key, change) for key in self})

    def select(self, names: Names) -> "Vintages":
        """Each panel with those of the series `names` that it has."""
        return self.map(partial(_among, _listed(names), True))

    def drop(self, names: Names) -> "Vintages":
        """Each panel without the series `names`."""
        return self.map(partial(_among, _listed(names), False))

    def between(self, start: Date | None = None, end: Date | None = None) -> "Vintages":
        """Each panel's sample from `start` to `end`. All the vintages stay."""
        return self.map(partial(Panel.between, start=start, end=end))

    def __repr__(self) -> str:
        return f"Vintages({len(self)}, {self.index[0]} to {self.index[-1]})"


def read_vintages(
    source: str | os.PathLike[str], *, renamed: Mapping[str, str] | None = None, **options: Any
) -> Vintages:
    """Find the vintages in a folder, a zip archive or one table. A file is read when it is used.

    Args:
        source: A folder or an archive whose tables have a date in their names, such as
            2019-01.csv, FRED-QD_2019m1.csv or 2016-12-16.xls. A corrected file, such as
            2026-rev-08-md.csv, replaces the first of its date, and a warning names every file
            that is left out. Or a table with a column for each vintage, headed such as
            GDPC1_20190130, EMPLOY64M12 or ROUTPUT65Q4. A quarter stands for its middle month.
        renamed: For series whose name has changed, the name to use in place of each other one.
        options: Those of `read_panel`. A mapping of `codes` may name series that a vintage lacks.

    Raises:
        InputError: If there is no vintage, or two have the same date.
    """
    path = Path(os.path.expanduser(source)).absolute()
    codes = options.pop("codes", None)
    fault = ""
    if not holds_vintages(path):
        is_archive = path.suffix.lower() == ".zip" or bool(_dated_in_archive(path))
        try:
            table = read_panel(source, **options)
        except InputError as error:
            if not is_archive:
                raise
            fault = f" Nor is it one table of vintages: {error}"
        else:
            if not is_archive or are_vintages(table.names):
                return vintages_in(table, source, codes, renamed)
    try:
        days = dated_tables(path)
        if not days:
            raise InputError(f"No table has a date in its name, such as 2019-01.csv.{fault}")
        keys = _keys(days)
        warn_of_unused(path, days)
    except (InputError, OSError) as error:
        raise InputError(f"{source}: {getattr(error, 'strerror', error)}") from None
    read = partial(_read, path, not path.is_dir(), codes, renamed, options)
    return Vintages({keys[name]: partial(read, name) for name in days})


def vintages_in(
    table: Panel,
    source: str | os.PathLike[str],
    codes: Codes | None,
    renamed: Mapping[str, str] | None = None,
) -> Vintages:
    """Those of a table with a column for each, which was read from `source`."""
    try:
        columns = columns_by_day(table, Path(source).stem)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    keys = _keys({day: day for day in columns})
    return Vintages(
        {keys[day]: partial(_from_columns, table, columns[day], codes, renamed) for day in columns}
    )


def holds_vintages(source: str | os.PathLike[str]) -> bool:
    """Whether it is a folder, or a zip archive of several dated tables."""
    path = Path(os.path.expanduser(source))
    return os.path.isdir(path) or len(_dated_in_archive(path)) > 1


@overload
def join(*panels: Data, aggregation: Mapping[str, str] | None = None) -> Panel: ...
@overload
def join(*panels: Mapping[Any, Any], aggregation: Mapping[str, str] | None = None) -> Vintages: ...
def join(*panels: Any, aggregation: Mapping[str, str] | None = None) -> Panel | Vintages:
    """One panel of all these series, whose rows are the shortest of their periods.

    Series of months or longer periods keep their frequencies, and their codes apply at those.
    Shorter ones are averaged to months first; a week counts for the month of its last day. Beside
    other periods, a fiscal one counts for the calendar's in which it ends, with a warning. The
    sample runs over all the dates, unless `between` has cut some panel's start.

    Vintages give vintages, at the dates of the first. The others add their latest by then, and a
    plain panel adds the periods that had ended before.

    Args:
        panels: Dated panels, tables or vintages, with no name in common.
        aggregation: By series, as for `Panel`. With "end", a weekly or daily series gives each
            month its last value.

    Raises:
        InputError: If a panel is undated, or repeats a name.
    """
    parts = [Vintages.of(part) if isinstance(part, Mapping) else as_panel(part) for part in panels]
    dated = [part for part in parts if isinstance(part, Vintages)]
    if not dated:
        return _join.join(*parts, aggregation=aggregation)  # type: ignore[arg-type]
    keys = [key for key in dated[0] if all(part.latest(key) for part in dated)]
    return Vintages({key: partial(_joined, parts, key, aggregation) for key in keys})


def _joined(parts: list[Panel | Vintages], key: pd.Period, aggregation: Any) -> Panel:
    panels = [
        part[part.latest(key)]
        if isinstance(part, Vintages)
        else part.between(None, period_of(key.asfreq("D", "start"), part.index) - 1)  # type: ignore[arg-type]
        for part in parts
    ]
    try:
        return _join.join(*panels, aggregation=aggregation)
    except InputError as error:
        raise InputError(f"Vintage {key}: {error}") from None


def _period(date: Any, frequency: str, side: Literal["start", "end"] = "start") -> pd.Period:
    try:
        period = date if isinstance(date, pd.Period) else pd.Period(str(date))
        return period.asfreq(frequency, side)
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise InputError(f"{date!r} is not the date of a vintage, such as 2019-01.") from None


def _keys(days: dict[Any, pd.Period]) -> dict[Any, pd.Period]:
    months = {name: day.asfreq("M") for name, day in days.items()}
    if len(set(months.values())) == len(months):
        return months
    dates = pd.Series(days)
    for date in dates[dates.duplicated()]:
        twins = listing(map(repr, dates.index[dates == date]))
        raise InputError(f"{twins} are vintages of the same date. Keep each data set apart.")
    return days


def _dated_in_archive(path: Path) -> list[str]:
    try:
        return [name for name in file_names(path) if day_in(name)] if path.is_file() else []
    except (OSError, InputError):
        return []


def _by_name(codes: Codes | None) -> bool:
    return isinstance(codes, Mapping | pd.Series)


def _read(
    path: Path,
    is_packed: bool,
    codes: Any,
    renamed: Mapping[str, str] | None,
    options: dict[str, Any],
    name: str,
) -> Panel:
    source: Any = vintage_file(path, name, is_packed)
    panel = read_panel(source, codes=SomeCodes(codes) if _by_name(codes) else codes, **options)
    return _renamed(panel, codes, renamed)


def _from_columns(
    table: Panel, columns: dict[str, str], codes: Any, renamed: Mapping[str, str] | None
) -> Panel:
    panel = vintage_in(table, columns)
    if codes is not None:
        panel = panel.with_codes(_own_codes(panel, codes) if _by_name(codes) else codes)
    return _renamed(panel, codes, renamed)


def _renamed(panel: Panel, codes: Any, renamed: Mapping[str, str] | None) -> Panel:
    if not renamed:
        return panel
    panel = panel.rename({old: new for old, new in renamed.items() if old in panel.names})
    return panel.with_codes(_own_codes(panel, codes)) if _by_name(codes) else panel


def _own_codes(panel: Panel, codes: Mapping[str, int]) -> dict[str, int]:
    return {name: codes.get(name, own) for name, own in zip(panel.names, panel.codes, strict=True)}


def _entry(panels: Mapping[Any, Data], key: Any) -> Panel:
    return as_panel(panels[key])


def _changed(vintages: Vintages, key: pd.Period, change: Callable[[Panel], Panel]) -> Panel:
    panel = vintages[key]
    try:
        return change(panel)
    except InputError as error:
        raise InputError(f"Vintage {key}: {error}") from None


def _listed(names: Names) -> list[str]:
    return [str(names)] if isinstance(names, str | int) else list(map(str, names))


def _among(names: list[str], kept: bool, panel: Panel) -> Panel:
    present = [name for name in names if name in panel.names]
    return panel.select(present or names) if kept else panel.drop(present)
