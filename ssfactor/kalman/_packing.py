"""A system in less memory, for keeping.

With many lags in the state, few entries of `state_cov` change over time. Only those are kept for
every period, and the matrices of the periods that are asked for are filled in again.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float, Int

from ssfactor.kalman._system import StateSpace

_ALIGNMENT = 64  # bytes; XLA reads an array that starts on such a boundary without a copy


class Packed(NamedTuple):
    """A system with known values, in NumPy.

    Attributes:
        outline: The system, but if `changes` is given, with the first period's `state_cov` alone.
        entries: The flat positions in `state_cov` that change.
        changes: Their values.
    """

    outline: StateSpace
    entries: Int[np.ndarray, " entries"] | None = None
    changes: Float[np.ndarray, "periods entries"] | None = None

    @classmethod
    def of(cls, system: "StateSpace | Self") -> Self:
        if isinstance(system, cls):
            return system
        whole: Any = jax.device_get(system)
        cov = whole.state_cov
        if not isinstance(cov, np.ndarray) or cov.ndim == 2:
            return cls(whole)
        flat = cov.reshape(len(cov), -1)
        entries = np.flatnonzero(flat.max(0) != flat.min(0))
        return cls(whole.replace(state_cov=cov[0].copy()), entries, flat[:, entries])

    @property
    def n_periods(self) -> float:
        """Those that it describes: infinitely many, if nothing varies."""
        arrays = [*self.outline.varying().values(), self.changes]
        return min((x.shape[0] for x in arrays if x is not None), default=math.inf)

    def at(self, periods: Any) -> StateSpace:
        """The whole system in one period, or in several."""
        system = self.outline.at(periods)
        if self.changes is None:
            return system
        first = system.state_cov
        changes = self.changes[periods]
        cov = _aligned((*changes.shape[:-1], first.size), first.dtype)
        cov[...] = first.ravel()
        cov[..., self.entries] = changes
        return system.replace(state_cov=cov.reshape(*changes.shape[:-1], *first.shape))

    def first(self, count: int) -> StateSpace:
        """The whole system in its first periods, with any promise of `signals`."""
        signals = self.outline.signals
        return self.at(slice(count)).replace(signals=signals and (signals[0], signals[1][:count]))


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + _ALIGNMENT, np.uint8)
    start = -room.ctypes.data % _ALIGNMENT
    return room[start : start + size].view(dtype).reshape(shape)
