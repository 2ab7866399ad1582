"""The cells of each series to its numbers, whatever the table's layout."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data._messages import listing
from ssfactor.data.io._grid import UNCALCULATED
from ssfactor.data.io._layout import DATE_LABELS, label
from ssfactor.data.io._marks import blank_marks
from ssfactor.data.io._numbers import (
    MISSING,
    decimal_mark,
    is_number,
    number,
    quick_numbers,
    without_unit,
)
from ssfactor.data.io._options import Options, guess
from ssfactor.data.io._spellings import looks_like_date
from ssfactor.errors import InputError

Values = Float[np.ndarray, " cells"]

_BARE = re.compile(r"[-+0-9eE.,]*")
_ERROR = re.compile(
    r"#(div/0|value|ref|name|num|null|spill|calc|error|wert|bezug|zahl|valeur|nom|nombre"
    r"|[¡¿](div/0|valor|ref|num|nombre))[!?]|#n/d|err:\d{3}"
)
# Eurostat writes letters after a value, such as p for provisional. Others write (P), (1) or *.
_FLAGGED = re.compile(
    r"(.*[\d:])\s+\(?(?:[bcdefimnprsuz]{1,4}|[a-z]{0,3}@[A-Z])\)?"
    r"|(.*?[\d:-])(?:\s*\((?:[A-Za-z]|\d\d?)\)|\s*\*)+"
)
_REMARKS = re.compile(r"(remark|comment|note|footnote|source|(.*_|obs\W+)?(flag|status))s?", re.I)
_SAMPLE = 200  # cells that tell text from numbers


class Column(NamedTuple):
    """One series' cells, or its numbers, and the place of each for a message."""

    name: str
    cells: Sequence[str] | Values
    place: Callable[[int], str]


def without_remarks(columns: list[Column], options: Options, dates: pd.Index | None) -> list[int]:
    """The positions of the columns that neither are text nor repeat the dates.

    If all are text, the first error will say so.
    """
    marks = _texts(options)
    repeats = {i for i, column in enumerate(columns) if _repeats_dates(column, dates)}
    remarks = {i for i, x in enumerate(columns) if i not in repeats and _holds_remarks(x, marks)}
    if len(remarks | repeats) == len(columns):
        return list(range(len(columns)))
    if repeats:
        names = listing(repr(columns[i].name) for i in sorted(repeats))
        guess("columns", f"Columns that repeat the dates were left out: {names}.")
    if remarks:
        names = listing(repr(columns[i].name) for i in sorted(remarks))
        guess("text", f"Columns of text were left out: {names}.", loud=True)
    return [i for i in range(len(columns)) if i not in remarks and i not in repeats]


def holds_numbers(cells: Sequence[str]) -> bool:
    """Whether any is a number, perhaps with a flag."""
    return any(is_number(_unflagged(cell)) or cell == UNCALCULATED for cell in cells if cell)


def values_of(
    columns: list[Column],
    options: Options,
    delimiter: str | None = None,
    prose: Sequence[str] = (),
    flags: bool = False,
) -> list[Values]:
    """With NaN for every kind of missing value. `prose` is the text around the table."""
    marks = _texts(options)
    errors = list[str]()
    plain = [_plain(column, marks, flags, errors) for column in columns]
    if errors:
        text = f"Spreadsheet errors were taken as missing: {listing(errors, 3, '; ')}."
        guess("missing values", text, loud=True)
    texts = [cells for cells in plain if not isinstance(cells, np.ndarray)]
    decimal = options.decimal or decimal_mark((x for cells in texts for x in cells), delimiter)
    if texts and not options.decimal:
        guess("decimal mark", repr(decimal), "decimal")
    series = [_numbers(*pair, decimal) for pair in zip(columns, plain, strict=True)]
    given = None
    if options.missing is not None:
        found = (number(x, ".") if isinstance(x, str) else x for x in options.missing)
        given = [mark for mark in found if mark is not None]
    blank_marks(series, [column.name for column in columns], given, list(prose))
    return series


def _texts(options: Options) -> frozenset[str]:
    return MISSING | {mark.casefold() for mark in options.missing or () if isinstance(mark, str)}


def _unflagged(cell: str) -> str:
    found = _FLAGGED.fullmatch(cell) if len(cell) < 50 else None
    return (found[1] or found[2]) if found else cell


def _repeats_dates(column: Column, dates: pd.Index | None) -> bool:
    """Whether it is headed as dates, and gives each row's year, quarter, month or date again."""
    if label(column.name) not in DATE_LABELS or dates is None or not hasattr(dates, "year"):
        return False
    cells = [str(cell).removesuffix(".0") for cell in column.cells]
    if any(cells == list(map(str, part)) for part in (dates.quarter, dates.month)):
        return True
    # A fiscal year, or a week's, may be the one before or after.
    return all(
        looks_like_date(cell) and any(str(year + step) in cell for step in (0, -1, 1))
        for cell, year in zip(cells, dates.year.fillna(0).astype(int), strict=True)
    )


def _holds_remarks(column: Column, marks: frozenset[str]) -> bool:
    """A mistyped number among others is an error, and so are numbers in a form that is unknown."""
    cells = column.cells
    if isinstance(cells, np.ndarray) or UNCALCULATED in cells:
        return False
    distinct = (x for x in dict.fromkeys(cells) if x.casefold() not in marks)
    filled = (x for x in distinct if not _ERROR.fullmatch(x.casefold()))
    named = _REMARKS.fullmatch(column.name)
    words = 0
    numeric = 0
    if named and not any(cells):
        return True
    for count, cell in enumerate(filled):
        if not is_number(cell):
            is_word = named or looks_like_date(cell) or re.match(r"\W*[^\W\d]", cell)
            words = words + bool(is_word)
            numeric = numeric + (not is_word)
        elif not named:
            return False
        if count > _SAMPLE and words <= numeric:
            return False
    return words > numeric


def _plain(
    column: Column, marks: frozenset[str], flags: bool, errors: list[str]
) -> Sequence[str] | Values:
    """The cells without flags and units, and blank where they are missing."""
    cells = column.cells
    if isinstance(cells, np.ndarray) or _BARE.fullmatch("".join(cells)):
        return cells
    plain = list(cells)
    units = dict[str, int]()
    for position, cell in enumerate(cells):
        unit = ""
        if not _BARE.fullmatch(cell):
            if flags and (bare := _unflagged(cell)) != cell:
                guess("flags", "Letters after values, such as p for provisional, were left out.")
                cell = bare
            if _ERROR.fullmatch(cell.casefold()):
                errors.append(f"{cell} in {column.name!r} {column.place(position)}")
                cell = ""
            rest, unit = without_unit(cell)
            if is_number(rest) or rest in marks:
                cell = rest
        plain[position] = "" if cell.casefold() in marks else cell
        if plain[position] and (unit or "" not in units) and is_number(cell):
            units.setdefault(unit, position)
    # A currency sign is often written once only, but 5% beside 0.05 may be the same number.
    if len(units.keys() - {""}) > 1 or units.keys() == {"", "%"}:
        first, second = (f"{cells[i]!r} {column.place(i)}" for i in list(units.values())[-2:])
        raise InputError(f"Series {column.name!r} holds {first}, and {second}. Use one unit.")
    for unit in units.keys() - {""}:
        guess("units", f"The sign {unit} was left out of {column.name!r}.")
    return plain


def _numbers(column: Column, cells: Sequence[str] | Values, decimal: str) -> Values:
    if isinstance(cells, np.ndarray):
        return cells
    if (quick := quick_numbers(cells, decimal)) is not None:
        return quick
    values = [number(cell, decimal) for cell in cells]
    if None in values:
        row = values.index(None)
        hint = ". If it means a missing value, pass it as missing="
        hint = f" with decimal={decimal!r}" if is_number(cells[row]) else hint
        raise InputError(
            f"Series {column.name!r} holds {column.cells[row][:50]!r} {column.place(row)}, "
            f"which is not a number{hint}."
        )
    return np.array(values, float)
