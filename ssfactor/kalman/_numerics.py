"""Small numerical steps that the paths share. Thresholds are relative, so units never matter."""

import math
from functools import reduce
from operator import add
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from ssfactor.kalman._loops import scan

LOG_2PI = math.log(2 * math.pi)

# Up to this size a product is written as a sum of slices, which XLA fuses into one loop. Beyond it,
# that takes longer to compile and runs no faster.
UNROLLED = 8


def as_array(value: Any) -> Any:
    """An array, with NaN for masked cells. NumPy data keep their place and their precision."""
    if value is None or isinstance(value, jax.Array | eqx.Module):
        whole = getattr(value, "whole", None)  # of a smoother's covariance
        return value if whole is None else whole
    leaves = jax.tree.leaves(value)
    if any(isinstance(leaf, jax.Array) for leaf in leaves):
        return jnp.asarray(value)
    array = np.ma.array(value) if any(map(np.ma.isMaskedArray, leaves)) else np.asarray(value)
    return np.asarray(
        np.ma.filled(array if array.dtype.kind == "f" else array.astype(float), np.nan)
    )


def is_concrete(tree: PyTree) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def common_dtype(tree: PyTree) -> np.dtype:
    """The floating type that holds all of its arrays."""
    return jnp.result_type(jnp.float32, *(leaf.dtype for leaf in jax.tree.leaves(tree)))


def transpose(matrix: Float[Array, "*batch a b"]) -> Float[Array, "*batch b a"]:
    return jnp.swapaxes(matrix, -1, -2)


def turned(matrix: Float[Array, "a b"]) -> Float[Array, "b a"]:
    """The transpose. XLA would fold a plain one into a product that then takes twice as long."""
    return jax.lax.optimization_barrier(matrix.T)


def diagonal(matrix: Float[Array, "*batch a a"]) -> Float[Array, "*batch a"]:
    """As a slice. `jnp.diagonal` is slow to trace, and is a gather with a scatter for its slope."""
    *batch, size, _ = matrix.shape
    flat = matrix.reshape(*batch, size * size)
    return jax.lax.slice_in_dim(flat, 0, size * size, size + 1, axis=-1)


def symmetric(matrix: Float[Array, "*batch a a"]) -> Float[Array, "*batch a a"]:
    return (matrix + transpose(matrix)) / 2


def outer(
    left: Float[Array, "*batch a"], right: Float[Array, "*batch b"]
) -> Float[Array, "*batch a b"]:
    return left[..., :, None] * right[..., None, :]


def inner(
    left: Float[Array, "*#batch a"], right: Float[Array, "*#batch a"]
) -> Float[Array, " *batch"]:
    """The sum of products over the last axis. Missing leading axes are broadcast."""
    rank = max(left.ndim, right.ndim)
    left, right = (x.reshape((1,) * (rank - x.ndim) + x.shape) for x in (left, right))
    if not 0 < left.shape[-1] <= UNROLLED:
        return jnp.einsum("...a,...a->...", left, right)
    return reduce(add, (left[..., i] * right[..., i] for i in range(left.shape[-1])))


def matvec(
    matrix: Float[Array, "*#batch a b"], vector: Float[Array, "*#batch b"]
) -> Float[Array, "*batch a"]:
    return inner(matrix, vector[..., None, :])


def matmul(
    left: Float[Array, "*#batch a b"], right: Float[Array, "*#batch b c"]
) -> Float[Array, "*batch a c"]:
    return inner(left[..., :, None, :], transpose(right)[..., None, :, :])


def sandwich(
    bread: Float[Array, "*#batch a b"], filling: Float[Array, "*#batch b b"]
) -> Float[Array, "*batch a a"]:
    return matmul(matmul(bread, filling), transpose(bread))


def row_sums(array: Float[Array, "*batch a"]) -> Float[Array, " *batch"]:
    return inner(array, jnp.ones(array.shape[-1], array.dtype))


def sum_over_periods(array: Float[Array, "periods *shape"]) -> Float[Array, " *shape"]:
    """A sum over the first axis. As a product it is many times faster on a CPU."""
    flat = array.reshape(len(array), math.prod(array.shape[1:]))
    return (jax.lax.optimization_barrier(jnp.ones(len(array), array.dtype)) @ flat).reshape(
        array.shape[1:]
    )


def is_rounding(value: Array, magnitude: Array, power: float = 0.75) -> Bool[Array, "..."]:
    """Whether `value` is only what rounding left when terms of this magnitude cancelled."""
    return jnp.abs(value) <= float(jnp.finfo(value.dtype).eps) ** power * magnitude


def flush(value: Array, where: Bool[Array, "..."]) -> Array:
    """Set entries to exactly zero, but keep their derivatives."""
    return value - jax.lax.stop_gradient(jnp.where(where, value, 0))


def reciprocal(value: Array, where: Bool[Array, "..."]) -> Array:
    """1 / value where asked and zero elsewhere, with finite derivatives everywhere."""
    return jnp.where(where, 1 / jnp.where(where, value, 1), 0)


def is_informative(
    variance: Float[Array, ""],
    noise: Float[Array, ""],
    row: Float[Array, " states"],
    prior_cov: Float[Array, "states states"],
) -> Bool[Array, ""]:
    """Whether an observation is uncertain, rather than implied by exact ones before it."""
    magnitude = inner(jnp.abs(row), matvec(jnp.abs(prior_cov), jnp.abs(row)))
    return (noise != 0) | ~is_rounding(variance, magnitude)


def is_contradiction(
    error: Float[Array, ""],
    value: Float[Array, ""],
    row: Float[Array, " states"],
    mean: Float[Array, " states"],
) -> Bool[Array, ""]:
    """Whether an observation that had no uncertainty differs from its prediction."""
    return ~is_rounding(error, jnp.abs(value) + inner(jnp.abs(row), jnp.abs(mean)), power=0.4)


def semidefinite_root(matrix: Float[Array, "*batch a a"]) -> Float[Array, "*batch a a"]:
    """An upper triangular R with R'R = matrix. Dependent directions give rows of zeros."""
    size = matrix.shape[-1]
    index = jnp.arange(size).reshape((1,) * (matrix.ndim - 2) + (size,))

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        pivot = rest[..., j, j]
        usable = pivot > 16 * jnp.finfo(matrix.dtype).eps * matrix[..., j, j]
        scale = jnp.where(usable, jax.lax.rsqrt(jnp.where(usable, pivot, 1)), 0)
        row = jnp.where(index >= j, rest[..., j, :], 0) * scale[..., None]
        return rest - outer(row, row), row

    return jnp.moveaxis(scan(eliminate, matrix, jnp.arange(size))[1], 0, -2)


def shifted(first: Any, rows: Any) -> Any:
    """Shift rows one period later, and put `first` in front."""
    return jax.tree.map(lambda head, rest: jnp.concatenate([head[None], rest[:-1]]), first, rows)
