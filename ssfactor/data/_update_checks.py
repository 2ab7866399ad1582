"""Warnings of newer data that do not join up with a panel as their owner may expect."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ssfactor.data._codes import LAGS
from ssfactor.data._jumps import Moves, comparable_levels, own_date, warn_of_jumps
from ssfactor.data._messages import listing
from ssfactor.data._panel_view import PanelView
from ssfactor.errors import DataWarning, warn
from ssfactor.text import number

Marks = Bool[np.ndarray, "periods series"]

# In usual sds: the revision of one value, and one that the next value shares, that break a series.
_LONE_SHIFT = 5
_SHARED_SHIFT = 2
_ALIKE = 0.25  # the most that two revisions differ, as a share of the first, if they are one shift


def check_update(before: PanelView, new: pd.DataFrame, after: PanelView) -> None:
    """`after` is `before` with the levels `new` laid over it."""
    after = after.with_history()
    old = before.with_history().levels.reindex(after.index)
    in_new = after.index.isin(new.index)
    new = new.reindex(after.index)
    had = old.notna().to_numpy()
    has = new.notna().to_numpy()
    spanned = (has.cumsum(0) > 0) & in_new[:, None]
    if (withdrawn := had & ~has & spanned).any():
        warn(
            f"The new data have no value for {_cells(after, withdrawn)}, so the earlier one stays. "
            "If it was withdrawn, fit the model to the new data.",
            DataWarning,
        )
    moves = Moves.of(after)
    _warn_of_splices(after, old, new, moves)
    warn_of_jumps(after, moves, has & ~had)
    _warn_of_gaps(after, has & ~had)


def _warn_of_splices(panel: PanelView, old: pd.DataFrame, new: pd.DataFrame, moves: Moves) -> None:
    """Where revised values begin, and earlier ones stay, a new base would pass for a change."""
    revisions = comparable_levels(new, panel.codes) - comparable_levels(old, panel.codes)
    cases = []
    for column in np.flatnonzero((revisions.abs() > _SHARED_SHIFT * moves.sd).any()).tolist():
        shifts = revisions.iloc[:, column].dropna() / moves.sd[column]
        size = abs(shifts.iloc[0])
        row = int(np.argmax(revisions.iloc[:, column].notna()))
        is_shared = len(shifts) > 1 and abs(shifts.iloc[1] - shifts.iloc[0]) < _ALIKE * size
        # One revised value of a series that is used as it stands is no sign of a new base.
        lone = np.inf if panel.codes.iloc[column] == 1 else _LONE_SHIFT
        is_shift = size > (_SHARED_SHIFT if is_shared else lone)
        if is_shift and old.iloc[:row, column].notna().any():
            cases.append(
                f"{panel.names[column]!r} in {own_date(panel, row, column)} from "
                f"{number(old.iloc[row, column])} to {number(new.iloc[row, column])}"
            )
    if cases:
        warn(
            f"The new data revise {listing(cases, 4, '; ')}, and leave the values before as they "
            "were. If an index has a new base, that makes a false jump: give its whole history.",
            DataWarning,
        )


def _warn_of_gaps(panel: PanelView, added: Marks) -> None:
    """A differenced series has no stationary value just after a missing level."""
    seen = panel.levels.notna().to_numpy()
    lags = np.array([LAGS[code] for code in panel.codes])
    lost = added & np.isnan(panel._stationary) & ~panel._impossible & (seen.cumsum(0) > lags)
    if lost.any():
        warn(
            f"A level is missing just before {_cells(panel, lost)}. The new level counts in "
            "`outlook`, in `revision` and in forecasts of the series' level, but not in `news` or "
            "in stationary forecasts.",
            DataWarning,
        )


def _cells(panel: PanelView, marks: Marks) -> str:
    """The first of each series."""
    cases = []
    for column in np.flatnonzero(marks.any(0)).tolist():
        rows = np.flatnonzero(marks[:, column])
        more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        cases.append(f"{panel.names[column]!r} in {own_date(panel, rows[0], column)}{more}")
    return listing(cases, separator="; ")
