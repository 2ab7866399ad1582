"""A file to the group of each series."""

import os

import pandas as pd

from ssfactor.data.io._formats import parse_file
from ssfactor.data.io._frames import frame_grid
from ssfactor.data.io._grid import Grid, Row
from ssfactor.data.io._layout import NoTable
from ssfactor.errors import InputError


def read_groups(
    path: str | os.PathLike[str], *, sheet: str | int | None = None, encoding: str | None = None
) -> pd.Series:
    """Read a table with the header `series,group` and a row for each series.

    The formats and the options are those of `read_panel`.

    Returns:
        The groups' labels as text, indexed by series in file order.

    Raises:
        InputError: If the file is not such a table. The message names the file and the line.
    """
    try:
        groups = parse_file(path, _parse, sheet, encoding)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return pd.Series(groups, name="group").rename_axis("series")


def _parse(table: Grid | pd.DataFrame) -> dict[str, str]:
    rows = (table if isinstance(table, Grid) else frame_grid(table)).rows
    headers = ([cell.casefold() for cell in row.cells if cell] for row in rows[:-1])
    top = next((i for i, header in enumerate(headers) if header == ["series", "group"]), None)
    if top is None:
        raise NoTable("Groups need the header `series,group`, then a row for each series.")
    columns = [column for column, cell in enumerate(rows[top].cells) if cell]
    body = rows[top + 1 :]
    groups: dict[str, str] = {}
    for position, row in enumerate(body):
        # Only a blank line tells notes from a series that lacks its group.
        apart = groups and row.line > body[position - 1].line + 1
        if apart and all(sum(map(bool, note.cells)) == 1 for note in body[position:]):
            break
        name, label = _pair(row, columns)
        if name in groups:
            raise InputError(f"Line {row.line} lists {name!r} a second time.")
        groups[name] = label
    return groups


def _pair(row: Row, columns: list[int]) -> list[str]:
    if [column for column, cell in enumerate(row.cells) if cell] != columns:
        raise InputError(f"Line {row.line} must have two cells: a series and its group.")
    return [row.cells[column] for column in columns]
