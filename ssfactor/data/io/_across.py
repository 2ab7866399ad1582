"""The layout with dates across the top, and a row for each series."""

import itertools
import re
from functools import partial
from typing import NamedTuple

import numpy as np

from ssfactor.data._frequency import span
from ssfactor.data.io._dates import parse_dates
from ssfactor.data.io._grid import Grid, Row, Table
from ssfactor.data.io._layout import CODE_LABELS, label
from ssfactor.data.io._names import from_labels
from ssfactor.data.io._options import Options, guess, quietly
from ssfactor.data.io._pivot import Dated, kind_of, pivoted
from ssfactor.data.io._rows import prose_of, title_of
from ssfactor.data.io._spellings import looks_like_date, year_part
from ssfactor.data.io._stacked import chosen_part
from ssfactor.data.io._values import Column, holds_numbers, values_of
from ssfactor.data.io._widths import check_widths
from ssfactor.errors import InputError

# 2000 [YR2000] in the World Bank's DataBank, Y2000 at the FAO, and X2000 from R.
_DECORATION = re.compile(r"\s*\[YR\w+\]$|^(?:X|Y|YR)(?=\d{4})")
_SAMPLE = 200  # rows
_COUNTERS = ("line", "row", "no", "no.", "#", "index")


class Top(NamedTuple):
    """Where the dates stand: the position of their row, their rows, and each column's date."""

    position: int
    height: int
    dates: dict[int, str]
    labels: list[int]  # the columns left of the dates, and others that have a heading


def find_top(rows: list[Row], dayfirst: bool | None) -> Top | None:
    """The first row of evenly spaced dates that has numbers below it."""
    for position in range(min(len(rows) - 1, _SAMPLE)):
        if position > 2 and all(
            looks_like_date(row.at(0)) for row in rows[position - 3 : position]
        ):
            break  # the dates run down the side
        if top := _top_at(rows, position, dayfirst):
            below = rows[position + top.height :][:_SAMPLE]
            first = [cell for row in below if (cell := row.at(min(top.dates)))]
            if any(looks_like_date(cell) and not holds_numbers([cell]) for cell in first[:1]):
                continue  # a column of dates goes on
            if any(holds_numbers([row.at(column) for column in top.dates]) for row in below):
                return top
    return None


def across_tables(grid: Grid, top: Top, options: Options) -> list[Table]:
    rows = grid.rows
    prose = prose_of(grid.rows[: top.position])
    corner = _labels(rows[top.position], top)
    tops = [top] + [
        other
        for position in range(top.position + top.height + 1, len(rows) - 1)
        if _labels(rows[position], top) == corner
        and (other := _top_at(rows, position, options.dayfirst))
    ]
    part = chosen_part(rows, [one.position for one in tops], options.table)
    top = tops[part]
    end = tops[part + 1].position if part + 1 < len(tops) else len(rows)
    header = rows[top.position]
    body = rows[top.position + top.height : end]
    guess("layout", f"Dates across line {header.line}, and a row for each series.", "layout")
    cells = [[row.at(column) for column in top.dates] for row in body]
    kept = [i for i, own in enumerate(cells) if holds_numbers(own)]
    if not kept:
        raise InputError(f"No row below line {header.line} holds a number.")
    if len(kept) < len(body):
        guess("rows", f"{len(body) - len(kept)} rows without a number were left out.")
        prose += prose_of(body[kept[-1] + 1 :])
    data = [body[i] for i in kept]
    width = len(header.cells) + 1
    check_widths(data, header, max(top.dates) + 1, width, grid.open_line, by_date=False)
    names, codes = _names(_labels(header, top), [_labels(body[i], top) for i in kept])
    texts = list(top.dates.values())
    columns = [
        Column(name, cells[i], partial(_place, body[i].line, texts))
        for name, i in zip(names, kept, strict=True)
    ]
    values = values_of(columns, options, grid.delimiter, prose, flags=True)
    series = [Dated(name, np.arange(len(texts)), x) for name, x in zip(names, values, strict=True)]
    tables = pivoted(series, texts, options.dayfirst, codes)
    return [table._replace(title=title_of(rows[: top.position])) for table in tables]


def _place(line: int, dates: list[str], position: int) -> str:
    return f"on line {line} ({dates[position]})"


def _top_at(rows: list[Row], position: int, dayfirst: bool | None) -> Top | None:
    cells = [_DECORATION.sub("", cell) for cell in rows[position].cells]
    dates = {i: cell for i, cell in enumerate(cells) if looks_like_date(cell)}
    within = dates and _within_years(dates, rows[position + 1])
    if len(dates := within or dates) < 2:
        return None
    others = [i for i, cell in enumerate(cells) if i < min(dates) or (cell and i not in dates)]
    if not (others := others or [i for i in range(len(cells)) if i not in dates][-1:]):
        return None
    top = Top(position, 1 + bool(within), dates, others)
    inside = (x for x in cells[min(top.dates) :] if not looks_like_date(x))
    return top if not holds_numbers(list(inside)) and _are_even(top, dayfirst) else None


def _within_years(years: dict[int, str], below: Row) -> dict[int, str]:
    """Dates from a row of years over a row of quarters or months, as the BEA writes them."""
    dates = {}
    year = ""
    for column in range(min(years), len(below.cells)):
        year = years.get(column, year)
        cell = below.cells[column]
        part = None if cell[:1].isdigit() and cell[-1:].isdigit() else year_part(cell)
        if kind_of(year) == "year" and part:
            dates[column] = part.of(year[:4])
        elif cell.rstrip("."):
            return {}
    return dates


def _are_even(top: Top, dayfirst: bool | None) -> bool:
    """Values such as 1999 and 2014 look like dates too, but do not follow one another."""
    texts = list(top.dates.values())
    kind = max({kind_of(text) for text in texts}, key=list(map(kind_of, texts)).count)
    texts = [text for text in texts if kind_of(text) == kind]
    try:
        with quietly():
            index = parse_dates(texts, dayfirst)
    except InputError as error:
        return "dayfirst" in str(error)
    is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return len(index) > 1 and is_sorted and index.is_unique and span(index) <= 10 * len(index)


def _labels(row: Row, top: Top) -> list[str]:
    return [" ".join(row.at(column).split()) for column in top.labels]


def _names(headings: list[str], labels: list[list[str]]) -> tuple[list[str], dict[str, str]]:
    """The series' names, and their codes if a column holds those."""
    # Eurostat packs all labels into one cell, under a heading such as freq,unit,geo\TIME_PERIOD.
    packed = headings[0].partition("\\")[0].split(",")
    if "\\" in headings[0] and all(row[0].count(",") == len(packed) - 1 for row in labels):
        headings = packed + headings[1:]
        labels = [row[0].split(",") + row[1:] for row in labels]
    used = []
    codes = []
    for column, heading in enumerate(headings):
        cells = [row[column] for row in labels]
        counts = cells in ([str(i + first) for i in range(len(cells))] for first in (0, 1))
        if label(heading) in CODE_LABELS and set(cells) <= set("1234567") and len(headings) > 1:
            codes = cells
        elif any(cells) and not (label(heading) in _COUNTERS or (counts and not heading)):
            used.append(column)
    used = used or [0]
    for above, row in itertools.pairwise(labels):
        for column in used[:-1]:  # merged cells hold their label once
            row[column] = row[column] or above[column]
    names = from_labels([headings[i] for i in used], [[row[i] for i in used] for row in labels])
    return names, dict(zip(names, codes, strict=False))
