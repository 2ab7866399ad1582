"""Slow series in a system that describes all series row by row.

A model says how a slow series x would move if it were seen in every row. What is seen is

    y[t] = w[0] x[t] + w[1] x[t-1] + ...,

in the last row of each of its periods. So the state gains x's noise and its lags, and y is exact.
"""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.data import Panel, lag_weights
from ssfactor.errors import InputError
from ssfactor.kalman import Initial, StateSpace

_MOST_STATES = 160  # that slow series may add


class Aggregation(eqx.Module):
    """The positions of the slow series, and their weights, each scaled to length one."""

    series: tuple[int, ...] = eqx.field(static=True)
    weights: tuple[tuple[float, ...], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, panel: Panel) -> Self | None:
        """None if no series is a sum over several rows."""
        found = {}
        spans = panel.spans
        codes = panel.codes
        for name, kind in panel.aggregation.items():
            if len(weights := lag_weights(spans[name], codes[name], kind)) > 1:
                found[panel.names.index(str(name))] = weights / np.linalg.norm(weights)
        if (states := sum(map(len, found.values()))) > _MOST_STATES:
            raise InputError(
                f"The {len(found)} quarterly or annual series would add {states} states, and the "
                f"limit is {_MOST_STATES}. Select the few that matter, such as the target."
            )
        return (
            cls(tuple(found), tuple(tuple(w.tolist()) for w in found.values())) if found else None
        )

    def __call__(self, system: StateSpace) -> StateSpace:
        if system.obs_var is None:
            raise InputError("A system with quarterly or annual series needs `obs_var`.")
        system = jax.tree.map(jnp.asarray, system.dense())
        slow = np.array(self.series)
        old = system.n_states
        sizes = [len(weights) for weights in self.weights]
        added = sum(sizes)
        noises = old + np.cumsum([0, *sizes[:-1]])
        identity = np.eye(old + added, dtype=system.design.dtype)

        design = _widened(system.design, added, 1)
        latent = design[..., slow, :] + identity[noises]
        lags = np.setdiff1d(np.arange(old, old + added), noises)
        shift = np.zeros_like(identity)
        summed = np.zeros_like(identity[noises])
        shift[lags, lags - 1] = ~np.isin(lags - 1, noises)
        for row, first, weights in zip(summed, noises, self.weights, strict=True):
            row[first + 1 : first + len(weights)] = weights[1:]
        newest = np.array([weights[:1] for weights in self.weights], identity.dtype)

        noise = system.obs_var[..., slow]
        noise_cov = noise[..., None] * identity[noises]
        noise_cov = identity[noises].T @ noise_cov
        # A row's `state_cov` holds the next row's shocks.
        next_noise = jnp.roll(noise_cov, -1, 0) if noise.ndim == 2 else noise_cov
        exact = system.exact
        shift_mean = system.state_intercept
        result = system.replace(
            design=design.at[..., slow, :].set(newest * latent + summed),
            obs_var=system.obs_var.at[..., slow].set(0),
            obs_intercept=self._summed(system.obs_intercept),
            transition=_widened(system.transition, added, 2)
            + shift
            + identity[noises + 1].T @ latent,
            state_cov=_widened(system.state_cov, added, 2) + next_noise,
            state_intercept=None if shift_mean is None else _widened(shift_mean, added, 1),
            exact=_with_exact(exact, self.series, system.n_series),
            signals=None,
        )
        initial = system.initial
        mask = None
        if initial.has_diffuse:
            flat = np.isin(np.arange(old, old + added), lags)
            xp: Any = np if initial.traced_mask is None else jnp
            mask = xp.concatenate([initial.mask(old), flat])
        if initial.mean is None:
            return result.replace(initial=Initial.stationary(mask))
        first_noise = noise_cov[0] if noise.ndim == 2 else noise_cov
        law = _widened(initial.mean, added, 1), _widened(initial.cov, added, 2) + first_noise
        if not initial.has_diffuse:
            shocks = _widened(system.at(0).state_cov, added, 2) + first_noise
            law = _run_in(result.at(0).replace(state_cov=shocks), law, max(sizes) - 1)
        return result.replace(initial=Initial.known(*law, mask))

    def _summed(self, intercept: Any) -> Any:
        if intercept is None:
            return None
        rows = jnp.atleast_2d(intercept)
        for column, weights in zip(self.series, self.weights, strict=True):
            earlier = np.maximum(np.arange(len(rows))[:, None] - np.arange(len(weights)), 0)
            rows = rows.at[:, column].set(rows[earlier, column] @ np.array(weights, rows.dtype))
        return rows.reshape(intercept.shape)

    def latent(
        self, values: Float[np.ndarray, "periods series"], spans: np.ndarray
    ) -> Float[np.ndarray, "periods series"]:
        """A rough x, to start an estimation from: level within each period."""
        rough = values.copy()
        for column, weights in zip(self.series, self.weights, strict=True):
            ends = np.flatnonzero(~np.isnan(values[:, column]))[:, None]
            rows = np.maximum(ends - np.arange(spans[column]), 0)
            rough[rows, column] = values[ends, column] / sum(weights)
        return rough


def _run_in(first: StateSpace, law: tuple[Array, Array], rows: int) -> tuple[Array, Array]:
    """Take a known start for that of so many rows earlier, which fills the states that are lags.

    A stationary law stays what it was.
    """
    shift = 0 if first.state_intercept is None else first.state_intercept

    def step(_: Any, law: tuple[Array, Array]) -> tuple[Array, Array]:
        cov = first.transition @ law[1] @ first.transition.T + first.state_cov
        return first.transition @ law[0] + shift, cov

    return jax.lax.fori_loop(0, rows, step, law)


def _widened(array: Array, added: int, axes: int) -> Array:
    return jnp.pad(array, [(0, 0)] * (array.ndim - axes) + [(0, added)] * axes)


def _with_exact(exact: Any, slow: tuple[int, ...], count: int) -> Any:
    if isinstance(exact, tuple):
        return tuple(sorted({*exact, *slow}))
    return None if exact is None else min(exact + len(slow), count)
