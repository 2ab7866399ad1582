"""Spread independent evaluations over this process's devices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree


def map_over_devices(function: Callable[[PyTree], PyTree], items: PyTree) -> PyTree:
    """Apply a function along the first axis, with an equal share on each device."""

    def on_one_device(share: PyTree) -> PyTree:
        # Batching a filter gains little on a CPU, and makes every lane wait for the slowest.
        return (
            jax.lax.map(function, share)
            if jax.default_backend() == "cpu"
            else jax.vmap(function)(share)
        )

    devices = jax.local_devices()
    if len(devices) == 1 or jax.sharding.get_abstract_mesh().manual_axes:
        return on_one_device(items)
    count = len(jax.tree.leaves(items)[0])
    split = PartitionSpec("items")
    padding = -count % len(devices)
    padded = jax.tree.map(
        lambda x: jnp.concatenate([x, jnp.repeat(x[-1:], padding, axis=0)]), items
    )
    mesh = Mesh(np.array(devices), ("items",))
    results = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False
    )(padded)
    return jax.tree.map(lambda x: x[:count], results)
