"""Panels with heavy-tailed errors: equations (15) to (17) of Kristensen (2014)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import whole_number
from ssfactor.errors import InputError
from ssfactor.simulation._common import monthly

# The share of its starting value that the errors' autoregression still holds in the first period.
_FORGOTTEN = 1e-6


@dataclass(frozen=True, eq=False)
class HeavyTailedPanel:
    """The data, the truth behind them, and by date the next period's value of a target."""

    data: pd.DataFrame
    factors: pd.DataFrame
    loadings: Float[np.ndarray, "series factors"]
    next_target: pd.Series


def heavy_tailed_panel(
    n_periods: int = 100,
    n_series: int = 50,
    n_factors: int = 1,
    seed: int = 0,
    *,
    degrees_of_freedom: float | None = 3,
    serial: float = 0.0,
    cross: float = 0.0,
) -> HeavyTailedPanel:
    """Draw standard normal factors and loadings, and errors driven by Student t shocks v.

        e[t, i] = serial * e[t-1, i] + (1 + cross²) v[t, i] + cross * (v[t, i-1] + v[t, i+1])

    The shocks are normal if `degrees_of_freedom` is None. The next period's target is the sum of
    the factors and a standard normal error.

    Args:
        n_periods: The number of periods.
        n_series: The number of series.
        n_factors: The number of factors.
        seed: Of the random draws.
        degrees_of_freedom: Of the shocks, or None.
        serial: The errors' autocorrelation.
        cross: The weight of the neighbours' shocks.

    Returns:
        The data, with the factors and loadings that they were drawn from.

    Raises:
        InputError: If a size or a setting is out of range.
    """
    whole_number("n_periods", n_periods)
    whole_number("n_series", n_series)
    whole_number("n_factors", n_factors)
    if degrees_of_freedom is not None and not 0 < degrees_of_freedom < np.inf:
        raise InputError(f"degrees_of_freedom must be positive or None, not {degrees_of_freedom}.")
    if not abs(serial) < 1:
        raise InputError(f"serial must be between -1 and 1, not {serial}.")
    if not np.isfinite(cross):
        raise InputError(f"cross must be finite, not {cross}.")
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n_periods, n_factors))
    loadings = rng.standard_normal((n_series, n_factors))
    target = factors.sum(1) + rng.standard_normal(n_periods)
    burn_in = int(np.ceil(np.log(_FORGOTTEN) / np.log(abs(serial)))) if serial else 0
    shape = burn_in + n_periods, n_series + 2
    if degrees_of_freedom is None:
        shocks = rng.standard_normal(shape)
    else:
        shocks = rng.standard_t(degrees_of_freedom, shape)
    errors = (1 + cross**2) * shocks[:, 1:-1] + cross * (shocks[:, :-2] + shocks[:, 2:])
    for t in range(1, len(errors)):
        errors[t] += serial * errors[t - 1]
    data = monthly(factors @ loadings.T + errors[burn_in:], [f"x{i + 1}" for i in range(n_series)])
    return HeavyTailedPanel(
        data,
        monthly(factors, [f"factor_{i + 1}" for i in range(n_factors)]),
        loadings,
        pd.Series(target, data.index, name="next_target"),
    )
