"""One run of the filter, kept for all that a fit is asked."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ssfactor.compiling import jit, quick_jit
from ssfactor.gaussian import JointNormal
from ssfactor.kalman import square_root, structured
from ssfactor.kalman._choice import choose_method, task_for
from ssfactor.kalman._correlated import errors_as_states
from ssfactor.kalman._gaps import SerialErrors
from ssfactor.kalman._guard import guarded
from ssfactor.kalman._inputs import promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._packing import Packed
from ssfactor.kalman._padding import padded, rounded_up
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered
from ssfactor.kalman._system import Initial, StateSpace
from ssfactor.kalman._tasks import Task
from ssfactor.kalman.conditioning import JointLaw, Span, Start, around, law_in, warn_if_imprecise
from ssfactor.kalman.tools._analysis import errors_of
from ssfactor.kalman.tools._contribution import contribution_of, ratio_of
from ssfactor.kalman.tools._states import smoothed_states
from ssfactor.kalman.tools._updates import Predicted, applies, directions, updates_of
from ssfactor.kalman.univariate import Belief

# Up to this many cells × states², the plain filter runs in less time than a fast one compiles.
_LITTLE = 2**23
# Forecasts and nowcasts need the covariances of the last rows alone.
_KEPT_ROWS = 12  # before the last with data
_KEPT_NUMBERS = 2**15  # or as many rows as these fill
_FEW = 4  # states to each direction that the series see
_LARGE = 2**22  # periods × states², from which a run of the filter is worth sparing

_around = quick_jit(around)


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


class FilterRun:
    """What some data say about a valid system's states and other cells, in NumPy.

    The filter runs when first needed, and once more if a covariance of an early row is.
    Without `once`, many such systems are expected, and the filter is worth optimising.

    Attributes:
        system: It may be exchanged for the same one over more periods.
        last: The last row with data.
    """

    def __init__(self, system: StateSpace | Packed, data: Observations, once: bool = True) -> None:
        self.system = Packed.of(system)
        self._data = data
        self._once = once
        self._by_blocks: dict[int, Belief | None] = {}
        seen = np.ones(data.n_periods) if data.observed is None else np.any(data.observed, axis=1)
        self.last = int(np.flatnonzero(seen).max(initial=0))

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

    def state(self, row: int) -> JointNormal:
        """The law of a row's state, given the data up to it."""
        if row < self._kept.since:
            self._kept = self._filtered(since=0)
        kept = self._kept
        flat = None if kept.diffuse_cov is None else kept.diffuse_cov[row - kept.since]
        return JointNormal.of(kept.mean[row], kept.cov[row - kept.since], flat)

    def go_on_from(self, earlier: "FilterRun", row: int) -> None:
        """Spare a large filter the rows before this one, whose filtered states are `earlier`'s."""
        if not (self._is_large and applies(self.system.outline)):
            return
        old = earlier._kept
        if not old.since < row < self._data.n_periods:
            return
        step = self.system.at(row - 1)
        state = earlier.state(row - 1).semidefinite().mapped(step.transition)
        drift = 0 if step.state_intercept is None else step.state_intercept
        first = Initial.known(state.mean + drift, state.cov + step.state_cov)
        rest = slice(row, self._data.n_periods)
        later = FilterRun(self.system.at(rest).replace(initial=first), self._data.at(rest))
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
        return max(self.last - rows, 0)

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

    def law(
        self,
        span: Span,
        series: Int[np.ndarray, " series"],
        serial: tuple[SerialErrors, Observations] | None = None,
    ) -> JointLaw:
        """The joint law of some series' cells in a span. The arguments are those of `law_in`."""
        system = self.system.at(span.rows(self.system.n_periods))
        found = jax.device_get(
            law_in(span, system, self._start(span.since), self._data, series, serial)
        )
        law = found.result
        if not found.is_trusted:
            mean, identified = self._smoothed(span)
            with jax.enable_x64():
                law = jax.device_get(_around(law, mean, bool(identified.all())))
        warn_if_imprecise(law)
        return law

    def _start(self, row: int) -> Start:
        if row == 0:
            return Start()
        outline = self.system.outline
        if choose_method(outline) == "structured" and outline.obs_cov is None:
            if row not in self._by_blocks:
                self._by_blocks = {row: self._predicted_by_blocks(row)}
            if self._by_blocks[row] is not None:
                return Start(predicted=self._by_blocks[row])
        mean, cov, flat = self.state(row - 1)
        root = np.pad(flat, ((0, 0), (0, len(flat) - flat.shape[1]))) if flat.any() else None
        return Start(filtered=Belief(mean, cov, root))  # type: ignore[arg-type]

    def _predicted_by_blocks(self, row: int) -> Belief | None:
        """None if the blocks' filter loses its digits, or leaves a diffuse state open."""
        system, data = self.padded()
        earlier = data.at(slice(row)).blank_up_to(data.n_periods)
        with jax.enable_x64():
            found = jax.device_get(_state_after(system, earlier, np.int32(row - 1)))
        mean, cov = found.result
        return Belief(mean, cov, None) if found.is_usable else None

    def _smoothed(self, span: Span) -> tuple[np.ndarray, ...]:
        """The states' means, and which are identified, by the whole sample's guarded smoother."""
        end = span.since + span.length
        whole = Span(0, 0, rounded_up(end))
        system = self.system.at(whole.rows(self.system.n_periods)[1:])
        with jax.enable_x64():
            system = system if system.obs_cov is None else _with_error_states(system)
            found = smoothed_states(system, whole.cut(self._data, whole.length))
        return tuple(np.asarray(part)[span.since : end] for part in found)


@jit
def _with_error_states(system: StateSpace) -> StateSpace:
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
