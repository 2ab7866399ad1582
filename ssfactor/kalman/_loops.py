"""Loops and arrays that behave alike under every transformation of JAX, and on many devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree


def scan(
    step: Callable[[Any, Any], tuple[Any, Any]], carry: PyTree, rows: PyTree = None, **options: Any
) -> tuple[Any, Any]:
    """`jax.lax.scan`, also over no rows and inside `shard_map`."""
    carry = varying_like(carry, rows)
    leaves = jax.tree.leaves(rows)
    if not leaves or len(leaves[0]):
        return jax.lax.scan(step, carry, rows, **options)
    # An empty scan cannot run without jit, and is lost when an outer scan is differentiated twice.
    row = jax.tree.map(lambda x: jnp.zeros_like(x, shape=x.shape[1:]), rows)
    outputs = jax.eval_shape(step, carry, row)[1]
    empty = jax.tree.map(lambda x: jnp.zeros((0, *x.shape), x.dtype), outputs)
    return carry, varying_like(empty, carry)


def varying_like(tree: PyTree, others: PyTree = None) -> PyTree:
    """Inside `shard_map`, mark each array as differing between devices if any of them does.

    A loop's carry must have this mark from the start, if the loop's inputs will give it one.
    """
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves((tree, others))))
    if not axes:
        return tree

    def marked(leaf: Any) -> Any:
        missing = tuple(axes - _varying_axes(leaf))
        return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(marked, tree)


def _varying_axes(leaf: Any) -> frozenset[Any]:
    if not isinstance(leaf, jax.core.Tracer):
        return frozenset()
    return jax.typeof(leaf).manual_axis_type.varying


def replicated(tree: PyTree) -> PyTree:
    """Gather arrays whose type says that they are split over devices: a filter needs every row."""

    def gathered(leaf: Any) -> Any:
        sharding = jax.typeof(leaf).sharding
        if not any(sharding.spec):
            return leaf
        return jax.sharding.reshard(leaf, sharding.update(spec=jax.sharding.PartitionSpec()))

    return jax.tree.map(gathered, tree)


def is_on_one_device(tree: PyTree) -> bool:
    """Whether code on these arrays is compiled for each device alone, and with ordinary types."""
    meshes = {jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(tree)}
    whole = all(mesh.size <= 1 or mesh.are_all_axes_manual for mesh in meshes)
    return whole and not any(map(_varying_axes, jax.tree.leaves(tree)))
