"""A user's function as a structure."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, PyTree

from ssfactor import kalman
from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.estimation import constrain
from ssfactor.kalman import ARErrors, Gaps, Observations, StateSpace
from ssfactor.models.frame._sample import BaseSample
from ssfactor.models.frame._structure import ReducedStructure


class CustomStructure(ReducedStructure):
    """If the function's system has AR errors, its reduced form is their quasi-differences."""

    build: Callable[..., StateSpace]
    symmetric: tuple[str, ...] = eqx.field(static=True)  # the parameters that are covariances
    ar_errors: ARErrors | None = eqx.field(static=True, default=None)  # that system's promise
    gaps: Gaps | None = None  # those of a sample, if bridging them saves states

    def __call__(self, params: PyTree) -> StateSpace:
        system = self._built(params)
        if self._takes_periods or self.periods is None or not system.varying():
            return system
        # The function's own arrays have their own length. Rows past it only fill up a shape.
        rows = jnp.minimum(self.periods.row, _length(system) - 1)
        system = jax.tree.map(jnp.asarray, system)
        signals = system.signals and (system.signals[0], system.signals[1][rows])
        return system.at(rows).replace(signals=signals)

    def over(self, sample: BaseSample, count: int) -> Self:
        own = dataclasses.replace(self, periods=sample.periods(count))
        if self.ar_errors is None:
            return own
        gaps = own.narrowed([~np.isnan(sample.values)]).gaps
        saves = kalman.saves_states(self.ar_errors, gaps, len(sample.series))  # type: ignore[arg-type]
        return dataclasses.replace(own, gaps=gaps if saves else None)

    def outline(self, params: PyTree) -> StateSpace:
        """The shapes and the promises of the system at these raw parameters."""
        with jax.enable_x64():
            return eqx.filter_eval_shape(lambda own, raw: own(constrain(raw)), self, params)

    def aggregated(self, system: StateSpace) -> StateSpace:
        if self.aggregation is None or system.ar_errors is None:
            return super().aggregated(system)
        return kalman.widened(system, self.aggregation.series, self.aggregation)

    @property
    def is_reduced(self) -> bool:
        return self.gaps is not None

    def narrowed(self, masks: Sequence[Bool[np.ndarray, "periods series"]]) -> Self:
        slow = () if self.aggregation is None else self.aggregation.series
        gaps = kalman.gaps_for(self.ar_errors, masks, slow)  # type: ignore[arg-type]
        return dataclasses.replace(self, gaps=gaps)

    def reduced(self, params: PyTree, data: Observations) -> tuple[StateSpace, Observations]:
        system = self(params)
        # The function may have changed since the gaps were planned.
        if self.gaps is None or system.ar_errors != self.ar_errors:
            return kalman.by_hand(self.aggregated(system)), data
        return kalman.quasi_differenced(self.aggregated(system), self.gaps, data)

    def serial_errors(self, params: PyTree) -> kalman.SerialErrors:
        return kalman.serial_errors(self.aggregated(self(params)), self.gaps)  # type: ignore[arg-type]

    def require_inputs(self, params: PyTree, sample: BaseSample, count: int) -> None:
        sample.require_inputs(count)
        if self._takes_periods:
            return
        with jax.enable_x64():
            system = jax.eval_shape(lambda raw: self._built(constrain(raw)), params)
        rows = sample.periods(count).row
        if system.varying() and (length := _length(system)) <= rows[-1]:
            date = sample.panel.dates(count)[max(length - rows[0], 0)]
            raise InputError(
                f"`build` gives {listing(f'`{name}`' for name in system.varying())} for {length} "
                f"periods, so the system is missing from {date} on. Make those arrays longer, or "
                "write `build(params, periods)`."
            )

    def _is_symmetric(self, name: str) -> bool:
        return name in self.symmetric

    @property
    def _takes_periods(self) -> bool:
        try:
            inspect.signature(self.build).bind(None)
        except TypeError:
            return True
        except ValueError:  # it has no signature
            pass
        return False

    def _built(self, params: PyTree) -> StateSpace:
        try:
            system = self.build(params, self.periods) if self._takes_periods else self.build(params)
        except (TypeError, AttributeError) as error:
            reads_lags = "lags" in getattr(getattr(self.build, "__code__", None), "co_names", ())
            if reads_lags and self.periods and self.periods.lags is None and "None" in str(error):
                raise InputError("`build` reads `periods.lags`. Give the model `lags=`.") from error
            raise
        if not isinstance(system, StateSpace):
            raise InputError(f"`build` must return a StateSpace, not {type(system).__name__}.")
        return system


def _length(system: StateSpace) -> int:
    return next(iter(system.varying().values())).shape[0]
