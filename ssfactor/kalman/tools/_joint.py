"""One run of the filter, and from it the joint law of a series' missing cells."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ssfactor.compiling import jit
from ssfactor.gaussian import Conditional, Gaussian
from ssfactor.kalman import square_root, structured
from ssfactor.kalman._choice import choose_method, task_for
from ssfactor.kalman._correlated import errors_as_states
from ssfactor.kalman._guard import guarded
from ssfactor.kalman._inputs import promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._packing import Packed
from ssfactor.kalman._padding import padded
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered
from ssfactor.kalman._system import Initial, StateSpace
from ssfactor.kalman._tasks import Task
from ssfactor.kalman.tools._analysis import errors_of
from ssfactor.kalman.tools._chains import Link, chain, stacked, step_back, steps_of
from ssfactor.kalman.tools._contribution import contribution_of, ratio_of
from ssfactor.kalman.tools._updates import Predicted, applies, directions, updates_of

Rows = Int[np.ndarray, " cells"]

# Up to this many cells × states², the plain filter runs in less time than a fast one compiles.
_LITTLE = 2**23
# Forecasts and nowcasts need the covariances of the last rows alone.
_KEPT_ROWS = 12  # before the last with data
_KEPT_NUMBERS = 2**15  # or as many rows as these fill
_FEW = 4  # states to each direction that the series see
_LARGE = 2**22  # periods × states², from which a run of the filter is worth sparing


class _Kept(NamedTuple):
    """What is kept of a run of the filter. The covariances begin with the row `since`."""

    loglik: float
    loglik_by_period: Float[np.ndarray, " periods"]
    mean: Float[np.ndarray, "periods states"]
    identified: Bool[np.ndarray, "periods states"]
    since: int
    cov: Float[np.ndarray, "rows states states"]
    diffuse_cov: Float[np.ndarray, "rows states states"] | None
    predicted: Predicted | None  # of a large system whose series see few directions


class Posterior:
    """What some data say about a valid system's states and other cells, in NumPy.

    The filter runs when first needed, and once more if a covariance of an early row is.
    Without `once`, many such systems are expected, and the filter is worth optimising.

    Attributes:
        system: It may be exchanged for the same one over more periods.
    """

    def __init__(self, system: StateSpace | Packed, data: Observations, once: bool = True) -> None:
        self.system = Packed.of(system)
        self._data = data
        self._once = once
        seen = np.ones(data.n_periods) if data.observed is None else np.any(data.observed, axis=1)
        self._last = int(np.flatnonzero(seen).max(initial=0))

    def padded(self) -> tuple[StateSpace, Observations]:
        """The system and the data, in a shape that samples of about this length share."""
        return padded(self.system, self._data)

    @property
    def loglik(self) -> float:
        return self._kept.loglik

    @property
    def filtered_mean(self) -> Float[np.ndarray, "periods states"]:
        """NaN while a state is flat. Correlated errors follow the system's own states."""
        return np.where(self._kept.identified, self._kept.mean, np.nan)

    def state(self, row: int) -> Gaussian:
        """The law of a row's state, given the data up to it."""
        if row < self._kept.since:
            self._kept = self._filtered(since=0)
        kept = self._kept
        flat = None if kept.diffuse_cov is None else kept.diffuse_cov[row - kept.since]
        return Gaussian.of(kept.mean[row], kept.cov[row - kept.since], flat)

    def go_on_from(self, earlier: "Posterior", row: int) -> None:
        """Spare a large filter the rows before this one, whose filtered states are `earlier`'s."""
        if not (self._is_large and applies(self.system.outline)):
            return
        old = earlier._kept
        if not old.since < row < self._data.n_periods:
            return
        (step,) = steps_of(_between(self.system, row - 1, row), 1)
        state = earlier.state(row - 1)
        # Where states are known exactly, rounding leaves some variances just below zero.
        variances, axes = np.linalg.eigh(state.cov)
        root = step.slope @ axes * np.sqrt(np.maximum(variances, 0))
        first = Initial.known(step.shift + step.slope @ state.mean, root @ root.T + step.cov)
        rest = slice(row, self._data.n_periods)
        later = Posterior(self.system.at(rest).replace(initial=first), self._data.at(rest))
        new = later._filtered(since=0)
        since = max(self._first_kept, old.since)
        cov = np.concatenate([old.cov[: row - old.since], new.cov])
        self._kept = _Kept(
            loglik=float(old.loglik_by_period[:row].sum() + new.loglik),
            loglik_by_period=np.concatenate([old.loglik_by_period[:row], new.loglik_by_period]),
            mean=np.vstack([old.mean[:row], new.mean]),
            identified=np.vstack([old.identified[:row], new.identified]),
            since=since,
            cov=cov[since - old.since :].copy(),
            diffuse_cov=None,
            predicted=None,
        )

    def standardized_errors(self) -> Float[np.ndarray, "periods series"]:
        return self._by_period(errors_of)

    def contribution(self, series: Sequence[int]) -> Float[np.ndarray, "periods states"]:
        return self._by_period(contribution_of, series)

    def variance_ratio(
        self, series: Sequence[int], autocovariance: str, count: int
    ) -> Float[np.ndarray, "periods count"]:
        """For the first `count` states."""
        needs_shocks = autocovariance == "model"
        return self._by_period(ratio_of, series, autocovariance, count, needs_shocks=needs_shocks)

    def _by_period(
        self, function: Any, *arguments: Any, needs_shocks: bool = False
    ) -> Float[np.ndarray, "periods columns"]:
        """With the filter's predictions at hand, `state_cov` need not be filled in."""
        predicted = self._kept.predicted if self._keeps_predictions else None
        system, data = (
            self.padded() if predicted is None else padded(self.system.outline, self._data)
        )
        with jax.enable_x64():
            updates = updates_of(system, data, predicted)
            if predicted is not None and (needs_shocks or updates is None):
                system, data = self.padded()
            found = function(system, data, updates, *arguments)
        return np.asarray(found)[: self._data.n_periods]

    @property
    def _keeps_predictions(self) -> bool:
        system = self.system.outline
        return self._is_large and applies(system) and _FEW * directions(system) <= system.n_states

    @property
    def _is_large(self) -> bool:
        return self._once and self._data.n_periods * self.system.outline.n_states**2 > _LARGE

    @cached_property
    def _kept(self) -> _Kept:
        return self._filtered(self._first_kept)

    @property
    def _first_kept(self) -> int:
        rows = max(_KEPT_ROWS, _KEPT_NUMBERS // self.system.outline.n_states**2)
        return max(self._last - rows, 0)

    def _filtered(self, since: int) -> _Kept:
        system, data = self.padded()
        plain = self._once and self._data.values.size * system.n_states**2 <= _LITTLE
        scan = _plain_filter if plain else _filter
        with jax.enable_x64():
            task = task_for("kalman_filter", system, data)
            is_native = task.native and system.obs_cov is None
            first = dataclasses.replace(task, early=False) if is_native else scan
            run = guarded(first, _stable_filter, system, data, lenient=True)
        run = jax.device_get(run)
        count = self._data.n_periods
        mean = run.filtered_mean[:count]
        flat = run.filtered_diffuse_cov
        identified = np.ones(mean.shape, bool)
        if flat is not None:
            identified = np.diagonal(flat[:count], axis1=1, axis2=2) == 0
            flat = flat[since:count].copy()
        cov = run.filtered_cov[since:count].copy()
        predicted = Predicted.of(system, run) if self._keeps_predictions else None
        by_period = run.loglik_by_period[:count]
        return _Kept(float(run.loglik), by_period, mean, identified, since, cov, flat, predicted)

    def law(self, series: int, rows: Rows) -> Gaussian:
        """The law of the cells of one series in some rising rows, in which it is missing.

        If the system varies, it must reach to the last of them.
        """
        pivot, state = self._pivot(int(rows[0]))
        first, end = min(pivot, int(rows[0])), max(pivot, int(rows[-1])) + 1
        system = _between(self.system, first, end)
        wanted, steps = set(rows.tolist()), steps_of(system, end - first)
        design = np.broadcast_to(
            np.asarray(system.design)[..., series, :], (end - first, len(state.mean))
        )

        def links(periods: Iterable[int], backwards: bool) -> Iterator[Link]:
            for t in periods:
                step: Conditional | None
                if backwards:
                    step = step_back(self.state(t), steps[t - first])
                else:
                    step = steps[t - first - 1] if t > pivot else None
                yield Link(step, design[t - first] if t in wanted else None)

        past, past_slopes = chain(state, links(range(pivot - 1, first - 1, -1), True))
        future, future_slopes = chain(state, links(range(pivot, end), False))
        slopes, count = np.vstack([past_slopes[::-1], future_slopes]), len(past.mean)
        cells = system.replace(state_cov=None, transition=None).at(rows - first)
        cov = slopes @ state.cov @ slopes.T + np.eye(len(rows)) * cells.obs_var[..., series]
        cov[:count, :count] += past.cov[::-1, ::-1]
        cov[count:, count:] += future.cov
        mean = np.concatenate([past.mean[::-1], future.mean])
        if cells.obs_intercept is not None:
            mean = mean + cells.obs_intercept[..., series]
        return Gaussian(mean, cov, stacked([*past.flat[::-1], *future.flat]))

    def _pivot(self, first: int) -> tuple[int, Gaussian]:
        """A row with no data after it, and its state's law."""
        pivot = min(max(self._last, first), self._data.n_periods - 1)
        outline = self.system.outline
        by_blocks = choose_method(outline) == "structured" and outline.obs_cov is None
        if by_blocks and first > self._last and self._after_the_data is not None:
            return self._last + 1, self._after_the_data
        return pivot, self.state(pivot)

    @cached_property
    def _after_the_data(self) -> Gaussian | None:
        """None if the blocks' filter loses its digits, or leaves a diffuse state open."""
        with jax.enable_x64():
            found = jax.device_get(_state_after(*self.padded(), np.int32(self._last)))
        return Gaussian.of(*found.result) if found.is_usable else None


def _between(whole: Packed, first: int, end: int) -> StateSpace:
    """Some periods of the system, dense, in NumPy, and with independent errors."""
    system = whole.at(slice(first, end))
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
