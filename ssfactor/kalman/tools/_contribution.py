"""How much of the filtered state is due to some of the series (Boldrini and Hillebrand, 2015).

The filter is linear in the data: filtered[t] = carry[t] @ filtered[t-1] + gain[t] @ y[t], apart
from intercepts. Their equations (13) to (19) are this recursion written out as sums.
"""

from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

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
    return _contribution(system, checked(system, y), _chosen(series, system.n_series))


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
    if autocovariance not in ("sample", "model"):
        raise InputError(f'`autocovariance` is "sample" or "model", not {autocovariance!r}.')
    if autocovariance == "model" and system.initial.has_diffuse:
        raise InputError('A diffuse start implies no autocovariances; use autocovariance="sample".')
    variances = _sample_variances if autocovariance == "sample" else _model_variances
    return _ratio(variances, system, checked(system, y), _chosen(series, system.n_series))


@jit
def _ratio(variances: Any, system: StateSpace, data: Observations, chosen: Array) -> Array:
    part, total = variances(system, data, chosen)
    return (part * reciprocal(total, total > 0))[:, : system.n_states]


def _chosen(series: int | Sequence[int], n_series: int) -> Bool[np.ndarray, " series"]:
    positions = np.atleast_1d(series)
    if positions.dtype.kind not in "iu" or not np.all(
        (-n_series <= positions) & (positions < n_series)
    ):
        raise InputError(f"`series` must be positions among the {n_series} series, not {series!r}.")
    return np.isin(np.arange(n_series), positions % n_series)


def _weights(
    system: StateSpace, data: Observations
) -> tuple[Float[Array, "periods states states"], Float[Array, "periods states series"]]:
    """The carry and the gain of every period."""
    periods, states = data.n_periods, system.n_states
    gains = univariate.forward(system, data).innovations.gain
    design = jnp.broadcast_to(system.design, gains.shape)

    def undo(link: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        gain = matvec(link, cell[0])
        return link - outer(gain, cell[1]), gain

    identity = jnp.broadcast_to(jnp.eye(states, dtype=gains.dtype), (periods, states, states))
    link, joint = jax.lax.scan(
        undo, identity, (gains.swapaxes(0, 1), design.swapaxes(0, 1)), reverse=True
    )
    previous = jnp.roll(jnp.broadcast_to(system.transition, link.shape), 1, axis=0)
    return link @ previous, jnp.moveaxis(joint, 0, -1)


@jit
def _contribution(system: StateSpace, data: Observations, chosen: Array) -> Array:
    system, data = promoted(system, data)
    carry, gain = _weights(errors_as_states(system), data)
    news = matvec(gain, net_values(system, data) * chosen[None])

    def period(previous: Array, inputs: Any) -> tuple[Array, Array]:
        current = inputs[0] @ previous + inputs[1]
        return current, current

    return jax.lax.scan(period, jnp.zeros_like(news[0]), (carry, news))[1][:, : system.n_states]


def _sample_variances(system: StateSpace, data: Observations, chosen: Array) -> tuple[Array, Array]:
    # A quadratic form in sample autocovariances is a sum of squares: that of the filter applied
    # to every shift of the data. All shifts advance together, one product a period.
    system, data = promoted(system, data)
    weights = _weights(errors_as_states(system), data)
    count = jnp.maximum(data.mask.sum(0, keepdims=True), 1)
    values = net_values(system, data)
    centred = ((values - values.sum(0, keepdims=True) / count) * data.mask / jnp.sqrt(count)).T
    periods = data.n_periods

    def period(shifts: Array, inputs: Any) -> tuple[Array, Array]:
        carry, gain = inputs
        news = jnp.stack([gain * chosen[None], gain]) @ centred[None]
        shifts = carry[None] @ jnp.roll(shifts, 1, axis=-1) + jnp.pad(
            news, ((0, 0), (0, 0), (0, periods))
        )
        return shifts, jnp.sum(shifts**2, axis=-1)

    shifts = jnp.zeros((2, weights[0].shape[1], 2 * periods), values.dtype)
    variances = jax.lax.scan(period, shifts, weights)[1]
    return variances[:, 0], variances[:, 1]


def _model_variances(system: StateSpace, data: Observations, chosen: Array) -> tuple[Array, Array]:
    # The true state and the filtered one form a joint linear system with a covariance recursion.
    system, data = promoted(system, data)
    system = errors_as_states(system)
    states, weights = system.n_states, _weights(system, data)
    identity = jnp.eye(states, dtype=system.design.dtype)
    zero = jnp.zeros_like(identity)

    def variances(used: Array) -> Array:
        def period(joint: Array, inputs: Any) -> tuple[Array, Array]:
            varying, (carry, gain) = inputs
            now, gain = system.replace(**varying), gain * used[None]
            observe = jnp.block([[identity, zero], [gain @ now.design, carry]])
            noise = (gain * now.obs_var[None]) @ gain.T
            joint = observe @ joint @ observe.T + jnp.pad(noise, (states, 0))
            move = jnp.block([[now.transition, zero], [zero, identity]])
            return move @ joint @ move.T + jnp.pad(now.state_cov, (0, states)), jnp.diag(joint)[
                states:
            ]

        first = jnp.pad(start_of(system).cov, (0, states))
        return jax.lax.scan(period, first, (system.varying(), weights))[1]

    part, total = jax.vmap(variances)(jnp.stack([chosen, jnp.ones_like(chosen)]))
    return part, total
