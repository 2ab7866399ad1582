"""The plain path as a whole: the univariate recursions, for any system."""

from jaxtyping import Array, Float

from ssfactor.kalman._correlated import errors_as_states, own_filtered, own_smoothed
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered, Smoothed, noise_var
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.univariate import _smoother
from ssfactor.kalman.univariate._filter import (
    Belief,
    Innovation,
    Pass,
    diffuse_cov,
    error_of,
    filtered_of,
    first_belief,
    forward,
    observed,
    predicted,
)
from ssfactor.kalman.univariate._smoother import earlier_scores, natural_scale

__all__ = [
    "Belief",
    "Innovation",
    "Pass",
    "diffuse_cov",
    "earlier_scores",
    "error_of",
    "first_belief",
    "forward",
    "kalman_filter",
    "kalman_smoother",
    "loglik",
    "natural_scale",
    "observed",
    "predicted",
]


def loglik(system: StateSpace, data: Observations) -> Rounded[Float[Array, ""]]:
    plain = errors_as_states(system)
    run = forward(plain, data)
    return Rounded(run.innovations.loglik.sum(), error_of(plain, data, run))


def kalman_filter(system: StateSpace, data: Observations) -> Rounded[Filtered]:
    plain = errors_as_states(system)
    run = forward(plain, data)
    error = error_of(plain, data, run, noise_var(system))
    return Rounded(own_filtered(filtered_of(run), system.n_states), error)


def kalman_smoother(system: StateSpace, data: Observations) -> Rounded[Smoothed]:
    plain = errors_as_states(system)
    smoothed, run = _smoother.kalman_smoother(plain, data)
    error = error_of(plain, data, run, noise_var(system))
    return Rounded(own_smoothed(smoothed, system.n_states), error)
