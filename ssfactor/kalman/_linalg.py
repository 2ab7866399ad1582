"""Factorisations and solves, to use in place of JAX's own, which can deadlock on a batch.

Each derivative is written with these same functions, so that it is as safe as the value:

    L L' = A    gives   dL = L tri(L⁻¹ dA L⁻ᵀ), where tri keeps what is below the diagonal, and
                        half of the diagonal
    A X = B     gives   dX = A⁻¹ (dB - dA X)
    W = A⁻¹     gives   dW = -W dA W   and   d log |det A| = trace(W dA)
"""

import functools
from collections.abc import Callable, Sequence
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._numerics import diagonal, symmetric
from ssfactor.kalman._one_by_one import Arrays, Routine, one_by_one

Square = Float[Array, "*batch size size"]
Columns = Float[Array, "*batch size columns"]
Shape = Literal["lower", "upper", "full"]

# A GPU's products otherwise lose half their digits in single precision.
_product = functools.partial(jnp.matmul, precision="highest")


def cholesky(matrix: Square) -> Square:
    """The lower triangular root of a matrix's symmetric part; NaN unless that is definite."""
    return _applied(_CHOLESKY, symmetric(matrix))[0]


def solve_lower(matrix: Square, right: Columns) -> Columns:
    """The solution for a lower triangular matrix."""
    return _applied(_solver("lower"), matrix, right)[0]


def solve(matrix: Square, right: Columns) -> Columns:
    return _applied(_solver("full"), matrix, right)[0]


def inverse(matrix: Square) -> Square:
    return inverse_and_log_det(matrix)[0]


def inverse_and_log_det(matrix: Square) -> tuple[Square, Float[Array, " *batch"]]:
    """The determinant is taken without its sign."""
    inverted, log_det = _applied(_INVERSE, matrix)
    return inverted, log_det


def _applied(routine: Routine, *matrices: Array) -> Arrays:
    dtype = jnp.result_type(*matrices, float)
    operands = [jnp.asarray(matrix, dtype) for matrix in matrices]
    return one_by_one(routine, *operands, depth=operands[0].ndim - 2)


def _root(matrix: Array) -> Arrays:
    return [jax.lax.linalg.cholesky(matrix, symmetrize_input=False)]


def _root_slope(_: Arrays, changes: Sequence[Array | None], results: Arrays) -> Arrays:
    (root,) = results
    whitened = solve_lower(root, solve_lower(root, changes[0]).T)  # type: ignore[arg-type]
    half = jnp.tri(len(root), dtype=root.dtype) - jnp.eye(len(root), dtype=root.dtype) / 2
    return [_product(root, whitened * half)]


def _inverted(matrix: Array) -> Arrays:
    factors = jax.scipy.linalg.lu_factor(matrix)
    inverted = jax.scipy.linalg.lu_solve(factors, jnp.eye(len(matrix), dtype=matrix.dtype))
    return [inverted, jnp.log(jnp.abs(diagonal(factors[0]))).sum()]


def _inverted_slope(_: Arrays, changes: Sequence[Array | None], results: Arrays) -> Arrays:
    relative = _product(results[0], changes[0])  # type: ignore[arg-type]
    return [-_product(relative, results[0]), diagonal(relative).sum()]


@functools.cache
def _solver(shape: Shape) -> Routine:
    parts: dict[Shape, Callable[[Array], Array]] = {"lower": jnp.tril, "upper": jnp.triu}
    flipped: dict[Shape, Shape] = {"lower": "upper", "upper": "lower", "full": "full"}

    def solved(matrix: Array, right: Array) -> Arrays:
        if shape == "full":
            return [jnp.linalg.solve(matrix, right)]
        lower = shape == "lower"
        return [jax.lax.linalg.triangular_solve(matrix, right, left_side=True, lower=lower)]

    def slope(operands: Arrays, changes: Sequence[Array | None], results: Arrays) -> Arrays:
        of_matrix, right = changes
        if of_matrix is not None:
            moved = _product(parts.get(shape, jnp.asarray)(of_matrix), results[0])
            right = -moved if right is None else right - moved
        return one_by_one(_solver(shape), operands[0], right)  # type: ignore[arg-type]

    def transposed(matrix: Array, weights: Array) -> Array:
        return one_by_one(_solver(flipped[shape]), matrix.T, weights)[0]

    return Routine(solved, slope, transposed)


_CHOLESKY = Routine(_root, _root_slope)
_INVERSE = Routine(_inverted, _inverted_slope)
