"""Pytrees of parameters as flat vectors, and objectives as functions of those vectors."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, Shaped

from ssfactor.errors import InputError

from ._constraints import Fixed, constrain, finite_array

NO_DIGITS = 1.0  # an estimate of a likelihood's relative error


class Layout(NamedTuple):
    """Where each leaf of a pytree lies in a vector."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    def unflatten(self, vector: Float[Array | np.ndarray, " size"]) -> PyTree:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])[:-1]
        # The gradient of a split is one concatenation; that of slices is a sum of paddings.
        split: Any = np.split if isinstance(vector, np.ndarray) else jnp.split
        pieces = split(vector, ends)
        return self.structure.unflatten(
            piece.reshape(shape) for piece, shape in zip(pieces, self.shapes, strict=True)
        )


def flatten(start: PyTree) -> tuple[Float[np.ndarray, " size"], Layout]:
    """The leaves end to end, in the precision that JAX would give them."""
    entries, structure = jax.tree.flatten_with_path(start)
    arrays = [finite_array(leaf, f"start{jax.tree_util.keystr(path)}") for path, leaf in entries]
    if not any(array.size for array in arrays):
        raise InputError("start holds no parameters.")
    single = all(getattr(leaf, "dtype", None) == np.float32 for _, leaf in entries)
    dtype = np.float32 if single else jax.dtypes.canonicalize_dtype(np.float64)
    vector = np.concatenate([array.ravel() for array in arrays]).astype(dtype)
    return vector, Layout(structure, tuple(array.shape for array in arrays))


def spread(prefix: PyTree, start: PyTree, name: str) -> Shaped[np.ndarray, " size"]:
    """One setting for each entry of `start`, from a pytree that may stop short of its leaves."""
    structure: Any
    settings, structure = jax.tree.flatten(prefix)
    try:
        branches = structure.flatten_up_to(start)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must have the structure of start, or of its upper levels: {error}"
        ) from error
    pieces = []
    for setting, branch in zip(settings, branches, strict=True):
        for leaf in jax.tree.leaves(branch):
            try:
                pieces.append(np.broadcast_to(setting, np.shape(leaf)).ravel())
            except ValueError as error:
                raise InputError(
                    f"{name} has shape {np.shape(setting)} where start has a raw leaf of shape "
                    f"{np.shape(leaf)}."
                ) from error
    return np.concatenate(pieces)


def spread_mask(prefix: PyTree, start: PyTree, name: str) -> Bool[np.ndarray, " size"]:
    mask = spread(prefix, start, name)
    if mask.dtype != bool:
        raise InputError(f"{name} must hold booleans, not {mask.dtype.name}.")
    return mask


def spread_positive(
    prefix: PyTree, start: PyTree, name: str, used: Bool[np.ndarray, " size"]
) -> Float[np.ndarray, " size"]:
    """Like `spread`, for settings that must be positive where `used`. The rest become zero."""
    values = spread(prefix, start, name)
    if values.dtype.kind not in "iuf" or not np.all((np.isfinite(values) & (values > 0))[used]):
        raise InputError(f"{name} must hold finite numbers above zero.")
    return np.where(used, values, 0)


def free_entries(start: PyTree, fixed: PyTree) -> Bool[np.ndarray, " size"]:
    """The entries that are neither in a `Fixed` nor marked in `fixed`."""
    nodes = jax.tree.leaves(start, is_leaf=lambda node: isinstance(node, Fixed))
    free = np.repeat(
        [not isinstance(node, Fixed) for node in nodes],
        [np.size(node.raw if isinstance(node, Fixed) else node) for node in nodes],
    )
    return free if fixed is None else free & ~spread_mask(fixed, start, "fixed")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class FlatObjective:
    """An objective as a function of a vector. Its data are leaves, so new data compile nothing."""

    data: tuple[Any, ...]
    rest: tuple[Any, ...] = dataclasses.field(metadata={"static": True})
    structure: Any = dataclasses.field(metadata={"static": True})
    layout: Layout = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, objective: Callable[[PyTree], Any], layout: Layout) -> "FlatObjective":
        if not callable(objective):
            raise InputError(f"The objective must be callable, not {type(objective).__name__}.")
        leaves, structure = jax.tree.flatten(objective)
        data = tuple(_as_data(leaf) if _is_data(leaf) else None for leaf in leaves)
        rest = tuple(None if _is_data(leaf) else leaf for leaf in leaves)
        try:
            hash(rest)
        except TypeError:
            # What cannot be hashed may have changed since the last call, so compile it afresh.
            return cls.of(lambda params: objective(params), layout)
        return cls(data, rest, structure, layout)

    @property
    def is_likelihood(self) -> bool:
        """Whether it is a model's, which estimates its own rounding error."""
        return hasattr(type(self.objective), "with_error")

    @property
    def objective(self) -> Any:
        return self.structure.unflatten(
            other if leaf is None else leaf
            for leaf, other in zip(self.data, self.rest, strict=True)
        )

    def params(self, vector: Float[Array, " size"]) -> PyTree:
        return constrain(self.layout.unflatten(vector))

    def __call__(self, vector: Float[Array, " size"]) -> Float[Array, ""]:
        return self.with_extras(vector)[0]

    def with_extras(self, vector: Float[Array, " size"]) -> tuple[Float[Array, ""], Any]:
        """The value, with the parameters and the objective's own estimate of its error."""
        objective = self.objective
        params = self.params(vector)
        value, error = (
            objective.with_error(params) if self.is_likelihood else (objective(params), 0.0)
        )
        if not isinstance(value, jax.Array | np.ndarray | np.floating | float):
            raise InputError(
                f"The objective must return a real scalar, not {type(value).__name__}."
            )
        value = jnp.asarray(value)
        if value.ndim or not jnp.issubdtype(value.dtype, jnp.floating):
            raise InputError(
                f"The objective must return a real scalar, not {value.dtype} of shape "
                f"{value.shape}."
            )
        # A value with no right digit can be vast, and a climb that took it would never come back.
        value = jnp.where(error > NO_DIGITS, -jnp.inf, value) if self.is_likelihood else value
        return value, (params, jnp.asarray(error, value.dtype))


def _is_data(leaf: object) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | float)


def _as_data(leaf: Any) -> Any:
    """A float as an argument of weak type, and an array as a view that JAX has not cached."""
    if isinstance(leaf, np.ndarray):
        return leaf.view()
    return jax.device_put(leaf) if type(leaf) is float else leaf
