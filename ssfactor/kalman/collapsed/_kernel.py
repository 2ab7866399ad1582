"""Compile a loop as one CPU kernel, where this JAX can.

XLA's CPU runtime dispatches each operation of a loop body by itself, which for a small filter
costs several times the arithmetic. An experimental annotation avoids that, but it accepts only
element-wise bodies, and what it accepts changes between releases. So the annotated loop is never
batched or differentiated, each one is tried alone first, and the plain version takes over
whenever the trial fails, the device is not a CPU, or the arrays are spread over several.
"""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Int, PyTree

from ssfactor.compiling import remembered
from ssfactor.kalman._loops import is_on_one_device, scan, varying_like
from ssfactor.kalman._twins import twins

# On other releases a trial includes compiling, and first in a child process: a misuse can abort.
_TESTED_JAXLIB = ("0.10.2", "0.12.1")

# XLA annotates loops that touch fewer bytes than this by itself, and nested annotations abort.
_SMALL_LOOP_BYTES = 1024

Step = Callable[[PyTree, PyTree, Int[Array, ""]], tuple[PyTree, PyTree]]


class Settling(NamedTuple):
    """How to tell that part of a loop's carry has stopped changing, and to hold it there."""

    reached: Callable[[PyTree, PyTree], Array]
    freeze: Callable[[PyTree, PyTree], PyTree]


def one_kernel(elementwise: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    """Run `elementwise`, which may call `fused_loop`. `plain` is its differentiable twin."""

    def run(*args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        compiled = is_on_one_device(args) and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
        kernel = _tried(elementwise, tree, shapes) if compiled else None
        if kernel is None:
            return plain(*args)
        return twins(jax.custom_batching.sequential_vmap(kernel), plain, *args, cpu_only=True)

    return run


def plain_loop(
    step: Step, inputs: PyTree, carry: PyTree, length: int, reverse: bool = False
) -> PyTree:
    """Stack the outputs of `carry, output = step(inputs, carry, index)`."""
    indices = jnp.arange(length, dtype=jnp.int32)
    carry = varying_like(carry, inputs)
    return scan(functools.partial(step, inputs), carry, indices, reverse=reverse)[1]


def fused_loop(
    step: Step,
    inputs: PyTree,
    carry: PyTree,
    length: int,
    reverse: bool = False,
    settling: Settling | None = None,
) -> PyTree:
    """`plain_loop` as one kernel. The step must have no loop, product or reduction of its own."""
    from jax.experimental.scheduling_groups import xla_metadata_call

    # An argument that the compiler finds a way not to use aborts it, so there is only one.
    packed, unpack = ravel_pytree((inputs, carry))
    step = jax.jit(step, inline=True)  # traced once for its shapes and for the loop
    outputs, tree = jax.tree.flatten(jax.eval_shape(step, inputs, carry, jnp.int32(0))[1])
    starts = np.cumsum([0] + [length * output.size for output in outputs]).tolist()
    ballast = _SMALL_LOOP_BYTES // packed.dtype.itemsize

    @xla_metadata_call(xla_cpu_small_call="true", inlineable="false")
    def kernel(packed: Array) -> Array:
        inputs, carry = unpack(packed)

        def advance(index: Array, carry: PyTree, buffer: Array) -> Any:
            index = length - 1 - index if reverse else index
            carry, output = step(inputs, carry, index)
            buffer = _write(buffer, jnp.full(ballast, index, packed.dtype), starts[-1])
            for leaf, start in zip(jax.tree.leaves(output), starts, strict=False):
                buffer = _write(buffer, leaf, start + index * leaf.size)
            return carry, buffer

        first, end, buffer = (
            jnp.int32(0),
            jnp.int32(length),
            jnp.zeros(starts[-1] + ballast, packed.dtype),
        )
        if settling is None:
            return jax.lax.fori_loop(
                first, end, lambda i, state: advance(i, *state), (carry, buffer)
            )[1]

        def watch(state: Any) -> Any:
            index, before, buffer, _ = state
            after, buffer = advance(index, before, buffer)
            return index + 1, after, buffer, settling.reached(before, after)

        first, settled, buffer, _ = jax.lax.while_loop(
            lambda state: (state[0] < end) & ~state[3], watch, (first, carry, buffer, False)
        )

        def coast(index: Array, state: Any) -> Any:
            # The compiler moves all that depends only on the frozen part out of this loop.
            return advance(index, settling.freeze(state[0], settled), state[1])

        return jax.lax.fori_loop(first, end, coast, (settled, buffer))[1]

    pieces = jnp.split(kernel(jax.lax.optimization_barrier(packed)), starts[1:])
    return jax.tree.unflatten(
        tree,
        (piece.reshape(length, *like.shape) for piece, like in zip(pieces, outputs, strict=False)),
    )


def _write(buffer: Array, values: Array, start: Any) -> Array:
    return jax.lax.dynamic_update_slice(
        buffer, values.ravel(), (start,), allow_negative_indices=False
    )


@functools.lru_cache(maxsize=256)
def _tried(elementwise: Callable[..., Any], tree: Any, shapes: tuple[Any, ...]) -> Any:
    if jax.default_backend() != "cpu" or not _survives():
        return None
    kernel = jax.jit(elementwise)
    try:
        traced = kernel.trace(*jax.tree.unflatten(tree, shapes))
        if jaxlib.__version__ not in _TESTED_JAXLIB:
            traced.lower().compile()
    except Exception:  # a moved import, a changed signature or a compiler error: all mean "no"
        return None
    return kernel


_CANARY = """
import sys
import jax, numpy
sys.path.append(sys.argv[1])
import ssfactor
from ssfactor.kalman.collapsed import _kernel
_kernel._survives = lambda: True
for states in (1, 4):
    def objective(noise):
        system = ssfactor.StateSpace(
            design=numpy.eye(5, states), obs_var=noise, exact=[0], transition=numpy.eye(states) / 2,
            state_cov=numpy.eye(states), initial=ssfactor.Initial.stationary())
        return ssfactor.loglik(system, numpy.ones((9, 5)), fallback=False)
    jax.jit(jax.grad(objective))(numpy.ones(5))
"""


@functools.cache
def _survives() -> bool:
    try:
        return jaxlib.__version__ in _TESTED_JAXLIB or remembered(_CANARY, _survives_in_a_child)
    except (OSError, subprocess.TimeoutExpired):  # no verdict, so none is kept
        return False


def _survives_in_a_child() -> bool:
    # The child sees the installed packages and this one, but nothing in the user's working folder.
    command = [sys.executable, "-P", "-c", _CANARY, str(Path(__file__).parents[3])]
    with tempfile.TemporaryDirectory() as empty:
        status = subprocess.run(command, capture_output=True, timeout=120, cwd=empty).returncode
    if status in (-9, -15):
        raise OSError("The trial was killed from outside.")
    return status == 0
