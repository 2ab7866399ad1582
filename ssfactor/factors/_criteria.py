"""Criteria for the number of factors."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.factors._decomposition import Values, principal_axes, zero_filled

# A share of the data's variance that is only rounding. Below it, all fits count as equally exact.
_EXACT = 1e-13


def mean_square(values: Values) -> float:
    """Over the cells that are not missing."""
    cells = values.ravel("K")
    total = cells @ cells
    if np.isnan(total):
        cells = cells[~np.isnan(cells)]
        total = cells @ cells
    return float(total / len(cells))


def most_factors(values: Values, max_factors: int) -> int:
    """The largest candidate. Near the panel's rank the fit is exact, and would always win."""
    return max(1, min(max_factors, min(_size(values)) // 2))


def information_criteria(values: Values, misfits: Float[np.ndarray, " candidates"]) -> pd.DataFrame:
    """IC1 to IC3 of Bai and Ng (2002), from the misfits of 1, 2, ... factors. Lowest is best."""
    periods, series = _size(values)
    share = 1 / periods + 1 / series
    smaller = min(periods, series)
    penalties = {
        "ic1": -share * np.log(share),
        "ic2": share * np.log(smaller),
        "ic3": np.log(smaller) / smaller,
    }
    index = _candidates(len(misfits))
    fit = np.log(np.maximum(misfits, _EXACT * mean_square(values)))
    criteria = {name: fit + penalty * index.to_numpy() for name, penalty in penalties.items()}
    return pd.DataFrame({"misfit": misfits} | criteria, index)


def eigenvalue_ratios(values: Values, most: int) -> pd.DataFrame:
    """Each eigenvalue over the next, after Ahn and Horenstein (2013). Highest is best."""
    roots = np.zeros(most + 1)
    count = min(most + 1, *values.shape)
    roots[:count] = principal_axes(zero_filled(values), count)[0] / np.prod(_size(values))
    floored = np.maximum(roots, _EXACT * roots[0])
    return pd.DataFrame(
        {"eigenvalue": roots[:-1], "eigenvalue_ratio": floored[:-1] / floored[1:]},
        _candidates(most),
    )


def _size(values: Values) -> tuple[int, int]:
    """The numbers of periods and of series that hold any data."""
    seen = ~np.isnan(values)
    return int(seen.any(1).sum()), int(seen.any(0).sum())


def _candidates(most: int) -> pd.Index:
    return pd.RangeIndex(1, most + 1, name="n_factors")
