"""A DataFrame, the user's or that of a Parquet file, to a table."""

from functools import partial

import numpy as np
import pandas as pd

from ssfactor.data._frequency import span
from ssfactor.data.io._dates import parse_dates
from ssfactor.data.io._grid import Grid, Row, Table, cell_text, trimmed
from ssfactor.data.io._layout import DATE_LABELS, label
from ssfactor.data.io._limits import require_within
from ssfactor.data.io._names import distinct
from ssfactor.data.io._options import Options, quietly
from ssfactor.data.io._spellings import looks_like_date
from ssfactor.data.io._table import parse_table
from ssfactor.data.io._values import Column, values_of, without_remarks
from ssfactor.errors import InputError


def parse_frame(frame: pd.DataFrame, options: Options) -> list[Table]:
    """As a file is read, except that dates and numbers of their own types need no parsing."""
    require_within("The table", cells=frame.size)
    if isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.set_axis([trimmed(str(name)) for name in frame.columns], axis=1)
    if frame.empty:
        return [Table(frame, {})]
    if not _typed_dates(frame.index):
        typed = [i for i, (_, column) in enumerate(frame.items()) if _typed_dates(column)]
        typed.sort(key=lambda i: label(frame.columns[i]) not in DATE_LABELS)
        if typed and not frame.iloc[:, typed[0]].dropna().duplicated().any():
            rest = [i for i in range(frame.shape[1]) if i != typed[0]]
            frame = frame.iloc[:, rest].set_axis(pd.Index(frame.iloc[:, typed[0]]))
        elif options.layout or not _undated(frame):
            return parse_table(frame_grid(frame), options)
    is_long = frame.index.dropna().has_duplicates or "obs_value" in map(label, frame.columns)
    if _typed_dates(frame.index) and (options.layout not in (None, "wide") or is_long):
        return parse_table(frame_grid(frame.rename_axis("date")), options)
    if options.table not in (None, 0, "0"):
        raise InputError("This is a single table, so table= does not apply.")
    frame = frame.loc[frame.index.notna() | frame.notna().any(axis=1).to_numpy()]
    place = partial(_place, frame.index)
    columns = [Column(str(name), _cells(column), place) for name, column in frame.items()]
    columns = [columns[i] for i in without_remarks(columns, options, frame.index)]
    names = distinct([column.name for column in columns])
    values = values_of(columns, options)
    return [
        Table(pd.DataFrame(np.reshape(values, (len(names), len(frame))).T, frame.index, names), {})
    ]


def _place(index: pd.Index, position: int) -> str:
    return f"in {cell_text(index[position])}"


def _cells(column: pd.Series) -> list[str] | np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan, copy=True)
    return list(map(cell_text, column.to_numpy(object)))


def frame_grid(frame: pd.DataFrame) -> Grid:
    """The frame as a file would show it. An index of row numbers is left out."""
    if not _row_numbers(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    table = [frame.columns, *frame.to_numpy(object)]
    rows = (Row(line, list(map(cell_text, cells))) for line, cells in enumerate(table, 1))
    return Grid([row for row in rows if any(row.cells)])


def _typed_dates(values: pd.Index | pd.Series) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _row_numbers(index: pd.Index) -> bool:
    """An unnamed index of years stays one of numbers, since a count can look the same."""
    if index.dtype.kind not in "iu" or label(str(index.name)) in DATE_LABELS:
        return False
    return index.min() < 10_000 or not _are_dates(index)


def _undated(frame: pd.DataFrame) -> bool:
    return (
        _row_numbers(frame.index)
        and all(dtype.kind in "fiub" for dtype in frame.dtypes)
        and not any(label(name) in DATE_LABELS for name in frame.columns)
        and not (frame.shape[1] > 1 and _are_dates(frame.iloc[:, 0]))
    )


def _are_dates(numbers: pd.Index | pd.Series) -> bool:
    """Whether numbers under any name, such as 202001 or 20191, are dates with few gaps."""
    if len(numbers) < 3 or not looks_like_date(cell_text(numbers.to_numpy()[0])):
        return False
    try:
        with quietly():
            index = parse_dates(list(map(cell_text, numbers)))
    except InputError:
        return False
    is_count = index.freqstr[0] in "DW" and numbers.max() < 10**7
    gaps = 1.1 if index.freqstr == "D" else 1
    return index.is_unique and span(index) <= gaps * len(index) and not is_count
