"""Tables of years by months, quarters or half-years, in which several columns are one series."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ssfactor.data._messages import listing
from ssfactor.data.io._grid import Table
from ssfactor.data.io._options import guess
from ssfactor.data.io._spellings import MONTHS, PARTS_IN_YEAR, YearPart, year_part

_FREQUENCIES = {"M": "M", "Q": "Q", "S": "6M"}
_FEWEST_NAMED_MONTHS = 3
_SUMMARY = re.compile(r"ann(ual)?\b.*|.*\b(year|average|avg|mean|total|sum)\b.*|m13|q05|s03", re.I)
# These may as well name series: quartiles, sectors or portfolios.
_DOUBTFUL = re.compile(r"[a-z]?[1-9]|i+", re.I)


def is_folded(headings: Sequence[str]) -> bool:
    """Whether these headings divide a year."""
    return bool(_calendar_columns(headings))


def unfolded(table: Table) -> Table:
    """The table with a row for each month, quarter or half-year, if its columns are those.

    Several series have names such as "A.Jan" and "B.Jan" by now, whatever the file's layout.
    """
    levels = table.levels
    years = _years(levels.index)
    if years is None:
        return table
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name in levels.columns:
        stem, _, heading = name.rstrip(".").rpartition(".")
        groups[stem][heading] = name
    found = {stem: parts for stem, own in groups.items() if (parts := _calendar_columns(own))}
    kinds = {part.kind for parts in found.values() for part in parts.values()}
    if len(kinds) != 1:
        return table
    series = {}
    used: dict[str, str] = {}
    for stem, parts in found.items():
        own = {groups[stem][heading]: part for heading, part in parts.items()}
        series[stem or table.title or "value"] = _series(levels[list(own)], years, own.values())
        used |= {groups[stem][heading]: heading for heading in parts}
    others = {name: x for own in groups.values() for x, name in own.items() if name not in used}
    _tell(used, others)
    long = pd.DataFrame(series).sort_index()
    if long.first_valid_index() is not None:
        long = long.loc[long.first_valid_index() : long.last_valid_index()]
    frequency = _FREQUENCIES[kinds.pop()]
    ordinals = long.index.to_numpy() * (6 if frequency == "6M" else 1)
    return Table(long.set_axis(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)), {})


def _years(index: pd.Index) -> pd.Index | None:
    if isinstance(index, pd.PeriodIndex):
        years = index.year if index.freqstr == "Y-DEC" else None
    else:
        are_years = index.dtype.kind in "iu" and index.isin(range(1500, 2500)).all()
        years = index if are_years else None
    return years if years is not None and years.is_unique else None


def _calendar_columns(headings: Iterable[str]) -> dict[str, YearPart]:
    """The headings of the shortest parts that make up a year. M1, M2 and M3 do not."""
    headings = list(headings)
    parts = {x: part for x in headings if (part := year_part(x))}
    for kind, count in PARTS_IN_YEAR.items():
        own = {x: part for x, part in parts.items() if part.kind == kind}
        numbers = {part.position for part in own.values()}
        named = sum(x.casefold().rstrip(".") in MONTHS for x in own)
        is_whole = len(numbers) == count or named >= _FEWEST_NAMED_MONTHS
        # Q1 to Q5 are quintiles, and 1 to 20 are portfolios.
        letters = {x.rstrip("0123456789") for x in own}
        goes_on = any(
            x[-1:].isdigit() and x.rstrip("0123456789") in letters and not _SUMMARY.fullmatch(x)
            for x in headings
            if x not in own
        )
        if is_whole and len(numbers) == len(own) and not goes_on:
            return own
    return {}


def _series(levels: pd.DataFrame, years: pd.Index, parts: Iterable[YearPart]) -> pd.Series:
    """The values by the number of their period since 1970."""
    kinds, positions = zip(*parts, strict=True)
    count = PARTS_IN_YEAR[kinds[0]]
    numbers = np.array(positions) - 1
    if kinds[0] == "M" and (np.diff(numbers) % count == 1).all() and numbers[0] > numbers[-1]:
        numbers[numbers > numbers[-1]] -= count
        text = f"Each year was taken to end with its {levels.columns[-1]!r}, as a fiscal year does."
        guess("dates", text, loud=True)
    ordinals = count * (years.to_numpy(int)[:, None] - 1970) + numbers
    return pd.Series(levels.to_numpy().ravel(), ordinals.ravel())


def _tell(used: dict[str, str], others: dict[str, str]) -> None:
    """Both map the names of columns to their headings."""
    headings = list(dict.fromkeys(used.values()))
    text = f"{headings[0]!r} to {headings[-1]!r} were read as parts of each year, not as series."
    guess("layout", text, "layout", loud=bool(_DOUBTFUL.fullmatch(headings[0])))
    if others:
        are_summaries = all(_SUMMARY.fullmatch(x) or year_part(x) for x in others.values())
        text = f"Figures for longer periods were left out: {listing(map(repr, others))}."
        guess("columns", text, loud=not are_summaries)
