"""The diffuse states' first values δ, by least squares on the filter's standardised errors.

All the errors are used at once, and no cross-product is formed. So regressors that are nearly
collinear in the first periods, such as calendar time and its square, keep their digits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._linalg import solve_lower
from ssfactor.kalman._numerics import flush, is_rounding
from ssfactor.kalman._roots import gram_schmidt, row_norms


class Estimate(NamedTuple):
    """The law of δ. Of the directions that the data leave open, its mean has the least.

    Attributes:
        deviance: The sum of squares that is left, plus the log determinant of the information.
        weights: Its first column is (1, mean), and the others are (0, a root of the covariance).
        open: The projection on the directions that are still flat.
    """

    deviance: Float[Array, "*periods"]
    weights: Float[Array, "*periods 1+diffuse 1+diffuse"]
    open: Float[Array, "*periods diffuse diffuse"]


def estimate(errors: Float[Array, "1+diffuse cells"], sizes: Float[Array, " diffuse"]) -> Estimate:
    """Minimise |(1, δ) @ errors|². `sizes` are the regressors' lengths had nothing cancelled."""
    count = len(sizes)
    dtype = errors.dtype
    eps = jnp.finfo(dtype).eps
    identity = jnp.eye(count, dtype=dtype)
    if not count:
        return Estimate(jnp.sum(errors**2), jnp.ones((1, 1), dtype), identity)
    coefficients, rest = gram_schmidt(jnp.roll(errors, -1, 0), eps**0.85 * sizes)
    lower = coefficients[:count]
    explained = coefficients[count]
    pivots = jnp.diagonal(lower)
    found = pivots != 0
    # With a unit pivot for each dependent regressor, the inverse's rows there span the null space.
    regular = lower + identity * ~found[None]
    inverse = solve_lower(regular, identity)
    known = jnp.abs(inverse) * sizes[None]
    spurious = is_rounding(known, known.max(1, keepdims=True)) & (identity == 0)
    inverse = flush(inverse, ~found[:, None] & spurious)
    null = jnp.where(found[:, None], 0, inverse)
    volumes, remainder = gram_schmidt(jnp.vstack([null, identity]), jnp.zeros(count, dtype))
    closed = remainder[count:]
    basis = volumes[count:]
    spread = closed @ jnp.where(found[None], inverse.T, 0)
    log_det = 2 * jnp.log(jnp.abs(pivots + jnp.diagonal(volumes))).sum()
    weights = jnp.block(
        [[jnp.eye(1, count + 1, dtype=dtype)], [-(spread @ explained)[:, None], spread]]
    )
    return Estimate(jnp.sum(rest[count] ** 2) + log_det, weights, basis @ basis.T)


def flat_root(
    slopes: Float[Array, "*batch rows diffuse"], open: Float[Array, "*batch diffuse diffuse"]
) -> Float[Array, "*batch rows diffuse"]:
    """A root of the infinite part of a covariance, with exact zeros in the identified rows."""
    product = slopes @ open
    sizes = jax.lax.stop_gradient(row_norms(jnp.abs(slopes) @ jnp.abs(open)))
    known = is_rounding(row_norms(product), sizes, power=0.6)
    return jnp.where(known[..., None], 0, product)
