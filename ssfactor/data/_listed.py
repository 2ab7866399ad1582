"""A table that says one thing of each series, such as its group or its code."""

import pandas as pd

from ssfactor.data.io._frames import frame_grid
from ssfactor.data.io._grid import Grid
from ssfactor.data.io._layout import NoTable
from ssfactor.errors import InputError

_SERIES = ("series", "seriesid", "series_id", "fred", "fred mnemonic")


def by_series(
    table: Grid | pd.DataFrame, headings: tuple[str, ...], whole_rows: bool = True
) -> dict[str, str]:
    """The column under the first of these headings that the table has.

    With `whole_rows` no cell may lack a heading, since that is how an unquoted comma shows.
    """
    rows = (table if isinstance(table, Grid) else frame_grid(table)).rows
    what = headings[0]
    for top, row in enumerate(rows[:-1]):  # noqa: B007
        header = [cell.casefold() for cell in row.cells]
        columns = [
            next((header.index(name) for name in names if name in header), -1)
            for names in (_SERIES, headings)
        ]
        if min(columns) >= 0:
            break
    else:
        raise NoTable(f"The table needs the header `series,{what}`, then a row for each series.")
    body = rows[top + 1 :]
    found = dict[str, str]()
    named = {column for column, cell in enumerate(header) if cell}
    for position, row in enumerate(body):
        # Only a blank line tells notes from a series that lacks its entry.
        apart = found and row.line > body[position - 1].line + 1
        if apart and all(sum(map(bool, note.cells)) == 1 for note in body[position:]):
            break
        name, text = map(row.at, columns)
        stray = whole_rows and any(x and i not in named for i, x in enumerate(row.cells))
        if stray or not (name and text):
            raise InputError(f"Line {row.line} must have two cells: a series and its {what}.")
        if name in found:
            raise InputError(f"Line {row.line} lists {name!r} a second time.")
        found[name] = text
    return found
