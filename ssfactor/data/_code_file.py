"""A file to the stationarity code of each series."""

import os

import pandas as pd

from ssfactor.data._codes import checked_code
from ssfactor.data._listed import by_series
from ssfactor.data.io._formats import parse_file
from ssfactor.data.io._grid import Grid
from ssfactor.errors import InputError

_HEADINGS = ("code", "tcode", "transformation", "transform")
# FRED's names for units, as in the New York Fed's specification of its nowcast.
_UNITS = {"lin": 1, "chg": 2, "log": 4, "pch": 5, "pca": 5, "cch": 5, "cca": 5}
_CODES = _UNITS | {str(code): code for code in range(1, 8)}


def read_codes(path: str | os.PathLike[str]) -> dict[str, int]:
    """Read a table with the columns `series` and `code`."""
    try:
        return parse_file(path, _parse, None, None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(table: Grid | pd.DataFrame) -> dict[str, int]:
    return {
        name: checked_code(_CODES.get(text.casefold().removesuffix(".0"), text), name)
        for name, text in by_series(table, _HEADINGS, whole_rows=False).items()
    }
