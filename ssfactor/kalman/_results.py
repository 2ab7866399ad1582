"""What the filters and smoothers return."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssfactor.kalman._numerics import diagonal, inner, matmul, matvec
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import StateSpace


class Filtered(eqx.Module):
    """The state given the data before each period (predicted) and up to it (filtered).

    While a diffuse start is being resolved, a covariance is `cov + κ * diffuse_cov` with κ going
    to infinity. The diffuse parts are None for a system without diffuse states.
    """

    loglik: Float[Array, ""]
    loglik_by_period: Float[Array, " periods"]
    predicted_mean: Float[Array, "periods states"]
    predicted_cov: Float[Array, "periods states states"]
    filtered_mean: Float[Array, "periods states"]
    filtered_cov: Float[Array, "periods states states"]
    predicted_diffuse_cov: Float[Array, "periods states states"] | None = None
    filtered_diffuse_cov: Float[Array, "periods states states"] | None = None


class Smoothed(eqx.Module):
    """The states and disturbances given all the data.

    A diffuse state that the data do not determine has `identified` false and infinite variance.
    """

    loglik: Float[Array, ""]
    mean: Float[Array, "periods states"]
    cov: Any
    identified: Bool[Array, "periods states"]
    obs_disturbance: Float[Array, "periods series"]
    obs_disturbance_var: Float[Array, "periods series"]
    state_disturbance: Float[Array, "periods states"]
    state_disturbance_cov: Any


class Drawn(NamedTuple):
    """Paths of the states given the data. They are sound if the smoother's result would be."""

    states: Float[Array, "draws periods states"]
    identified: Bool[Array, "periods states"]
    is_sound: Bool[Array, ""]


def net_values(system: StateSpace, data: Observations) -> Float[Array, "periods series"]:
    """The data less the intercept, and still zero where missing."""
    if system.obs_intercept is None:
        return data.values
    net = data.values - jnp.broadcast_to(system.obs_intercept, data.values.shape)
    return net if data.observed is None else net * data.observed


def noise_var(system: StateSpace) -> Float[Array, "*periods series"]:
    if system.obs_cov is None:
        return system.obs_var
    return diagonal(system.obs_cov)


def signal_var(
    design: Float[Array, "*#periods series states"], cov: Float[Array, "*periods states states"]
) -> Float[Array, "*periods series"]:
    return inner(matmul(design, cov), design)


def obs_disturbances(
    system: StateSpace,
    data: Observations,
    mean: Float[Array, "periods states"],
    variance_of_signal: Float[Array, "periods series"],
) -> tuple[Float[Array, "periods series"], Float[Array, "periods series"]]:
    """Smoothed independent errors: what the signal leaves, or the prior for a missing cell."""
    seen = data.mask > 0
    residual = net_values(system, data) - matvec(system.design, mean)
    prior_var = jnp.broadcast_to(system.obs_var, seen.shape)
    return jnp.where(seen, residual, 0), jnp.where(seen, variance_of_signal, prior_var)
