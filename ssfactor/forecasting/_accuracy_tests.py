"""Tests of equal forecast accuracy. Each takes loss differences by origin, NaN where absent."""

import math

import numpy as np
from jaxtyping import Float
from scipy import special

from ssfactor.regression import fixed_b_tail, newey_west, studentized_sums

_MIN_WINDOWS = 8
_BANDWIDTHS = 4  # the least bandwidth, in horizons; Bartlett weights discount what it spans
_GW_OUTCOMES = float(special.chdtri(2, 0.01))  # the statistic that rejects at 1%
_GW_AMPLE = 20  # such outcomes, below which that test rejects too seldom
_UNDEFINED = (np.nan, np.nan)


def diebold_mariano(gap: Float[np.ndarray, " origins"], horizon: int) -> tuple[float, float]:
    """The statistic of Diebold and Mariano (1995), and its two-sided normal p-value."""
    seen = ~np.isnan(gap)
    if seen.sum() < _MIN_WINDOWS or np.ptp(gap[seen]) == 0:
        return _UNDEFINED
    gap = gap / np.abs(gap[seen]).max()
    variance = newey_west(np.where(seen, gap - gap[seen].mean(), 0)[:, None], horizon - 1)
    statistic = gap[seen].sum() / np.sqrt(variance.item())
    return float(statistic), float(2 * special.ndtr(-abs(statistic)))


def giacomini_white(gap: Float[np.ndarray, " origins"], horizon: int) -> tuple[float, float]:
    """The conditional test of Giacomini and White (2006), and its chi-squared p-value.

    The instruments are a constant and the latest loss difference known at the origin. Its
    variance is taken about zero, since about the mean it rejects too often. So the statistic cannot
    much exceed the number of outcomes that do not overlap, and with too few there is no test.
    """
    moments = np.column_stack([gap[horizon:], gap[horizon:] * gap[:-horizon]])
    seen = ~np.isnan(moments).any(1)
    if seen.sum() < _GW_OUTCOMES * horizon or not moments[seen].any(0).all():
        return _UNDEFINED
    moments = np.where(seen[:, None], moments, 0) / np.abs(moments[seen]).max(0)
    cov = newey_west(moments, horizon - 1)
    total = moments.sum(0)
    if np.linalg.matrix_rank(cov) < 2:
        return _UNDEFINED
    statistic = total @ np.linalg.solve(cov, total)
    return float(statistic), float(special.chdtrc(2, statistic))


def fixed_b(gap: Float[np.ndarray, " origins"], horizon: int) -> tuple[float, float]:
    """The Diebold-Mariano statistic with a wide bandwidth, and its two-sided fixed-b p-value.

    This is the test of Coroneo and Iacone (2020).
    """
    seen = np.flatnonzero(~np.isnan(gap))
    if len(seen) < fewest_windows(horizon) or np.ptp(gap[seen]) == 0:
        return _UNDEFINED
    gap = gap[seen[0] : seen[-1] + 1] / np.abs(gap[seen]).max()
    width = bandwidth(len(gap), horizon)
    statistic = float(studentized_sums(gap, width))
    return statistic, fixed_b_tail(statistic, len(gap), width)


def clark_west(
    small: Float[np.ndarray, " origins"], large: Float[np.ndarray, " origins"], horizon: int
) -> tuple[float, float]:
    """The test of Clark and West (2007), from the errors of a model and of one that nests it.

    The larger model's squared error is relieved of the noise of its needless estimates. The
    p-value is fixed-b and one-sided: it is small if the larger model is the better.
    """
    statistic, both_tails = fixed_b(small**2 - (large**2 - (small - large) ** 2), horizon)
    return statistic, both_tails / 2 if statistic > 0 else 1 - both_tails / 2


def fewest_windows(horizon: int) -> int:
    return max(_MIN_WINDOWS, _BANDWIDTHS * horizon)


def ample_windows(horizon: int) -> int:
    """Those from which the Giacomini-White test has about its stated size."""
    return (_GW_AMPLE + 1) * horizon


def bandwidth(origins: int, horizon: int) -> int:
    """The root of the sample's size, widened so as to span the outcomes' overlap."""
    return max(math.isqrt(origins), _BANDWIDTHS * horizon)
