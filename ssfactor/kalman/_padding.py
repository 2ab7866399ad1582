"""Round the number of periods up to a few sizes, so that one more row compiles nothing."""

from typing import Any

import jax
import numpy as np

from ssfactor.kalman._observations import Observations
from ssfactor.kalman._packing import Packed
from ssfactor.kalman._system import StateSpace


def rounded_up(periods: int) -> int:
    """The next multiple of 32; from 512 on, of at most an eighth of the periods."""
    step = max(32, 2 ** (periods.bit_length() - 4))
    return -(-periods // step) * step


def padded(system: StateSpace | Packed, data: Observations) -> tuple[StateSpace, Observations]:
    """A system and data with known values, followed by blank rows. Earlier results are the same."""
    longer = data.padded(rounded_up(data.n_periods))
    if longer.present is not None:
        mask: Any = np.broadcast_to(longer.present[:, None], longer.values.shape)
        longer = Observations(longer.values, mask, longer.moments)
    rows = np.minimum(np.arange(longer.n_periods), data.n_periods - 1)
    known = system if isinstance(system, Packed) else jax.device_get(system)
    return known.at(rows), longer
