"""Rows with fewer or more cells than their header."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from ssfactor.data._messages import listing
from ssfactor.data.io._grid import Row
from ssfactor.data.io._options import guess
from ssfactor.errors import InputError


def check_widths(
    rows: Sequence[Row], header: Row, least: int, most: int, open_line: int | None, by_date: bool
) -> None:
    """Rows may stop at their last value, unless that looks like a lost comma or a cut-off file.

    Args:
        rows: Those that hold data.
        header: The row of headings.
        least: The cells of a row that has every value.
        most: The cells that may be filled.
        open_line: The file's last line, if nothing ends it.
        by_date: Whether the rows are periods. Series start late and end early, so such rows
            grow longer and then shorter.
    """
    for row in rows:
        if any(row.cells[most:]):
            _refuse(row, header)
    widths = np.minimum([len(row.cells) for row in rows], least)
    short = np.flatnonzero(widths < least).tolist()
    if not short:
        return
    longest_before = np.maximum.accumulate(widths)
    longest_after = np.maximum.accumulate(widths[::-1])[::-1]
    dips = widths < np.minimum(longest_before, longest_after)
    writes_blanks = any(len(row.cells) == len(header.cells) and not row.cells[-1] for row in rows)
    writes_blanks &= least == len(header.cells)
    odd = [
        rows[i]
        for i in short
        if writes_blanks or rows[i].line == open_line or (by_date and dips[i])
    ]
    if odd and len(short) == 1:
        _refuse(odd[0], header)
    lines = listing((row.line for row in odd or [rows[i] for i in short]), 4)
    text = f"Rows that stop early were taken to lack their last values, on line {lines}."
    guess("rows", text, loud=bool(odd) or not by_date)


def _refuse(row: Row, header: Row) -> NoReturn:
    raise InputError(
        f"Line {row.line} has {len(row.cells)} cells, and the header has {len(header.cells)}."
    )
