"""The states given the data, without their covariances: means, and draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ssfactor.compiling import jit
from ssfactor.kalman import native
from ssfactor.kalman._choice import task_for
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._numerics import is_concrete
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._paths import Data, kalman_smoother, lenient_smoother
from ssfactor.kalman._results import Drawn
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.tools._simulate import simulated, standard_normals


class SmoothedStates(NamedTuple):
    mean: Float[Array, "periods states"]
    identified: Bool[Array, "periods states"]


def simulation_smoother(
    system: StateSpace, y: Data, key: PRNGKeyArray
) -> Float[Array, "*draws periods states"]:
    """Draw a path of the states given the data (Durbin and Koopman, 2002).

    A diffuse state that the data do not determine has no law to draw from, and is NaN.

    Args:
        system: The state-space system.
        y: The data, periods by series, with NaN where missing.
        key: A JAX random key, or an array of them for a path each. Those share most of the work.

    Raises:
        InputError: As `kalman_smoother` does. Under a trace the draw is then NaN.
    """
    data = checked(system, y)
    paths, is_sound = _simulation_smoother(system, data, key)
    if is_concrete(is_sound) and not is_sound:
        kalman_smoother(system, data)  # with known values it names the cause
    return paths


def smoothed_states(system: StateSpace, data: Observations) -> SmoothedStates:
    """The means of `lenient_smoother`, for known values. They lose fewer digits than variances."""
    if _runs_natively(system, data):
        found, is_sound = _without_noise(system, data)
        if is_sound:
            return found
    smoothed = lenient_smoother(system, data)
    return SmoothedStates(smoothed.mean, smoothed.identified)


def _runs_natively(system: StateSpace, data: Observations) -> bool:
    return system.obs_cov is None and task_for("kalman_smoother", system, data).native


@jit
def _without_noise(system: StateSpace, data: Observations) -> tuple[SmoothedStates, Array]:
    zeros = jnp.zeros((1, data.n_periods, system.n_states + system.n_series))
    drawn = native.simulation_smoother(_by_scan, system, data, zeros)
    return SmoothedStates(drawn.states[0], drawn.identified), drawn.is_sound


@jit
def _simulation_smoother(
    system: StateSpace, data: Observations, key: PRNGKeyArray
) -> tuple[Float[Array, "*draws periods states"], Bool[Array, ""]]:
    is_typed = jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    keys = key if is_typed else jax.random.wrap_key_data(key)
    shocks = system.dense().state_cov
    system, data = promoted(system, data)
    normals = jax.vmap(lambda own: standard_normals(system, own, data.n_periods))(keys.ravel())
    if _runs_natively(system, data):
        system = system.replace(state_cov=shocks)  # which the kernel makes symmetric as it reads
        drawn = native.simulation_smoother(_by_scan, system, data, normals)
    else:
        drawn = _by_scan(system, data, normals)
    paths = jnp.where((drawn.identified & drawn.is_sound)[None], drawn.states, jnp.nan)
    return paths.reshape(*keys.shape, *paths.shape[1:]), drawn.is_sound


def _by_scan(
    system: StateSpace, data: Observations, normals: Float[Array, "draws periods states+series"]
) -> Drawn:
    """With a⁺ and y⁺ drawn from the system, a path is E[a | y] + a⁺ - E[a | y⁺]."""
    system, data = promoted(system, data)
    smoothed = kalman_smoother(system, data)

    def path(own: Array) -> Array:
        draw = simulated(system, own)
        twin = Observations(draw.observations * data.mask, data.observed, None)
        return smoothed.mean + draw.states - kalman_smoother(system, twin).mean

    return Drawn(jax.lax.map(path, normals), smoothed.identified, jnp.isfinite(smoothed.loglik))
