"""Tests of equal forecast accuracy. Each takes loss differences by origin, NaN where absent."""

import numpy as np
from jaxtyping import Float
from scipy import special

_MIN_WINDOWS = 8
_UNDEFINED = (np.nan, np.nan)


def diebold_mariano(gap: Float[np.ndarray, " origins"], horizon: int) -> tuple[float, float]:
    """The statistic of Diebold and Mariano (1995), and its two-sided normal p-value."""
    seen = ~np.isnan(gap)
    if seen.sum() < _MIN_WINDOWS or np.ptp(gap[seen]) == 0:
        return _UNDEFINED
    gap = gap / np.abs(gap[seen]).max()
    variance = _newey_west(np.where(seen, gap - gap[seen].mean(), 0)[:, None], horizon - 1)
    statistic = gap[seen].sum() / np.sqrt(variance.item())
    return float(statistic), float(2 * special.ndtr(-abs(statistic)))


def giacomini_white(gap: Float[np.ndarray, " origins"], horizon: int) -> tuple[float, float]:
    """The conditional test of Giacomini and White (2006), and its chi-squared p-value.

    The instruments are a constant and the latest loss difference known at the origin.
    """
    moments = np.column_stack([gap[horizon:], gap[horizon:] * gap[:-horizon]])
    seen = ~np.isnan(moments).any(1)
    if seen.sum() < _MIN_WINDOWS or not moments[seen].any(0).all():
        return _UNDEFINED
    moments = np.where(seen[:, None], moments, 0) / np.abs(moments[seen]).max(0)
    cov, total = _newey_west(moments, horizon - 1), moments.sum(0)
    if np.linalg.matrix_rank(cov) < 2:
        return _UNDEFINED
    statistic = total @ np.linalg.solve(cov, total)
    return float(statistic), float(special.chdtrc(2, statistic))


def _newey_west(
    values: Float[np.ndarray, "origins moments"], lags: int
) -> Float[np.ndarray, "moments moments"]:
    """The covariance of the columns' sums, with Bartlett weights."""
    total = values.T @ values
    for lag in range(1, min(lags, len(values) - 1) + 1):
        cross = values[lag:].T @ values[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return total
