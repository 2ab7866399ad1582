"""What a fit says about the cells of its sample, and about those after it.

Forecasts, nowcasts and the backtest's predictions are all the joint law of some missing cells.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, PyTree

from ssfactor import kalman
from ssfactor.compiling import is_own, jit
from ssfactor.data import marked_cells
from ssfactor.errors import DataWarning, warn
from ssfactor.gaussian import Gaussian
from ssfactor.kalman import StateSpace
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import BaseSample, padded
from ssfactor.models.frame._structure import ReducedStructure


class SmoothedStates(NamedTuple):
    """What a fit keeps of the smoother's results. The signal is in the system's units."""

    mean: Float[np.ndarray, "periods states"]
    identified: Bool[np.ndarray, "periods states"]
    signal: Float[np.ndarray, "periods series"]


@jit
def _reduced(
    structure: ReducedStructure, params: PyTree, data: kalman.Observations
) -> tuple[StateSpace, kalman.Observations]:
    return structure.reduced(params, data)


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
        in_backtest = likelihood.data.n_periods > len(sample.values)
        self.posterior = kalman.Posterior(system, likelihood.data, once=not in_backtest)
        self._last_reduced: dict[tuple[int, int], tuple[kalman.Posterior, np.ndarray]] = {}

    def system(self, count: int) -> kalman.Packed:
        """The system for at least `count` periods. The longest so far is kept."""
        structure = self._likelihood.structure
        covered = self.posterior.system.n_periods
        if count > len(self.sample.values) and np.isfinite(covered):
            structure.require_inputs(self.params, self.sample, count)
        if count > covered:
            self._require_unchanged()
            longer = Likelihood.of(structure, None, self.sample, count)
            system = longer.described(self.params, self.sample).system
            if not is_own(structure):  # the library's own are valid in any period
                with jax.enable_x64():
                    kalman.check_system(system.first(count), count)
            self.posterior.system = system
        return self.posterior.system

    def law(self, name: str, rows: Int[np.ndarray, " cells"]) -> Gaussian:
        """The joint law of a series, as modelled, in some rising rows. What was seen is certain."""
        column, count = self.sample.series.index(name), int(rows[-1]) + 1
        mean = padded(self.sample.values[:, column], count, np.nan)[rows]
        cov, flat = np.zeros((len(rows),) * 2), np.zeros((len(rows), 0))
        if (unseen := np.isnan(mean)).any():
            law = self._unseen(column, rows[unseen])
            flat = np.zeros((len(rows), law.flat.shape[1]))
            mean[unseen], cov[np.ix_(unseen, unseen)], flat[unseen] = law
        centre, sd = self.sample.units.mean[column], self.sample.units.sd[column]
        return Gaussian(centre + sd * mean, sd**2 * cov, sd * flat)

    def _unseen(self, column: int, rows: Int[np.ndarray, " cells"]) -> Gaussian:
        count = int(rows[-1]) + 1
        if not self.is_reduced:
            self.system(count)
            return self.posterior.law(column, rows)
        key = column, kalman.rounded_up(max(count, self._likelihood.data.n_periods))
        if key not in self._last_reduced:
            structure = self.narrowed(key[1], [~np.isnan(self.sample.values)], [column])
            found = self._reduced(structure, key[1])
            offsets = np.broadcast_to(structure.left_out(), (key[1], len(self.sample.series)))
            self._last_reduced = {key: (kalman.Posterior(*found), offsets)}
        posterior, offsets = self._last_reduced[key]
        law = posterior.law(column, rows)
        return law._replace(mean=law.mean + offsets[rows, column])

    def _reduced(self, structure: ReducedStructure, count: int) -> Any:
        with jax.enable_x64():
            return jax.device_get(_reduced(structure, self.params, self.sample.observations(count)))

    @cached_property
    def reduced_states(self) -> Float[np.ndarray, "periods states"]:
        """The smoothed states of the reduced system, whose first ones are the whole system's."""
        count = kalman.rounded_up(self._likelihood.data.n_periods)
        found = self._reduced(self.narrowed(count, [~np.isnan(self.sample.values)], []), count)
        with jax.enable_x64():
            return np.array(kalman.smoothed_states(*found).mean)[: len(self.sample.values)]

    @property
    def is_reduced(self) -> bool:
        structure = self._likelihood.structure
        return isinstance(structure, ReducedStructure) and structure.is_reduced

    def narrowed(self, count: int, masks: list[np.ndarray], kept: list[int]) -> ReducedStructure:
        """The reduced structure for so many periods."""
        return self._likelihood.structure.for_sample(self.sample, count).narrowed(masks, kept)

    def stationary(self, name: str, rows: Int[np.ndarray, " cells"]) -> Gaussian:
        """The same in stationary units, which for a series modelled as a rate are its changes."""
        if not self.sample.differenced[self.sample.series.index(name)]:
            return self.law(name, rows)
        before = np.maximum(rows - 1, 0)
        both = np.union1d(before, rows)
        return self.law(name, both).mapped(
            1.0 * (rows[:, None] == both) - (before[:, None] == both)
        )

    def signal(self) -> Float[np.ndarray, "periods series"]:
        """The smoothed signal in stationary units; NaN where it is not identified."""
        identified = self.smoothed.identified
        signal = self.sample.units.mean + self.sample.units.sd * self.smoothed.signal
        # A sum of states can be identified where its terms are not.
        doubtful = np.isnan(self.sample.values) & ~identified.all(1, keepdims=True)
        for column in np.flatnonzero(doubtful.any(0)):
            rows = np.flatnonzero(doubtful[:, column])
            signal[rows[~self.law(self.sample.series[column], rows).identified], column] = np.nan
        if not self.sample.differenced.any():
            return signal
        # The first change is from the period before the sample, and is expected to be none without.
        history = self.sample.modelled.with_history().stationary().to_numpy()
        before = history[-len(signal) - 1] if len(history) > len(signal) else signal[0]
        changes = np.diff(signal, axis=0, prepend=[np.where(np.isnan(before), signal[0], before)])
        return np.where(self.sample.differenced, changes, signal)

    @cached_property
    def smoothed(self) -> SmoothedStates:
        system, data = self.posterior.padded()
        with jax.enable_x64():
            mean, identified = jax.device_get(kalman.smoothed_states(system, data))
        signal = (np.asarray(system.design) @ mean[..., None])[..., 0]
        if system.obs_intercept is not None:
            signal = signal + system.obs_intercept
        found = SmoothedStates(mean, identified, signal)
        return jax.tree.map(lambda array: array[: len(self.sample.values)], found)

    def smoothed_variances(
        self, readout: Float[np.ndarray, "sums states"]
    ) -> Float[np.ndarray, "periods sums"]:
        """Of some sums of the states, to draw. This runs the whole smoother, so keep them."""
        system, data = self.posterior.padded()
        with jax.enable_x64():
            smoothed = kalman.rough_smoother(system, data)
        cov = np.asarray(smoothed.cov)[: len(self.sample.values)]
        return np.sum(readout @ cov * readout, axis=-1)


def warn_of_unidentified(unknown: pd.DataFrame) -> None:
    """`unknown` marks, by date and name, what the data leave open."""
    if unknown.to_numpy().any():
        message = f"The data do not identify {marked_cells(unknown)}: there is no estimate."
        warn(message, DataWarning)
