"""Changes in logarithms as growth in per cent a year, compounded as statistical offices do."""

from typing import TypeVar

import numpy as np
import pandas as pd

from ssfactor.data._panel import Panel
from ssfactor.errors import InputError

Values = TypeVar("Values", float, pd.Series, pd.DataFrame)


def annualized(values: Values, series: Panel) -> Values:
    """`values` are stationary values of the one series in that panel."""
    if (code := series.codes.iloc[0]) != 5:
        raise InputError(
            f"Annualized units need a series of code 5, and {series.names[0]!r} has code {code}."
        )
    return 100 * np.expm1(series.periods_per_year * values)  # type: ignore[return-value]


def annualized_table(table: pd.DataFrame, series: Panel) -> pd.DataFrame:
    """The mean and the bounds are converted as they are, and the sd by the slope at the mean."""
    converted = annualized(table, series)
    return converted.assign(sd=table["sd"] * series.periods_per_year * (100 + converted["mean"]))
