"""A routine that calls LAPACK, given one matrix at a time on a CPU and whole batches elsewhere.

jaxlib 0.10.0 to 0.11.0 splits a batch of 200,000 operations or more over XLA's pool of threads, and
waits for the parts from a thread of that same pool. When as many calls do so as the pool has
threads, none is left to work. One matrix is never split.

A loop in the caller would not do, since `vmap` puts its batch back inside the loop. So this is a
primitive, whose batch stays a leading axis until the device is known.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from ssfactor.kalman._loops import replicated, scan, varying_like

Arrays = Sequence[Array]


class Routine(NamedTuple):
    """A function from arrays to a list of arrays, and its derivatives by other routines.

    Attributes:
        function: It knows nothing of batches.
        slope: From the operands, their changes (None for zero) and the results, to the results'
            changes. None if it is never differentiated.
        transposed: If the function is linear in its last operand, the transpose of that map.
    """

    function: Callable[..., Arrays]
    slope: Callable[[Arrays, Sequence[Array | None], Arrays], Arrays] | None = None
    transposed: Callable[..., Array] | None = None


_one_by_one = Primitive("one_by_one")
_one_by_one.multiple_results = True


def one_by_one(routine: Routine, *operands: Array, depth: int = 0) -> Arrays:
    """The routine's results, for operands that all begin with the same `depth` axes of a batch."""
    operands = varying_like(operands)
    traced = jax.make_jaxpr(_over(routine.function, depth))(*operands)
    return _one_by_one.bind(*operands, routine=routine, depth=depth, traced=traced)


def _over(function: Callable[..., Arrays], depth: int) -> Callable[..., Arrays]:
    for _ in range(depth):
        function = jax.vmap(function)
    return function


def _together(*operands: Array, routine: Routine, depth: int, **_: object) -> Arrays:
    return _over(routine.function, depth)(*operands)


def _in_turn(*operands: Array, routine: Routine, depth: int, traced: ClosedJaxpr) -> Arrays:
    if not depth:
        return jaxpr_as_fun(traced)(*operands)
    count = math.prod(operands[0].shape[:depth])
    rows = [x.reshape(count, *x.shape[depth:]) for x in operands]
    if count == 1:
        results = routine.function(*(x[0] for x in rows))
    else:
        results = scan(lambda _, row: (None, routine.function(*row)), None, rows)[1]
    return [x.reshape(whole.shape) for x, whole in zip(results, traced.out_avals, strict=True)]


def _eagerly(*operands: Array, routine: Routine, depth: int, traced: ClosedJaxpr) -> Arrays:
    way = _in_turn if jax.default_backend() == "cpu" else _together
    return way(*operands, routine=routine, depth=depth, traced=traced)


def _differentiated(
    operands: Arrays,
    changes: Sequence[Array | ad.Zero],
    *,
    routine: Routine,
    depth: int,
    **_: object,
) -> tuple[Arrays, Arrays]:
    if routine.slope is None:
        raise NotImplementedError(f"{routine.function} has no derivative.")
    results = one_by_one(routine, *operands, depth=depth)
    moved = [None if isinstance(x, ad.Zero) else x for x in changes]
    return results, _over(routine.slope, depth)(list(operands), moved, results)


def _transposed(
    weights: Sequence[Array | ad.Zero], *operands: Array, routine: Routine, depth: int, **_: object
) -> list[Array | None]:
    assert routine.transposed is not None
    fixed = operands[:-1]
    if isinstance(weights[0], ad.Zero):
        return [None] * len(operands)
    return [*[None] * len(fixed), _over(routine.transposed, depth)(*fixed, weights[0])]  # type: ignore[arg-type, list-item]


def _batched(
    operands: Arrays, axes: Sequence[int | None], *, routine: Routine, depth: int, **_: object
) -> tuple[Arrays, list[int]]:
    # A loop cannot run over an axis whose type says that it is split over devices.
    batches = [(jax.typeof(x), i) for x, i in zip(operands, axes, strict=True) if i is not None]
    split = batches[0][0].sharding.spec[batches[0][1]]
    *fixed, last = operands = replicated(list(operands))
    if routine.transposed is not None and all(axis is None for axis in axes[:-1]):
        # One matrix solves for all the right-hand sides at once, as further columns.
        beside = jnp.moveaxis(last, batches[0][1], -1)
        wide = beside.reshape(*beside.shape[:-2], math.prod(beside.shape[-2:]))
        (solved,) = one_by_one(routine, *fixed, wide, depth=depth)
        results: Arrays = [jnp.moveaxis(solved.reshape(beside.shape), -1, 0)]
    else:
        leading = jax.vmap(lambda *each: each, tuple(axes))(*operands)
        results = one_by_one(routine, *leading, depth=depth + 1)
    if split is not None:
        sharding = batches[0][0].sharding.update(spec=jax.sharding.PartitionSpec(split))
        results = jax.sharding.reshard(list(results), sharding)
    return results, [0] * len(results)


_one_by_one.def_impl(_eagerly)
_one_by_one.def_abstract_eval(lambda *_, traced, **__: traced.out_avals)
mlir.register_lowering(_one_by_one, mlir.lower_fun(_in_turn), platform="cpu")
mlir.register_lowering(_one_by_one, mlir.lower_fun(_together))
ad.primitive_jvps[_one_by_one] = _differentiated
ad.primitive_transposes[_one_by_one] = _transposed
batching.primitive_batchers[_one_by_one] = _batched
