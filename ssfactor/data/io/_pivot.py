"""Series that each have their own dates, to a table for each frequency."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ssfactor.data._frequency import PER_YEAR, span, unit_of
from ssfactor.data._messages import listing
from ssfactor.data.io._dates import parse_dates
from ssfactor.data.io._grid import Table
from ssfactor.data.io._limits import require_within
from ssfactor.data.io._options import guess, tentatively
from ssfactor.data.io._spacing import spaced
from ssfactor.data.io._spellings import plain_date
from ssfactor.errors import InputError

_HALF_YEAR = re.compile(r"(?<![a-z])[hs]0?[12]|[12][hs](?![a-z])", re.I)
_FEWEST_DATES = 3  # that show a series' own frequency


class Dated(NamedTuple):
    """A series' values, with the position of each one's date in a list of texts."""

    name: str
    dates: Int[np.ndarray, " values"]
    values: Float[np.ndarray, " values"]


class _Part(NamedTuple):
    name: str
    ordinals: Int[np.ndarray, " values"]
    values: Float[np.ndarray, " values"]


def kind_of(date: str) -> str:
    """Years, quarters and other periods can share a file, each in a spelling of its own."""
    if _HALF_YEAR.search(date):
        return "half"
    return (
        "year" if re.fullmatch(r"\d{4}(\.0)?", plain_date(date)) else "q" * ("q" in date.casefold())
    )


def pivoted(
    series: list[Dated], texts: list[str], dayfirst: bool | None, codes: dict[str, str]
) -> list[Table]:
    """A series that is given at several frequencies keeps the highest."""
    frequencies, ordinals = _periods(texts, dayfirst, series)
    parts: dict[str, list[_Part]] = defaultdict(list)
    thinned = []
    for name, dates, values in series:
        own = frequencies[dates]
        known = ~np.isnan(values)
        present = set(own[known] if known.any() else own)
        frequency = max(present, key=lambda name: PER_YEAR[unit_of(name)])
        if len(present) > 1:
            thinned.append(repr(name))
        part = _Part(name, ordinals[dates[own == frequency]], values[own == frequency])
        if frequency == "D":
            frequency, part = _at_own_spacing(part)
        parts[frequency].append(part)
    if thinned:
        text = f"Only the highest of several frequencies was read for {listing(thinned, 4)}."
        guess("frequency", text, loud=True)
    return [
        Table(_levels(frequency, own), {x.name: codes[x.name] for x in own if x.name in codes})
        for frequency, own in parts.items()
    ]


def _periods(
    texts: list[str], dayfirst: bool | None, series: list[Dated]
) -> tuple[np.ndarray, np.ndarray]:
    """For each text, its frequency and its number in that frequency."""
    kinds = np.array([kind_of(text) for text in texts])
    frequencies = np.empty(len(texts), object)
    ordinals = np.empty(len(texts), np.int64)
    try:
        with tentatively():
            indexes = {None: parse_dates(texts, dayfirst, [one.name for one in series])}
    except InputError:
        indexes = {
            kind: parse_dates(
                [texts[i] for i in np.flatnonzero(kinds == kind)],
                dayfirst,
                [one.name for one in series if kind in kinds[one.dates]],
            )
            for kind in np.unique(kinds)
        }
    for kind, index in indexes.items():
        own = slice(None) if kind is None else kinds == kind
        frequencies[own] = index.freqstr
        ordinals[own] = index.asi8
    return frequencies, ordinals


def _at_own_spacing(part: _Part) -> tuple[str, _Part]:
    """Among daily series, a monthly one is dated by days too."""
    known = ~np.isnan(part.values)
    days = pd.PeriodIndex.from_ordinals(part.ordinals[known], freq="D")
    if len(days) < _FEWEST_DATES or (index := spaced(days, [part.name])).freqstr == "D":
        return "D", part
    return index.freqstr, _Part(part.name, index.asi8, part.values[known])


def _levels(frequency: str, parts: list[_Part]) -> pd.DataFrame:
    ordinals = np.unique(np.concatenate([part.ordinals for part in parts]))
    index = pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)
    what = f"With a column for each of its {len(parts):,} series, the table"
    require_within(what, columns=len(parts), cells=span(index) * len(parts))
    levels = np.full((len(index), len(parts)), np.nan)
    for column, part in enumerate(parts):
        rows = np.searchsorted(ordinals, part.ordinals)
        distinct, counts = np.unique(rows, return_counts=True)
        if len(distinct) < len(rows):
            repeated = listing(index[distinct[counts > 1]])
            raise InputError(f"Series {part.name!r} has more than one value for {repeated}.")
        levels[rows, column] = part.values
    return pd.DataFrame(levels, index, [part.name for part in parts], copy=False)
