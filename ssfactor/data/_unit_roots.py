"""Suggesting stationarity codes, and warning of series that still need one.

A series of n values clearly trends or wanders if a straight line explains over 90% of its variance,
or its mean squared change is below both 6 / n and 0.05 of that variance.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ssfactor.data._messages import listing
from ssfactor.errors import DataWarning, warn

Rows: TypeAlias = Float[np.ndarray, "series periods"]

_BLOCK_CELLS = 2**17
_FEWEST_VALUES = 20
_MOST_LAGS = 12
_ROUNDING = 1e-10  # of a series' largest value


def suggested(levels: Float[np.ndarray, "periods series"]) -> Int[np.ndarray, " series"]:
    """The rule of `suggest_codes`."""
    if len(levels) < _FEWEST_VALUES:
        return np.ones(levels.shape[1], dtype=int)
    codes = []
    for rows in _blocks(levels):
        logs = np.log(np.where(rows > 0, rows, np.nan))
        # The Box-Cox comparison: the geometric mean puts both kinds of change in the same units.
        # Second differences are stationary whether the series needs one difference or two.
        relative = _variance(np.diff(logs, 2)) * np.exp(2 * _mean(logs))
        logged = ~(rows <= 0).any(1) & (relative < _variance(np.diff(rows, 2)))
        rows = np.where(logged[:, None], logs, rows)
        # Growth that slows down looks to the test like a return to a mean.
        once = _has_unit_root(rows) | _clearly_moves(rows)
        twice = once & _has_unit_root(np.diff(rows))
        codes.append(1 + once + twice + 3 * (logged & once))
    return np.concatenate(codes)


def nonstationary_series(frame: pd.DataFrame) -> list[str]:
    """Those that clearly trend or wander.

    The bar is high, since persistent series such as spreads are fitted as they are.
    """
    if len(frame) < _FEWEST_VALUES or frame.empty:
        return []
    marked = np.concatenate([_clearly_moves(rows) for rows in _blocks(frame.to_numpy(float))])
    return list(map(str, frame.columns[marked]))


def warn_if_nonstationary(frame: pd.DataFrame) -> None:
    """Give one `DataWarning` that names them."""
    if names := nonstationary_series(frame):
        warn(
            "Some series look non-stationary, and the models assume that they are stationary: "
            f"{listing(map(repr, names))}. Give them codes that "
            'difference them, or read the data with codes="suggest" (--codes suggest).',
            DataWarning,
        )


def dickey_fuller(
    rows: Rows, lags: int
) -> tuple[Float[np.ndarray, " series"], Int[np.ndarray, " series"]]:
    """The augmented Dickey-Fuller t statistic with a constant, and the periods that it uses.

    Periods that lack a term are left out. The statistic is NaN if too few remain.
    """
    changes = np.diff(rows)
    periods = changes.shape[1] - lags
    lagged = [changes[:, lag : lag + periods] for lag in range(lags)]
    terms = np.stack([*lagged, rows[:, lags:-1], changes[:, lags:]], axis=1)
    absent = np.isnan(terms).any(1, keepdims=True)
    count = periods - absent.sum((1, 2))
    np.copyto(terms, 0, where=absent)
    terms -= terms.sum(2, keepdims=True) / np.maximum(count, 1)[:, None, None]
    np.copyto(terms, 0, where=absent)
    # With the level and the change last, their corner of R holds the partial regression.
    corner = np.asarray(np.linalg.qr(terms.transpose(0, 2, 1), mode="r"))[:, -2:, -2:]
    freedom = np.where(count > lags + 2, count - lags - 2, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.sign(corner[:, 0, 0]) * corner[:, 0, 1] / np.abs(corner[:, 1, 1])
    return ratio * np.sqrt(freedom), count


def _has_unit_root(rows: Rows) -> Bool[np.ndarray, " series"]:
    counts = (~np.isnan(rows)).sum(1)
    testable = (counts >= _FEWEST_VALUES - 1) & (_variance(rows) > _ROUNDING**2)
    # Changes that never vary leave the regression no residual, and are a trend.
    found = testable & (_variance(np.diff(rows)) <= _ROUNDING**2) & (_mean(np.diff(rows)) != 0)
    orders = np.minimum(np.cbrt(np.maximum(counts - 1, 0)).astype(int), _MOST_LAGS)
    for lags in np.unique(orders[testable & ~found]):
        chosen = testable & ~found & (orders == lags)
        statistic, count = dickey_fuller(rows[chosen], lags)
        found[chosen] = statistic > _critical_value(np.maximum(count, 1))
    return found


def _critical_value(count: Int[np.ndarray, " series"]) -> Float[np.ndarray, " series"]:
    """The 5% point of the statistic (MacKinnon, 2010)."""
    return -2.86154 - 2.8903 / count - 4.234 / count**2 - 40.04 / count**3


def _clearly_moves(rows: Rows) -> Bool[np.ndarray, " series"]:
    count = (~np.isnan(rows)).sum(1)
    centred = rows - _mean(rows)[:, None]
    variance = _mean(centred**2)
    step = _mean(np.diff(rows) ** 2)
    # Von Neumann's ratio, step / variance, is 2 for white noise and near 6 / count for a random
    # walk. Trends make it smaller still. A step of zero means that no two values are neighbours.
    wanders = (step > 0) & (step < variance * np.minimum(6 / np.maximum(count, 1), 0.05))
    time = np.arange(rows.shape[1]) + 0 * rows
    trends = _mean(time * centred) ** 2 > 0.9 * variance * _variance(time)
    return (count >= _FEWEST_VALUES) & (variance > _ROUNDING**2) & (wanders | trends)


def _blocks(values: Float[np.ndarray, "periods series"]) -> Iterator[Rows]:
    """A few series at a time, to bound the memory, each scaled to a largest size of one."""
    width = max(1, _BLOCK_CELLS // len(values))
    for first in range(0, values.shape[1], width):
        rows = np.array(values[:, first : first + width].T, order="C")
        rows[np.isinf(rows)] = np.nan
        size = np.fmax.reduce(np.abs(rows), axis=1, keepdims=True)
        yield rows / np.where(size > 0, size, 1)


def _mean(rows: Rows) -> Float[np.ndarray, " series"]:
    """Of the values that exist; zero if there are none."""
    known = ~np.isnan(rows)
    return rows.sum(1, where=known) / np.maximum(known.sum(1), 1)


def _variance(rows: Rows) -> Float[np.ndarray, " series"]:
    return _mean((rows - _mean(rows)[:, None]) ** 2)
