"""Forecasts of the states and the series."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.errors import InputError
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._numerics import is_rounding, matvec
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._paths import Data, kalman_filter
from ssfactor.kalman._results import signal_var
from ssfactor.kalman._system import StateSpace


class Forecast(eqx.Module):
    """The law of each coming period. What the data do not identify has infinite variance."""

    mean: Float[Array, "steps series"]
    var: Float[Array, "steps series"]
    state_mean: Float[Array, "steps states"]
    state_cov: Float[Array, "steps states states"]


def forecast(system: StateSpace, y: Data, steps: int) -> Forecast:
    """Forecast the periods after `y`. Time-varying arrays must cover them too."""
    if steps < 1:
        raise InputError(f"`steps` must be at least 1, not {steps}.")
    return _forecast(system, checked(system, y, extra_periods=steps), steps)


@functools.partial(jax.jit, static_argnums=2)
def _forecast(system: StateSpace, data: Observations, steps: int) -> Forecast:
    system, data = promoted(system, data)
    run, ahead = kalman_filter(system, data.extended(steps)), system.at(slice(-steps, None))
    state_mean, state_cov = run.predicted_mean[-steps:], run.predicted_cov[-steps:]
    var = signal_var(ahead.design, state_cov)
    var = var + jnp.broadcast_to(noise_var(ahead), var.shape)
    if run.predicted_diffuse_cov is not None:
        flat = run.predicted_diffuse_cov[-steps:]
        known = is_rounding(
            signal_var(ahead.design, flat), signal_var(jnp.abs(ahead.design), jnp.abs(flat))
        )
        var = jnp.where(known, var, jnp.inf)
        own = jnp.eye(system.n_states, dtype=bool)[None]
        state_cov = jnp.where(own & (flat > 0), jnp.inf, state_cov)
    return Forecast(signal(ahead, state_mean), var, state_mean, state_cov)


def signal(
    system: StateSpace, states: Float[Array, "periods states"]
) -> Float[Array, "periods series"]:
    """The series without their errors."""
    values = matvec(system.design, states)
    if system.obs_intercept is None:
        return values
    return values + jnp.broadcast_to(system.obs_intercept, values.shape)


def noise_var(system: StateSpace) -> Float[Array, "*periods series"]:
    if system.obs_cov is None:
        return system.obs_var
    return jnp.diagonal(system.obs_cov, axis1=-2, axis2=-1)
