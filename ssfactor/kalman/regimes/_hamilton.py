"""Hamilton's (1989) filter, and Kim's (1994) smoother of the regimes' probabilities.

With d[t] the density of a period's data in each regime, and P the transition:

    filtered[t]    ∝ predicted[t] * d[t]
    predicted[t+1] = filtered[t] @ P
    smoothed[t]    = filtered[t] * (P @ (smoothed[t+1] / predicted[t+1]))
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman._inputs import warn_if_cut
from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import is_concrete, reciprocal
from ssfactor.kalman.regimes._chain import Shares, Transition, checked_chain

ByPeriod = Float[Array, "periods regimes"]


class Probabilities(NamedTuple):
    """The log-likelihood, and each regime's probability by period.

    Attributes:
        loglik, loglik_by_period: With the regimes summed out.
        predicted: Given the earlier data.
        filtered: Given that period's too.
        smoothed: Given all the data.
    """

    loglik: Float[Array, ""]
    loglik_by_period: Float[Array, " periods"]
    predicted: ByPeriod
    filtered: ByPeriod
    smoothed: ByPeriod


def hamilton_filter(
    log_densities: Float[ArrayLike, "periods regimes"],
    transition: Float[ArrayLike, "*periods regimes regimes"],
    first: Float[ArrayLike, " regimes"] | None = None,
) -> Probabilities:
    """The exact likelihood of data whose density, given the past, depends on the regime alone.

    Args:
        log_densities: Of each period's data in each regime. A period without data has zeros.
        transition: From each regime to each.
        first: The first period's probabilities; by default the stationary ones.

    Raises:
        InputError: If the shapes do not fit, a density is NaN, or a row is no probability law.
    """
    if np.ndim(log_densities) != 2 or not np.size(log_densities):
        raise InputError(f"log_densities is periods by regimes, not {np.shape(log_densities)}.")
    warn_if_cut(log_densities)
    logs = jnp.asarray(log_densities, float)
    if is_concrete(logs):
        for row in np.flatnonzero(np.isnan(logs).any(1))[:1]:
            raise InputError(f"Row {row} of log_densities is NaN. A period without data has zeros.")
    return _filter(logs, *checked_chain(transition, first, *logs.shape))


@jit
def _filter(logs: ByPeriod, transition: Transition, first: Shares) -> Probabilities:
    def period(predicted: Shares, row: Any) -> tuple[Shares, Any]:
        own, varying = row
        filtered, total, shift = weighed(predicted, own)
        following = jnp.sum(filtered[:, None] * _in_period(transition, varying), axis=0)
        return following, (total, shift, predicted, filtered)

    totals, shifts, predicted, filtered = scan(period, first, (logs, _varying(transition)))[1]
    return probabilities_of(jnp.log(totals) + shifts, predicted, filtered, transition)


def weighed(before: Array, logs: Array) -> tuple[Array, Float[Array, ""], Float[Array, ""]]:
    """Bayes' rule. The data's density is the second result, times the exponential of the third."""
    shift = jax.lax.stop_gradient(jnp.max(jnp.where(before > 0, logs, -jnp.inf)))
    shift = jnp.where(jnp.isfinite(shift), shift, 0)
    # A regime that cannot occur may have a density that overflows.
    most = np.log(jnp.finfo(logs.dtype).max) / 2
    joint = before * jnp.exp(jnp.minimum(logs - shift, most))
    total = joint.sum()
    return joint * reciprocal(total, total > 0), total, shift


def probabilities_of(
    by_period: Float[Array, " periods"],
    predicted: ByPeriod,
    filtered: ByPeriod,
    transition: Transition,
) -> Probabilities:
    def period(later: Shares, row: Any) -> tuple[Shares, Shares]:
        own, following, varying = row
        smoothed = pairs_of(own, _in_period(transition, varying), following, later).sum(1)
        return smoothed, smoothed

    rows = filtered[:-1], predicted[1:], _varying(transition, slice(-1))
    earlier = scan(period, filtered[-1], rows, reverse=True)[1]
    smoothed = jnp.vstack([earlier, filtered[-1:]])
    return Probabilities(by_period.sum(), by_period, predicted, filtered, smoothed)


def pairs_of(
    filtered: Shares, transition: Float[Array, "regimes regimes"], following: Shares, later: Shares
) -> Float[Array, "regimes regimes"]:
    """The smoothed law of a period's regime and the next. `following` is the next's prediction."""
    backward = filtered[:, None] * transition / jnp.where(following > 0, following, 1)[None]
    return backward * later[None]


def _varying(transition: Transition, rows: slice = slice(None)) -> Transition | None:
    return transition[rows] if transition.ndim == 3 else None


def _in_period(transition: Transition, varying: Transition | None) -> Transition:
    return transition if varying is None else varying
