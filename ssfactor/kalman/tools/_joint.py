"""The joint law of a series' missing cells, in the sample and after it.

Given the data, the states are a Markov chain in either direction from the last row with data:

    forwards    a[t+1] = c[t] + T[t] a[t] + u[t], which is the filter over missing rows;
    backwards   a[t] given a[t+1] and the data up to t, as in Rauch, Tung and Striebel (1965).

The chains run in NumPy, because each request has a length of its own and would be compiled anew.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ssfactor.compiling import jit
from ssfactor.gaussian import Conditional, Gaussian, carried
from ssfactor.kalman import square_root, structured
from ssfactor.kalman._choice import choose_method, task_for
from ssfactor.kalman._correlated import errors_as_states
from ssfactor.kalman._guard import guarded
from ssfactor.kalman._inputs import promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._padding import padded
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._tasks import Task

Rows = Int[np.ndarray, " cells"]

# Up to this many cells × states², the plain filter runs in less time than a fast one compiles.
_LITTLE = 2**23


class Posterior:
    """What some data say about a system's other cells. The filter runs once, when first needed.

    Without `once`, many such systems are expected, and the filter is worth optimising.
    """

    def __init__(self, system: StateSpace, data: Observations, once: bool = True) -> None:
        self._system, self._data, self._once = system, data, once
        seen = np.ones(data.n_periods) if data.observed is None else np.any(data.observed, axis=1)
        self._last = int(np.flatnonzero(seen).max(initial=0))

    @cached_property
    def padded(self) -> tuple[StateSpace, Observations]:
        """The system and the data, in a shape that samples of about this length share."""
        return padded(self._system, self._data)

    @cached_property
    def filtered(self) -> Filtered:
        """In NumPy. Correlated errors follow the system's own states."""
        with jax.enable_x64():
            plain = self._once and self._data.values.size * self._system.n_states**2 <= _LITTLE
            task = task_for("kalman_filter", *self.padded)
            scan = _plain_filter if plain else _filter
            is_native = task.native and self._system.obs_cov is None
            run = guarded(
                dataclasses.replace(task, early=False) if is_native else scan,
                _stable_filter,
                *self.padded,
                lenient=True,
            )
        count = self._data.n_periods
        return jax.tree.map(lambda x: x[:count] if x.ndim else x, jax.device_get(run))

    def law(self, series: int, rows: Rows, longer: StateSpace | None = None) -> Gaussian:
        """The law of the cells of one series in some rising rows, in which it is missing.

        If the system varies and the rows go past the data, `longer` is the system up to the last.
        """
        pivot, state = self._pivot(int(rows[0]))
        first, end = min(pivot, int(rows[0])), max(pivot, int(rows[-1])) + 1
        system = _between(self._system if longer is None else longer, first, end)
        wanted, steps = set(rows.tolist()), _steps(system, end - first)
        design = np.broadcast_to(
            np.asarray(system.design)[..., series, :], (end - first, len(state.mean))
        )

        def links(periods: Iterable[int], backwards: bool) -> Iterator[_Link]:
            for t in periods:
                step: Conditional | None
                if backwards:
                    step = _backwards(self._state(t), steps[t - first])
                else:
                    step = steps[t - first - 1] if t > pivot else None
                yield _Link(step, design[t - first] if t in wanted else None)

        past, past_slopes = _chain(state, links(range(pivot - 1, first - 1, -1), True))
        future, future_slopes = _chain(state, links(range(pivot, end), False))
        slopes, count = np.vstack([past_slopes[::-1], future_slopes]), len(past.mean)
        cells = system.replace(state_cov=None, transition=None).at(rows - first)
        cov = slopes @ state.cov @ slopes.T + np.eye(len(rows)) * cells.obs_var[..., series]
        cov[:count, :count] += past.cov[::-1, ::-1]
        cov[count:, count:] += future.cov
        mean = np.concatenate([past.mean[::-1], future.mean])
        if cells.obs_intercept is not None:
            mean = mean + cells.obs_intercept[..., series]
        return Gaussian(mean, cov, _stacked([*past.flat[::-1], *future.flat]))

    def _pivot(self, first: int) -> tuple[int, Gaussian]:
        """A row with no data after it, and its state's law."""
        pivot = min(max(self._last, first), self._data.n_periods - 1)
        by_blocks = choose_method(self._system) == "structured" and self._system.obs_cov is None
        if not by_blocks or first <= self._last or self._after_the_data is None:
            return pivot, self._state(pivot)
        return self._last + 1, self._after_the_data

    @cached_property
    def _after_the_data(self) -> Gaussian | None:
        """None if the blocks' filter loses its digits, or leaves a diffuse state open."""
        with jax.enable_x64():
            found = jax.device_get(_state_after(*self.padded, np.int32(self._last)))
        return Gaussian.of(*found.result) if found.is_usable else None

    def _state(self, row: int) -> Gaussian:
        run = self.filtered
        flat = (
            None if run.filtered_diffuse_cov is None else np.asarray(run.filtered_diffuse_cov[row])
        )
        return Gaussian.of(
            np.asarray(run.filtered_mean[row]), np.asarray(run.filtered_cov[row]), flat
        )


class _Link(NamedTuple):
    """One period of a chain: how its state follows from the one before, and the cell to read."""

    step: Conditional | None
    readout: Float[np.ndarray, " states"] | None


def _steps(system: StateSpace, count: int) -> list[Conditional]:
    """For each period, the next state given this one."""
    size = system.n_states
    shift = np.zeros(size) if system.state_intercept is None else system.state_intercept
    parts = (system.transition, (size, size)), (shift, (size,)), (system.state_cov, (size, size))
    slopes, shifts, covs = (np.broadcast_to(part, (count, *shape)) for part, shape in parts)
    return [
        Conditional(*row, np.zeros((size, 0))) for row in zip(slopes, shifts, covs, strict=True)
    ]


def _backwards(filtered: Gaussian, forwards: Conditional) -> Conditional:
    step = filtered.reversed(forwards.slope, forwards.cov)
    return step._replace(shift=step.shift - step.slope @ forwards.shift)


def _chain(
    start: Gaussian, links: Iterable[_Link]
) -> tuple[Gaussian, Float[np.ndarray, "cells states"]]:
    """The cells' law, less the covariance inherited from `start`, and their slopes on it."""
    mean, flat, size = start.mean, start.flat, len(start.mean)
    slope, cov, with_state = np.eye(size), np.zeros((size, size)), np.zeros((0, size))
    means, slopes, flats, covs = [], [], [], []
    for step, readout in links:
        if step is not None:
            mean, slope = step.shift + step.slope @ mean, step.slope @ slope
            cov, flat = step.slope @ cov @ step.slope.T + step.cov, step.directions(flat)
            with_state = with_state @ step.slope.T
        if readout is not None:
            with_state = np.vstack([with_state, readout @ cov])
            means.append(readout @ mean)
            slopes.append(readout @ slope)
            flats.append(carried(readout[None], flat)[0])
            covs.append(with_state @ readout)
    lower = _stacked(covs)
    law = Gaussian(np.array(means), lower + np.tril(lower, -1).T, _stacked(flats))
    return law, np.reshape(slopes, (len(means), size))


def _stacked(rows: list[np.ndarray]) -> Float[np.ndarray, "rows longest"]:
    """Rows of different lengths, filled up with zeros."""
    matrix = np.zeros((len(rows), max(map(len, rows), default=0)))
    for filled, row in zip(matrix, rows, strict=True):
        filled[: len(row)] = row
    return matrix


def _between(system: StateSpace, first: int, end: int) -> StateSpace:
    """Some periods of the system, dense, in NumPy, and with independent errors."""
    system = system.at(slice(first, end))
    if (
        system.obs_cov is None
        and isinstance(system.transition, np.ndarray)
        and isinstance(system.state_cov, np.ndarray)
    ):
        return system
    with jax.enable_x64():
        return jax.device_get(_dense(system))


@jit
def _dense(system: StateSpace) -> StateSpace:
    return errors_as_states(system.dense())


def _filter(system: StateSpace, data: Observations) -> Rounded[Filtered]:
    plain = errors_as_states(promoted(system, data)[0])
    return Task("kalman_filter", choose_method(plain))(plain, data)


def _plain_filter(system: StateSpace, data: Observations) -> Rounded[Filtered]:
    return Task("kalman_filter", "univariate")(errors_as_states(promoted(system, data)[0]), data)


def _stable_filter(system: StateSpace, data: Observations) -> Rounded[Filtered]:
    system, data = promoted(system, data)
    return square_root.kalman_filter(errors_as_states(system), data, early=False)


@jit
def _state_after(system: StateSpace, data: Observations, last: Any) -> Rounded[Any]:
    return structured.state_after(*promoted(system, data, keep_blocks=True), last)
