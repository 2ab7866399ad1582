"""Levels that look like typing errors, or like an index with a new base.

A move is suspect if it is many times a series' usual one, and no crisis in the others excuses it.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ssfactor.data._codes import LOG_CODES
from ssfactor.data._frequency import containing
from ssfactor.data._messages import listing
from ssfactor.data._mixed import frequency_name
from ssfactor.data._panel_view import PanelView
from ssfactor.errors import DataWarning, warn
from ssfactor.text import number

Cells = Float[np.ndarray, "periods series"]

_SUSPECT = 10  # usual sds
_USUAL = 0.8  # the quantile of the distances from the median that measures a series' sd
_NORMAL_DISTANCE = 1.282  # that quantile, for normal data
_ROUNDING = 1e-9  # of the largest distance
_RECENT = 36  # values; a move must stand out among these too
_FADING = 0.8  # of an outlier's effect on a forecast, with each period
# A crisis multiplies the usual sd by the other series' own moves, at this quantile of them.
_SHARED = 0.9
_NORMAL_MOVE = 1.645  # that quantile, for normal data
_WORST_CRISIS = 20  # the largest such factor; in the US in April 2020 it was 15


class Moves(NamedTuple):
    """By cell, the distance from what is usual in sds; and by series, the size of one sd."""

    sizes: Cells
    sd: Float[np.ndarray, " series"]

    @classmethod
    def of(cls, panel: PanelView) -> Self:
        """Of each published level, or of its change if a series' changes are the steadier."""
        levels = comparable_levels(panel.levels, panel.codes).to_numpy()
        rows = np.arange(len(levels))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(levels), 0, rows), axis=0)
        before = np.vstack([latest[:1], latest[:-1]])  # the row of the level before each
        periods = np.where(rows > before, rows - before, np.nan) / panel.spans.to_numpy()
        changes = levels - np.take_along_axis(levels, before, axis=0)
        changes = (changes - _median(changes / periods) * periods) / np.sqrt(periods)
        values = np.where(_spread(changes)[1] < _spread(levels)[1], changes, levels)
        later = np.isfinite(values)[::-1].cumsum(0)[::-1]
        whole = _spread(values)
        recent = _spread(np.where(later <= _RECENT, values, np.nan))
        sizes = np.fmin(*(np.abs(values - centre) / sd for centre, sd in (whole, recent)))
        return cls(sizes, np.fmax(whole[1], recent[1]))


def _spread(values: Cells) -> Float[np.ndarray, "2 series"]:
    """The median, and an sd that a few jumps do not move; NaN for a series that never varies.

    Values at the median are left out, or each step of a policy rate would be many sds.
    """
    centre = _median(values)
    distances = np.abs(values - centre)
    distances[distances <= _ROUNDING * np.fmax.reduce(distances, axis=0)] = np.nan
    distances.sort(axis=0)
    usual = distances[(_USUAL * _last_rows(distances)).astype(int), np.arange(len(centre))]
    return np.array([centre, usual / _NORMAL_DISTANCE])


def _median(values: Cells) -> Float[np.ndarray, " series"]:
    """Of all series at once, where `np.nanmedian` would take one at a time."""
    ordered = np.sort(values, axis=0)  # with NaN last
    last = _last_rows(ordered)
    return np.take_along_axis(ordered, np.array([last // 2, (last + 1) // 2]), axis=0).mean(0)


def _last_rows(ordered: Cells) -> Int[np.ndarray, " series"]:
    return np.maximum(np.sum(~np.isnan(ordered), axis=0) - 1, 0)


def comparable_levels(levels: pd.DataFrame, codes: pd.Series) -> pd.DataFrame:
    """In logarithms where the code takes them."""
    values = levels.to_numpy(float)
    usable = np.where(np.isfinite(values), values, np.nan)
    logs = np.log(np.where(usable > 0, usable, np.nan))
    return pd.DataFrame(np.where(codes.isin(LOG_CODES), logs, usable), levels.index, levels.columns)


def warn_of_recent_jumps(panel: PanelView, names: Iterable[str]) -> None:
    """Of those in these series that are recent enough to move a forecast by a usual sd."""
    own = panel.select(list(dict.fromkeys(names)))
    sizes = Moves.of(own).sizes
    ages = np.arange(len(sizes))[::-1, None] // own.spans.to_numpy()
    marks = (sizes > _SUSPECT) & (sizes > _FADING ** -np.minimum(ages, 1000))
    if marks.any():
        table = pd.DataFrame(marks, columns=own.names)
        marks = table.reindex(columns=panel.names, fill_value=False).to_numpy()
        warn_of_jumps(panel, Moves.of(panel), marks)


def warn_of_jumps(
    panel: PanelView, moves: Moves, among: Bool[np.ndarray, "periods series"]
) -> None:
    """One warning for all of these cells that it concerns."""
    levels = panel.levels
    spans = panel.spans.to_numpy()
    cases = []
    for row, column in np.argwhere(among & (moves.sizes > _SUSPECT)):
        size = moves.sizes[row, column]
        # The crisis may have begun in the series' period before.
        around = moves.sizes[max(row + 1 - 2 * spans[column], 0) : row + 1]
        if size > _SUSPECT * _crisis(np.delete(around, column, axis=1)):
            own = levels.iloc[: row + 1, column].dropna()
            after = f" after {number(own.iloc[-2])}" if len(own) > 1 else ""
            date = own_date(panel, row, column)
            cases.append(
                f"{own.name!r} is {number(own.iloc[-1])} in {date}{after}, "
                f"a move of {size:,.0f} usual sds"
            )
    if cases:
        warn(
            f"Check these values, on which forecasts rest: {listing(cases, 4, '; ')}. "
            "A typing error or an index with a new base looks like this.",
            DataWarning,
        )


def own_date(panel: PanelView, row: int, column: int) -> object:
    """The period of a cell, at its series' own frequency."""
    dates = panel.index[row : row + 1]
    if (span := panel.spans.iloc[column]) > 1:
        dates = containing(dates, frequency_name(panel.index, span))
    return dates[0]


def _crisis(sizes: Cells) -> float:
    moved = (row[~np.isnan(row)] for row in sizes)
    shared = [np.quantile(row, _SHARED, method="lower") for row in moved if len(row)]
    return float(np.clip(max(shared, default=0) / _NORMAL_MOVE, 1, _WORST_CRISIS))
