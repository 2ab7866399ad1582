"""Variances of sums of dependent terms, with Bartlett weights."""

import functools

import numpy as np
from jaxtyping import Float

_FINEST_GRID = 200  # periods, on which the law of a longer sample's statistic is worked out


def newey_west(
    values: Float[np.ndarray, "periods moments"], lags: int
) -> Float[np.ndarray, "moments moments"]:
    """The covariance of the columns' sums (Newey and West, 1987). They are not centred."""
    total = values.T @ values
    for lag in range(1, min(lags, len(values) - 1) + 1):
        cross = values[lag:].T @ values[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return total


def studentized_sums(
    values: Float[np.ndarray, "*batch periods"], bandwidth: int
) -> Float[np.ndarray, "*batch"]:
    """Each sum over its Newey-West sd with `bandwidth - 1` lags. NaN is a missing term.

    That variance is the sum of the squared moving sums of the centred terms, over the bandwidth.
    """
    centred = np.nan_to_num(values - np.nanmean(values, axis=-1, keepdims=True))
    widths = [(0, 0)] * (values.ndim - 1) + [(bandwidth, bandwidth)]
    running = np.pad(centred, widths).cumsum(-1)
    variance = np.sum((running[..., bandwidth:] - running[..., :-bandwidth]) ** 2, -1) / bandwidth
    return np.nansum(values, axis=-1) / np.sqrt(np.where(variance > 0, variance, np.inf))


def fixed_b_tail(statistic: float, periods: int, bandwidth: int) -> float:
    """The two-sided p-value of such a ratio, with the noise in its variance allowed for.

    For independent normal terms the squared ratio is Z² / Σ λ[j] Z[j]², and by Craig's formula

        P(ratio² > c) = (2 / π) ∫ Π (1 + c λ[j] / sin² θ)^(-1/2) dθ,   from 0 to π / 2.

    In large samples this is the fixed-b law of Kiefer and Vogelsang (2005).
    """
    from scipy import integrate

    weights = statistic**2 * _eigenvalues(periods, bandwidth)

    def density(angle: float) -> float:
        return float(np.exp(-np.log1p(weights / np.sin(angle) ** 2).sum() / 2))

    return min(2 / np.pi * integrate.quad(density, 0, np.pi / 2, epsabs=0, epsrel=1e-6)[0], 1.0)


@functools.lru_cache(maxsize=64)
def _eigenvalues(periods: int, bandwidth: int) -> Float[np.ndarray, " grid"]:
    count = min(periods, _FINEST_GRID)
    distance = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) * periods / count
    centring = np.eye(count) - 1 / count
    kernel = centring @ np.maximum(1 - distance / bandwidth, 0) @ centring
    return np.maximum(np.linalg.eigvalsh(kernel), 0) / count
