"""A file to the stationarity code of each series."""

import os

import pandas as pd

from ssfactor.data._codes import checked_code
from ssfactor.data.io._formats import parse_file
from ssfactor.data.io._frames import frame_grid
from ssfactor.data.io._grid import Grid
from ssfactor.data.io._layout import NoTable
from ssfactor.errors import InputError


def read_codes(path: str | os.PathLike[str]) -> dict[str, int]:
    """Read a table whose first two columns are headed `series` and `code`."""
    try:
        return parse_file(path, _parse, None, None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(table: Grid | pd.DataFrame) -> dict[str, int]:
    rows = (table if isinstance(table, Grid) else frame_grid(table)).rows
    if len(rows) < 2 or [cell.casefold() for cell in rows[0].cells[:2]] != ["series", "code"]:
        raise NoTable("Codes need the header `series,code`, then a row for each series.")
    codes: dict[str, int] = {}
    for row in rows[1:]:
        name, code = [*row.cells, ""][:2]
        if name in codes:
            raise InputError(f"Line {row.line} lists {name!r} a second time.")
        digit = code.removesuffix(".0")
        codes[str(name)] = checked_code(int(digit) if digit in list("1234567") else code, name)
    return codes
