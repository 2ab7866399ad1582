"""Tests of standardised residuals, as in Durbin and Koopman (2012, section 2.12)."""

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

_COLUMNS = [
    "ljung_box",
    "ljung_box_pvalue",
    "jarque_bera",
    "jarque_bera_pvalue",
    "heteroskedasticity",
    "heteroskedasticity_pvalue",
]
_FEWEST = 8


def residual_tests(residuals: dict[str, pd.Series], lags: int) -> pd.DataFrame:
    """A row for each series; NaN for one with too few residuals."""
    rows = [_tests(residuals[name].to_numpy(), lags) for name in residuals]
    return pd.DataFrame(rows, pd.Index(list(residuals), name="series"), _COLUMNS)


def autocorrelations(dated: Float[np.ndarray, " periods"], lags: int) -> Float[np.ndarray, " lags"]:
    """Gaps stay in place, so that a lag is a lag in time."""
    centred = np.nan_to_num(dated - np.nanmean(dated))
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (
        centred @ centred
    )


def _tests(dated: Float[np.ndarray, " periods"], lags: int) -> tuple[float, ...]:
    values = dated[~np.isnan(dated)]
    count = len(values)
    if count < max(_FEWEST, lags + 2):
        return (np.nan,) * len(_COLUMNS)
    steps = np.arange(1, lags + 1)
    correlations = autocorrelations(dated, lags)
    ljung_box = count * (count + 2) * np.sum(correlations**2 / (count - steps))
    scores = (values - values.mean()) / values.std()
    jarque_bera = count * (np.mean(scores**3) ** 2 / 6 + (np.mean(scores**4) - 3) ** 2 / 24)
    third = round(count / 3)
    ratio = np.sum(values[-third:] ** 2) / np.sum(values[:third] ** 2)
    two_sided = 2 * min(
        scipy.special.fdtr(third, third, ratio), scipy.special.fdtrc(third, third, ratio)
    )
    return (
        ljung_box,
        scipy.special.chdtrc(lags, ljung_box),
        jarque_bera,
        scipy.special.chdtrc(2, jarque_bera),
        ratio,
        two_sided,
    )
