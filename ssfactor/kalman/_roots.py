"""Square roots of covariances, and the orthogonal transformations that keep them small.

A root A stands for the covariance AA'. Its rows are variables, written in terms of independent
standard normal shocks, one for each column. Rotating the shocks changes no covariance.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import diagonal, flush, outer, reciprocal
from ssfactor.kalman._one_by_one import Routine, one_by_one
from ssfactor.kalman._twins import twins

# In units of eps: what is left of a row that others span, and of a variance that they explain.
_SPANNED = 16
_EXPLAINED = 256


class Rotation(NamedTuple):
    """`wide = root @ kept.T`, and the old shocks are `kept @ new + dropped @ others`."""

    root: Float[Array, "rows rows"]
    kept: Float[Array, "columns rows"]
    dropped: Float[Array, "columns columns"] | None


def safe_sqrt(value: Array) -> Array:
    """A square root whose derivative at zero is zero."""
    positive = value != 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, value, 1)), 0)


def row_norms(matrix: Float[Array, "*batch a b"]) -> Float[Array, "*batch a"]:
    return safe_sqrt(jnp.sum(matrix**2, -1))


def gram_schmidt(
    rows: Float[Array, "rows columns"], floors: Float[Array, " leading"]
) -> tuple[Float[Array, "rows leading"], Float[Array, "rows columns"]]:
    """All rows' coefficients on an orthonormal basis of the leading ones, and their residuals.

    This is the modified process, which is as accurate as Householder's (Björck and Paige, 1992).
    `floors` bound the leading rows' rounding errors. A row whose residual is within the error of
    the rows that it combines adds no direction, and gets a column of zeros. Derivatives hold at
    any rank, for changes that keep the rank.
    """
    count = len(floors)
    width = rows.shape[1]

    def project(rest: Array, position: Array) -> tuple[Array, Array]:
        row = rest[position]
        length = row_norms(row[:width])
        floor = row_norms(row[width:])
        direction = row * reciprocal(length, ~(length <= floor))
        coefficients = rest[:, :width] @ direction[:width]
        return rest - outer(coefficients, direction), coefficients

    if not count:
        return rows[:, :0], rows
    errors = jnp.eye(len(rows), count, dtype=rows.dtype) * floors[None]
    rest, coefficients = scan(project, jnp.hstack([rows, errors]), jnp.arange(count))
    # Above the diagonal there is only rounding error.
    return flush(coefficients.T, ~jnp.tri(len(rows), count, dtype=bool)), rest[:, :width]


def triangle(wide: Float[Array, "rows columns"]) -> Float[Array, "rows rows"]:
    """A lower triangular root of the same covariance."""
    return _rotated(wide, "r").root


def rotate(wide: Float[Array, "rows columns"], complete: bool = False) -> Rotation:
    """The triangle, and the rotation that leads to it. `dropped` is None unless `complete`."""
    return _rotated(wide, "complete" if complete else "reduced")


def _rotated(wide: Array, mode: str) -> Rotation:
    # JAX's derivative of QR divides by the triangle's diagonal, which may hold zeros here.
    ways = (partial(way, mode=mode) for way in (_by_householder, _by_gram_schmidt))
    root, kept, dropped = twins(*ways, wide)
    return Rotation(flush(root, jnp.abs(root) <= _floors(wide)[:, None]), kept, dropped)


def _by_householder(wide: Array, mode: str) -> Rotation:
    # Zeros on top make the errors of this QR independent of the order of the shocks, so that small
    # shocks keep their digits beside huge ones.
    count = len(wide)
    q, r = one_by_one(_qr(mode), jnp.pad(wide.T, ((count, 0), (0, 0))))
    return Rotation(
        r[:count].T, q[count:, :count], q[count:, count:] if mode == "complete" else None
    )


@cache
def _qr(mode: str) -> Routine:
    def factors(tall: Array) -> list[Array]:
        found: Any = jnp.linalg.qr(tall, mode)
        return [found[:0], found] if mode == "r" else list(found)

    return Routine(factors)


def _by_gram_schmidt(wide: Array, mode: str) -> Rotation:
    count, shocks = wide.shape
    rows = jnp.vstack([wide, jnp.eye(0 if mode == "r" else shocks, shocks, dtype=wide.dtype)])
    coefficients, rest = gram_schmidt(rows, _floors(wide))
    root, kept = jnp.split(coefficients, [count])
    return Rotation(root, kept, rest[count:] if mode == "complete" else None)


def _floors(wide: Array) -> Array:
    return _SPANNED * jnp.finfo(wide.dtype).eps * row_norms(jax.lax.stop_gradient(wide))


def pivoted_root(
    cov: Float[Array, "size size"], variances: Float[Array, " size"] | None = None
) -> tuple[Float[Array, "size size"], Float[Array, " size"]]:
    """A root of a semidefinite matrix, and the variance that its rounding leaves in doubt.

    This is Cholesky's, taking next the variable that the earlier ones explain least. One that
    they explain to within the rounding error of `variances`, by default the diagonal, counts as
    their exact combination. The doubt is that rounding error, for a variable that comes close.
    """
    eps = jnp.finfo(cov.dtype).eps
    index = jnp.arange(len(cov))
    scale = jax.lax.stop_gradient(diagonal(cov) if variances is None else variances)
    weight = reciprocal(scale, scale > 0)

    def eliminate(rest: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        shares = diagonal(rest) * weight
        pivot = jnp.argmax(shares)
        usable = ~(shares[pivot] <= _EXPLAINED * eps)
        column = rest[pivot] * reciprocal(safe_sqrt(jnp.abs(rest[pivot, pivot])), usable)
        others = index != pivot
        rest = jnp.where(outer(others, others), rest - outer(column, column), 0)
        return rest, (column, ~others & usable & (shares < eps**0.25))

    _, (columns, close) = scan(eliminate, cov, length=len(cov))
    return columns.T, jnp.where(close.any(0), eps * scale, 0)
