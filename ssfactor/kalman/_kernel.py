"""Compile a loop as one CPU kernel, where this JAX can.

XLA's CPU runtime dispatches each operation of a loop body by itself, which for a small filter
costs several times the arithmetic. An experimental annotation avoids that, but it accepts only
element-wise bodies, and what it accepts changes between releases. So the annotated loop is never
batched or differentiated, each one is compiled alone as a trial, and the plain version takes over
whenever the trial fails or the device is not a CPU.
"""

import functools
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Int, PyTree

# Some misuses of the annotation abort the process, so other releases are tried in a child first.
_TESTED_JAXLIB = ("0.10.2",)

# XLA annotates loops that touch fewer bytes than this by itself, and nested annotations abort.
_SMALL_LOOP_BYTES = 1024

Step = Callable[[PyTree, PyTree, Int[Array, ""]], tuple[PyTree, PyTree]]


def one_kernel(elementwise: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    """Run `elementwise`, which may call `fused_loop`. `plain` is its differentiable twin."""

    @jax.custom_jvp
    def run(*args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        kernel = _tried(elementwise, tree, shapes)
        if kernel is None:
            return plain(*args)
        unbatched = jax.custom_batching.sequential_vmap(kernel)
        return jax.lax.platform_dependent(*args, cpu=unbatched, default=plain)

    run.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return run


def plain_loop(step: Step, inputs: PyTree, carry: PyTree, length: int) -> PyTree:
    """Stack the outputs of `carry, output = step(inputs, carry, index)`."""

    def counted(state: Any, _: None) -> Any:
        carry, output = step(inputs, *state)
        return (carry, state[1] + 1), output

    return jax.lax.scan(counted, (carry, jnp.int32(0)), length=length)[1]


def fused_loop(step: Step, inputs: PyTree, carry: PyTree, length: int) -> PyTree:
    """`plain_loop` as one kernel. The step must have no loop, product or reduction of its own."""
    from jax.experimental.scheduling_groups import xla_metadata_call

    # An argument that the compiler finds a way not to use aborts it, so there is only one.
    packed, unpack = ravel_pytree((inputs, carry))
    layout = []

    def padded_step(inputs: PyTree, carry: PyTree, index: Int[Array, ""]) -> tuple[PyTree, Array]:
        carry, output = step(inputs, carry, index)
        row, unravel = ravel_pytree(output)
        layout.append((row.size, unravel))
        return carry, jnp.pad(row, (0, max(0, _SMALL_LOOP_BYTES // row.itemsize - row.size)))

    @xla_metadata_call(xla_cpu_small_call="true", inlineable="false")
    def kernel(packed: Array) -> Array:
        inputs, carry = unpack(packed)
        return plain_loop(padded_step, inputs, carry, length)

    rows = kernel(jax.lax.optimization_barrier(packed))
    size, unravel = layout[-1]
    return jax.vmap(unravel)(rows[:, :size])


@functools.lru_cache(maxsize=256)
def _tried(elementwise: Callable[..., Any], tree: Any, shapes: tuple[Any, ...]) -> Any:
    if jax.default_backend() != "cpu" or not _survives():
        return None
    kernel = jax.jit(elementwise)
    try:
        kernel.lower(*jax.tree.unflatten(tree, shapes)).compile()
    except Exception:  # a moved import, a changed signature or a compiler error: all mean "no"
        return None
    return kernel


_CANARY = """
import jax, numpy, ssfactor
from ssfactor.kalman import _kernel
_kernel._survives = lambda: True
for states in (1, 4):
    def objective(noise):
        system = ssfactor.StateSpace(
            design=numpy.eye(5, states), obs_var=noise, exact=[0], transition=numpy.eye(states) / 2,
            state_cov=numpy.eye(states), initial=ssfactor.Initial.stationary())
        return ssfactor.loglik(system, numpy.ones((9, 5)))
    jax.jit(jax.grad(objective))(numpy.ones(5))
"""


@functools.cache
def _survives() -> bool:
    if jaxlib.__version__ in _TESTED_JAXLIB:
        return True
    try:
        child = subprocess.run([sys.executable, "-c", _CANARY], capture_output=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return child.returncode == 0
