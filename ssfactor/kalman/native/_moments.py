"""The filter and the smoother."""

import jax.numpy as jnp

from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._twins import twins
from ssfactor.kalman.native._calls import Scan, call, prepared


def kalman_filter(
    scan: Scan[Filtered], system: StateSpace, data: Observations
) -> Rounded[Filtered]:
    """For a system without diffuse states."""
    return twins(_filtered, scan, *prepared(system, data), cpu_only=True)


def kalman_smoother(
    scan: Scan[Smoothed], system: StateSpace, data: Observations
) -> Rounded[Smoothed]:
    """If the data leave a diffuse state open, the error is infinite and the result is useless."""
    return twins(_smoothed, scan, *prepared(system, data), cpu_only=True)


def _filtered(system: StateSpace, data: Observations) -> Rounded[Filtered]:
    mean = (data.n_periods, system.n_states)
    cov = (*mean, system.n_states)
    shapes = [(data.n_periods,), mean, cov, mean, cov]
    value, parts = call("kalman_filter", system, data, shapes)
    return Rounded(Filtered(value.result, *parts), value.error)


def _smoothed(system: StateSpace, data: Observations) -> Rounded[Smoothed]:
    mean = (data.n_periods, system.n_states)
    cov = (*mean, system.n_states)
    cells = data.values.shape
    value, parts = call("kalman_smoother", system, data, [mean, cov, cells, cells, mean, cov])
    identified = jnp.ones(mean, bool)
    return Rounded(Smoothed(value.result, parts[0], parts[1], identified, *parts[2:]), value.error)
