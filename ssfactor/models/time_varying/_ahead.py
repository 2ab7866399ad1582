"""Forecasts under a law whose future loadings may be far from the last ones.

With loadings of mean m and covariance V, and independent factors of mean f and covariance S, their
product has the variance f'V f + m'S m + trace(V S). The series' own states give the first term, the
factors' errors the second, and the third is added to the series' noise.
"""

import dataclasses
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ssfactor.kalman import StateSpace, regimes
from ssfactor.models.time_varying._gaussian import Moments
from ssfactor.models.time_varying._regression import SeriesLikelihood

Covs = Float[Array, "periods factors factors"]

# The quantiles of a driver's forecast.
_QUANTILES = np.array([NormalDist().inv_cdf((i + 0.5) / 11) for i in range(11)])
_STRIDE = 3  # between two drivers' quantiles, so that they are about uncorrelated


def factor_error_covs(transition: Float[Any, "factors factors"], shocks: Any) -> Covs:
    def period(cov: Array, shock: Array) -> tuple[Array, Array]:
        return transition @ cov @ transition.T + shock, cov

    return jax.lax.scan(period, jnp.zeros_like(transition), shocks)[1]


def with_products(
    regression: SeriesLikelihood, params: PyTree, spread: Covs, rows: Any
) -> tuple[StateSpace, Float[Array, "rows factors"]]:
    """In some rows: one series' system, and its loadings on the factors' errors."""
    tracker = regression.at(params)
    factors = regression.factors
    system = tracker.linear().system
    central = tracker.smoothed()
    mixed = _over_drivers(regression, params, central)
    shift = jnp.sum(factors * (mixed.mean - central.mean), axis=1, keepdims=True)
    of_drivers = jnp.einsum("tk,tkl,tl->t", factors, mixed.cov - central.cov, factors)
    more = jnp.maximum(of_drivers, 0) + jnp.sum(mixed.cov * spread, axis=(1, 2))
    system = system.replace(
        obs_var=params["obs_var"] + more[:, None],
        obs_intercept=shift if system.obs_intercept is None else system.obs_intercept + shift,
    )
    return system.at(rows), mixed.mean[rows]


def _over_drivers(regression: SeriesLikelihood, params: PyTree, central: Moments) -> Moments:
    """The loadings' moments, where the drivers are themselves forecasts."""
    layout = regression.layout
    if not (drivers := layout.drivers):
        return central
    count = len(_QUANTILES)
    orders = np.arange(count)[:, None] * _STRIDE ** np.arange(len(drivers)) % count

    def at(quantiles: Array) -> Moments:
        moved = {
            key: path._replace(values=path.values + size * path.doubt)
            for (key, path), size in zip(drivers.items(), quantiles, strict=True)
        }
        other = dataclasses.replace(regression, layout=dataclasses.replace(layout, drivers=moved))
        return other.at(params).smoothed()

    mean, cov = jax.lax.map(at, _QUANTILES[orders] / _QUANTILES.std())
    shares = jnp.full((len(layout.time), count), 1 / count)
    mixed = regimes.ByRegime(shares, mean.swapaxes(0, 1), cov.swapaxes(0, 1)).merged()
    is_forecast = sum(path.doubt for path in drivers.values())[:, None] > 0  # type: ignore[index]
    return Moments(
        jnp.where(is_forecast, mixed.mean, central.mean),
        jnp.where(is_forecast[..., None], mixed.cov, central.cov),
    )
