"""Many draws of the states, a batch at a time."""

import jax
import numpy as np
from jaxtyping import Float

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.forking import require_working_jax
from ssfactor.progress import PATIENCE, progress_bar

_NORMALS = 2**24  # random numbers in a batch, whose draws share one pass over the covariances

_simulation_smoother = jit(kalman.simulation_smoother)


def draw_states(
    system: kalman.StateSpace, data: kalman.Observations, count: int, seed: int
) -> Float[np.ndarray, "draws periods states"]:
    require_working_jax()
    size = max(_NORMALS // (data.n_periods * (system.n_states + system.n_series)), 1)
    batches = []
    with jax.enable_x64(), progress_bar("Drawing the states", count, delay=PATIENCE) as advance:
        keys = np.asarray(jax.random.key_data(jax.random.split(jax.random.key(seed), count)))
        for batch in np.array_split(keys, -(-count // size)):
            batches.append(np.asarray(_simulation_smoother(system, data, batch)))
            advance(len(batch))
    return np.concatenate(batches)
