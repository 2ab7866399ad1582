"""A file to a panel."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ssfactor.data._codes import Codes
from ssfactor.data._grid import read_grid
from ssfactor.data._panel import Panel
from ssfactor.data._table import parse_table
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
    """Read a CSV file with dates in its first column and a series in each of the others.

    Args:
        source: The file. A `Transform:` row, as in FRED-MD, gives the stationarity codes.
        codes: One code for all series, or a mapping that replaces the file's codes for the
            series that it names. A series with no code from either source gets 1.

    Raises:
        InputError: If the file is not such a table. The message names the file and the place.
    """
    try:
        levels, file_codes = parse_table(read_grid(Path(str(source)).expanduser()))
        if codes is None:
            codes = {}
        if isinstance(codes, Mapping | pd.Series):
            return Panel(levels, {**file_codes, **dict(codes)})
        return Panel(levels, codes)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
