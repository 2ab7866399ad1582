"""A warning that a few extreme periods decide what a Gaussian model forecasts."""

import numpy as np
import pandas as pd

from ssfactor.data import listing
from ssfactor.errors import DataWarning, warn
from ssfactor.models.frame._robust import quartile_scaling

_EXTREME = 6  # standard deviations, as the quartiles imply them; normal data never get there
_FEW = 5  # periods
_DOMINANT = 1 / 3  # of the variance


def warn_of_outliers(frame: pd.DataFrame) -> None:
    """One warning for all the series, in stationary units, that it concerns."""
    scaling = quartile_scaling(frame.to_numpy())
    cases = []
    for name, centre, sd in zip(frame, scaling.mean, scaling.sd, strict=True):
        squares = ((frame[name].dropna() - centre) / sd) ** 2
        extreme = squares[squares > _EXTREME**2]
        few = extreme.nlargest(_FEW).sort_index()
        if (share := few.sum() / squares.sum()) > _DOMINANT:
            verb = "makes" if len(few) == 1 else "make"
            cases.append(f"{listing(few.index)} {verb} up {share:.0%} of the variance of {name!r}")
        if squares.index[-1] in extreme.index:
            size = np.sqrt(squares.iloc[-1])
            date = squares.index[-1]
            cases.append(f"{name!r} ends in {date}, {size:.0f} usual sds from its median")
    if cases:
        warn(
            f"Outliers may distort this model's forecasts: {listing(cases, 4, '; ')}. "
            "AdaptiveFactor (--model adaptive) allows for them.",
            DataWarning,
        )
