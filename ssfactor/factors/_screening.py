"""The usual rule for replacing outliers before principal components."""

import numpy as np
import pandas as pd

_RANGES = 6
_PRECEDING = 5
_TIE = 1e-9  # rounded data often put a value exactly on the limit, and its last bit must not decide


def screened(frame: pd.DataFrame, sample: pd.DataFrame) -> pd.DataFrame:
    """Replace each outlier by the median of the five observed values before it.

    An outlier lies more than six interquartile ranges from the median, both measured on `sample`.
    One that nothing precedes becomes that median. A series whose range is zero is left alone,
    since the rule would make it constant.
    """
    values = frame.to_numpy()
    # An empty series has no quartiles; the check of the scaling names it.
    reference = np.where(sample.notna().to_numpy().any(0), sample.to_numpy(), 0)
    quantile = np.nanquantile if np.isnan(reference).any() else np.quantile
    with np.errstate(invalid="ignore"):
        low, median, high = quantile(reference, [0.25, 0.5, 0.75], axis=0)
        spread = high - low
        outlying = np.abs(values - median) > _RANGES * (1 + _TIE) * spread
        outlying &= spread > 16 * np.finfo(float).eps * np.abs(median)
    cleaned = values.copy()
    for row, column in np.argwhere(outlying & np.isfinite(values)):
        before = values[:row, column]
        before = before[~np.isnan(before)][-_PRECEDING:]
        cleaned[row, column] = np.median(before) if len(before) else median[column]
    return pd.DataFrame(cleaned, frame.index, frame.columns)
