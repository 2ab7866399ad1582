"""How much of the filtered state is due to some of the series (Boldrini and Hillebrand, 2015).

The filter is linear in the data: filtered[t] = carry[t] @ filtered[t-1] + gain[t] @ y[t], apart
from intercepts. Their equations (13) to (19) are this recursion written out as sums.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman import univariate
from ssfactor.kalman._correlated import errors_as_states
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._numerics import matvec, outer, reciprocal
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._paths import Data
from ssfactor.kalman._results import net_values
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.tools._updates import Gains, Updates, updates_of

_LONGEST_STRETCH = 16  # periods


def contribution(
    system: StateSpace, y: Data, series: int | Sequence[int]
) -> Float[Array, "periods states"]:
    """The part of each filtered state that comes from some series, net of their intercepts.

    This is equation (13) of Boldrini and Hillebrand (2015).

    Args:
        system: The state-space system.
        y: The data, periods by series, with NaN where missing.
        series: The positions of one series or several.
    """
    data = checked(system, y)
    return contribution_of(system, data, updates_of(system, data), series)


def contribution_of(
    system: StateSpace, data: Observations, updates: Updates | None, series: int | Sequence[int]
) -> Float[Array, "periods states"]:
    """The same, for a system and data that have been checked."""
    chosen = _chosen(series, system.n_series)
    return _contribution(system, data, updates and updates.gains(), chosen)


def variance_ratio(
    system: StateSpace,
    y: Data,
    series: int | Sequence[int],
    autocovariance: Literal["sample", "model"] = "sample",
) -> Float[Array, "periods states"]:
    """The variance of that contribution over the variance of the filtered state: their (19).

    Sample autocovariances are those of the demeaned data, with zero in the missing cells, over
    the number of observations. The ratio is zero where the filtered state does not vary.

    Args:
        system: The state-space system.
        y: The data, periods by series, with NaN where missing.
        series: The positions of one series or several.
        autocovariance: Take the data's from the sample, or from the model.
    """
    data = checked(system, y)
    return ratio_of(system, data, updates_of(system, data), series, autocovariance, system.n_states)


def ratio_of(
    system: StateSpace,
    data: Observations,
    updates: Updates | None,
    series: int | Sequence[int],
    autocovariance: str,
    count: int,
) -> Float[Array, "periods count"]:
    """The same for the first `count` states, of a system and data that have been checked."""
    if autocovariance not in ("sample", "model"):
        raise InputError(f'`autocovariance` is "sample" or "model", not {autocovariance!r}.')
    if autocovariance == "model" and system.initial.has_diffuse:
        raise InputError('A diffuse start implies no autocovariances; use autocovariance="sample".')
    variances = _sample_variances if autocovariance == "sample" else _model_variances
    chosen = _chosen(series, system.n_series)
    return _ratio(variances, system, data, updates and updates.gains(), chosen, count)


@jit
def _ratio(
    variances: Any,
    system: StateSpace,
    data: Observations,
    gains: Gains | None,
    chosen: Bool[Array, " series"],
    count: int,
) -> Float[Array, "periods count"]:
    part, total = variances(*_prepared(system, data, gains), chosen, count)
    return part * reciprocal(total, total > 0)


def _chosen(series: int | Sequence[int], n_series: int) -> Bool[np.ndarray, " series"]:
    positions = np.atleast_1d(series)
    if positions.dtype.kind not in "iu" or not np.all(
        (-n_series <= positions) & (positions < n_series)
    ):
        raise InputError(f"`series` must be positions among the {n_series} series, not {series!r}.")
    return np.isin(np.arange(n_series), positions % n_series)


def _prepared(
    system: StateSpace, data: Observations, gains: Gains | None
) -> tuple[StateSpace, Observations, Gains]:
    """In one precision, with independent errors, and with the scan's gains if none are known."""
    system, data = promoted(system, data)
    system = errors_as_states(system)
    if gains is not None:
        return system, data, gains
    in_turn = univariate.forward(system, data).innovations.gain
    design = jnp.broadcast_to(system.design, in_turn.shape)

    def undo(undone: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        gain = cell[0] - matvec(undone, cell[0])
        return undone + outer(gain, cell[1]), gain

    nothing = jnp.zeros((data.n_periods, system.n_states, system.n_states), in_turn.dtype)
    cells = in_turn.swapaxes(0, 1), design.swapaxes(0, 1)
    undone, joint = jax.lax.scan(undo, nothing, cells, reverse=True)
    return system, data, Gains(None, jnp.moveaxis(joint, 0, -1), undone)


def _updated(
    system: StateSpace,
    gains: Gains,
    period: Int[Array, ""],
    previous: Float[Array, "states columns"],
    news: Float[Array, "directions columns"],
) -> Float[Array, "states columns"]:
    """Filtered states, from those of the period before and the weighted data."""
    transition = system.transition
    predicted = (transition[period - 1] if transition.ndim == 3 else transition) @ previous
    change = news - gains.undone[period] @ predicted
    return predicted + (change if gains.reach is None else gains.reach[period] @ change)


@jit
def _contribution(
    system: StateSpace, data: Observations, gains: Gains | None, chosen: Bool[Array, " series"]
) -> Float[Array, "periods states"]:
    plain, data, gains = _prepared(system, data, gains)
    news = matvec(jnp.asarray(gains.weights), net_values(plain, data) * chosen[None])

    def period(previous: Array, t: Array) -> tuple[Array, Array]:
        current = _updated(plain, gains, t, previous, news[t, :, None])
        return current, current[: system.n_states, 0]

    nothing = jnp.zeros((plain.n_states, 1), news.dtype)
    return jax.lax.scan(period, nothing, jnp.arange(data.n_periods))[1]


def _sample_variances(
    system: StateSpace, data: Observations, gains: Gains, chosen: Bool[Array, " series"], count: int
) -> Float[Array, "2 periods count"]:
    """Of the chosen series' part, and of the whole.

    A quadratic form in sample autocovariances is a sum of squares: that of the filter applied to
    every shift of the data. Over a stretch of periods the filter is one matrix, from the state
    before it and the weighted data in it. So all shifts advance by one product a stretch.
    """
    periods, directions, _ = gains.weights.shape
    states = system.n_states
    seen = jnp.maximum(data.mask.sum(0, keepdims=True), 1)
    values = net_values(system, data)
    centred = ((values - values.sum(0, keepdims=True) / seen) * data.mask / jnp.sqrt(seen)).T
    # This length makes the product cheapest for each period.
    length = min(max(int(states / math.sqrt(directions * count)), 1), _LONGEST_STRETCH)
    width = states + length * directions
    used = jnp.stack([chosen, jnp.ones_like(chosen)])[None]
    blank = jnp.zeros((directions, 2, 2 * periods), values.dtype)

    def period(matrix: Array, t: Array) -> tuple[Array, Any]:
        place = states + t % length * directions
        slot = jnp.arange(width)[None] == place + jnp.arange(directions)[:, None]
        t = jnp.minimum(t, periods - 1)  # the last stretch may run past the data
        matrix = _updated(system, gains, t, matrix, slot.astype(values.dtype))
        news = (gains.weights[t][:, None] * used) @ centred
        shifted = jax.lax.dynamic_update_slice_in_dim(blank, news, periods - 1 - t, axis=2)
        return matrix, (matrix[:count], shifted)

    def stretch(shifts: Array, times: Array) -> tuple[Array, Array]:
        identity = jnp.eye(states, width, dtype=values.dtype)
        matrix, (rows, news) = jax.lax.scan(period, identity, times)
        inputs = jnp.vstack([shifts, news.reshape(length * directions, -1)])
        wanted = (rows.reshape(-1, width) @ inputs).reshape(length, count, 2, -1)
        return matrix @ inputs, jnp.sum(wanted**2, axis=-1)

    times = jnp.arange(periods + -periods % length).reshape(-1, length)
    variances = jax.lax.scan(stretch, jnp.zeros((states, 4 * periods), values.dtype), times)[1]
    return jnp.moveaxis(variances.reshape(-1, count, 2)[:periods], -1, 0)


def _model_variances(
    system: StateSpace, data: Observations, gains: Gains, chosen: Bool[Array, " series"], count: int
) -> Float[Array, "2 periods count"]:
    """The true state and the filtered one form a joint system, with a covariance recursion."""
    states = system.n_states
    identity = jnp.eye(states, dtype=system.design.dtype)
    zero = jnp.zeros_like(identity)

    def variances(used: Array) -> Array:
        def period(joint: Array, inputs: Any) -> tuple[Array, Array]:
            varying, t = inputs
            now = system.replace(**varying)
            carry = _updated(system, gains, t, identity, jnp.zeros_like(gains.undone[t]))
            gain = gains.weights[t] * used[None]
            gain = gain if gains.reach is None else gains.reach[t] @ gain
            observe = jnp.block([[identity, zero], [gain @ now.design, carry]])
            noise = (gain * now.obs_var[None]) @ gain.T
            joint = observe @ joint @ observe.T + jnp.pad(noise, (states, 0))
            move = jnp.block([[now.transition, zero], [zero, identity]])
            following = move @ joint @ move.T + jnp.pad(now.state_cov, (0, states))
            return following, jnp.diag(joint)[states : states + count]

        first = jnp.pad(start_of(system).cov, (0, states))
        return jax.lax.scan(period, first, (system.varying(), jnp.arange(data.n_periods)))[1]

    return jax.vmap(variances)(jnp.stack([chosen, jnp.ones_like(chosen)]))
