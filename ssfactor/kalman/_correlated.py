"""Two ways to turn a full observation covariance into a diagonal one."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssfactor.kalman._linalg import cholesky, solve_lower
from ssfactor.kalman._numerics import diagonal, outer
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import Filtered, Smoothed, net_values
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import Initial, StateSpace


def errors_as_states(system: StateSpace) -> StateSpace:
    """An equivalent system whose last states are the observation errors, if they are correlated.

    This is exact for singular covariances and any pattern of missing cells.
    """
    if system.obs_cov is None:
        return system
    series = system.n_series
    states = system.n_states
    errors = system.obs_cov
    start = start_of(system)
    dtype = system.design.dtype
    # The shock of period t creates the error of period t + 1.
    first, following = (
        (errors, errors) if errors.ndim == 2 else (errors[0], jnp.roll(errors, -1, 0))
    )

    def padded(array: Array, *widths: tuple[int, int]) -> Array:
        return jnp.pad(array, ((0, 0),) * (array.ndim - len(widths)) + widths)

    def joined(upper: Array, lower: Array) -> Array:
        after = (0, series)
        before = (states, 0)
        parts = jnp.broadcast_arrays(padded(upper, after, after), padded(lower, before, before))
        return parts[0] + parts[1]

    identity = jnp.broadcast_to(jnp.eye(series, dtype=dtype), (*system.design.shape[:-1], series))
    mask = jnp.pad(system.initial.mask(states), (0, series)) if system.initial.has_diffuse else None
    intercept = system.state_intercept
    return StateSpace(
        design=jnp.concatenate([system.design, identity], axis=-1),
        obs_var=jnp.zeros(series, dtype),
        obs_intercept=system.obs_intercept,
        transition=padded(system.transition, (0, series), (0, series)),
        state_cov=joined(system.state_cov, following),
        state_intercept=None if intercept is None else padded(intercept, (0, series)),
        initial=Initial.known(padded(start.mean, (0, series)), joined(start.cov, first), mask),
    )


def own_filtered(result: Filtered, states: int) -> Filtered:
    """Drop what `errors_as_states` added."""
    return jax.tree.map(
        lambda x: x[(slice(None),) + (slice(states),) * (x.ndim - 1)] if x.ndim else x, result
    )


def own_smoothed(result: Smoothed, states: int) -> Smoothed:
    """Move what `errors_as_states` added to the observation disturbances."""
    if result.mean.shape[1] == states:
        return result
    return Smoothed(
        result.loglik,
        result.mean[:, :states],
        result.cov[:, :states, :states],
        result.identified[:, :states],
        result.mean[:, states:],
        diagonal(result.cov)[:, states:],
        result.state_disturbance[:, :states],
        result.state_disturbance_cov[:, :states, :states],
    )


def is_definite(system: StateSpace) -> Bool[Array, ""]:
    """Whether the observation covariance is far enough from singular to be whitened."""
    return whitening_error(system) < float(jnp.finfo(system.obs_cov.dtype).eps) ** 0.6


def whitening_error(system: StateSpace) -> Float[Array, ""]:
    cov = jax.lax.stop_gradient(system.obs_cov)
    return jnp.finfo(cov.dtype).eps * jnp.max(diagonal(cov) / diagonal(cholesky(cov)) ** 2)


def whitened(
    system: StateSpace, data: Observations
) -> tuple[StateSpace, Observations, Float[Array, ""]]:
    """The system and data with unit independent errors, and the log Jacobian of that change."""
    periods, series = data.values.shape
    cov = system.obs_cov
    design = system.design
    values = net_values(system, data)
    if data.observed is None and cov.ndim == 2 and design.ndim == 2:
        root = cholesky(cov)
        design = solve_lower(root, design)
        values = solve_lower(root, values.T).T
    else:
        seen = data.mask
        cov = jnp.broadcast_to(cov, (periods, series, series))
        root = cholesky(cov * outer(seen, seen) + jax.vmap(jnp.diag)(1 - seen))
        design = jnp.broadcast_to(design, (periods, series, system.n_states)) * seen[..., None]
        design = solve_lower(root, design)
        values = solve_lower(root, values[..., None])[..., 0]
    scales = jnp.broadcast_to(diagonal(root), values.shape)
    unit = jnp.ones(series, values.dtype)
    white = system.replace(
        design=design, obs_var=unit, obs_cov=None, obs_intercept=None, exact=(), n_loaded=None
    )
    return white, Observations(values, data.observed, None), -jnp.log(scales).sum()
