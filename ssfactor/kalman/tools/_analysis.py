"""Residuals and impulse responses."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.compiling import jit
from ssfactor.kalman import univariate
from ssfactor.kalman._correlated import errors_as_states
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._numerics import semidefinite_root
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._paths import Data
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.tools._updates import Updates, updates_of


def standardized_errors(system: StateSpace, y: Data) -> Float[Array, "periods series"]:
    """Each cell's error, given the past and the series before it, over its standard deviation.

    They are independent standard normal if the system is right. A cell that is missing, redundant
    or spent on the diffuse start has none, and is NaN.
    """
    data = checked(system, y)
    return errors_of(system, data, updates_of(system, data))


def errors_of(
    system: StateSpace, data: Observations, updates: Updates | None
) -> Float[Array, "periods series"]:
    """The same, for input that has been checked."""
    return _by_scan(system, data) if updates is None else jax.device_put(updates.errors())


@jit
def _by_scan(system: StateSpace, data: Observations) -> Array:
    system, data = promoted(system, data)
    steps = univariate.forward(errors_as_states(system), data).innovations
    return jnp.where(steps.precision > 0, steps.error * jnp.sqrt(steps.precision), np.nan)


@jit
def impulse_responses(
    system: StateSpace, steps: int, orthogonal: bool = False
) -> Float[Array, "steps+1 series states"]:
    """The response of each series to a shock to each state, from its impact on.

    Shocks are of one unit, or with `orthogonal` the columns of the Cholesky factor of `state_cov`.
    A time-varying system is held at its last period.
    """
    now = promoted(system.at(-1))[0]
    impact = (
        semidefinite_root(now.state_cov).T
        if orthogonal
        else jnp.eye(now.n_states, dtype=now.design.dtype)
    )
    return jax.lax.scan(
        lambda state, _: (now.transition @ state, now.design @ state), impact, length=steps + 1
    )[1]
