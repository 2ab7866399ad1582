"""Many least-absolute-deviations regressions on one shared regressor."""

import numpy as np
from jaxtyping import Float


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
        outcomes, regressor = outcomes[:, used], regressor[used]
    ratios = np.divide(outcomes, regressor, order="C")
    missing = np.isnan(ratios)
    incomplete = missing.any()
    if incomplete:
        ratios[missing] = 0  # argsort loses its vectorised path on meeting a NaN
    order = np.argsort(ratios, axis=1)
    weights = np.abs(regressor).take(order)
    if incomplete:
        weights[np.take_along_axis(missing, order, axis=1)] = 0
    cumulative = np.cumsum(weights, axis=1, out=weights)
    half, rows = cumulative[:, -1:] / 2, np.arange(len(ratios))
    low = ratios[rows, order[rows, np.argmax(cumulative >= half, axis=1)]]
    high = ratios[rows, order[rows, np.argmax(cumulative > half, axis=1)]]
    return np.where(half[:, 0] > 0, (low + high) / 2, 0)
