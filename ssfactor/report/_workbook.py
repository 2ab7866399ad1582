"""Tables as an Excel workbook. Every text is written as text, so none can be a formula."""

import io
import math
import os
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from ssfactor.errors import InputError
from ssfactor.files import replacing
from ssfactor.text import printable

# Excel's limits.
_MOST_ROWS = 2**20
_MOST_COLUMNS = 2**14
_LONGEST_NAME = 31
_WIDEST = 60  # characters, of a column that has others beside it


class Sheet(NamedTuple):
    """Tables below one another, by title. `places` has the decimals shown in each table's rows."""

    name: str
    tables: dict[str, pd.DataFrame]
    places: Sequence[int] | None = None


def write_workbook(path: str | os.PathLike[str], sheets: Sequence[Sheet]) -> None:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        taken = {"history"}  # which Excel keeps for itself
        for sheet in sheets:
            _fill(book, book.add_worksheet(_free_name(sheet.name, taken)), sheet)
    with replacing(path) as file:
        file.write(content.getvalue())


def _fill(book: Any, page: Any, sheet: Sheet) -> None:
    bold = book.add_format({"bold": True})
    styles = {
        places: book.add_format({"num_format": "#,##0" + f".{'0' * places}" * bool(places)})
        for places in set(sheet.places or ())
    }
    heads = [book.add_format({"bold": True, "bottom": 1, "align": x}) for x in ("left", "right")]
    row = 0
    for title, frame in sheet.tables.items():
        if row + len(frame) + 2 > _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
            raise InputError(f"The sheet {sheet.name!r} is too large for Excel. Show fewer series.")
        if title:
            page.write_string(row, 0, title, bold)
            row += 1
        for column, (name, values) in enumerate(frame.items()):
            is_numeric = values.dtype.kind in "fiu"
            page.write_string(row, column, printable(name), heads[is_numeric])
            width = 12 if is_numeric else max(len(str(x)) for x in [name, *values]) + 2
            page.set_column(column, column, min(width, _WIDEST))
            for number, value in enumerate(values):
                style = styles[sheet.places[number]] if sheet.places else None
                _write(page, row + 1 + number, column, value, style)
        row += len(frame) + 2


def _write(page: Any, row: int, column: int, value: Any, style: Any) -> None:
    if isinstance(value, bool):
        page.write_boolean(row, column, value)
    elif not isinstance(value, Real):
        text = printable(value).encode("utf-8", "backslashreplace").decode()
        # The writer would take a text between these two tags for its own markup.
        page.write_string(row, column, text + " " * text.startswith("<r>"))
    elif math.isfinite(value):
        page.write_number(row, column, value, style)


def _free_name(wanted: str, taken: set[str]) -> str:
    name = stem = (
        re.sub(r"[\[\]:*?/\\']", " ", printable(wanted))[:_LONGEST_NAME].strip() or "sheet"
    )
    number = 1
    while name.lower() in taken:
        number += 1
        name = f"{stem[: _LONGEST_NAME - 5]} {number}"
    taken.add(name.lower())
    return name
