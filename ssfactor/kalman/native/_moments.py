"""The filter, the smoother and the simulation smoother."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._correlated import own_filtered, own_smoothed
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Drawn, Filtered, Smoothed, obs_disturbances
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._twins import twins
from ssfactor.kalman.native._calls import Scan, call, prepared

Normals = Float[Array, "draws periods states+series"]


def kalman_filter(
    scan: Scan[Filtered], system: StateSpace, data: Observations, fallback: bool, early: bool = True
) -> Rounded[Filtered]:
    """Without `early`, the error leaves out the periods in which diffuse states are first seen."""
    found = twins(partial(_filtered, fallback, early), scan, *prepared(system, data), cpu_only=True)
    return Rounded(own_filtered(found.result, system.n_states), found.error)


def kalman_smoother(
    scan: Scan[Smoothed], system: StateSpace, data: Observations, fallback: bool
) -> Rounded[Smoothed]:
    found = twins(partial(_smoothed, fallback), scan, *prepared(system, data), cpu_only=True)
    return Rounded(own_smoothed(found.result, system.n_states), found.error)


def simulation_smoother(
    scan: Callable[[StateSpace, Observations, Normals], Drawn],
    system: StateSpace,
    data: Observations,
    normals: Normals,
) -> Drawn:
    """For independent errors. A period's normals make the shocks to its state, then its errors."""
    return twins(_drawn, scan, *prepared(system, data), normals.astype(float), cpu_only=True)


def _filtered(
    fallback: bool, early: bool, system: StateSpace, data: Observations
) -> Rounded[Filtered]:
    mean = (data.n_periods, system.n_states)
    cov = (*mean, system.n_states)
    has_flat = system.initial.has_diffuse
    moments = [mean, cov, cov if has_flat else (0,)]
    shapes = [(data.n_periods,), *moments, *moments, (1,)]
    value, parts = call("kalman_filter", system, data, shapes, fallback)
    by_period = parts[0]
    predicted = parts[1:4]
    filtered = parts[4:7]
    early_error = parts[7]
    flats = (predicted[2], filtered[2]) if has_flat else (None, None)
    result = Filtered(
        value.result, by_period, predicted[0], predicted[1], filtered[0], filtered[1], *flats
    )
    return Rounded(result, value.error + early * early_error[0])


def _smoothed(fallback: bool, system: StateSpace, data: Observations) -> Rounded[Smoothed]:
    by_state = (data.n_periods, system.n_states)
    by_pair = (*by_state, system.n_states)
    shapes = [by_state, by_state, by_pair, data.values.shape, by_state, by_pair]
    value, parts = call("kalman_smoother", system, data, shapes, fallback)
    mean, flat, cov, signal_var, shock, shock_cov = parts
    if system.initial.has_diffuse:
        on_diagonal = jnp.eye(system.n_states, dtype=bool)[None]
        cov = jnp.where(on_diagonal & (flat != 0)[:, None], jnp.inf, cov)
    errors = obs_disturbances(system, data.masked(), mean, signal_var)
    result = Smoothed(value.result, mean, cov, flat == 0, *errors, shock, shock_cov)
    return Rounded(result, value.error)


def _drawn(system: StateSpace, data: Observations, normals: Normals) -> Drawn:
    by_state = (data.n_periods, system.n_states)
    shapes = [(len(normals), *by_state), by_state]
    value, (states, flat) = call("simulation_smoother", system, data, shapes, True, normals)
    return Drawn(states, flat == 0, jnp.isfinite(value.result) & value.is_usable)
