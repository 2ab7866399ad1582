"""A file or a DataFrame to a panel."""

import os
from collections.abc import Mapping

import pandas as pd

from ssfactor.data._codes import Codes
from ssfactor.data._join import join
from ssfactor.data._mixed import detected_spans, frequency_name
from ssfactor.data._panel import Panel
from ssfactor.data._settings import one_of
from ssfactor.data.io._formats import parse_tables
from ssfactor.data.io._frames import parse_frame
from ssfactor.data.io._grid import Grid
from ssfactor.data.io._table import Table, parse_table
from ssfactor.errors import InputError


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    codes: Codes | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> Panel:
    """Read a table with a column of dates and a column for each series.

    A column that is filled once a quarter or once a year keeps that frequency, and the sheets of
    a workbook are joined if each has a frequency of its own.

    The last four options are needed only where the file is ambiguous, and the error or warning
    then names the one to pass.

    Args:
        source: A CSV, TSV, Excel or Parquet file, or a DataFrame. A `Transform:` row, as in
            FRED-MD, gives the stationarity codes.
        codes: One code for all series, or a mapping that replaces the file's codes for the
            series that it names. A series with no code from either source gets 1.
            "suggest" chooses every code from the data.
        sheet: The name of a workbook's sheet, or its position from 0.
        encoding: The encoding of a text file, such as "cp1251".
        decimal: The decimal mark, "." or ",". The other one may group thousands.
        dayfirst: Whether 01/02/1959 is the first of February.

    Raises:
        InputError: If the source is not such a table. The message names the file and the place.
    """
    one_of("decimal", decimal, (None, ".", ","))
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst must be True, False or None, not {dayfirst!r}.")

    def parse(table: Grid | pd.DataFrame) -> Table:
        if isinstance(table, Grid):
            return parse_table(table, decimal, dayfirst)
        return parse_frame(table, decimal, dayfirst)

    if isinstance(source, pd.DataFrame):
        return _panel([parse(source)], codes)
    try:
        return _panel(parse_tables(source, parse, sheet, encoding, _differ_in_frequency), codes)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _differ_in_frequency(tables: list[Table]) -> bool:
    frequencies = {getattr(table.levels.index, "freqstr", None) for table in tables}
    return len(frequencies - {None}) == len(tables)


def _panel(tables: list[Table], codes: Codes | None) -> Panel:
    parts = [_with_slow_columns(table.levels) for table in tables]
    panel = parts[0] if len(parts) == 1 else join(*parts)
    own = {name: code for table in tables for name, code in table.codes.items()}
    if codes is None or isinstance(codes, Mapping | pd.Series):
        codes = own | dict({} if codes is None else codes)
    return panel.with_codes(codes)


def _with_slow_columns(levels: pd.DataFrame) -> Panel:
    panel = Panel(levels)
    spans = detected_spans(panel.levels.to_numpy(), panel.index)
    pairs = zip(panel.names, spans.tolist(), strict=True)
    slow = {name: frequency_name(panel.index, span)[0] for name, span in pairs if span > 1}
    return Panel(panel.levels, frequencies=slow) if slow else panel
