"""A likelihood whose derivative is a kernel's gradient times the direction.

That rule is linear in the direction, so it serves forward and reverse mode alike. The gradient is
differentiated through the scan in turn, which gives Hessians.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, PyTree

from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._twins import twins

Rest = TypeVar("Rest")
Value = Rounded[Float[Array, ""]]
Arrays = dict[str, PyTree]
Kernel: TypeAlias = Callable[[list[str], Arrays, Rest], tuple[Value, Arrays]]
Plain: TypeAlias = Callable[[Arrays, Rest], Value]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def differentiable(kernel: Kernel[Rest], scan: Plain[Rest], arrays: Arrays, rest: Rest) -> Value:
    """A function of the `arrays`. The kernel gives its slopes in those that it is asked for."""
    return twins(lambda *inputs: kernel([], *inputs)[0], scan, arrays, rest, cpu_only=True)


@partial(differentiable.defjvp, symbolic_zeros=True)
def _jvp(
    kernel: Kernel[Rest],
    scan: Plain[Rest],
    primals: tuple[Arrays, Rest],
    tangents: tuple[Arrays, Rest],
) -> tuple[Value, Value]:
    moves = {
        name: move
        for name, move in tangents[0].items()
        if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(move))
    }
    ways = partial(kernel, list(moves)), partial(_with_slopes, scan, list(moves))
    value, gradient = twins(*ways, *primals, cpu_only=True)
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(moves), strict=True)
    terms = (jnp.sum(slope * move) for slope, move in pairs if not isinstance(move, SymbolicZero))
    zero = jnp.zeros_like(value.result)
    return value, Rounded(sum(terms, zero), zero)


def _with_slopes(
    scan: Plain[Rest], wanted: list[str], arrays: Arrays, rest: Rest
) -> tuple[Value, Arrays]:
    point = {name: arrays[name] for name in wanted}
    run = jax.value_and_grad(lambda own: tuple(scan(arrays | own, rest)), has_aux=True)
    value, gradient = run(point)
    return Rounded(*value), gradient
