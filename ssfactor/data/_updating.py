"""Newer data, in any of their forms, in the rows and columns of a panel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfactor.data import _calendar, _mixed
from ssfactor.data._messages import listing
from ssfactor.data._panel_view import PanelView
from ssfactor.data._real_numbers import real_numbers
from ssfactor.data.io._dates import written_dates
from ssfactor.data.io._folded import unfolded
from ssfactor.data.io._frames import parse_frame
from ssfactor.data.io._grid import cell_text
from ssfactor.data.io._layout import DATE_LABELS, label
from ssfactor.data.io._options import Options
from ssfactor.data.io._spellings import looks_like_date
from ssfactor.data.io._times import days_of
from ssfactor.errors import DataWarning, InputError, warn


@dataclass(frozen=True)
class Overlay:
    """Levels with a panel's own rows and columns, as a step of a calculation. None is checked."""

    levels: pd.DataFrame


def new_levels(
    panel: PanelView, data: PanelView | pd.DataFrame | pd.Series | ArrayLike
) -> pd.DataFrame:
    """The new levels in the panel's columns, and on its calendar."""
    old = panel.with_history().levels
    names = panel.names
    spans = panel.spans.to_numpy()
    if isinstance(data, pd.Series):
        by_name = data.index.astype(str).isin(names).any()
        name = names[0] if len(names) == 1 else data.name
        data = data.to_frame().T if by_name else data.to_frame(name)
    if isinstance(data, PanelView):
        new = _from_panel(panel, data)
    elif isinstance(data, pd.DataFrame):
        new = _from_frame(panel, data)
    else:
        new = _from_array(panel, data)
    if new.index.dtype != old.index.dtype:
        raise InputError(
            f"The new data are dated by {new.index.dtype}, and this panel by {old.index.dtype}."
        )
    if not new.columns.isin(names).any():
        raise InputError(f"The new data have none of the series {listing(map(repr, names))}.")
    _warn_of_renaming(names, list(new.columns))
    new = new.reindex(columns=names)
    values, index = _mixed.at_period_ends(real_numbers(new), new.index, spans, names)
    return pd.DataFrame(values, index, names)


def _warn_of_renaming(names: list[str], columns: list[str]) -> None:
    """A table may have only some of the series, or more. With both, one may have a new name."""
    absent = [name for name in names if name not in columns]
    unknown = [name for name in columns if name not in names]
    if absent and unknown:
        warn(
            f"The new data lack {listing(map(repr, absent))}, and have "
            f"{listing(map(repr, unknown))}, which the panel does not. Those are ignored: if a "
            "series has a new name, rename it.",
            DataWarning,
        )


def _from_panel(panel: PanelView, data: PanelView) -> pd.DataFrame:
    present = set(data.names)
    data = data.select([name for name in panel.names if name in present] or panel.names)
    if absent := [name for name in panel.names if name not in present]:
        warn(
            f"The new data lack {listing(map(repr, absent))}: the earlier values stay.", DataWarning
        )
    changed = data.codes.index[data.codes != panel.codes[data.names]]
    if len(changed):
        raise InputError(f"The new data have other codes for {listing(map(repr, changed))}.")
    return _on_own_rows(panel, data.with_history().levels)


def _from_frame(panel: PanelView, data: pd.DataFrame) -> pd.DataFrame:
    index = panel.with_history().index
    data = data.rename(columns=str)
    if isinstance(index, pd.PeriodIndex):
        data = _dated(data, panel)
    new = _calendar.aligned(_on_own_rows(panel, data), index)
    undated = new.index.dtype.kind == index.dtype.kind == "i"
    if undated and new.index[0] == 0 and new.index[-1] < index[-1]:
        raise InputError(
            "The new rows are numbered from 0, so they would replace the first ones. "
            f"Number them from {panel.future(1)[0]}, or pass an array."
        )
    return new


def _dated(data: pd.DataFrame, panel: PanelView) -> pd.DataFrame:
    """With the dates as its index, wherever `read_panel` finds them and however they are spelt.

    Days stay days, since the panel knows its frequency and a few new rows could not tell it.
    """
    others = [name for name in data.columns if name not in panel.names]
    if others and not _are_dates(data.index):
        columns = [name for name in others if label(name) in DATE_LABELS or _are_dates(data[name])]
        if len(columns) == 1 and _are_dates(data[columns[0]]):
            data = data.set_index(columns[0])
    if not _are_dates(data.index) or (others and data.index.has_duplicates):
        table, *more = parse_frame(data, Options())
        if more:
            raise InputError("The new data have several frequencies: pass them through read_panel.")
        return unfolded(table).levels
    if isinstance(data.index, pd.PeriodIndex | pd.DatetimeIndex):
        return data
    dates = written_dates(list(map(cell_text, data.index)), names=list(data.columns))
    is_inside = dates.freqstr == "D" or (dates.freqstr == "M" and panel.periods_per_year < 12)
    return data.set_axis(dates.to_timestamp() if is_inside else dates)


def _are_dates(labels: pd.Index | pd.Series) -> bool:
    if labels.ndim > 1 or isinstance(labels, pd.MultiIndex):
        return False
    typed = labels.dtype.kind == "M" or isinstance(labels.dtype, pd.PeriodDtype)
    return typed or (len(labels) > 0 and all(looks_like_date(cell_text(x)) for x in labels))


def _from_array(panel: PanelView, data: ArrayLike) -> pd.DataFrame:
    rows = np.ma.filled(np.asanyarray(data, dtype=float), np.nan)
    count = len(panel.names)
    rows = rows.reshape(-1, 1) if rows.ndim < 2 and count == 1 else np.atleast_2d(rows)
    if rows.shape[1:] != (count,):
        raise InputError(f"New rows need {count} values each; their shape is {rows.shape}.")
    return pd.DataFrame(rows, panel.future(len(rows)), panel.names)


def _on_own_rows(panel: PanelView, new: pd.DataFrame) -> pd.DataFrame:
    """A table of slow series alone, with a row for each of the panel's in its span."""
    spans = panel.spans.filter(new.columns)
    dates = new.index
    dated = isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex)
    if not (dated and len(spans) and spans.min() > 1):
        return new
    if isinstance(dates, pd.DatetimeIndex):
        dates = days_of(dates, list(new.columns))
    elif (_mixed.months_in(dates) or 0) > spans.min() * _mixed.months_in(panel.index):
        return new  # slower still, which the caller refuses
    dates = dates.asfreq(panel.index.freq, "end")
    if dates.has_duplicates or dates.hasnans:
        return new
    return new.set_axis(dates).reindex(pd.period_range(dates.min(), dates.max()))
