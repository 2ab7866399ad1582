"""Variances that change over time: tracked from the past, or smoothed from both sides."""

import numpy as np
from jaxtyping import Float

from ssfactor.noise import GARCH

Values = Float[np.ndarray, "periods series"]

_LARGEST_SQUARE = 16  # in local variances; a larger error is an outlier, and not volatility
_OVER_GEOMETRIC = 3.56  # the mean of a squared normal variable, over its geometric mean
_NEGLIGIBLE = 1e-6  # a weight


def capped_garch(response: float, reversion: float, drift: float) -> GARCH:
    """The adaptive models' law. `reversion` is one less the persistence."""
    return GARCH(1 - reversion, response, drift=drift, cap=_LARGEST_SQUARE)


def local_means(values: Values, discount: float, two_sided: bool = True) -> Values:
    """For each period, a mean of the other periods with weights `discount ** (distance - 1)`.

    The mean of all values counts as one more neighbour, which carries it across gaps.
    """
    seen = np.isfinite(values)
    periods = len(values)
    reach = periods if discount == 1 else min(periods, int(np.log(_NEGLIGIBLE) / np.log(discount)))
    side = discount ** np.arange(reach)
    kernel = np.concatenate([two_sided * side[::-1], [0], side])

    def summed(columns: Values) -> Values:
        return np.column_stack([np.convolve(x, kernel)[reach : reach + periods] for x in columns.T])

    filled = np.where(seen, values, 0)
    return (summed(filled) + filled.sum(0) / np.maximum(seen.sum(0), 1)) / (summed(1.0 * seen) + 1)


def smoothed_variances(errors: Values, discount: float, capped: bool = True) -> Values:
    """The variance of each period's errors, judged by their neighbours on both sides."""
    squares = errors**2
    if not capped:
        return local_means(squares, discount)
    # The first cap comes from geometric means, or one crisis's months would vouch for each other.
    least = np.nanmedian(squares, axis=0) / 100 + np.finfo(float).tiny
    variances = _OVER_GEOMETRIC * np.exp(local_means(np.log(squares + least), discount))
    for _ in range(2):
        variances = local_means(np.minimum(squares, _LARGEST_SQUARE * variances), discount)
    return variances
