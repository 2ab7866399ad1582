"""The cells of a fit with AR errors, from the quasi-differences of its estimated system."""

from functools import cached_property

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Int, PyTree

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.gaussian import Gaussian
from ssfactor.kalman import StateSpace
from ssfactor.models.custom._structure import CustomStructure
from ssfactor.models.results._cells import Cells, SmoothedStates

_states_from = jit(kalman.states_from)


class Estimated(eqx.Module):
    """Stands in for a user's function: the system that it gave at the estimates."""

    system: StateSpace

    def __call__(self, params: PyTree) -> StateSpace:
        return self.system


class ReducedCells(Cells):
    """Each series' forecast takes a reduced system of its own.

    They are all made from the estimated one. The user's function would be traced again for each,
    and may have changed since the fit.
    """

    def system(self, count: int) -> kalman.Packed:
        before = self.posterior.system
        if (found := super().system(count)) is not before:
            self._last_reduced = {}
        return found

    def narrowed(self, count: int, masks: list[np.ndarray], kept: list[int]) -> CustomStructure:
        """Rows after the sample only fill up a shape, unless `system` has been asked for them."""
        known = self.posterior.system
        system = known.at(np.minimum(np.arange(count), min(known.n_periods, count) - 1))
        return CustomStructure(Estimated(system), (), system.ar_errors).narrowed(masks, kept)

    def _unseen(self, column: int, rows: Int[np.ndarray, " cells"]) -> Gaussian:
        self.system(int(rows[-1]) + 1)
        return super()._unseen(column, rows)

    @cached_property
    def smoothed(self) -> SmoothedStates:
        periods = len(self.sample.values)
        count = kalman.rounded_up(periods)
        structure = self.narrowed(count, [~np.isnan(self.sample.values)], [])
        with jax.enable_x64():
            smoothed = kalman.smoothed_states(*self._reduced(structure, count))
            if not np.asarray(smoothed.identified)[:periods].all():
                return super().smoothed
            data = self.sample.observations(count)
            found = _states_from(structure(self.params), structure.gaps, data, smoothed.mean)
        states, signal = (np.array(array)[:periods] for array in found)
        return SmoothedStates(states, np.ones(states.shape, bool), signal)
