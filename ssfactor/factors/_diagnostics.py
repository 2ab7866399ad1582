"""How well a panel suits a factor model, after Boivin and Ng (2006)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

_BLOCK_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The strength of the factors in a panel, and the correlation that they leave behind.

    Attributes:
        series: For each series, `r_squared`; the series whose residuals are most and second most
            correlated with its own (`partner`, `second_partner`) and the absolute `correlation`
            and `second_correlation`; and its residuals' mean absolute covariance with all series,
            itself included (`cross_covariance`).
        mean_r_squared: The mean of `r_squared`.
        r_squared_dispersion: Its 90th percentile less its 10th.
        cross_covariance: The largest `cross_covariance`, which the paper calls tau.
    """

    series: pd.DataFrame
    mean_r_squared: float
    r_squared_dispersion: float
    cross_covariance: float


@dataclass(frozen=True, eq=False)
class Dependence:
    """What the residuals' covariance matrix says of each series. Partner -1 means none."""

    variance: Float[np.ndarray, " series"]
    cross_covariance: Float[np.ndarray, " series"]
    partners: Int[np.ndarray, "2 series"]
    correlations: Float[np.ndarray, "2 series"]


def dependence(residuals: Float[np.ndarray, "periods series"]) -> Dependence:
    """Missing residuals count as zero, so a short overlap cannot make a close partner."""
    centred = np.nan_to_num(residuals - np.nanmean(residuals, axis=0))
    norms = np.linalg.norm(centred, axis=0)
    count = residuals.shape[1]
    sd = norms / np.sqrt(np.isfinite(residuals).sum(0))
    centred /= np.where(norms > 0, norms, 1)
    cross = np.empty(count)
    correlations = np.empty((2, count))
    partners = np.empty((2, count), dtype=int)
    # In blocks, because the whole matrix of a wide panel would not fit in memory.
    for block in np.array_split(np.arange(count), 1 + count**2 // _BLOCK_CELLS):
        sizes = np.abs(centred[:, block].T @ centred)
        rows = np.arange(len(block))
        cross[block] = sd[block] * (sizes @ sd) / count
        sizes[rows, block] = 0
        for rank in range(2):
            closest = sizes.argmax(1)
            correlations[rank, block] = np.minimum(sizes[rows, closest], 1)
            partners[rank, block] = np.where(sizes[rows, closest] > 0, closest, -1)
            sizes[rows, closest] = 0
    return Dependence(sd**2, cross, partners, correlations)


def diagnose(residuals: pd.DataFrame, r_squared: pd.Series) -> Diagnostics:
    found = dependence(residuals.to_numpy())
    names = np.array([*residuals.columns, ""], dtype=object)
    columns = {
        "r_squared": r_squared.to_numpy(),
        "partner": names[found.partners[0]],
        "correlation": found.correlations[0],
        "second_partner": names[found.partners[1]],
        "second_correlation": found.correlations[1],
        "cross_covariance": found.cross_covariance,
    }
    return Diagnostics(
        pd.DataFrame(columns, residuals.columns.rename("series")),
        float(r_squared.mean()),
        float(r_squared.quantile(0.9) - r_squared.quantile(0.1)),
        float(found.cross_covariance.max()),
    )
