"""What the levels on both sides of a gap say about the stationary values that it leaves missing.

A differenced series loses more values than levels to a gap. If z are the missing levels, the
missing values are y = a + D z, so the published levels fix N'y = N'a, for all N with N'D = 0.
That is exact for codes 2, 3, 5 and 6. Code 7 is not linear, and is linearised at its solution.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ssfactor.data._codes import GROWTH_CODE, LAGS, LOG_CODES
from ssfactor.gaussian import Gaussian

Path = Float[np.ndarray, " periods"]
Rows = Int[np.ndarray, " cells"]

_DIFFERENCES = {1: np.array([1.0, -1]), 2: np.array([1.0, -2, 1])}
_MAX_STEPS = 50
_TOLERANCE = 1e-10  # of a level


def rows_in_gaps(history: pd.Series, code: int) -> Rows:
    """The rows between the first and the last level whose stationary value is missing."""
    known, lags = ~np.isnan(_path(history, code)), LAGS[code]
    published = np.flatnonzero(known)
    rows = np.arange(published[0] + lags, published[-1] + 1)
    return rows[~known[rows[:, None] - np.arange(lags + 1)].all(1)] if lags else rows[:0]


def given_levels(law: Gaussian, rows: Rows, history: pd.Series, code: int) -> Gaussian:
    """Condition on the published levels. The law's first entries are those of `rows`, in gaps."""
    if not len(rows):
        return law
    path = _path(history, code)
    used = rows[:, None] - np.arange(LAGS[code] + 1)
    unknown = np.unique(used[np.isnan(path[used])])
    published = np.flatnonzero(~np.isnan(path))
    path[unknown] = np.interp(unknown, published, path[published])
    for _ in range(_MAX_STEPS):
        values, slopes = _values_and_slopes(path[used], code)
        jacobian = np.zeros((len(rows), len(unknown)))
        cell, lag = np.nonzero(np.isin(used, unknown))
        jacobian[cell, np.searchsorted(unknown, used[cell, lag])] = slopes[cell, lag]
        sizes = np.linalg.norm(jacobian, axis=0)
        left, singular, _ = np.linalg.svd(jacobian / sizes)
        free = left[:, np.sum(singular > len(rows) * np.finfo(float).eps) :].T
        found = law.given(np.pad(free, ((0, 0), (0, len(law.mean) - len(rows)))), free @ values)
        if code != GROWTH_CODE:
            break
        step = np.linalg.lstsq(jacobian / sizes, found.mean[: len(rows)] - values)[0] / sizes
        path[unknown] += step
        if np.all(np.abs(step) <= _TOLERANCE * np.abs(path[unknown])):
            break
    return found


def _path(history: pd.Series, code: int) -> Path:
    """What the code takes differences of; NaN for a level that it cannot use."""
    levels = history.to_numpy(dtype=float)
    if code in LOG_CODES:
        return np.log(np.where(levels > 0, levels, np.nan))
    return np.where((levels == 0) & (code == GROWTH_CODE), np.nan, levels)


def _values_and_slopes(
    lags: Float[np.ndarray, "cells lags"], code: int
) -> tuple[Float[np.ndarray, " cells"], Float[np.ndarray, "cells lags"]]:
    if code != GROWTH_CODE:
        weights = _DIFFERENCES[LAGS[code]]
        return lags @ weights, np.broadcast_to(weights, lags.shape)
    now, before, earlier = lags.T
    slopes = 1 / before, -now / before**2 - 1 / earlier, before / earlier**2
    return now / before - before / earlier, np.column_stack(slopes)
