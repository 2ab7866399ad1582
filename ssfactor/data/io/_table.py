"""A grid of cells to tables of levels, in whichever layout it has."""

import itertools

import numpy as np
import pandas as pd

from ssfactor.data.io._across import across_tables, find_top
from ssfactor.data.io._dates import parse_dates
from ssfactor.data.io._folded import is_folded
from ssfactor.data.io._grid import Grid, Table
from ssfactor.data.io._layout import DATE_LABELS, NoTable, label
from ssfactor.data.io._limits import require_within
from ssfactor.data.io._long import long_tables
from ssfactor.data.io._names import distinct
from ssfactor.data.io._options import Options, guess, quietly, tentatively
from ssfactor.data.io._pivot import Dated, kind_of, pivoted
from ssfactor.data.io._rows import Body, body_of
from ssfactor.data.io._values import Column, values_of, without_remarks
from ssfactor.errors import InputError


def parse_table(grid: Grid, options: Options) -> list[Table]:
    """A table for each frequency."""
    require_within("The table", columns=max((len(row.cells) for row in grid.rows), default=0))
    top = None if options.layout in ("wide", "long") else find_top(grid.rows, options.dayfirst)
    if top is None and options.layout == "across":
        raise NoTable("No row holds evenly spaced dates with numbers below them.")
    if top is None:
        return _down(body_of(grid, options.table), options)
    if options.layout is None:
        # Series may be named by dates, as vintages are. They then have more dates down the side.
        try:
            with tentatively():
                body = body_of(grid, options.table)
                if len(body.rows) > 1 and _is_dated(body, options):
                    return _down(body, options)
                raise NoTable
        except NoTable:
            pass
        except InputError:
            if _has_dates_above(grid, top.position):
                return _down(body_of(grid, options.table), options)
    return across_tables(grid, top, options)


def _is_dated(body: Body, options: Options) -> bool:
    """Codes of four digits can pass for years."""
    index = parse_dates(list(dict.fromkeys(body.dates)), options.dayfirst)
    return index.max().year > 1800 and np.ptp(index.year) <= 10 * len(index)


def _has_dates_above(grid: Grid, position: int) -> bool:
    """Whether a supposed row of dates only follows the end of a table."""
    try:
        with tentatively():
            return len(body_of(Grid(grid.rows[:position]), 0).rows) > 2
    except InputError:
        return False


def _down(body: Body, options: Options) -> list[Table]:
    if options.layout != "wide" and (tables := long_tables(body, options)) is not None:
        return tables
    guess("layout", "Wide: a column for each series.", "layout")
    columns = [Column(name, body.cells(i), body.place) for i, name in enumerate(body.names)]
    has_blocks = _has_blocks(body.dates)
    index = None
    if not has_blocks and not DATE_LABELS.isdisjoint(map(label, body.names)):
        with quietly():  # only to find the columns that repeat the dates
            index = parse_dates(body.dates, options.dayfirst)
    kept = without_remarks(columns, options, index)
    names = distinct([body.names[i] for i in kept])
    columns = [columns[i]._replace(name=name) for i, name in zip(kept, names, strict=True)]
    codes = {name: body.codes[i] for i, name in zip(kept, names, strict=True) if body.codes}
    index = None if has_blocks else parse_dates(body.dates, options.dayfirst, names)
    values = values_of(columns, options, body.delimiter, body.prose, flags=is_folded(names))
    if index is not None:
        levels = pd.DataFrame(np.array(values).T, index, names, copy=False)
        return [Table(levels, codes, body.title)]
    rows = np.arange(len(body.dates))
    series = [Dated(name, rows, own) for name, own in zip(names, values, strict=True)]
    return pivoted(series, body.dates, options.dayfirst, codes)


def _has_blocks(dates: list[str]) -> bool:
    """Whether years, quarters and months follow one another, as at the UK's statistics office."""
    runs = [(kind, len(list(run))) for kind, run in itertools.groupby(dates, kind_of)]
    return 1 < len(runs) == len(dict(runs)) and min(dict(runs).values()) > 1
