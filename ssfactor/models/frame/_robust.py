"""Heavy tails as variances: given these weights, a model is linear and Gaussian again."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float

from ssfactor.data import Scaling

Values = Float[np.ndarray, "periods series"]

_NORMAL_RANGE = 1.349  # between the quartiles, in standard deviations
_LEAST_SCALE = 0.3  # of the mean absolute deviation, for a series whose quartiles coincide


def lasting_share(
    sizes: Float[Array, "*shape"], limit: Float[ArrayLike, "*#shape"]
) -> Float[Array, "*shape"]:
    """The share of an error that is a shock and not an outlier, by its size in sds: Huber's."""
    return 1 / jnp.maximum(sizes / limit, 1)


def quartile_scaling(values: Values) -> Scaling:
    """Medians, and the sds that the quartiles would imply for normal data."""
    ordered = np.sort(values, axis=0)
    counts = np.isfinite(values).sum(0)
    # One sort, which puts NaN last, is many times faster than nanquantile.
    positions = np.outer([0.25, 0.5, 0.75], counts - 1)
    below, above = (
        np.take_along_axis(ordered, side(positions).astype(int), axis=0)
        for side in (np.floor, np.ceil)
    )
    low, median, high = below + (above - below) * (positions % 1)
    least = _LEAST_SCALE * np.nanmean(np.abs(values - median), axis=0)
    return Scaling(median, np.maximum((high - low) / _NORMAL_RANGE, least))


def clipped_scaling(values: Values, limit: float) -> Scaling:
    """The means and sds of the values when they are held within `limits_of`."""
    clipped = np.clip(values, *limits_of(values, limit))
    return Scaling(np.nanmean(clipped, axis=0), np.nanstd(clipped, axis=0))


def limits_of(
    values: Values, limit: float
) -> tuple[Float[np.ndarray, " series"], Float[np.ndarray, " series"]]:
    """The values that lie `limit` such sds below and above each median."""
    scaling = quartile_scaling(values)
    return scaling.mean - limit * scaling.sd, scaling.mean + limit * scaling.sd


def rank_autocorrelation(values: Values) -> Float[np.ndarray, " series"]:
    """The first autocorrelation of each series' ranks, which no outlier can move far."""
    ranks = pd.DataFrame(values).rank()
    return (1 - (ranks.diff() ** 2).mean() / (2 * ranks.var())).to_numpy()
