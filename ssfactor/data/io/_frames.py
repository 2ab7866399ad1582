"""A DataFrame, the user's or that of a Parquet file, to a table."""

import pandas as pd

from ssfactor.data.io._grid import Grid, Row, cell_text, trimmed
from ssfactor.data.io._layout import DATE_LABELS, label
from ssfactor.data.io._limits import require_within
from ssfactor.data.io._numbers import decimal_mark, numbers
from ssfactor.data.io._table import Table, parse_table


def parse_frame(frame: pd.DataFrame, decimal: str | None, dayfirst: bool | None) -> Table:
    require_within("The table", cells=frame.size)
    frame = frame.set_axis([trimmed(str(name)) for name in frame.columns], axis=1)
    if frame.empty:
        return Table(frame, {})
    if not _typed_dates(frame.index):
        typed = [name for name, column in frame.items() if _typed_dates(column)]
        if not typed or frame.columns.has_duplicates:
            if _undated(frame):
                return Table(frame, {})
            return parse_table(frame_grid(frame), decimal, dayfirst)
        frame = frame.set_index(typed[0])
    frame = frame.loc[frame.index.notna() | frame.notna().any(axis=1).to_numpy()].copy()
    texts = [column for column, dtype in enumerate(frame.dtypes) if dtype.kind in "OUS"]
    if texts and len(frame):
        rows = [list(map(cell_text, row)) for row in frame.iloc[:, texts].to_numpy(object)]
        decimal = decimal or decimal_mark((cell for row in rows for cell in row), None)
        names = frame.columns[texts].tolist()
        values = [
            numbers(row, names, decimal, f"in {cell_text(date)}")
            for date, row in zip(frame.index, rows, strict=True)
        ]
        for position, column in enumerate(texts):
            frame.isetitem(column, [row[position] for row in values])
    return Table(frame, {})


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
    return index.dtype.kind in "iu" and label(str(index.name)) not in DATE_LABELS


def _undated(frame: pd.DataFrame) -> bool:
    return (
        _row_numbers(frame.index)
        and all(dtype.kind in "fiub" for dtype in frame.dtypes)
        and not any(label(name) in DATE_LABELS for name in frame.columns)
    )
