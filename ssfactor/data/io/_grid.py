"""What every format is reduced to: rows of trimmed text."""

import datetime
import string
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_BLANKS = string.whitespace + "\xa0\u2007\u2009\u200b\u202f\u3000\ufeff\x1a"
UNCALCULATED = "=(a formula)"  # stands for a cell whose formula has no value


class Number(str):
    """A cell that was stored as a number, so that no decimal mark applies to it."""

    __slots__ = ()


class Row(NamedTuple):
    """The cells of one row, and the line of the file on which it ends."""

    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Grid(NamedTuple):
    """The rows that hold anything, and what separated their cells if they came from text."""

    rows: list[Row]
    delimiter: str | None = None
    open_line: int | None = None  # the last, if nothing ends it, as in a file that was cut off


class Table(NamedTuple):
    """The levels by date, and the codes that came with them, as they were written."""

    levels: pd.DataFrame
    codes: dict[str, str]
    title: str = ""  # what the text above it calls its series


def trimmed(text: str) -> str:
    """Accents are composed, as a keyboard types them, so that names can be looked up."""
    text = text.strip(_BLANKS)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def cell_text(value: Any) -> str:
    """A value from a workbook or a DataFrame as a cell."""
    if isinstance(value, str):
        return trimmed(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return Number(repr(float(value)).removesuffix(".0"))
    if isinstance(value, datetime.datetime) and value.tzname() in (None, "UTC"):
        # The time may show that the day was another one where it was recorded.
        return value.isoformat() if value.time() != datetime.time() else value.isoformat()[:10]
    if isinstance(value, pd.Period) and value.freq.n > 1:  # it prints as its first part only
        return str(value.asfreq("D", "end"))
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return str(value) if not pd.api.types.is_number(value) else Number(value)
