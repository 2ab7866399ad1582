"""A user's function as a structure."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.estimation import constrain
from ssfactor.kalman import StateSpace
from ssfactor.models.frame._sample import BaseSample
from ssfactor.models.frame._structure import Structure


class CustomStructure(Structure):
    build: Callable[..., StateSpace]
    symmetric: tuple[str, ...] = eqx.field(static=True)  # the parameters that are covariances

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
        return dataclasses.replace(self, periods=sample.periods(count))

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
        system = self.build(params, self.periods) if self._takes_periods else self.build(params)
        if not isinstance(system, StateSpace):
            raise InputError(f"`build` must return a StateSpace, not {type(system).__name__}.")
        return system


def _length(system: StateSpace) -> int:
    return next(iter(system.varying().values())).shape[0]
