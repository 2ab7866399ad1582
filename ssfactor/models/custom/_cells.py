"""The cells of a fit with AR errors, from the quasi-differences of its estimated system."""

from collections.abc import Mapping
from functools import cached_property

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.kalman import StateSpace
from ssfactor.models.custom._structure import CustomStructure
from ssfactor.models.results._cells import Cells, SmoothedSignal
from ssfactor.models.results._joint import Joint, Rows

_states_from = jit(kalman.states_from)


class Estimated(eqx.Module):
    """Stands in for a user's function: the system that it gave at the estimates."""

    system: StateSpace

    def __call__(self, params: PyTree) -> StateSpace:
        return self.system


class ReducedCells(Cells):
    """The reduced systems are all made from the estimated one.

    The user's function would be traced again for each, and may have changed since the fit.
    """

    def system(self, count: int) -> kalman.Packed:
        before = self.run.system
        if (found := super().system(count)) is not before:
            self._reductions = {}
        return found

    def narrowed(self, count: int) -> CustomStructure:
        """Rows after the sample only fill up a shape, unless `system` has been asked for them."""
        known = self.run.system
        system = known.at(np.minimum(np.arange(count), min(known.n_periods, count) - 1))
        return CustomStructure(Estimated(system), (), system.ar_errors).narrowed(self._masks)

    def joint(self, wanted: Mapping[int, Rows], since: int | None = None) -> Joint:
        self.system(self.reach(wanted)[1])
        return super().joint(wanted, since)

    @cached_property
    def smoothed(self) -> SmoothedSignal:
        periods = len(self.values)
        run, (errors, data) = self._reduction(0)
        with jax.enable_x64():
            smoothed = kalman.smoothed_states(*run.padded())
            if not np.asarray(smoothed.identified)[:periods].all():
                return super().smoothed
            whole = self.narrowed(data.n_periods)(self.params)
            found = _states_from(whole, errors.gaps, data, smoothed.mean)
        states, signal = (np.array(array)[:periods] for array in found)
        return SmoothedSignal(states, np.ones(states.shape, bool), signal)
