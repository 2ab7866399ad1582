"""Stationarity codes for data that come without them."""

import pandas as pd

from ssfactor.data._mixed import suggested_codes
from ssfactor.data._panel import Data, as_panel


def suggest_codes(data: Data) -> pd.Series:
    """A stationarity code for each series, by a rule of thumb. Check them before you rely on them.

    A series is differenced, twice at most, until an augmented Dickey-Fuller test rejects a unit
    root at 5% and no clear trend is left.
    A positive series that needs differencing is logged first if its relative changes
    are steadier than its absolute ones. Series with fewer than 20 values get code 1.

    The test has a constant, and the cube root of the sample's length as its lags, up to 12. Codes 4
    and 7 are never suggested.

    Args:
        data: Levels: a `Panel`, whose own codes are ignored, a DataFrame or an array.

    Returns:
        The codes, indexed by series.
    """
    panel = as_panel(data)
    codes = suggested_codes(panel.levels.to_numpy(), panel.index, panel.spans.to_numpy())
    return pd.Series(codes, panel.codes.index, name="code")
