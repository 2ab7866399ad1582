"""The plain path as a whole: the univariate recursions, for any system."""

from jaxtyping import Array, Float

from ssfactor.kalman._correlated import errors_as_states, own_filtered, own_smoothed
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.univariate import _filter, _smoother
from ssfactor.kalman.univariate._filter import forward

__all__ = ["forward", "kalman_filter", "kalman_smoother", "loglik"]


def loglik(system: StateSpace, data: Observations) -> Float[Array, ""]:
    return _filter.loglik(errors_as_states(system), data)


def kalman_filter(system: StateSpace, data: Observations) -> Filtered:
    return own_filtered(_filter.kalman_filter(errors_as_states(system), data), system.n_states)


def kalman_smoother(system: StateSpace, data: Observations) -> Smoothed:
    smoothed = _smoother.kalman_smoother(errors_as_states(system), data)
    return own_smoothed(smoothed, system.n_states)
