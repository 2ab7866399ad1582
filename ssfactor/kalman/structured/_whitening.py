"""The inverse Cholesky factor of a matrix, by matrix products.

LAPACK is used for small corners only. On anything larger it starts its own threads, which then
fight XLA's for the cores, and the derivative here does not call it at all.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from ssfactor.kalman._numerics import diagonal
from ssfactor.kalman._one_by_one import Arrays, Routine, one_by_one

_CORNER = 31


@jax.custom_jvp
def whitener(cov: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """The lower triangular W with W cov W' = I."""
    return _by_halves(cov)


@whitener.defjvp
def _whitener_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    root = whitener(primals[0])
    return root, _slope(root, tangents[0])


def _slope(root: Array, of_cov: Any) -> Array:
    change = root @ of_cov @ root.T
    half = jnp.tri(len(root), dtype=root.dtype) - jnp.eye(len(root), dtype=root.dtype) / 2
    return -((change + change.T) / 2 * half) @ root


def log_det_from(root: Float[Array, "*batch size size"]) -> Float[Array, " *batch"]:
    """The log determinant of the matrix that `root` whitens."""
    return -2 * jnp.log(diagonal(root)).sum(-1)


def _of_corner(cov: Array) -> list[Array]:
    factor = jnp.linalg.cholesky(cov, symmetrize_input=False)
    return [solve_triangular(factor, jnp.eye(len(cov), dtype=cov.dtype), lower=True)]


def _corner_slope(_: Arrays, changes: Sequence[Array | None], results: Arrays) -> Arrays:
    return [_slope(results[0], changes[0])]


def _by_halves(cov: Array) -> Array:
    size = len(cov)
    if size <= _CORNER:
        return one_by_one(Routine(_of_corner, _corner_slope), cov)[0]
    half = size // 2
    upper = _by_halves(cov[:half, :half])
    slope = cov[half:, :half] @ upper.T
    lower = _by_halves(cov[half:, half:] - slope @ slope.T)
    return jnp.block([[upper, jnp.zeros_like(slope.T)], [-lower @ slope @ upper, lower]])
