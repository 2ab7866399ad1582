"""The inverse Cholesky factor of a matrix, by matrix products.

LAPACK is used for small corners only. On anything larger it starts its own threads, which then
fight XLA's for the cores, and the derivative here does not call it at all.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from ssfactor.kalman._numerics import diagonal

_CORNER = 31


@jax.custom_jvp
def whitener(cov: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """The lower triangular W with W cov W' = I."""
    return _by_halves(cov)


@whitener.defjvp
def _whitener_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    root = whitener(primals[0])
    change = root @ tangents[0] @ root.T
    half = jnp.tri(len(root), dtype=root.dtype) - jnp.eye(len(root), dtype=root.dtype) / 2
    return root, -((change + change.T) / 2 * half) @ root


def log_det_from(root: Float[Array, "*batch size size"]) -> Float[Array, " *batch"]:
    """The log determinant of the matrix that `root` whitens."""
    return -2 * jnp.log(diagonal(root)).sum(-1)


def _by_halves(cov: Array) -> Array:
    size = len(cov)
    if size <= _CORNER:
        factor = jnp.linalg.cholesky(cov, symmetrize_input=False)
        return solve_triangular(factor, jnp.eye(size, dtype=cov.dtype), lower=True)
    half = size // 2
    upper = _by_halves(cov[:half, :half])
    slope = cov[half:, :half] @ upper.T
    lower = _by_halves(cov[half:, half:] - slope @ slope.T)
    return jnp.block([[upper, jnp.zeros_like(slope.T)], [-lower @ slope @ upper, lower]])
