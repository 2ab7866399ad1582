"""A file to the group of each series."""

import os
from pathlib import Path

import pandas as pd

from ssfactor.data._grid import Row, read_grid
from ssfactor.errors import InputError


def read_groups(path: str | os.PathLike[str]) -> pd.Series:
    """Read a CSV file with the header `series,group` and a row for each series.

    Returns:
        The groups' labels as text, indexed by series in file order.

    Raises:
        InputError: If the file is not such a table. The message names the file and the line.
    """
    try:
        groups = _parse(read_grid(Path(path).expanduser()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return pd.Series(groups, name="group").rename_axis("series")


def _parse(rows: list[Row]) -> dict[str, str]:
    if len(rows) < 2 or [cell.casefold() for cell in _pair(rows[0])] != ["series", "group"]:
        raise InputError("Groups need the header `series,group`, then a row for each series.")
    groups: dict[str, str] = {}
    for row in rows[1:]:
        name, label = _pair(row)
        if name in groups:
            raise InputError(f"Line {row.line} lists {name!r} a second time.")
        groups[name] = label
    return groups


def _pair(row: Row) -> list[str]:
    # Spreadsheets pad rows with blank cells.
    if len(row.cells) < 2 or not all(row.cells[:2]) or any(row.cells[2:]):
        raise InputError(f"Line {row.line} must have two cells: a series and its group.")
    return row.cells[:2]
