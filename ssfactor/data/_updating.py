"""Newer data, in any of their forms, laid over a panel."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfactor.data import _calendar, _mixed
from ssfactor.data._messages import listing
from ssfactor.data._panel import Data, Panel
from ssfactor.data._real_numbers import real_numbers
from ssfactor.errors import DataWarning, InputError, warn


def updated(panel: Panel, data: Data) -> Panel:
    old, names, spans = panel.with_history().levels, panel.names, panel.spans.to_numpy()
    if isinstance(data, pd.Series):
        by_name = data.index.astype(str).isin(names).any()
        name = names[0] if len(names) == 1 else data.name
        data = data.to_frame().T if by_name else data.to_frame(name)
    if isinstance(data, Panel):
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
    new = new.reindex(columns=names)
    if (spans > 1).any():
        values, index = _mixed.at_period_ends(real_numbers(new), new.index, spans, names)
        new = pd.DataFrame(values, index, names)
    return panel._like(new.combine_first(old)[names], panel.codes)


def _from_panel(panel: Panel, data: Panel) -> pd.DataFrame:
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


def _from_frame(panel: Panel, data: pd.DataFrame) -> pd.DataFrame:
    index = panel.with_history().index
    new = _calendar.aligned(_on_own_rows(panel, data.rename(columns=str)), index)
    undated = new.index.dtype.kind == index.dtype.kind == "i"
    if undated and new.index[0] == 0 and new.index[-1] < index[-1]:
        raise InputError(
            "The new rows are numbered from 0, so they would replace the first ones. "
            f"Number them from {panel.future(1)[0]}, or pass an array."
        )
    return new


def _from_array(panel: Panel, data: ArrayLike) -> pd.DataFrame:
    rows, count = np.ma.filled(np.asanyarray(data, dtype=float), np.nan), len(panel.names)
    rows = rows.reshape(-1, 1) if rows.ndim < 2 and count == 1 else np.atleast_2d(rows)
    if rows.shape[1:] != (count,):
        raise InputError(f"New rows need {count} values each; their shape is {rows.shape}.")
    return pd.DataFrame(rows, panel.future(len(rows)), panel.names)


def _on_own_rows(panel: Panel, new: pd.DataFrame) -> pd.DataFrame:
    """A table of slow series alone, with a row for each of the panel's in its span."""
    spans, dates = panel.spans.filter(new.columns), new.index
    dated = isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex)
    if not (dated and len(spans) and spans.min() > 1):
        return new
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.tz_localize(None).to_period("D")
    elif (_mixed.months_in(dates) or 0) > spans.min() * _mixed.months_in(panel.index):
        return new  # slower still, which the caller refuses
    dates = dates.asfreq(panel.index.freq, "end")
    if dates.has_duplicates or dates.hasnans:
        return new
    return new.set_axis(dates).reindex(pd.period_range(dates.min(), dates.max()))
