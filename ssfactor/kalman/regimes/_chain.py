"""The Markov chain of the regimes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssfactor.errors import InputError
from ssfactor.kalman._linalg import solve
from ssfactor.kalman._numerics import is_concrete

Transition = Float[Array, "*periods regimes regimes"]
Shares = Float[Array, " regimes"]

_SLACK = 1e-5  # in a sum of probabilities, wide enough for single precision


def transition_matrix(
    stay: Float[ArrayLike, " regimes"], onward: Float[ArrayLike, "regimes regimes-2"] | None = None
) -> Float[Array, "regimes regimes"]:
    """A transition matrix from numbers that are each free between 0 and 1, as `Interval` gives.

    Args:
        stay: Each regime's probability of lasting another period.
        onward: For three regimes or more. On leaving regime i, the chain goes to the first of the
            others with probability `onward[i, 0]`, failing that to the second with `onward[i, 1]`,
            and so on.

    Raises:
        InputError: If the shapes do not fit.
    """
    stay = jnp.asarray(stay, float)
    count = stay.size
    onward = jnp.zeros((count, 0)) if onward is None else jnp.asarray(onward, float)
    if stay.ndim != 1 or onward.shape != (count, count - 2):
        raise InputError(
            f"n regimes need `stay` of shape (n,) and `onward` of shape (n, n - 2), with n at "
            f"least 2; not {stay.shape} and {onward.shape}."
        )
    ones = jnp.ones((count, 1))
    others = jnp.hstack([onward, ones]) * jnp.cumprod(jnp.hstack([ones, 1 - onward]), axis=1)
    leaving = (1 - stay)[:, None] * others
    return jnp.diag(stay).at[np.nonzero(1 - np.eye(count))].set(leaving.ravel())


def stationary_probabilities(transition: Float[ArrayLike, "regimes regimes"]) -> Shares:
    """Each regime's share of a long run. It is not finite if that depends on the first regime."""
    matrix = jnp.asarray(transition, float)
    # The moves alone keep their digits where a regime all but never ends.
    moves = matrix * (1 - jnp.eye(len(matrix), dtype=matrix.dtype))
    if len(matrix) == 2:
        return moves.sum(0) / moves.sum()
    balance = moves.T - jnp.diag(moves.sum(1))
    last = jnp.zeros((len(matrix), 1), matrix.dtype).at[-1].set(1)
    return jnp.maximum(solve(balance.at[-1].set(1), last)[:, 0], 0)


def checked_chain(
    transition: Any, first: Any, periods: int, count: int
) -> tuple[Transition, Shares]:
    """The two as arrays, with the stationary law for a `first` of None."""
    if np.shape(transition) not in ((count, count), (periods, count, count)):
        raise InputError(
            f"The transition between {count} regimes must have the shape {(count, count)}, or "
            f"{(periods, count, count)} if it varies over time; not {np.shape(transition)}."
        )
    _require_probabilities(transition, "Each row of the regimes' transition")
    transition = jnp.asarray(transition, float)
    if first is None:
        first = stationary_probabilities(transition.reshape(-1, count, count)[0])
        if is_concrete(first) and not np.isfinite(first).all():
            raise InputError("The regimes have no one stationary law. Give their `first` one.")
        return transition, first
    if np.shape(first) != (count,):
        raise InputError(f"`first` must hold {count} probabilities, not {np.shape(first)}.")
    _require_probabilities(first, "`first`")
    return transition, jnp.asarray(first, float)


def _require_probabilities(given: Any, what: str) -> None:
    if is_concrete(given):
        array = np.asarray(given, float)
        if not ((array >= 0).all() and (np.abs(array.sum(-1) - 1) < _SLACK).all()):
            raise InputError(f"{what} must hold probabilities that sum to one.")
