"""The data as they were published, by date of publication."""

import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, overload

import pandas as pd

from ssfactor.data import _join
from ssfactor.data._codes import SomeCodes
from ssfactor.data._messages import listing
from ssfactor.data._panel import Data, Date, Names, Panel, as_panel
from ssfactor.data._read import read_panel
from ssfactor.data.io._formats import Packed, is_table, member
from ssfactor.data.io._workbook import damage_reported
from ssfactor.errors import InputError

# 2019-01, 2019-01-md, FRED-QD_2019m1, fred-md_2025m04, 201901 and 2016-12-16.
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)(?:[-_m](0?[1-9]|1[0-2])|(0[1-9]|1[0-2]))(?:[-_]?([0-3]\d))?(?!\d)",
    re.I,
)


class Vintages(Mapping[pd.Period, Panel]):
    """A mapping from the month of publication to a `Panel`, which is read when it is asked for.

    Keys are days instead if some month has two vintages. Any form of a date looks one up.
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
        return self._loaders[_period(date, self.index.freqstr)]()

    def __contains__(self, date: object) -> bool:
        try:
            return _period(date, self.index.freqstr) in self._loaders
        except InputError:
            return False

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
    """Find the vintages in a folder or a zip archive. None is read until it is used.

    Args:
        source: Its tables have a date in their names, such as 2019-01.csv, FRED-QD_2019m1.csv or
            2016-12-16.xls. Other files are passed over.
        renamed: For series whose name has changed, the name to use in place of each other one.
        options: Those of `read_panel`. A mapping of `codes` may name series that a vintage lacks.

    Raises:
        InputError: If there is no such file, or two have the same date.
    """
    path = Path(os.path.expanduser(source)).absolute()
    try:
        days = dated_tables(path)
        if not days:
            raise InputError("No table has a date in its name, such as 2019-01.csv.")
        keys = _keys(days)
    except (InputError, OSError) as error:
        raise InputError(f"{source}: {getattr(error, 'strerror', error)}") from None
    return Vintages({keys[name]: partial(_read, path, name, renamed, options) for name in days})


def dated_tables(path: Path) -> dict[str, pd.Period]:
    """The files of a folder or an archive that have a date in their names."""
    if path.is_dir():
        names = [file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file()]
    else:
        with path.open("rb") as file, damage_reported("archive"):
            names = zipfile.ZipFile(file).namelist()
    return {name: day for name in sorted(names) if (day := _day_in(name)) is not None}


def holds_vintages(source: str | os.PathLike[str]) -> bool:
    """Whether it is a folder, or a zip archive of several dated tables."""
    path = Path(os.path.expanduser(source))
    try:
        return path.is_dir() or (path.suffix.lower() == ".zip" and len(dated_tables(path)) > 1)
    except (OSError, InputError):
        return False


@overload
def join(*panels: Data, aggregation: Mapping[str, str] | None = None) -> Panel: ...
@overload
def join(*panels: Mapping[Any, Any], aggregation: Mapping[str, str] | None = None) -> Vintages: ...
def join(*panels: Any, aggregation: Mapping[str, str] | None = None) -> Panel | Vintages:
    """One panel of all these series, whose rows are the shortest of their periods.

    Monthly, quarterly and annual series keep their frequencies, and their codes apply at those.
    Weekly and daily levels are averaged to months first; a week counts for the month of its last
    day. The sample runs over all the dates, unless `between` has cut some panel's start.

    Vintages give vintages, at the dates of the first. The others add their latest by then, and a
    plain panel adds the periods that had ended before.

    Args:
        panels: Dated panels, tables or vintages, with no name in common.
        aggregation: By series, as for `Panel`. With "end", a weekly or daily series gives each
            month its last value.

    Raises:
        InputError: If a panel is undated, has fiscal quarters or years, or repeats a name.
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
        else part.between(None, key.asfreq(part.index.freq, "start") - 1)  # type: ignore[attr-defined]
        for part in parts
    ]
    try:
        return _join.join(*panels, aggregation=aggregation)
    except InputError as error:
        raise InputError(f"Vintage {key}: {error}") from None


def _period(date: Any, frequency: str) -> pd.Period:
    try:
        period = date if isinstance(date, pd.Period) else pd.Period(str(date))
        return period.asfreq(frequency, "start")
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


def _day_in(name: str) -> pd.Period | None:
    found = _DATE.search(PurePosixPath(name).stem)
    if found is None or not is_table(name):
        return None
    return _period(f"{found[1]}-{int(found[2] or found[3]):02}-{found[4] or '01'}", "D")


def _read(
    path: Path, name: str, renamed: Mapping[str, str] | None, options: dict[str, Any]
) -> Panel:
    codes: Any = options.get("codes")
    by_name = isinstance(codes, Mapping | pd.Series)
    source: Any = path / name if path.is_dir() else unpacked(path, name)
    options = options | {"codes": SomeCodes(codes) if by_name else codes}
    panel = read_panel(source, **options)
    if renamed:
        panel = panel.rename({old: new for old, new in renamed.items() if old in panel.names})
    if by_name and renamed:
        panel = panel.with_codes({x: codes.get(x, own) for x, own in panel.codes.items()})
    return panel


def unpacked(path: Path, name: str) -> Packed:
    try:
        with damage_reported("archive"), zipfile.ZipFile(path) as archive:
            return Packed(f"{path}, {name}", member(archive, name))
    except InputError as error:
        raise InputError(f"{path}, {name}: {error}") from None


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
