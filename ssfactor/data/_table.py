"""The second stage of reading: a grid of cells to names, codes, dates and numbers."""

import math

import numpy as np
import pandas as pd

from ssfactor.data._dates import parse_dates
from ssfactor.data._grid import Row
from ssfactor.errors import InputError

_MISSING = {"", ".", "..", "na", "n/a", "#n/a", "nan", "null"}
_CODE_ROWS = {"transform", "tcode"}
_NOTE_ROWS = {"factors"}  # FRED-QD marks the series that enter its factors.


def parse_table(grid: list[Row]) -> tuple[pd.DataFrame, dict[str, float]]:
    """The levels by date, and the codes that the file gives."""
    if not grid:
        raise InputError("The file is empty.")
    names = _names(grid[0])
    codes: dict[str, float] = {}
    dates, values = [], []
    for row in grid[1:]:
        label = row.cells[0].casefold().rstrip(":")
        if label in _NOTE_ROWS:
            continue
        if not label:
            raise InputError(f"Line {row.line} has values but no date.")
        if label in _CODE_ROWS:
            codes = dict(zip(names, _numbers(row, names), strict=True))
        else:
            dates.append(row.cells[0])
            values.append(np.array(_numbers(row, names)))
    if not dates:
        raise InputError("The file has a header but no dated rows.")
    return pd.DataFrame(np.stack(values), index=parse_dates(dates), columns=names), codes


def _names(header: Row) -> list[str]:
    names = header.cells[1:]
    while names and not names[-1]:
        names.pop()
    if not names:
        raise InputError(
            f"Line {header.line} names no series. It should be a header, separated by commas: "
            "the column of dates, then a column for each series."
        )
    if "" in names:
        raise InputError(f"Column {names.index('') + 2} has no name on line {header.line}.")
    try:
        parse_dates(header.cells[:1])
    except InputError:
        return names
    raise InputError(f"Line {header.line} starts with a date; it should name the series.")


def _numbers(row: Row, names: list[str]) -> list[float]:
    cells = row.cells[1:]
    # A short row is more likely a cut-off download or a lost comma than missing values.
    if len(cells) < len(names) or any(cells[len(names) :]):
        raise InputError(
            f"Line {row.line} has {len(row.cells)} cells, and the header has {len(names) + 1}."
        )
    numbers = []
    for name, cell in zip(names, cells, strict=False):
        try:
            numbers.append(float(cell))
        except ValueError:
            if cell.casefold() not in _MISSING:
                raise InputError(
                    f"Series {name!r} holds {cell!r} on line {row.line} ({row.cells[0]}), "
                    "which is not a number."
                ) from None
            numbers.append(math.nan)
    return numbers
