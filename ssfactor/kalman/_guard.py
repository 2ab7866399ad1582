"""Run a fast path, and the square-root path in its place if the fast one lost its digits."""

import functools
from collections.abc import Callable
from typing import Any, TypeGuard

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool

from ssfactor.compiling import jit
from ssfactor.errors import PrecisionError, PrecisionWarning, warn
from ssfactor.kalman import native
from ssfactor.kalman._loops import replicated, varying_like
from ssfactor.kalman._numerics import is_concrete
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._start import balanced_start
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._tasks import Task
from ssfactor.kalman._twins import Moving
from ssfactor.kalman._validity import is_valid, keeps_its_promises

Run = Callable[[StateSpace, Observations], Rounded[Any]]  # hashable, since it is compiled

# The square-root path keeps a few arrays of periods × states × (states + series) numbers.
# Under a trace that memory is set aside even if the path is not taken.
_LARGEST = 2**28
_LARGEST_TRACED = 2**26


def guarded(
    fast: Run | None,
    stable: Run,
    system: StateSpace,
    data: Observations,
    explain: Callable[[StateSpace, Observations], None] | None = None,
    lenient: bool = False,
) -> Any:
    """The first result that keeps its digits. If none does: an error, or -inf under a trace.

    With known values, `explain` may first raise the cause of a fast likelihood that is not finite.
    With `lenient`, the error is a warning, and the last result stands.
    """
    first, second = (stable, None) if fast is None else (fast, stable)
    second = second if _fits(system, data, _LARGEST) else None
    if is_concrete((system, data)):
        # With known values, a second scan is compiled only when it is needed.
        within = second if _is_one_kernel(first) else None
        found = measured(first, within, system, data)
        if is_concrete(found):
            if explain is not None and np.isinf(_value(found.result)):
                explain(system, data)
            if second is not within and not _on_host(found).is_trusted:
                found = measured(second, None, system, data)
            if not _on_host(found).is_usable:
                message = _refusal(np.asarray(found.error), fast is None or second is not None)
                if not lenient:
                    raise PrecisionError(message)
                warn(message, PrecisionWarning)
            return found.result
    return _traced(first, second, system, data)


@jit
def unguarded(task: Run, system: StateSpace, data: Observations) -> Any:
    system, data = _placed(system, data)
    if _is_one_kernel(task):
        return _checked(task, None, system, data).result
    return _void(task(system, data).result, ~is_valid(system))


@jit
def measured(
    first: Run, second: Run | None, system: StateSpace, data: Observations
) -> Rounded[Any]:
    return _checked(first, second, *_placed(system, data))


@jit
def _traced(first: Run, second: Run | None, system: StateSpace, data: Observations) -> Any:
    found = _checked(first, second, *_placed(system, data))
    return _void(found.result, ~found.is_usable)


def _checked(
    first: Run, second: Run | None, system: StateSpace, data: Observations
) -> Rounded[Any]:
    """The first task's result, or if need be the second's. An invalid system has no likelihood."""
    if _is_one_kernel(first):
        return _by_kernel(first, second, system, data)
    if second is None or not _fits(system, data, _LARGEST_TRACED):
        found = _with_inputs_error(first, system, data)
    else:
        found = _either(first, second, system, data)
    return Rounded(_void(found.result, ~is_valid(system)), found.error)


def _by_kernel(
    first: Task, second: Run | None, system: StateSpace, data: Observations
) -> Rounded[Any]:
    """A kernel checks its inputs and changes to the square-root filter by itself."""
    fallback = second is not None
    stable = Task(first.name, "square-root", early=first.early) if fallback else None
    scan = functools.partial(_checked, Task(first.name, first.path), stable)
    options = {} if first.early else {"early": False}
    found = getattr(native, first.name)(scan, system, data, fallback, **options)
    return first.in_blocks(found, system)


def _is_one_kernel(task: Run) -> TypeGuard[Task]:
    return isinstance(task, Task) and task.is_one_kernel


def _fits(system: StateSpace, data: Observations, numbers: int) -> bool:
    return data.n_periods * system.n_states * (system.n_states + system.n_series) <= numbers


def _on_host(found: Rounded[Any]) -> Rounded[Any]:
    return found._replace(error=jax.device_get(found.error))


def _placed(system: StateSpace, data: Observations) -> tuple[StateSpace, Observations]:
    return varying_like(replicated((system, data)))


def _with_inputs_error(task: Run, system: StateSpace, data: Observations) -> Rounded[Any]:
    result, error = task(system, data)
    if getattr(task, "path", None) == "square-root":
        return Rounded(result, error)
    fixed = jax.tree.map(
        lambda x: x if x.dtype == bool else jax.lax.stop_gradient(x).astype(error.dtype), system
    )
    sound = keeps_its_promises(fixed) & jnp.isfinite(_value(result))
    error = jnp.where(sound, error + balanced_start(fixed).error, jnp.inf)
    return Rounded(result, jax.lax.stop_gradient(error))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _either(fast: Run, stable: Run, system: StateSpace, data: Observations) -> Rounded[Any]:
    found = _with_inputs_error(fast, system, data)
    return jax.lax.cond(_is_lost(found, system), lambda: stable(system, data), lambda: found)


@functools.partial(_either.defjvp, symbolic_zeros=True)
def _either_jvp(fast: Run, stable: Run, primals: Any, tangents: Any) -> Any:
    # Differentiating the `cond` itself would add zero times the failed path's slope, perhaps NaN.
    leaves, tree = jax.tree.flatten(primals)
    moves = [None if isinstance(x, SymbolicZero) else x for x in jax.tree.leaves(tangents)]
    moving = Moving(leaves, moves)

    def on_moving(task: Run) -> Callable[..., Rounded[Any]]:
        return moving.restricted(lambda *values: task(*jax.tree.unflatten(tree, values)))

    point = moving.point
    direction = moving.direction
    found, slope = jax.linearize(on_moving(functools.partial(_with_inputs_error, fast)), *point)
    # Without the checkpoint, each gradient would clear the memory of a path that it does not take.
    rarely = on_moving(stable if found.result is _value(found.result) else jax.checkpoint(stable))
    return jax.lax.cond(
        _is_lost(found, primals[0]),
        lambda: jax.jvp(rarely, point, direction),
        lambda: (found, slope(*direction)),
    )


def _is_lost(found: Rounded[Any], system: StateSpace) -> Bool[Array, ""]:
    # One decision for a whole batch, or vmap would run both paths.
    return eqxi.unvmap_any(is_valid(system) & ~found.is_trusted)


def _value(result: Any) -> Array:
    return result if isinstance(result, jax.Array) else result.loglik


def _void(result: Any, where: Bool[Array, ""]) -> Any:
    """Set the likelihood to -inf where asked, and where it is undefined."""
    value = _ruled_out(_value(result), where)
    return value if result is _value(result) else type(result)(**vars(result) | {"loglik": value})


@jax.custom_jvp
def _ruled_out(value: Array, where: Bool[Array, ""]) -> Array:
    return jnp.where(where | jnp.isnan(value), -jnp.inf, value)


# The slope is left as it is, since a slope of zero would pass for a maximum.
_ruled_out.defjvp(lambda primals, tangents: (_ruled_out(*primals), tangents[0]))


def _refusal(error: np.ndarray, tried: bool) -> str:
    digits = int(-np.log10(error)) if 0 < error < 1 else 0
    remedy = (
        "Look for data that lie very far from zero beside their noise, nearly collinear diffuse "
        "states, a nearly singular covariance, or repeated roots next to one; centre, rescale or "
        "difference them."
        if tried
        else 'It is too large to change path unasked: pass method="square-root", or fallback=False.'
    )
    wider = "" if error.dtype == np.float64 else " Try float64 first."
    return (
        f"The system is too badly conditioned for {error.dtype}: rounding may leave only "
        f"{digits} correct digits.{wider} {remedy}"
    )
