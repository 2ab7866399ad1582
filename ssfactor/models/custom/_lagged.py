"""The cells of a model whose system reads lags of its own series.

Past the data those lags are forecasts, and in a gap they are estimates. With L[t] a row's lags,
and D[t] their distance from a central path, the system is linearised as

    y[t]   = d + Z a[t] + G D[t] + e[t],       G = ∂(d + Z a) / ∂L,
    a[t+1] = c + T a[t] + K D[t] + u[t],       K = ∂(c + T a) / ∂L,

with the state (a, e, D). The central path is the smoothed mean of that system, found by iteration.
Past the data it is the iterated forecast. The law is exact if the lags have constant coefficients,
and right to first order otherwise.
"""

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, PyTree

from ssfactor import kalman
from ssfactor.compiling import jit, traced_once
from ssfactor.errors import InputError
from ssfactor.kalman import Initial, Observations, StateSpace
from ssfactor.models.frame._sample import Sample, padded
from ssfactor.models.frame._structure import Structure
from ssfactor.models.results._cells import Cells, SmoothedSignal

_SETTLED = 1e-9  # the central path's last change, in standard deviations of the data
_MOST_ROUNDS = 100  # besides one for each row past the data


class _Central(NamedTuple):
    """The linearised system for the rows up to `end`, and its smoothed states."""

    end: int
    run: kalman.FilterRun
    smoothed: SmoothedSignal


class LaggedCells(Cells):
    """Its `run` is the likelihood's, which leaves out the rows whose lags are missing."""

    sample: Sample

    def whole_run(self, end: int) -> kalman.FilterRun:
        return self.central(end).run

    def central(self, end: int) -> _Central:
        """For the sample's rows, and at least up to `end`. The longest so far is kept."""
        end = max(end, len(self.values))
        if "_central" not in vars(self) or self._central.end < end:  # type: ignore[has-type]
            self._require_unchanged()
            self._likelihood.structure.require_inputs(self.params, self.sample, end)
            with jax.enable_x64(), traced_once():
                self._central: _Central = self._iterated(end)
        return self._central

    @cached_property
    def smoothed(self) -> SmoothedSignal:
        """Before the first row that has its lags, there is no signal."""
        mean, identified, signal = (part[: len(self.values)] for part in self.central(0).smoothed)
        own = self.run.system.outline.n_states
        errors = mean[:, own : own + signal.shape[1]]
        has_begun = np.arange(len(mean))[:, None] >= self.sample.first_with_lags
        return SmoothedSignal(
            mean[:, :own], identified[:, :own], np.where(has_begun, signal - errors, np.nan)
        )

    def _iterated(self, end: int) -> _Central:
        sample = self.sample
        count = kalman.rounded_up(end)
        structure = self._likelihood.structure.for_sample(sample, count)
        known = padded(self.values, count, np.nan)
        is_live = (np.arange(count) >= sample.first_with_lags) & (np.arange(count) < end)
        data = Observations.of(np.where(is_live[:, None], known, np.nan))
        spread = np.nanstd(sample.values, axis=0)
        path = sample.carried_forward(known)
        states = np.zeros((count, self.run.system.outline.n_states))
        for _ in range(_MOST_ROUNDS + end - len(self.values)):
            periods = dataclasses.replace(structure.periods, lags=sample.lags_of(path))
            around = dataclasses.replace(structure, periods=periods), self.params
            system = jax.device_get(_linearised(*around, path, states, is_live))
            mean, identified = jax.device_get(kalman.smoothed_states(system, data))
            signal = system.obs_intercept + np.einsum("tij,tj->ti", system.design, mean)
            if not np.isfinite(signal[is_live]).all():
                break
            moved = np.where(is_live[:, None] & np.isnan(known), signal, path)
            centre = mean[:, : states.shape[1]]
            shift = np.einsum("tij,tj->ti", system.design[..., : states.shape[1]], centre - states)
            change = np.maximum(np.abs(moved - path), np.abs(shift) * is_live[:, None])
            if (change <= _SETTLED * (spread + np.abs(path))).all():
                run = kalman.FilterRun(system, data.at(slice(len(self.values))))
                return _Central(end, run, SmoothedSignal(mean, identified, signal))
            path = moved
            states = centre
        last = sample.panel.dates(end)[-1]
        raise InputError(
            f"The iterated forecasts up to {last} do not settle on a finite path. Ask for fewer "
            "steps, or check that the lags' coefficients are not explosive."
        )


@jit
def _linearised(
    structure: Structure,
    params: PyTree,
    path: Float[Array, "periods series"],
    states: Float[Array, "periods states"],
    is_live: Bool[Array, " periods"],
) -> StateSpace:
    periods: Any = structure.periods
    count, depth, series = periods.lags.shape
    size = states.shape[1]
    width = depth * series

    def by_period(array: Any, *shape: int) -> Array:
        return jnp.broadcast_to(0.0 if array is None else array, (count, *shape))

    def system_at(shift: Float[Array, " width"]) -> StateSpace:
        """Each row reads its own lags alone, so one shift of them all gives every row's slopes."""
        lags = periods.lags + shift.reshape(depth, series)
        return dataclasses.replace(structure, periods=dataclasses.replace(periods, lags=lags))(
            params
        ).dense()

    def means(shift: Float[Array, " width"]) -> tuple[Array, Array]:
        system = system_at(shift)
        seen = (system.design @ states[..., None])[..., 0]
        following = (system.transition @ states[..., None])[..., 0]
        return (
            by_period(system.obs_intercept, series) + seen,
            by_period(system.state_intercept, size) + following,
        )

    system = system_at(jnp.zeros(width))
    live = is_live[:, None, None]
    on_series, on_states = (jnp.where(live, x, 0) for x in jax.jacfwd(means)(jnp.zeros(width)))
    intercept = by_period(system.obs_intercept, series)
    errors = by_period(jnp.eye(series), series, series)
    design = jnp.concatenate([by_period(system.design, series, size), errors, on_series], axis=2)
    own = by_period(system.transition, size, size), jnp.zeros((count, size, series)), on_states
    older = jnp.eye(width - series, size + series + width, size + series)
    transition = jnp.concatenate(
        [
            jnp.concatenate(own, axis=2),
            jnp.zeros_like(design),
            jnp.where(live, design, 0),
            by_period(older, *older.shape),
        ],
        axis=1,
    )
    newest = jnp.where(is_live[:, None], intercept - path, 0)
    drift = jnp.hstack([by_period(system.state_intercept, size), 0 * newest, newest])
    noise = system.obs_var[..., None] * errors if system.obs_cov is None else system.obs_cov
    noise = by_period(noise, series, series)
    none = jnp.zeros((width, width))
    shocks = by_period(system.state_cov, size, size), jnp.concatenate([noise[1:], noise[-1:]])
    first = kalman.started_at(system, jnp.zeros(size)).initial
    return StateSpace(
        design=design,
        obs_var=jnp.zeros(series),
        obs_intercept=intercept,
        transition=transition,
        state_cov=jax.vmap(block_diag, (0, 0, None))(*shocks, none),
        state_intercept=jnp.pad(drift, ((0, 0), (0, width - series))),
        initial=Initial.known(
            jnp.pad(first.mean, (0, series + width)),
            block_diag(first.cov, noise[0], none),
            diffuse=np.pad(system.initial.mask(size), (0, series + width)),
        ),
        exact=series,
    )
