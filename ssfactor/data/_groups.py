"""A file to the group of each series."""

import os
from functools import partial

import pandas as pd

from ssfactor.data._listed import by_series
from ssfactor.data.io._formats import parse_file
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
        groups = parse_file(
            path, partial(by_series, headings=("group", "category")), sheet, encoding
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return pd.Series(groups, name="group").rename_axis("series")
