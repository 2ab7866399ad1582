"""`condition`: the joint law for a whole sample, as a pure function of a system and data."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman import univariate
from ssfactor.kalman._ar_errors import by_hand
from ssfactor.kalman._bridging import gaps_for, saves_states
from ssfactor.kalman._correlated import errors_as_states
from ssfactor.kalman._gaps import Gaps
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._numerics import is_concrete
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._paths import Data, kalman_smoother
from ssfactor.kalman._quasi_differences import quasi_differenced, serial_errors
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.conditioning._build import around, joint_law, warn_if_imprecise
from ssfactor.kalman.conditioning._law import JointLaw


def condition(system: StateSpace, y: Data, steps: int = 0) -> JointLaw:
    """The joint law of the missing cells of `y`, and of the periods after it, given the others.

    Args:
        system: The state-space system. Arrays that vary over time must cover the `steps` too.
        y: The data, periods by series, with NaN where missing.
        steps: The periods after them.

    Returns:
        A pytree with each cell's `mean`, and the methods `moments`, `sample` and `given`.

    Raises:
        InputError: As `kalman_smoother` does, or if the data contradict the system. Under a trace
            the means are then NaN.
    """
    if steps < 0:
        raise InputError(f"`steps` must be at least 0, not {steps}.")
    data = checked(system, y, extra_periods=steps).masked()
    gaps = None
    if system.ar_errors is not None and is_concrete(data.observed):
        seen = np.ones(data.values.shape) if data.observed is None else np.asarray(data.observed)
        planned = gaps_for(system.ar_errors, [seen > 0])
        gaps = planned if saves_states(system.ar_errors, planned, system.n_series) else None
    small, columns = _filtered(by_hand(system) if gaps is None else system, gaps, data, steps)
    smoothed = kalman_smoother(small, columns)
    if is_concrete(smoothed.loglik) and not np.isfinite(smoothed.loglik):
        raise InputError("The data contradict the system: it gives them no probability.")
    is_identified = is_concrete(smoothed.identified) and bool(np.all(smoothed.identified))
    states = jnp.where(jnp.isfinite(smoothed.loglik), smoothed.mean, jnp.nan)
    law = _law(system, gaps, data, small, columns, states, is_identified)
    warn_if_imprecise(law)
    return law


@jit
def _filtered(
    system: StateSpace, gaps: Gaps | None, data: Observations, steps: int
) -> tuple[StateSpace, Observations]:
    data = data.extended(steps)
    if gaps is not None:
        return promoted(*quasi_differenced(system, gaps, data))
    system, data = promoted(system, data)
    return errors_as_states(system), data


@jit
def _law(
    system: StateSpace,
    gaps: Gaps | None,
    data: Observations,
    small: StateSpace,
    columns: Observations,
    states: Float[Array, "rows states"],
    is_identified: bool,
) -> JointLaw:
    past = columns.at(slice(data.n_periods))
    data = promoted(small, data.extended(columns.n_periods - data.n_periods))[1]
    errors = None if gaps is None else serial_errors(system, gaps)
    first = univariate.first_belief(small, univariate.natural_scale(small))
    law = joint_law(small, first, past, data, jnp.arange(system.n_series), errors).result
    return around(law, states, is_identified)
