"""Tukey's biweight, and the scale of residuals that goes with each loss."""

from statistics import NormalDist
from typing import Literal

import numpy as np
from jaxtyping import Float

Loss = Literal["l2", "l1", "tukey"]
Cells = Float[np.ndarray, "*cells"]

_CUTOFF = 3.4437  # 85% efficiency at the normal distribution
_NORMAL_MAD = NormalDist().inv_cdf(0.75)


def biweight(residuals: Cells, scale: Cells | float) -> Cells:
    """scale² ρ(residuals / scale), with ρ(r) = 1 - (1 - (r / c)²)³ up to c and 1 beyond."""
    room = _room(residuals, scale)
    return scale**2 * (1 - room * room * room)


def biweight_slope(residuals: Cells, scale: Cells | float) -> Cells:
    """The derivative of `biweight` in the squared residual.

    The loss is concave in that square, so least squares with these weights always lowers it.
    """
    return 3 / _CUTOFF**2 * _room(residuals, scale) ** 2


def residual_scale(
    residuals: Float[np.ndarray, "rows *series"], loss: Loss
) -> Float[np.ndarray, "*series"]:
    """By column, skipping NaN: the root mean square, mean size, or 1.4826 median sizes."""
    sizes = np.abs(residuals)
    if loss == "l2":
        return np.sqrt(np.nanmean(sizes**2, axis=0))
    if loss == "l1":
        return np.nanmean(sizes, axis=0)
    # One sort, which puts NaN last, is many times faster than nanmedian.
    sizes.sort(axis=0)
    count = len(sizes) - np.isnan(sizes).sum(axis=0)
    middle = np.take_along_axis(sizes, np.array([(count - 1) // 2, count // 2]), axis=0)
    return (middle[0] + middle[1]) / (2 * _NORMAL_MAD)


def _room(residuals: Cells, scale: Cells | float) -> Cells:
    return np.maximum(1 - (residuals * (1 / (_CUTOFF * scale))) ** 2, 0)
