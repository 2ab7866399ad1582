"""AR(1) errors as the last states of a system, and the way back to the system without them.

    y[t]   = d + [Z, I] (a[t], e[t]), exactly
    a[t+1] = c + T a[t] + u[t]
    e[t+1] = ρ e[t] + shock[t+1],   of variance h[t+1],   and e[0] has variance h[0] / (1 - ρ²)

The errors are one run of blocks of size one, so only the design grows with the series' square, and
compiled code that takes the system apart again never builds it. NumPy arrays stay in NumPy.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman._blocks import BlockDiagonal, joined
from ssfactor.kalman._numerics import as_array, common_dtype, is_concrete
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import ARErrors, Initial, StateSpace

T = TypeVar("T")

_SINGLE_ROUNDING = 1e-5  # what a system that was made in float32 may be off by
NO_STATIONARY_START = (
    "`transition` is not stable, so there is no stationary start. Mark the trending states with "
    "Initial.stationary(diffuse=...), or use Initial.diffuse()."
)


class Parts(NamedTuple):
    """A system and its errors, apart.

    Attributes:
        system: Without the errors' states. Its `obs_var` is the variance of their shocks.
        persistence: Of each series' error.
        first: The errors' variances in the first period.
    """

    system: StateSpace
    persistence: Float[Array, " series"]
    first: Float[Array, " series"]


def declared(system: StateSpace, given: Float[ArrayLike, "#series"]) -> StateSpace:
    """`StateSpace.with_ar_errors`."""
    if system.ar_errors is not None:
        raise InputError("The system has AR errors already.")
    if system.obs_var is None:
        raise InputError("AR errors are independent across series: give `obs_var`, not `obs_cov`.")
    persistence = _as_persistence(given, system.n_series)
    require_stationary(persistence)
    shocks = system.obs_var
    if not is_concrete(persistence):
        # A negative variance is what every path refuses.
        is_stationary = jnp.broadcast_to(abs(persistence) < 1, shocks.shape)
        shocks = jnp.where(is_stationary, shocks, -1)
    first = _stationary_var(shocks[0] if shocks.ndim == 2 else shocks, persistence)
    parts = Parts(system.replace(obs_var=shocks), persistence, first)
    return _with_error_states(parts, _promise_of(system))


def _promise_of(system: StateSpace) -> ARErrors:
    exact = () if system.exact == 0 else system.exact
    if isinstance(exact, tuple):
        return ARErrors(exact, system.n_loaded or system.n_states, exact)
    # Any series may be one of the exact ones, which `n_loaded` does not bind.
    return ARErrors(exact, system.n_states, ())


def _as_persistence(given: Any, n_series: int) -> Float[Array, " series"]:
    try:
        persistence = as_array(given)
        shape = persistence.shape
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"`persistence` must hold numbers, not {given!r}.") from error
    if shape not in ((), (n_series,)):
        raise InputError(
            f"`persistence` has shape {shape}, but there are {n_series} series. Give one number "
            "for each, or one for all."
        )
    return _namespace(persistence).broadcast_to(1.0 * persistence, (n_series,))


def require_stationary(persistence: Float[Array, " series"]) -> None:
    if not is_concrete(persistence):
        return
    values = np.asarray(persistence)
    for series in np.flatnonzero(~(abs(values) < 1)):
        raise InputError(
            f"`persistence` must lie strictly between -1 and 1, but is {values[series]} for series "
            f"{series}. Make an error that follows a random walk a diffuse state instead."
        )


def _with_error_states(parts: Parts, promise: ARErrors) -> StateSpace:
    own, persistence, first = parts
    count = own.n_series
    xp = _namespace(own.design)
    identity = xp.eye(count, dtype=own.design.dtype)
    identity = xp.broadcast_to(identity, (*own.design.shape[:-1], count))
    if isinstance(own.transition, BlockDiagonal) != isinstance(own.state_cov, BlockDiagonal):
        own = own.dense()
    start = _with_moments(own)
    if start.mean is None:
        initial = Initial.stationary(_longer_mask(own, count))
    else:
        cov = BlockDiagonal(start.cov, BlockDiagonal.diagonal(first))
        initial = Initial.known(_padded(start.mean, count), cov, _longer_mask(own, count))
    return own.replace(
        design=xp.concatenate([own.design, identity], axis=-1),
        obs_var=np.zeros(count, np.float32),
        transition=BlockDiagonal(own.transition, BlockDiagonal.diagonal(persistence)),
        state_cov=BlockDiagonal(own.state_cov, BlockDiagonal.diagonal(_next_rows(own.obs_var))),
        state_intercept=_padded(own.state_intercept, count),
        initial=initial,
        signals=None,
        exact=None,
        n_loaded=None,
        ar_errors=promise,
    )


def separated(system: StateSpace) -> Parts:
    """The inverse of `_with_error_states`. A varying `obs_var` has `first` for its first row."""
    promise: Any = system.ar_errors
    size = system.n_states - system.n_series
    transition, persistence = _split(system.transition)
    state_cov, shocks = _split(system.state_cov)
    start = system.initial
    mask = start.mask(system.n_states)[:size] if start.has_diffuse else None
    if start.mean is None:
        initial = Initial.stationary(mask)
        first = _stationary_var(shocks, persistence)
    else:
        cov, first = _split(start.cov)
        initial = Initial.known(start.mean[:size], cov, mask)
    if shocks.ndim == 2:
        shocks = _namespace(first, shocks).concatenate([first[None], shocks[:-1]])
    shift = system.state_intercept
    own = system.replace(
        design=system.design[..., :size],
        obs_var=shocks,
        transition=transition,
        state_cov=state_cov,
        state_intercept=None if shift is None else shift[..., :size],
        initial=initial,
        exact=promise.exact,
        n_loaded=promise.n_loaded,
    )
    return Parts(own, persistence, first)


def is_as_declared(system: StateSpace) -> Bool[Array | np.ndarray, ""]:
    """Whether the errors' states are still as they were made."""
    size = system.n_states - system.n_series
    xp = _namespace(*jax.tree.leaves(system))
    loadings = system.design[..., size:]
    holds = xp.all(loadings == xp.broadcast_to(xp.eye(system.n_series, dtype=bool), loadings.shape))
    for means in (system.state_intercept, system.initial.mean):
        holds &= True if means is None else xp.all(means[..., size:] == 0)
    own, persistence, first = separated(system)
    if own.obs_var.ndim == 1:
        gap = abs(first - _stationary_var(own.obs_var, persistence))
        holds &= xp.all(gap <= _SINGLE_ROUNDING * abs(first))
    return holds & xp.all(system.obs_var == 0)


def by_hand(system: StateSpace) -> StateSpace:
    """The system as its author would have written it by hand: in blocks only if the rest is."""
    if system.ar_errors is None:
        return system
    has_blocks = isinstance(_split(system.transition)[0], BlockDiagonal)
    return system.replace(ar_errors=None) if has_blocks else _dense(system)


@jit
def _dense(system: StateSpace) -> StateSpace:
    return in_one_precision(system).dense()


def carrying(parts: Parts, series: Int[Array | np.ndarray, " carried"]) -> StateSpace:
    """A dense system in which only these series' errors are states, and have left `obs_var`."""
    own, persistence, first = parts
    own = own.dense()
    count = len(series)
    columns = jax.nn.one_hot(series, own.n_series, dtype=own.design.dtype).T
    columns = jnp.broadcast_to(columns, (*own.design.shape[:-1], count))

    def followed_by(matrix: Array, entries: Array) -> Array:
        return joined([matrix, BlockDiagonal.diagonal(entries[..., series]).dense(matrix.dtype)])

    start = own.initial
    if start.mean is None:
        initial = Initial.stationary(_longer_mask(own, count))
    else:
        cov = followed_by(start.cov, first)
        initial = Initial.known(_padded(start.mean, count), cov, _longer_mask(own, count))
    return own.replace(
        design=jnp.concatenate([own.design, columns], axis=-1),
        obs_var=own.obs_var.at[..., series].set(0),
        transition=followed_by(own.transition, persistence),
        state_cov=followed_by(own.state_cov, _next_rows(own.obs_var)),
        state_intercept=_padded(own.state_intercept, count),
        initial=initial,
    )


def widened(
    system: StateSpace, series: Sequence[int], change: Callable[[StateSpace], StateSpace]
) -> StateSpace:
    """Apply a change that adds states, and makes some series exact, ahead of the AR errors.

    The errors of those series become ordinary states first, so that the change can use them.
    """
    promise: Any = system.ar_errors
    parts = in_one_precision(separated(system))
    chosen = np.array(series, int)
    own = change(carrying(parts, chosen))
    parts = Parts(own, parts.persistence.at[chosen].set(0), parts.first.at[chosen].set(0))
    listed = tuple(sorted({*series, *promise.listed}))
    return _with_error_states(parts, ARErrors(own.exact, promise.n_loaded, listed))


def in_one_precision(tree: T) -> T:
    dtype = common_dtype(tree)
    return jax.tree.map(lambda x: x if x.dtype == bool else jnp.asarray(x, dtype), tree)


def _with_moments(own: StateSpace) -> Initial:
    """The start, spelled out if the errors' first variances are not those of the first dynamics."""
    if own.initial.mean is not None or own.obs_var.ndim == 1:
        return own.initial
    dynamics = own.at(0).replace(obs_var=None, obs_intercept=None)
    if not is_concrete(dynamics):
        return Initial.known(*_first_moments(dynamics))
    with jax.enable_x64(), jax.ensure_compile_time_eval():
        moments = jax.device_get(_first_moments(dynamics))
    if not all(np.isfinite(part).all() for part in moments):
        raise InputError(NO_STATIONARY_START)
    return Initial.known(*moments)


@jit
def _first_moments(system: StateSpace) -> tuple[Array, Array]:
    return start_of(in_one_precision(system))[:2]


def _stationary_var(
    shocks: Float[Array, " series"], persistence: Float[Array, " series"]
) -> Float[Array, " series"]:
    gap = (1 - persistence) * (1 + persistence)
    return shocks / _namespace(gap).where(gap > 0, gap, 1)


def _next_rows(shocks: Float[Array, "*periods series"]) -> Float[Array, "*periods series"]:
    """A row's `state_cov` holds the next row's shocks. The last row's reach no observation."""
    if shocks.ndim == 1:
        return shocks
    return _namespace(shocks).concatenate([shocks[1:], shocks[-1:]])


def _split(matrix: BlockDiagonal) -> tuple[Any, Float[Array, "*periods series"]]:
    """The part for the system's own states, and the errors' diagonal."""
    *runs, errors = matrix.runs
    is_plain = len(runs) == 1 and runs[0].count == 1 and runs[0].blocks is not None
    own = runs[0].blocks[..., 0, :, :] if is_plain else BlockDiagonal(*runs)
    return own, errors.blocks[..., 0, 0]


def _longer_mask(own: StateSpace, count: int) -> Bool[Array | np.ndarray, " states"] | None:
    return _padded(own.initial.mask(own.n_states), count) if own.initial.has_diffuse else None


def _padded(array: Any, count: int) -> Any:
    if array is None:
        return None
    return _namespace(array).pad(array, [(0, 0)] * (array.ndim - 1) + [(0, count)])


def _namespace(*arrays: Any) -> Any:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np
