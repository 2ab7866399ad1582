"""The long layout: a row for each date and series, with labels that say which series it is."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from jaxtyping import Int

from ssfactor.data._messages import listing
from ssfactor.data.io._folded import is_folded
from ssfactor.data.io._grid import Table
from ssfactor.data.io._layout import DATE_LABELS, label
from ssfactor.data.io._limits import require_within
from ssfactor.data.io._names import from_labels
from ssfactor.data.io._options import Options, guess
from ssfactor.data.io._pivot import Dated, pivoted
from ssfactor.data.io._rows import Body
from ssfactor.data.io._values import Column, holds_numbers, values_of
from ssfactor.errors import InputError

Numbers = Int[np.ndarray, " rows"]

_VALUES = ("obs_value", "value", "observation_value", "data_value", "val", "wert")
# What describes one observation, and so does not tell series apart.
_ATTRIBUTE = re.compile(
    r"obs(ervation)?_\w+"
    r"|(\w+_)?(flags?|status|conf|footnotes?|comments?|remarks?|notes?)"
    r"(_codes?)?|last_updated?|realtime_\w+|decimals|terminated|action|period_?name|latest"
    r"|value_\w+|original_\w+"
)
_KEY = re.compile(
    r"(\w+_)?(id|code|key|name)|permno|gvkey|fips|unit|series|variable|country|firm|geo|ticker"
)
_REPEATS = 1.25  # rows for each date, which a few repeated rows do not explain
_SAMPLE = 2000  # distinct cells


def long_tables(body: Body, options: Options) -> list[Table] | None:
    """None if the table has a column for each series."""
    dates, texts = pd.factorize(np.array(body.dates, object))
    headings = list(map(_heading, body.names))
    value = next((headings.index(name) for name in _VALUES if name in headings), None)
    repeats = len(dates) / len(texts)
    forced = options.layout == "long"
    is_named = _KEY.fullmatch(headings[0]) and is_folded(body.names)
    if not (forced or is_named) and value is None and repeats < _REPEATS:
        return None
    columns = [body.cells(i) for i in range(len(headings))]
    is_text = [_is_text(cells) for cells in columns]
    others = [
        i
        for i, heading in enumerate(headings)
        if i != value and not (_ATTRIBUTE.fullmatch(heading) or label(body.names[i]) in DATE_LABELS)
    ]
    if value is None:
        keys = [i for i in others if is_text[i] or _KEY.fullmatch(headings[i])]
        values = [i for i in others if i not in keys and any(columns[i])]
        if not keys and (forced or len(values) == 2) and _counts_series(columns[values[0]], dates):
            keys = values[:1]
            values = values[1:]
    else:
        keys = others
        values = [value]
        if repeats == 1 and not forced and headings[value] != "obs_value":
            # No date repeats, so this may as well be one series with remarks, or one of several.
            texts_only = [i for i in keys if is_text[i] and all(columns[i])]
            constant = texts_only and all(len(set(columns[i])) == 1 for i in keys)
            if not (constant or any(_KEY.fullmatch(headings[i]) for i in texts_only)):
                return None
        if headings[value] != "obs_value":
            measures = [i for i in keys if not is_text[i] and _measures(columns[i])]
            keys = [i for i in keys if i not in measures]
            values = sorted([value, *measures])
    for i in keys:
        columns[i] = _spelt_alike(columns[i], [dates, *(columns[j] for j in keys if j != i)])
    keys, series = _series(keys, columns, dates, min(values, default=0))
    if not values or (repeats > 1 and not series.any()):
        if forced:
            raise InputError("No column tells the series apart, or none holds their values.")
        return None
    guess("layout", "Long: a row for each date and series.", "layout")
    require_within("With a column for each series, the table", columns=int(series.max()) + 1)
    rows = np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1])
    labels = [[columns[i][own[0]] for i in keys] for own in rows]
    names = from_labels([body.names[i] for i in keys], labels) if keys else [body.names[values[0]]]
    found = [
        Column(
            name if len(values) == 1 else f"{name}.{body.names[i]}",
            [columns[i][row] for row in own.tolist()],
            partial(_place, body, own),
        )
        for name, own in zip(names, rows, strict=True)
        for i in values
    ]
    numbers = values_of(found, options, body.delimiter, body.prose, flags=True)
    dated = [
        Dated(column.name, dates[rows[i // len(values)]], numbers[i])
        for i, column in enumerate(found)
    ]
    return pivoted(dated, list(texts), options.dayfirst, {})


def _heading(name: str) -> str:
    """One form for OBS_VALUE, Obs Value, obsValue and "OBS_VALUE: Observation value"."""
    return re.sub(r"[\s.-]+", "_", label(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.split(":")[0])))


def _spelt_alike(cells: list[str], others: list[Any]) -> list[str]:
    """Labels that differ only in case, spaces or a full stop are one, unless rows then clash."""
    spellings = defaultdict(list)
    for text, _ in Counter(cells).most_common():
        spellings["".join(normalize("NFKC", text).casefold().split()).rstrip(".")].append(text)
    usual = {text: group[0] for group in spellings.values() for text in group[1:] if group[0]}
    if not usual:
        return cells
    merged = [usual.get(cell, cell) for cell in cells]
    if len({len(set(zip(labels, *others, strict=True))) for labels in (cells, merged)}) == 1:
        pairs = listing(f"{text!r} as {first!r}" for text, first in usual.items())
        guess("names", f"Some labels were read as others: {pairs}.", loud=True)
        return merged
    return cells


def _place(body: Body, rows: Numbers, position: int) -> str:
    return body.place(int(rows[position]))


def _is_text(cells: Sequence[str]) -> bool:
    """Codes such as 01 or 1011 may stand among words, and a mistake among numbers."""
    distinct = [cell for cell in list(dict.fromkeys(cells))[:_SAMPLE] if cell]
    words = sum(not holds_numbers([cell]) for cell in distinct)
    return 2 * words > len(distinct) or (words > 0 and "" not in cells and _few(cells))


def _few(cells: Sequence[str]) -> bool:
    return 4 * len(set(cells)) <= len(cells)


def _measures(cells: Sequence[str]) -> bool:
    """Whether a column of numbers beside the values is a second measure, and no label."""
    return 2 * len(set(cells)) > len(cells) + 2 and not all(map(str.isdigit, cells))


def _counts_series(cells: Sequence[str], dates: Numbers) -> bool:
    """Whether whole numbers under any heading are the labels of series."""
    return all(map(str.isdigit, cells)) and len(set(cells)) <= 2 * np.bincount(dates).max()


def _series(
    candidates: list[int], columns: Sequence[Sequence[str]], dates: Numbers, value: int
) -> tuple[list[int], Numbers]:
    """The columns that identify a series, and each row's series.

    Labels left of the values all count, as SDMX has it, unless they only restate the date or number
    the rows. Those to the right count only where rows would otherwise clash.
    """
    series = np.zeros(len(dates), np.int64)
    keys = []
    width = int(dates.max()) + 1

    def cells(numbers: Numbers) -> int:
        return len(pd.unique(numbers * width + dates))

    for column in candidates:
        codes, distinct = pd.factorize(np.array(columns[column], object))
        finer = pd.factorize(series * len(distinct) + codes)[0]
        splits = finer.max() > series.max()
        if splits and len(distinct) == len(dates) > width > 1:  # as row numbers are
            continue
        if splits and cells(finer) == cells(series):
            restates_date = cells(codes) == width < len(dates)
            if column > value or restates_date or "" in distinct:
                continue
        series = finer
        keys.append(column)
    return keys, series
