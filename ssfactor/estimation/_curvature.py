"""The memory of L-BFGS: recent steps, the changes of gradient along them, and their direction."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int


class Curvature(NamedTuple):
    """Pairs of a step and the fall in the gradient along it, oldest first, in raw units.

    Rows of zeros are unused.
    """

    steps: Float[Array | np.ndarray, "pairs size"]
    changes: Float[Array | np.ndarray, "pairs size"]

    @classmethod
    def empty(cls, size: int, dtype: np.dtype) -> "Curvature":
        """No knowledge of an objective with `size` parameters."""
        # More pairs save iterations, until reading them costs as much as the objective.
        zeros = np.zeros((20 if size <= 2000 else 10, size), dtype)
        return cls(zeros, zeros)

    def resized(self, pairs: int | None = None) -> "Curvature":
        """The newest pairs, in room for so many; by default as many as `empty` has."""
        count, size = self.steps.shape
        pairs = pairs or len(self.empty(size, self.steps.dtype).steps)
        widths = (max(pairs - count, 0), 0), (0, 0)
        return Curvature(*(np.pad(part, widths)[-pairs:] for part in self))


class Memory(NamedTuple):
    """A ring of pairs, in units of the parameters' scale.

    Gradients are divided by `unit`, so that their squares neither overflow nor vanish however
    the objective is scaled. A pair of weight zero is ignored.
    """

    count: Int[Array, ""]  # type: ignore[assignment]
    steps: Float[Array, "pairs size"]
    changes: Float[Array, "pairs size"]
    weights: Float[Array, " pairs"]
    units: Float[Array, " pairs"]
    unit: Float[Array, ""]
    last_step: Float[Array, " size"]
    last_change: Float[Array, " size"]
    empty: Bool[Array, ""]


def largest(vector: Float[Array, "*batch size"]) -> Float[Array, "*batch"]:
    return abs(vector).max(axis=-1, initial=0)


def _or_one(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return value.__array_namespace__().where(value > 0, value, 1)


def load(curvature: Curvature, scale: Float[Array, " size"], xp: Any) -> Memory:
    """Rescale earlier pairs, and drop those that are not concave in the entries now free."""
    steps = xp.where(scale > 0, curvature.steps / _or_one(scale), 0)
    length = _or_one(largest(steps))[:, None]
    steps = steps / length
    changes = curvature.changes * scale / length
    unit = _or_one(largest(changes[-1]))
    changes = changes / unit
    products = xp.sum(steps * changes, axis=1)
    usable = xp.isfinite(products) & (products > 0)
    usable &= usable[-1]
    steps = xp.where(usable[:, None], steps, 0)
    changes = xp.where(usable[:, None], changes, 0)
    return Memory(
        count=xp.asarray(len(steps), np.int32),
        steps=steps,
        changes=changes,
        weights=xp.where(usable, 1 / _or_one(products), 0),
        units=xp.full_like(products, unit),
        unit=unit,
        last_step=steps[-1],
        last_change=changes[-1],
        empty=~usable[-1],
    )


def save(memory: Memory, scale: Float[Array, " size"], xp: Any) -> Curvature:
    """The pairs in raw units, including those from before the memory was last cleared."""
    pairs = len(memory.weights)
    # The newest slot is blank if the memory is empty, and stale if no direction has used it.
    order = (memory.count - memory.empty.astype(np.int32) + xp.arange(pairs)) % pairs
    newest = (xp.arange(pairs) == pairs - 1)[:, None] & ~memory.empty
    steps = xp.where(newest, memory.last_step, memory.steps[order])
    changes = xp.where(
        newest,
        memory.last_change * memory.unit,
        memory.changes[order] * memory.units[order, None],
    )
    return Curvature(steps * scale, changes / _or_one(scale))


def direction(
    memory: Memory, gradient: Float[Array, " size"]
) -> tuple[Float[Array, " size"], Memory]:
    """The quasi-Newton step uphill; with an empty memory, the gradient scaled to length one.

    optax stores a pair at every call, good or bad. It is therefore shown the newest good pair
    each time and rewrites that pair's slot, which makes a repeated call harmless.
    """
    import optax

    length = _or_one(largest(gradient))
    unit = jnp.where(memory.empty, length, memory.unit)
    gradient = gradient / unit
    # optax recovers the change by a subtraction from the gradient. A pair means the same at any
    # length, so give it the gradient's and lose no digits.
    stretch = jnp.where(memory.empty, 0, length / unit / _or_one(largest(memory.last_change)))
    pairs = len(memory.weights)
    state = optax.ScaleByLBFGSState(
        count=memory.count,
        params=-stretch * memory.last_step,
        updates=gradient - stretch * memory.last_change,
        diff_params_memory=memory.steps,
        diff_updates_memory=memory.changes,
        weights_memory=jnp.where(memory.empty, 0, memory.weights),
    )
    step, state = optax.scale_by_lbfgs(pairs).update(gradient, state, jnp.zeros_like(gradient))
    return step, memory._replace(
        steps=state.diff_params_memory,
        changes=state.diff_updates_memory,
        weights=state.weights_memory,
        units=jnp.where(jnp.arange(pairs) == (memory.count - 1) % pairs, unit, memory.units),
        unit=unit,
    )


def remember(
    memory: Memory,
    step: Float[Array, " size"],
    change: Float[Array, " size"],
    *,
    taken: Bool[Array, ""],
    clear: Bool[Array, ""],
) -> Memory:
    """Add the pair of a step that was taken, if the objective is concave along it."""
    change = change / memory.unit
    product = step @ change
    keep = taken & jnp.isfinite(product) & (product > 0)
    return memory._replace(
        count=memory.count + (keep & ~memory.empty).astype(jnp.int32),
        last_step=jnp.where(keep, step, memory.last_step),
        last_change=jnp.where(keep, change, memory.last_change),
        empty=clear | (memory.empty & ~keep),
    )
