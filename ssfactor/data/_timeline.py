"""One series' levels, as a function of the stationary values that were not published.

A differenced series loses more values than levels to a gap. So its missing values are not free:
accumulated from the levels before the gap, they must lead to those published after it.

The functions take complex numbers too, so that their slopes can be found by complex steps.
"""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ssfactor.data._codes import GROWTH_CODE, LAGS, LOG_CODES
from ssfactor.data._mixed import default_aggregation
from ssfactor.data._panel import Panel
from ssfactor.errors import InputError

Cells = Float[np.ndarray, "*draws cells"]
Levels = Float[np.ndarray, "*draws periods"]
Periods = Int[np.ndarray, " periods"]


class Timeline:
    """Periods are the series' own, and are counted from the first of its history.

    Args:
        panel, name: The series.
        end: The first period after the timeline, counted from the sample's first.
        reach: From this period on, counted likewise, missing values are unknowns.
        modelled: The panel with the codes that a model takes its series in, if they differ.

    Attributes:
        code, reported: The series' codes in `modelled` and in `panel`.
        kind: Its aggregation; blank if it is not slow and none was given.
        before: The periods of history before the sample.
        published: The levels, with NaN where there is none.
        unpublished: The period after the last level.
        unknown: The periods whose stationary values are the `cells`.
        after_gaps: Those of them that have a level all the same.
        origin: The first period of what `levels` returns.
    """

    def __init__(
        self, panel: Panel, name: str, end: int, reach: int, modelled: Panel | None = None
    ) -> None:
        own = (modelled or panel).series(name)
        column = panel.names.index(name)
        whole = own.with_history()
        self.name = name
        self.reported = int(panel._codes[column])
        self.kind = str(panel._aggregation[column])
        if not self.kind and panel._spans[column] > 1:
            self.kind = default_aggregation(self.reported)
        self.code = int(own.codes.iloc[0])
        self.per_year = own.periods_per_year
        self.before = len(whole.index) - len(own.index)
        count = max(self.before + end, len(whole.index))
        self.dates: pd.Index = whole.dates(count).rename("date")
        blank = 0, count - len(whole.index)
        self.published = np.pad(whole._levels[:, 0], blank, constant_values=np.nan)
        self.values = np.pad(whole._stationary[:, 0], blank, constant_values=np.nan)
        self.unpublished = int(np.flatnonzero(~np.isnan(self.published)).max(initial=-1)) + 1
        self._path = _usable(self.published, self.code)
        self._start = self._anchor(max(min(self.before + reach, self.unpublished), self.before))
        first = max(self.unpublished, self.before) if self._start is None else self._start
        self.unknown: Periods = first + np.flatnonzero(np.isnan(self.values[first:]))
        self.after_gaps: Periods = self.unknown[~np.isnan(self._path[self.unknown])]
        self.origin = max(min(first, self.before + reach) - max(2 * self.per_year, 2), 0)

    @property
    def is_logged(self) -> bool:
        return self.code in LOG_CODES

    @property
    def is_relative(self) -> bool:
        """Whether the series moves by per cent, and not by amounts."""
        return self.is_logged or self.code == GROWTH_CODE

    def stationary(self, cells: Cells) -> Levels:
        """The stationary values from `origin` on."""
        values = self._spread(self.values, cells)
        values[..., self.unknown - self.origin] = cells
        return values

    def levels(self, cells: Cells) -> Levels:
        """The levels from `origin` on: published where there is one, and otherwise implied."""
        self.require_a_start()
        path = self._accumulated(cells)[0]
        published = self.published[self.origin :]
        with np.errstate(over="ignore", invalid="ignore"):
            levels = np.exp(path) if self.is_logged else path
        return np.where(np.isnan(published), levels, published)

    def cells_of(self, levels: Levels, others: Cells) -> Cells:
        """The inverse of `levels`. Where these have no answer, the `others` stay."""
        published = self.published[self.origin :]
        levels = np.where(np.isnan(published), levels, published)
        lags = LAGS[self.code]
        periods = self.unknown - self.origin
        points = [levels[..., periods - lag] for lag in range(lags, -1, -1)]
        with np.errstate(all="ignore"):
            cells = stationary_value(points, self.code)
        return np.where(np.isfinite(cells), cells, others)

    def misses(self, cells: Cells) -> Float[np.ndarray, "*draws after_gaps"]:
        """By how much the cells miss each level after a gap; relatively, for codes from 5 on."""
        implied = self._accumulated(cells)[1][..., np.isin(self.unknown, self.after_gaps)]
        known = self._path[self.after_gaps]
        return implied / known - 1 if self.code == GROWTH_CODE else implied - known

    def require_a_start(self) -> None:
        lags = LAGS[self.code]
        problem = f"A forecast of {self.name!r} in levels (code {self.code})"
        for period in range(max(self.unpublished - lags, 0), self.unpublished):
            level = self.published[period]
            if np.isnan(self._path[period]) and (self._start is None or not np.isnan(level)):
                value = "missing" if np.isnan(level) else f"{level:g}"
                raise InputError(
                    f"{problem} cannot start from its level in {self.dates[period]}, which is "
                    f"{value}."
                )
        if self._start is None:
            raise InputError(f"{problem} needs {lags} successive levels in the sample.")

    def _anchor(self, wanted: int) -> int | None:
        """The last period up to this one that follows enough levels to accumulate from.

        If the sample has none, it is the first after that.
        """
        lags = LAGS[self.code]
        known = np.cumsum(np.r_[0, ~np.isnan(self._path)])
        periods = np.arange(max(lags, self.before), len(known))
        starts = periods[known[periods] - known[periods - lags] == lags]
        if not len(starts):
            return None
        return int(starts[max(np.searchsorted(starts, wanted, "right") - 1, 0)])

    def _accumulated(self, cells: Cells) -> tuple[Levels, Cells]:
        """What the code takes differences of; and for each cell, the point that it leads to."""
        path = self._spread(self._path, cells)
        implied = np.array(cells)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for position, period in enumerate(self.unknown - self.origin):
                earlier = path[..., period - LAGS[self.code] : period]
                implied[..., position] = next_point(earlier, cells[..., position], self.code)
                if np.isnan(self._path[period + self.origin]):
                    path[..., period] = implied[..., position]
        return path, implied

    def _spread(self, values: Float[np.ndarray, " all"], like: Cells) -> Levels:
        own = values[self.origin :]
        return np.broadcast_to(own, (*like.shape[:-1], len(own))).astype(like.dtype)


def stationary_value(levels: list[np.ndarray], code: int) -> np.ndarray:
    """That of the last of some successive levels, which are as many as the code needs."""
    if code == GROWTH_CODE:
        return levels[2] / levels[1] - levels[1] / levels[0]
    points = np.stack(levels)
    return np.diff(np.log(points) if code in LOG_CODES else points, LAGS[code], 0)[0]


def next_point(earlier: Float[np.ndarray, "*draws lags"], value: Any, code: int) -> Any:
    """The level, or for codes 4 to 6 its logarithm, that has this stationary value."""
    if code == GROWTH_CODE:
        return earlier[..., 1] * (earlier[..., 1] / earlier[..., 0] + value)
    if LAGS[code] == 2:
        return 2 * earlier[..., 1] - earlier[..., 0] + value
    return earlier[..., 0] + value if LAGS[code] else value


def _usable(levels: Float[np.ndarray, " periods"], code: int) -> Float[np.ndarray, " periods"]:
    """What the code takes differences of; NaN for a level that it cannot use."""
    if code in LOG_CODES:
        return np.log(np.where(levels > 0, levels, np.nan))
    return np.where((levels == 0) & (code == GROWTH_CODE), np.nan, levels)
