"""Pieces of error messages that stay short however many things are wrong."""

import difflib
from collections.abc import Iterable, Sequence

import pandas as pd


def listing(items: Iterable[object], limit: int = 8, separator: str = ", ") -> str:
    """The first few items, and a count of the others."""
    texts = [str(item) for item in items]
    joint = " and" if separator == ", " else f"{separator}and"  # or it would join the last clause
    others = f"{joint} {len(texts) - limit} more" if len(texts) > limit else ""
    return separator.join(texts[:limit]) + others


def unknown_series(name: object, names: Sequence[str]) -> str:
    """Say that there is no such series, and suggest the nearest names."""
    wanted = str(name).casefold()
    folded = {known.casefold(): known for known in names}
    nearest = difflib.get_close_matches(wanted, folded, n=3, cutoff=0.5)
    nearest += [known for known in folded if wanted in known and known not in nearest][:3]
    if nearest:
        hint = "The nearest names are " + listing(repr(folded[known]) for known in nearest)
    else:
        hint = "The series are " + listing(map(repr, names))
    return f"There is no series {name!r}. {hint}."


def marked_cells(marks: pd.DataFrame) -> str:
    """The true cells of a table by date, as in "'a' in 2001, 2002; 'b' in 2002"."""
    columns = ((name, column) for name, column in marks.items() if column.any())
    return listing(
        (f"{name!r} in {listing(column.index[column], 3)}" for name, column in columns),
        separator="; ",
    )
