"""Compile a loop as one CPU kernel, where this JAX can.

XLA's CPU runtime dispatches each operation of a loop body by itself, which for a small filter
costs several times the arithmetic. An experimental annotation avoids that, but it accepts only
element-wise bodies, and what it accepts changes between releases. So the annotated loop is never
batched or differentiated, each one is compiled alone as a trial, and the plain version takes over
whenever the trial fails or the device is not a CPU.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax


def one_kernel(elementwise: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    """Run `elementwise` as one kernel. `plain` computes the same, and supplies the derivatives."""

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


def fuse(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Mark the loop inside an `elementwise` function. Call it nowhere else."""
    from jax.experimental.scheduling_groups import xla_metadata_call

    return xla_metadata_call(xla_cpu_small_call="true", inlineable="false")(loop)


@functools.lru_cache(maxsize=256)
def _tried(elementwise: Callable[..., Any], tree: Any, shapes: tuple[Any, ...]) -> Any:
    if jax.default_backend() != "cpu":
        return None
    kernel = jax.jit(elementwise)
    try:
        kernel.lower(*jax.tree.unflatten(tree, shapes)).compile()
    except Exception:  # a moved import, a changed signature or a compiler error: all mean "no"
        return None
    return kernel
