"""Draws from a system, before and after seeing data."""

import operator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ssfactor.compiling import jit
from ssfactor.kalman._inputs import check_system, checked, is_concrete, promoted
from ssfactor.kalman._numerics import matvec, semidefinite_root, transpose
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._paths import Data, kalman_smoother
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.tools._forecast import signal


class Simulation(eqx.Module):
    states: Float[Array, "periods states"]
    observations: Float[Array, "periods series"]


def simulate(system: StateSpace, key: PRNGKeyArray, n_periods: int) -> Simulation:
    """Draw states and data. A diffuse state starts at its initial mean, by default zero.

    Args:
        system: The state-space system.
        key: A JAX random key.
        n_periods: The number of periods to draw.
    """
    check_system(system, n_periods)
    return _simulate(system, key, operator.index(n_periods))


def simulation_smoother(
    system: StateSpace, y: Data, key: PRNGKeyArray
) -> Float[Array, "periods states"]:
    """Draw a path of the states given the data (Durbin and Koopman, 2002).

    A diffuse state that the data do not determine has no law to draw from, and is NaN.

    Args:
        system: The state-space system.
        y: The data, periods by series, with NaN where missing.
        key: A JAX random key.

    Raises:
        InputError: As `kalman_smoother` does. Under a trace the draw is then NaN.
    """
    data = checked(system, y)
    path, is_sound = _simulation_smoother(system, data, key)
    if is_concrete(is_sound) and not is_sound:
        kalman_smoother(system, data)  # with known values it names the cause
    return path


@jit
def _simulate(system: StateSpace, key: PRNGKeyArray, n_periods: int) -> Simulation:
    system, _ = promoted(system)
    start, keys = start_of(system), jax.random.split(key, 3)

    def period(state: Array, inputs: Any) -> tuple[Array, Array]:
        varying, shock = inputs
        now = system.replace(**varying)
        drift = 0 if now.state_intercept is None else now.state_intercept
        return now.transition @ state + drift + shock, state

    first = start.mean + _normal(keys[0], start.cov, 1)[0]
    shocks = _normal(keys[1], system.state_cov, n_periods)
    _, states = jax.lax.scan(period, first, (system.varying(), shocks))
    if system.obs_cov is None:
        shape = (n_periods, system.n_series)
        spread = jnp.broadcast_to(jnp.sqrt(system.obs_var), shape)
        errors = spread * jax.random.normal(keys[2], shape, states.dtype)
    else:
        errors = _normal(keys[2], system.obs_cov, n_periods)
    return Simulation(states, signal(system, states) + errors)


@jit
def _simulation_smoother(system: StateSpace, data: Observations, key: PRNGKeyArray) -> Any:
    system, data = promoted(system, data)
    draw = _simulate(system, key, data.n_periods)
    twin = Observations(draw.observations * data.mask, data.observed, None)
    smoothed = kalman_smoother(system, data)
    path = smoothed.mean + draw.states - kalman_smoother(system, twin).mean
    is_sound = jnp.isfinite(smoothed.loglik)
    return jnp.where(smoothed.identified & is_sound, path, jnp.nan), is_sound


def _normal(
    key: PRNGKeyArray, cov: Float[Array, "*count size size"], count: int
) -> Float[Array, "count size"]:
    standard = jax.random.normal(key, (count, cov.shape[-1]), cov.dtype)
    return matvec(transpose(semidefinite_root(cov)), standard)
