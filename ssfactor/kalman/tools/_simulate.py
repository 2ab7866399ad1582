"""Draws from a system."""

import operator

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ssfactor.compiling import jit
from ssfactor.kalman._inputs import check_system, promoted
from ssfactor.kalman._numerics import matvec, semidefinite_root, transpose
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import Initial, StateSpace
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


def started_at(system: StateSpace, states: Float[Array, " states"]) -> StateSpace:
    """The system with its diffuse states known to start at these values."""
    system = promoted(system)[0]
    start = start_of(system)
    mean = jnp.where(system.initial.mask(system.n_states), states, start.mean)
    return system.replace(initial=Initial.known(mean, start.cov))


@jit
def _simulate(system: StateSpace, key: PRNGKeyArray, n_periods: int) -> Simulation:
    system, _ = promoted(system)
    return simulated(system, standard_normals(system, key, n_periods))


def standard_normals(
    system: StateSpace, key: PRNGKeyArray, n_periods: int
) -> Float[Array, "periods states+series"]:
    """For each period, the numbers that make the shocks to its state, and then its errors."""
    shapes = (1, system.n_states), (n_periods, system.n_states), (n_periods, system.n_series)
    first, shocks, errors = (
        jax.random.normal(own, shape, system.design.dtype)
        for own, shape in zip(jax.random.split(key, 3), shapes, strict=True)
    )
    return jnp.hstack([jnp.vstack([first, shocks[:-1]]), errors])


def simulated(system: StateSpace, normals: Float[Array, "periods states+series"]) -> Simulation:
    """The states and data that these numbers make, for a `promoted` system."""

    def period(state: Array, inputs: tuple[dict[str, Array], Array]) -> tuple[Array, Array]:
        varying, shock = inputs
        now = system.replace(**varying)
        drift = 0 if now.state_intercept is None else now.state_intercept
        return now.transition @ state + drift + shock, state

    of_states, of_errors = jnp.split(normals, [system.n_states], axis=1)
    start = start_of(system)
    first = start.mean + _scaled(of_states[:1], start.cov)[0]
    shocks = _scaled(jnp.roll(of_states, -1, axis=0), system.state_cov)
    _, states = jax.lax.scan(period, first, (system.varying(), shocks))
    if system.obs_cov is None:
        errors = jnp.broadcast_to(jnp.sqrt(system.obs_var), of_errors.shape) * of_errors
    else:
        errors = _scaled(of_errors, system.obs_cov)
    return Simulation(states, signal(system, states) + errors)


def _scaled(
    normals: Float[Array, "count size"], cov: Float[Array, "*count size size"]
) -> Float[Array, "count size"]:
    return matvec(transpose(semidefinite_root(cov)), normals)
