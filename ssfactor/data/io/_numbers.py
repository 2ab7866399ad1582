"""Text to numbers. One decimal mark holds for a whole table."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float

from ssfactor.data.io._grid import Number
from ssfactor.errors import InputError

MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "–", "—", ":", "na", "n/a", "n.a.", "n.a", "nd"}
    | {
        "nan",
        "-nan",
        "<na>",
        "null",
        "none",
        "\\n",
        "#n/a",
        "#na",
        "#n/a n/a",
        "#nv",
        "n.d.",
        "(na)",
        "(d)",
    }
)
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}([{other} '])(?:\d{{3}}\1)*\d{{3}}"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("−–’\xa0\u202f\u2009０１２３４５６７８９．－", "--'   0123456789.-")
_CURRENCY = r"(?:[A-Z]{1,2})?\$|[€£¥₹₩₽₺₪￥]|USD|EUR|GBP|JPY|CHF"
_UNIT = re.compile(
    rf"(?P<sign>[-−+(]?)\s*(?P<before>{_CURRENCY})\s*(?P<rest>.+)"
    rf"|(?P<amount>.*?\S)\s*(?P<after>{_CURRENCY}|%)(?P<close>\)?)"
)
_LONGEST = 60  # characters
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in ".,"}


def number(cell: str, decimal: str) -> float | None:
    """NaN for a mark of a missing value, and None for any other text."""
    if isinstance(cell, Number):
        cell = str(cell)
        decimal = "."
    if cell.casefold() in MISSING:
        return math.nan
    cell = cell.translate(_TYPOGRAPHY)
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    if not _PATTERNS[decimal].fullmatch(cell):
        return None
    value = float(re.sub(rf"[^-+\deE{decimal}]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    cell = without_unit(cell)[0]
    return cell.casefold() not in MISSING and any(number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str:
    """The first cell that fits only one mark decides; a later conflict is then an error."""
    doubtful = None
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Number):
            fits = [mark for mark in ".," if number(cell, mark) is not None]
            if len(fits) == 1:
                return fits[0]
            # Where commas part the cells, points do not group thousands.
            if fits and cell.casefold() not in MISSING and ("," in cell or delimiter != ","):
                doubtful = doubtful or cell
    if doubtful:
        raise InputError(
            f"In numbers such as {doubtful!r} the mark may set off decimals or thousands. "
            "Pass decimal='.' or decimal=','."
        )
    return "."


def quick_numbers(cells: Sequence[str], decimal: str) -> Float[np.ndarray, " cells"] | None:
    """Those of cells that are all blank or plain; otherwise None."""
    if not _PLAIN[decimal].fullmatch("".join(cells)):
        return None
    try:
        values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def without_unit(cell: str) -> tuple[str, str]:
    """A cell less its currency or per cent sign, and that sign."""
    found = None if len(cell) > _LONGEST else _UNIT.fullmatch(cell)
    if found is None:
        return cell, ""
    if found["before"]:
        return found["sign"] + found["rest"], found["before"]
    return found["amount"] + found["close"], found["after"]
