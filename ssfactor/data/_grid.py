"""The first stage of reading: a file's bytes to a grid of text cells."""

import codecs
import csv
import io
from pathlib import Path
from typing import NamedTuple

from ssfactor.errors import InputError


class Row(NamedTuple):
    """The cells of one row, and the line of the file on which it ends."""

    line: int
    cells: list[str]


def read_grid(path: Path) -> list[Row]:
    """The rows of a file that hold anything, with their cells trimmed."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"The file cannot be read ({error.strerror}).") from None
    reader = csv.reader(io.StringIO(_decode(content), newline=""), strict=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not valid CSV ({error}).") from None
    return [row for row in rows if any(row.cells)]


def _decode(content: bytes) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not wide and b"\0" in content:
        raise InputError("This is not a text file. Save the table as CSV.")
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8 text. Save the file as UTF-8.") from None
