"""A file or a DataFrame to a panel."""

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Literal

import pandas as pd

from ssfactor.collecting import rarely
from ssfactor.data._calendar import on_calendar, without_empty_weekends
from ssfactor.data._codes import Codes, SomeCodes
from ssfactor.data._frequency import unit_of
from ssfactor.data._join import join
from ssfactor.data._messages import listing
from ssfactor.data._mixed import detected_spans, frequency_name, warn_of_moves
from ssfactor.data._panel import Panel
from ssfactor.data._settings import one_of
from ssfactor.data.io._folded import unfolded
from ssfactor.data.io._formats import parse_tables
from ssfactor.data.io._frames import parse_frame
from ssfactor.data.io._grid import Grid, Table
from ssfactor.data.io._numbers import number
from ssfactor.data.io._options import LAYOUTS, Options, guess, tentatively
from ssfactor.data.io._table import parse_table
from ssfactor.errors import InputError

_LAYOUTS = (None, *LAYOUTS)


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    codes: Codes | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    table: int | str | None = None,
    layout: Literal["wide", "long", "across"] | None = None,
) -> Panel:
    """Read a table of dated series, as its publisher laid it out.

    A column that is filled once a quarter or once a year keeps that frequency, and the sheets of
    a workbook are joined if each has a frequency of its own.

    The options after `codes` are needed only where the file is ambiguous, and the error or warning
    then names the one to pass.

    One date spelling and one decimal mark hold for a whole file. The finer rules are:

    - Dates such as 19591, 1990.1 or 1959.25 get whichever reading spaces them most evenly. A
      two-digit year is in the latest century in which the data end by next year.
    - Daily data with no value on a weekend are business days, and holidays are missing rows. A
      half-year is labelled by its first month, and a fortnight by its last week. Weekly dates may
      be some days early or late; Stata's 52 weeks a year are counted back from the latest.
    - Last days such as 2001-06-30 make fiscal periods. First days such as 2001-04-01, and labels
      such as 2001/02 or FY2002, are read as the calendar's periods, with a warning.
    - A time such as 2000-12-31 15:00 UTC counts for the next day, with a warning, if that turns all
      the dates into first days, last days or business days.
    - A series cannot mix two currencies, or per cent with plain numbers.
    - -99.99, -999 and their like are missing if the file's text says so, or if they lie far beyond
      a series' other values. -99, 999 and 9999 must also occur twice.
    - Rows are sorted, and may stop at their last value. One short row is refused if it looks like a
      lost comma or a cut-off file. So is a row that is too long, or an uncalculated formula.
    - A column of remarks is left out, and a repeated name becomes x.1, each with a warning.
    - In a long table, a series is named by the fewest labels that tell all apart, as in DEU.CPI.
      Flags and annual averages are passed over.
    - A DataFrame's unnamed index of years stays one of row numbers, unless its columns are parts of
      the year.

    Args:
        source: A CSV, TSV, Excel, Parquet or Stata file, perhaps zipped, or a DataFrame.
            A `Transform:` row, as in FRED-MD, gives the stationarity codes.
        codes: One code for all series, or a mapping that replaces the file's codes for the
            series that it names. A series with no code from either source gets 1.
            "suggest" chooses every code from the data.
        sheet: The name of a workbook's sheet or a zip archive's file, or its position from 0.
        encoding: The encoding of a text file, such as "cp1251".
        decimal: The decimal mark, "." or ",". The other one may group thousands.
        dayfirst: Whether 01/02/1959 is the first of February.
        missing: The numbers or texts that mark a missing value. By default the usual numbers,
            such as -99.99, are detected; an empty list keeps every number as data.
        table: Of several tables below one another, one's title or its position from 0.
        layout: "wide" has a column for each series, even under headings such as Q1 to Q4; "long"
            has a row for each date and series; and "across" has the dates along the top.

    Returns:
        The series in levels, with their codes.

    Raises:
        InputError: If the source is not such a table. The message names the file and the place.
    """
    one_of("decimal", decimal, (None, ".", ","))
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst must be True, False or None, not {dayfirst!r}.")
    options = Options(decimal, dayfirst, _marks(missing), table, one_of("layout", layout, _LAYOUTS))

    def parse(found: Grid | pd.DataFrame) -> list[Table]:
        if isinstance(found, Grid):
            tables = parse_table(found, options)
        else:
            tables = parse_frame(found, options)
        return tables if layout == "wide" else list(map(unfolded, tables))

    with tentatively(), rarely():
        if isinstance(source, pd.DataFrame):
            return _panel(parse(source), codes)
        try:
            sheets = parse_tables(source, parse, sheet, encoding, _differ_in_frequency)
            return _panel([one for tables in sheets for one in tables], codes)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None


def _marks(missing: Any) -> tuple[float | str, ...] | None:
    if missing is None:
        return None
    marks = tuple(missing) if pd.api.types.is_list_like(missing) else (missing,)
    if not all(isinstance(mark, Real | str) for mark in marks):
        raise InputError(f"missing must be a list of numbers or texts, not {missing!r}.")
    return tuple(mark.strip() if isinstance(mark, str) else float(mark) for mark in marks)


def _differ_in_frequency(sheets: list[list[Table]]) -> bool:
    found = [getattr(table.levels.index, "freqstr", None) for tables in sheets for table in tables]
    return len(set(found) - {None}) == len(found)


def _panel(tables: list[Table], codes: Codes | None) -> Panel:
    parts = [_with_slow_columns(table.levels) for table in tables]
    panel = parts[0] if len(parts) == 1 else join(*parts)
    if isinstance(codes, SomeCodes):
        codes = {name: codes[name] for name in panel.names if name in codes}
    if codes is None or isinstance(codes, Mapping | pd.Series):
        own = {name: _code(text) for table in tables for name, text in table.codes.items()}
        codes = own | dict({} if codes is None else codes)
    return panel if isinstance(codes, dict) and not codes else panel.with_codes(codes)


def _code(text: str) -> Any:
    """What is no code stays as it was written, for a message or to be replaced."""
    value = number(text.replace(",", "."), ".")
    return int(value) if value is not None and value.is_integer() else text


def _with_slow_columns(levels: pd.DataFrame) -> Panel:
    if not levels.empty:
        levels = without_empty_weekends(on_calendar(levels))
    panel = Panel(levels, frequencies={})
    values = panel.levels.to_numpy()
    spans = detected_spans(values, panel.index)
    warn_of_moves(values, panel.index, spans, panel.names)
    pairs = zip(panel.names, spans.tolist(), strict=True)
    slow = {name: unit_of(frequency_name(panel.index, span)) for name, span in pairs if span > 1}
    if not slow:
        return panel
    guess("frequency", f"Filled once a quarter, half-year or year: {listing(map(repr, slow))}.")
    return Panel(panel.levels, frequencies=slow)
