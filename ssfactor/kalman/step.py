"""One period of the Kalman filter, for filters that users write.

    belief = start(system)
    for each period:   found = update(system.at(t), belief, y[t])
                       belief = predict(system.at(t), found.belief)

With a prediction (a, P), its errors v and their covariance F, an update is

    r = Z'F⁻¹v,   N = Z'F⁻¹Z,   a + P r,   P - P N P,

as in section 4.4 of Durbin and Koopman (2012). The steps are pure functions, for `jax.lax.scan`.
They check shapes only, and have no square-root filter to fall back on.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ssfactor.errors import InputError
from ssfactor.kalman._inputs import promoted
from ssfactor.kalman._linalg import inverse_and_log_det
from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import LOG_2PI, outer, symmetric
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.univariate import Belief, Innovation, first_belief, observed, predicted

__all__ = ["Belief", "Update", "predict", "start", "update"]

BySeries = Float[Array, " series"]


class Update(NamedTuple):
    """What one period's data say. A missing series has an `error` and `error_score` of zero.

    While some states are diffuse, the variances and slopes are the parts that stay finite.

    Attributes:
        belief: The law of the states, given this period too.
        loglik: Of the period's data, given the past.
        error: Each series less its prediction from the past.
        variance: Of each such error.
        score: r, the slope of `loglik` on the predicted mean.
        information: N, the covariance of that score.
        error_score: F⁻¹v. Times `obs_var`, it is the expected observation error.
        error_information: The diagonal of F⁻¹, which is the variance of that score.
    """

    belief: Belief
    loglik: Float[Array, ""]
    error: BySeries
    variance: BySeries
    score: Float[Array, " states"]
    information: Float[Array, "states states"]
    error_score: BySeries
    error_information: BySeries


def start(system: StateSpace) -> Belief:
    """The law of the first state, before any data.

    Args:
        system: For all periods, or for the first.
    """
    return first_belief(promoted(system)[0])


def predict(system: StateSpace, belief: Belief) -> Belief:
    """The law of the next period's state.

    Args:
        system: For one period, such as `system.at(t)`.
        belief: The law of this period's state.
    """
    return predicted(belief, _one_period(system, belief))


def update(system: StateSpace, belief: Belief, y: Float[ArrayLike, " series"]) -> Update:
    """Take in one period's data.

    The series are taken one at a time. With the promise `exact=()`, more series than states and no
    diffuse state, they are taken together, which for a large panel is far quicker.

    Args:
        system: For one period, with an `obs_var`.
        belief: The law of the state, given the past.
        y: The period's data, with NaN or a mask where missing.

    Raises:
        InputError: If the shapes do not fit, or the system has an `obs_cov`.
    """
    system = _one_period(system, belief)
    if system.obs_cov is not None:
        raise InputError("A step needs `obs_var`. Carry correlated errors as further states.")
    if np.shape(y) != (system.n_series,):
        raise InputError(f"A step takes one row of {system.n_series} series, not {np.shape(y)}.")
    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(float), np.nan)
    y = jnp.asarray(y, system.design.dtype)
    is_seen = ~jnp.isnan(y)
    values = jnp.where(is_seen, y, 0)
    if system.obs_intercept is not None:
        values = values - system.obs_intercept
    design = system.design
    error = jnp.where(is_seen, values - design @ belief.mean, 0)
    variance = jnp.sum(design @ belief.cov * design, axis=1) + system.obs_var
    has_many = system.n_series > (system.n_loaded or system.n_states)
    if system.exact == () and belief.root is None and has_many:
        return _together(system, belief, error, variance, is_seen)
    filtered, cells = observed(belief, design, system.obs_var, values, is_seen)
    return Update(filtered, cells.loglik.sum(), error, variance, *_scores(design, cells))


def _one_period(system: StateSpace, belief: Belief) -> StateSpace:
    if names := list(system.varying()):
        raise InputError(f"`{names[0]}` varies over time. Give a step `system.at(t)`.")
    if jnp.shape(belief.mean) != (system.n_states,):
        raise InputError(
            f"The belief's mean has shape {jnp.shape(belief.mean)}, and the system has "
            f"{system.n_states} states."
        )
    return promoted(system)[0]


def _scores(
    design: Float[Array, "series states"], cells: Innovation
) -> tuple[Array, Array, BySeries, BySeries]:
    """The smoother's recursion back over one period's cells (Koopman and Durbin, 2000)."""

    def back(
        later: tuple[Array, Array], cell: tuple[Array, Innovation]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        score, information = later
        row, innovation = cell
        pull = information @ innovation.gain
        own_score = innovation.error * innovation.precision - innovation.gain @ score
        own_information = innovation.precision + innovation.gain @ pull
        half = pull - own_information / 2 * row
        earlier = score + own_score * row, information - outer(row, half) - outer(half, row)
        return earlier, (own_score, own_information)

    nothing = jnp.zeros_like(design[0])
    of_states, of_errors = scan(
        back, (nothing, outer(nothing, nothing)), (design, cells), reverse=True
    )
    return *of_states, *of_errors


def _together(
    system: StateSpace,
    belief: Belief,
    error: BySeries,
    variance: BySeries,
    is_seen: Bool[Array, " series"],
) -> Update:
    """With M = Z'H⁻¹Z and S = (I + M P)⁻¹:   r = S Z'H⁻¹v,   N = S M,   |F| = |H| / |S|."""
    loaded = system.n_loaded or system.n_states
    design = system.design[:, :loaded]
    cov = belief.cov[:loaded, :loaded]
    precision = is_seen / system.obs_var
    moments = design.T @ (design * precision[:, None])
    shrinkage, log_det = inverse_and_log_det(jnp.eye(loaded, dtype=cov.dtype) + moments @ cov)
    score = shrinkage @ (design.T @ (precision * error))
    information = symmetric(shrinkage @ moments)
    error_score = precision * (error - design @ (cov @ score))
    signal_variance = jnp.sum(design @ (cov @ shrinkage) * design, axis=1)
    deviance = log_det + error @ error_score + is_seen @ (LOG_2PI + jnp.log(system.obs_var))
    across = belief.cov[:, :loaded]
    filtered = Belief(
        belief.mean + across @ score, symmetric(belief.cov - across @ information @ across.T), None
    )
    others = (0, system.n_states - loaded)
    return Update(
        filtered,
        -deviance / 2,
        error,
        variance,
        jnp.pad(score, others),
        jnp.pad(information, others),
        error_score,
        precision * (1 - precision * signal_variance),
    )
