"""What a fit says about the cells of its sample, and about those after it.

Forecasts, nowcasts and the backtest's predictions are all the joint law of some missing cells.
"""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, PyTree

from ssfactor import kalman
from ssfactor.compiling import is_own, jit
from ssfactor.data import marked_cells
from ssfactor.errors import DataWarning, warn
from ssfactor.gaussian import JointNormal
from ssfactor.limits import require_memory
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import BaseSample, padded
from ssfactor.models.frame._structure import ReducedStructure
from ssfactor.models.results._joint import Joint, Rows, Sums


class SmoothedSignal(NamedTuple):
    """What a fit keeps of the smoother's results. The signal is in the system's units."""

    mean: Float[np.ndarray, "periods states"]
    identified: Bool[np.ndarray, "periods states"]
    signal: Float[np.ndarray, "periods series"]


class _Reduction(NamedTuple):
    """The filter of the quasi-differences, and what those were made from."""

    run: kalman.FilterRun
    serial: tuple[kalman.SerialErrors, kalman.Observations]


@jit
def _reduced(structure: ReducedStructure, params: PyTree, data: kalman.Observations) -> Any:
    return structure.reduced(params, data), structure.serial_errors(params)


class Cells:
    """The system at the constrained `params`, given a sample. Results are in the user's units."""

    def __init__(
        self,
        likelihood: Likelihood,
        params: PyTree,
        system: kalman.Packed,
        sample: BaseSample,
        require_unchanged: Callable[[], None],
    ) -> None:
        self._require_unchanged = require_unchanged
        self._likelihood = likelihood
        self.params = params
        self.sample = sample
        self.values = sample.values
        self._masks = [~np.isnan(sample.values)]
        in_backtest = likelihood.data.n_periods > len(sample.values)
        self.run = kalman.FilterRun(system, likelihood.data, once=not in_backtest)
        self._reductions: dict[int, _Reduction] = {}

    def with_values(self, values: Float[np.ndarray, "periods series"]) -> Self:
        """The same system given other values, in its own units. Its variances stay as they are."""
        data = self._likelihood.data
        data = kalman.Observations.of(
            padded(values, data.n_periods, np.nan), data.moments is not None
        )
        likelihood = dataclasses.replace(self._likelihood, data=data)
        other = type(self)(
            likelihood, self.params, self.run.system, self.sample, self._require_unchanged
        )
        other.values = padded(values, len(self.values), np.nan)
        other._masks = [*self._masks, ~np.isnan(other.values)]
        return other

    def system(self, count: int) -> kalman.Packed:
        """The system for at least `count` periods. The longest so far is kept."""
        structure = self._likelihood.structure
        covered = self.run.system.n_periods
        if count > len(self.sample.values) and np.isfinite(covered):
            structure.require_inputs(self.params, self.sample, count)
        if count > covered:
            self._require_unchanged()
            longer = Likelihood.of(structure, None, self.sample, count)
            system = longer.described(self.params, self.sample).system
            if not is_own(structure):  # the library's own are valid in any period
                with jax.enable_x64():
                    kalman.check_system(system.first(count), count)
            self.run.system = system
        return self.run.system

    def joint(self, wanted: Mapping[int, Rows], since: int | None = None) -> Joint:
        """The joint law of these columns, at least in these rows of each and from `since` on."""
        first, end = self.reach(wanted, since)
        run, serial = self._reduction(end) if self.is_reduced else (self.whole_run(end), None)
        span = kalman.Span.of(first, end, run.last)
        outline = run.system.outline
        require_room(span, outline.n_states, outline.n_series, len(wanted))
        law = run.law(span, np.array(list(wanted)), serial)
        return Joint(law, span.since, list(wanted), self.sample.units, serial)

    def whole_run(self, end: int) -> kalman.FilterRun:
        """The filter of all the data, with every state, and a system for the rows up to `end`."""
        self.system(end)
        return self.run

    def net(self) -> Float[np.ndarray, "periods series"]:
        """The values less any intercepts that follow the data, such as a predictor's excess."""
        intercept = self.run.system.outline.obs_intercept
        is_moving = intercept is not None and intercept.ndim == 2
        return self.values - intercept[: len(self.values)] if is_moving else self.values

    def informing(self) -> list[int]:
        """The columns that `joint` must be asked for, if all the data are to inform the others."""
        return []

    def layout(self, joint: Joint) -> tuple[Any, ...]:
        """Laws with the same layout make their draws from the same random numbers."""
        return joint.since, joint.law.system.design.shape[-2:]

    def law(self, name: str, rows: Rows, joint: Joint | None = None) -> JointNormal:
        """The joint law of a series, as modelled, in some rising rows. What was seen is certain."""
        column = self.sample.series.index(name)
        count = int(rows[-1]) + 1
        scaling = self.sample.units
        mean = padded(self.values[:, column], count, np.nan)[rows]
        mean = scaling.mean[column] + scaling.sd[column] * mean
        cov = np.zeros((len(rows),) * 2)
        flat = np.zeros((len(rows), 0))
        if (unseen := np.isnan(mean)).any():
            each = Sums(column, rows[unseen], np.eye(unseen.sum()))
            law = (joint or self.joint({column: each.rows})).moments([each])
            flat = np.zeros((len(rows), law.flat.shape[1]))
            mean[unseen], cov[np.ix_(unseen, unseen)], flat[unseen] = law
        return JointNormal(mean, cov, flat)

    def reach(self, wanted: Mapping[int, Rows], since: int | None = None) -> tuple[int, int]:
        """The rows that the law must span. An AR error goes on from its series' previous value."""
        first = len(self.values) if since is None else since
        end = 1
        for column, rows in wanted.items():
            if len(rows):
                seen = np.flatnonzero(~np.isnan(self.values[: rows[0] + 1, column]))
                first = min(first, seen[-1] if self.is_reduced and len(seen) else rows[0])
                end = max(end, rows[-1] + 1)
        return int(first), int(end)

    def _reduction(self, end: int) -> _Reduction:
        count = kalman.rounded_up(max(end, self._likelihood.data.n_periods))
        if count not in self._reductions:
            is_standardized = self._likelihood.data.moments is not None
            data = kalman.Observations.of(padded(self.values, count, np.nan), is_standardized)
            with jax.enable_x64():
                small, errors = jax.device_get(_reduced(self.narrowed(count), self.params, data))
            self._reductions = {count: _Reduction(kalman.FilterRun(*small), (errors, data))}
        return self._reductions[count]

    @cached_property
    def reduced_states(self) -> Float[np.ndarray, "periods states"]:
        """The smoothed states of the reduced system, whose first ones are the whole system's."""
        with jax.enable_x64():
            smoothed = kalman.smoothed_states(*self._reduction(0).run.padded())
        return np.array(smoothed.mean)[: len(self.values)]

    @property
    def is_reduced(self) -> bool:
        structure = self._likelihood.structure
        return isinstance(structure, ReducedStructure) and structure.is_reduced

    def narrowed(self, count: int) -> ReducedStructure:
        """The reduced structure for so many periods."""
        return self._likelihood.structure.for_sample(self.sample, count).narrowed(self._masks)

    def stationary(self, name: str, rows: Rows) -> JointNormal:
        """The same in stationary units, which for a series modelled as a rate are its changes."""
        own, weights = self.stationary_sums(name, rows)
        return self.law(name, own).mapped(weights)

    def stationary_mean(self, name: str, row: int) -> float:
        """One such value's mean alone."""
        column = self.sample.series.index(name)
        rows, weights = self.stationary_sums(name, np.array([row]))
        return (weights @ self.joint({column: rows}).mean(column, rows)).item()

    def stationary_sums(
        self, name: str, rows: Rows
    ) -> tuple[Rows, Float[np.ndarray, "values cells"]]:
        """The modelled cells that some stationary values are made of, and their weights."""
        if not self.sample.differenced[self.sample.series.index(name)]:
            return rows, np.eye(len(rows))
        before = np.maximum(rows - 1, 0)
        both = np.union1d(before, rows)
        return both, 1.0 * (rows[:, None] == both) - (before[:, None] == both)

    def signal(self) -> Float[np.ndarray, "periods series"]:
        """The smoothed signal in stationary units; NaN where it is not identified."""
        identified = self.smoothed.identified
        signal = self.sample.units.mean + self.sample.units.sd * self.smoothed.signal
        # A sum of states can be identified where its terms are not.
        doubtful = np.isnan(self.sample.values) & ~identified.all(1, keepdims=True)
        wanted = {column: np.flatnonzero(own) for column, own in enumerate(doubtful.T) if own.any()}
        if wanted:
            joint = self.joint(wanted)
            for column, rows in wanted.items():
                signal[rows[~joint.identified(column, rows)], column] = np.nan
        if not self.sample.differenced.any():
            return signal
        # The first change is from the period before the sample, and is expected to be none without.
        history = self.sample.modelled.with_history().stationary().to_numpy()
        before = history[-len(signal) - 1] if len(history) > len(signal) else signal[0]
        changes = np.diff(signal, axis=0, prepend=[np.where(np.isnan(before), signal[0], before)])
        return np.where(self.sample.differenced, changes, signal)

    @cached_property
    def smoothed(self) -> SmoothedSignal:
        system, data = self.run.padded()
        with jax.enable_x64():
            mean, identified = jax.device_get(kalman.smoothed_states(system, data))
        signal = (np.asarray(system.design) @ mean[..., None])[..., 0]
        if system.obs_intercept is not None:
            signal = signal + system.obs_intercept
        found = SmoothedSignal(mean, identified, signal)
        return jax.tree.map(lambda array: array[: len(self.sample.values)], found)

    def smoothed_variances(
        self, readout: Float[np.ndarray, "sums states"]
    ) -> Float[np.ndarray, "periods sums"]:
        """Of some sums of the states, to draw. This runs the whole smoother, so keep them."""
        system, data = self.run.padded()
        with jax.enable_x64():
            smoothed = kalman.rough_smoother(system, data)
        cov = np.asarray(smoothed.cov)[: len(self.sample.values)]
        return np.sum(readout @ cov * readout, axis=-1)


def require_room(span: kalman.Span, states: int, columns: int, series: int) -> None:
    numbers = span.past * states * (3 * columns + 6 * states) + span.length * (states + 8 * series)
    require_memory(numbers, f"The joint law of {series} series over {span.length} periods")


def warn_of_unidentified(unknown: pd.DataFrame) -> None:
    """`unknown` marks, by date and name, what the data leave open."""
    if unknown.to_numpy().any():
        message = f"The data do not identify {marked_cells(unknown)}: there is no estimate."
        warn(message, DataWarning)
