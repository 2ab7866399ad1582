"""Stationarity codes for data that come without them."""

import pandas as pd

from ssfactor.data._panel import Data, as_panel
from ssfactor.data._unit_roots import suggested


def suggest_codes(data: Data) -> pd.Series:
    """A stationarity code for each series, by a rule of thumb. Check them before you rely on them.

    A series is differenced, twice at most, until an augmented Dickey-Fuller test rejects a unit
    root at 5%. A positive series that needs differencing is logged first if its relative changes
    are steadier than its absolute ones. Series with fewer than 20 values get code 1.

    Args:
        data: Levels: a `Panel`, whose own codes are ignored, a DataFrame or an array.
    """
    levels = as_panel(data).levels
    return pd.Series(suggested(levels.to_numpy()), levels.columns, name="code")
