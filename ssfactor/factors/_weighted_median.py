"""Many least-absolute-deviations regressions on one shared regressor."""

import numpy as np
from jaxtyping import Float, Int

# Sums of weights that differ by less than this share are equal: rounding must not pick a side.
_TIED = 1e-9


def lad_slopes(
    outcomes: Float[np.ndarray, "rows cells"], regressor: Float[np.ndarray, " cells"]
) -> Float[np.ndarray, " rows"]:
    """For each row, the slope that minimises the sum of |outcome - slope * regressor|.

    That is the median of outcome / regressor with weights |regressor|. Missing outcomes are left
    out. Where a range of slopes is optimal this gives its middle, so zero if any slope would do.
    """
    # NumPy rather than JAX: XLA sorts far more slowly on a CPU, and would compile again for each
    # length of an expanding window.
    used = regressor != 0
    if not used.any():
        return np.zeros(len(outcomes))
    if not used.all():
        outcomes = outcomes[:, used]
        regressor = regressor[used]
    ratios = np.divide(outcomes, regressor, order="C")
    missing = np.isnan(ratios)
    incomplete = missing.any()
    if incomplete:
        ratios[missing] = 0
    order = _order(ratios)
    weights = np.abs(regressor).take(order)
    if incomplete:
        starts = np.arange(0, order.size, order.shape[1])[:, None]
        np.putmask(weights, missing.take(order + starts), 0)
    cumulative = np.cumsum(weights, axis=1, out=weights)
    half = cumulative[:, -1:] / 2
    rows = np.arange(len(ratios))
    low = ratios[rows, order[rows, np.argmax(cumulative >= half * (1 - _TIED), axis=1)]]
    high = ratios[rows, order[rows, np.argmax(cumulative > half * (1 + _TIED), axis=1)]]
    return np.where(half[:, 0] > 0, (low + high) / 2, 0)


def _order(values: Float[np.ndarray, "rows cells"]) -> Int[np.ndarray, "rows cells"]:
    """The argsort of each row, except among values that differ only in their last few bits.

    A plain sort is much faster, so those bits carry each cell's position through one.
    """
    count = values.shape[1]
    last_bits = (1 << (count - 1).bit_length()) - 1
    bits = np.asarray(values, dtype=np.float64).view(np.int64)
    # Negative floats, read as integers, run backwards unless all but their sign is flipped.
    keys = bits >> 63
    keys &= np.iinfo(np.int64).max
    keys ^= bits
    keys &= ~last_bits
    keys |= np.arange(count)
    keys.sort(axis=1)
    keys &= last_bits
    return keys
