"""A grid of cells to names, codes, dates and numbers."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.io._dates import looks_like_date, parse_dates, refuse_date
from ssfactor.data.io._grid import Grid, Row
from ssfactor.data.io._layout import CODE_LABELS, NOTE_LABEL, Layout, find_layout, label
from ssfactor.data.io._limits import require_within
from ssfactor.data.io._numbers import MISSING, decimal_mark, is_number, numbers
from ssfactor.errors import InputError

_DAMAGED_DATE = re.compile(r"\d[-\d/.:mq]*")


class Table(NamedTuple):
    """The levels by date, and the codes that came with them."""

    levels: pd.DataFrame
    codes: dict[str, float]


def parse_table(grid: Grid, decimal: str | None, dayfirst: bool | None) -> Table:
    require_within("The table", columns=max((len(row.cells) for row in grid.rows), default=0))
    layout = find_layout(grid.rows)
    header = grid.rows[layout.header]
    dates, rows, code_rows = _sorted_rows(grid.rows[layout.header + 1 :], layout)
    if not rows:
        raise InputError("The file has a header but no dated rows.")
    columns = _series_columns(header, rows, layout)
    names = [" ".join(header.cells[column].splitlines()) for column in columns]
    index = parse_dates(dates, dayfirst)
    decimal = decimal or decimal_mark(
        (row.cells[column] for row in rows for column in columns), grid.delimiter
    )
    values = np.empty((len(rows), len(columns)))
    for position, (date, row) in enumerate(zip(dates, rows, strict=True)):
        cells = [row.cells[column] for column in columns]
        values[position] = numbers(cells, names, decimal, f"on line {row.line} ({date})")
    levels = pd.DataFrame(values, index, names, copy=False)
    return Table(levels, _codes(code_rows, columns, names))


def _sorted_rows(body: list[Row], layout: Layout) -> tuple[list[str], list[Row], list[Row]]:
    """The dates, their rows, and the rows of codes. No row that may be data is passed over."""
    dates, rows, code_rows = [], [], []
    year = ""
    stray = None
    for row in body:
        date = layout.date_of(row, year)
        first = label(row.at(layout.dates) or next(cell for cell in row.cells if cell))
        if first in CODE_LABELS:
            code_rows.append(row)
        elif looks_like_date(date) or (date.isdigit() and not layout.parts):
            if stray:
                refuse_date(stray.at(layout.dates), f" on line {stray.line}")
            year = row.at(layout.dates) or year
            dates.append(date)
            rows.append(row)
        elif not NOTE_LABEL.fullmatch(first):
            others = [cell for column, cell in enumerate(row.cells) if column != layout.dates]
            filled = [cell for cell in others if cell.casefold() not in MISSING]
            # Below the table, a sentence with a comma can split off a number, such as a year.
            sentence = bool(rows) and len(date.split()) > 2 and not date[0].isdigit()
            if (any(map(is_number, filled)) and not sentence) or _DAMAGED_DATE.fullmatch(first):
                if not date:
                    raise InputError(f"Line {row.line} has values but no date.")
                hint = "" if rows else ", which is not `Transform:` either,"
                refuse_date(date, f" on line {row.line}{hint}")
            if rows and filled:
                stray = stray or row
    return dates, rows, code_rows


def _series_columns(header: Row, rows: list[Row], layout: Layout) -> list[int]:
    dated = {layout.dates, *layout.parts.values()}
    columns = [column for column, name in enumerate(header.cells) if name and column not in dated]
    if not columns:
        raise InputError(f"Line {header.line} names no series.")
    width = columns[-1] + 1
    for row in rows:
        # A short row is more likely a cut-off download or a lost comma than missing values.
        if len(row.cells) < width or any(row.cells[max(len(header.cells), max(dated) + 1) :]):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, "
                f"and the header has {len(header.cells)}."
            )
    unnamed = {column for column, name in enumerate(header.cells) if not name} - dated
    used = {
        column
        for row in rows
        for column, cell in enumerate(row.cells)
        if cell and column in unnamed
    }
    for column in sorted(used):
        # R and pandas write row numbers to the left of the dates, under no name.
        if column > layout.dates or not all(row.at(column).isdigit() for row in rows):
            raise InputError(f"Column {column + 1} has no name on line {header.line}.")
    return columns


def _codes(rows: list[Row], columns: list[int], names: list[str]) -> dict[str, float]:
    if not rows:
        return {}
    if len(rows) > 1:
        raise InputError(f"Lines {rows[0].line} and {rows[1].line} both give codes.")
    cells = [rows[0].at(column).replace(",", ".") for column in columns]
    codes = numbers(cells, names, ".", f"among the codes on line {rows[0].line}")
    return dict(zip(names, codes.tolist(), strict=True))
