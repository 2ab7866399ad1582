"""How much of a result is rounding error.

A filter that subtracts covariances loses the digits by which the largest variance it has held
exceeds a cell's variance F. Its smoother, and so its gradient, loses again the digits by which
later data shrink the filter's variance. The estimates here err on the side of too much.

The collapsed and parallel paths also lose the digits by which a signal exceeds its noise, and the
structured path squares the conditioning of the diffuse regressors. The square-root path loses half
as many as a filter, or fewer.
"""

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._numerics import diagonal, inner, matvec, reciprocal
from ssfactor.kalman._system import StateSpace

T = TypeVar("T")


class Rounded(NamedTuple, Generic[T]):
    """A result, and an estimate of its relative error."""

    result: T
    error: Float[Array, ""]

    @property
    def is_trusted(self) -> Array:
        """Whether it stands without a second opinion: to 8 digits in float64, and 3 in float32."""
        return self.error <= float(jnp.finfo(self.error.dtype).eps) ** 0.5

    @property
    def is_usable(self) -> Array:
        """Whether it may be returned at all: to 6 digits in float64, and 2 in float32."""
        return self.error <= (3e-7 if self.error.dtype == jnp.float64 else 1e-2)


def with_noise(precision: Array, noise: Array) -> Array:
    """Cells' precisions, for a result that holds variances as small as their noise."""
    return jnp.maximum(*jnp.broadcast_arrays(precision, reciprocal(noise, noise > 0)))


def covariance_error(
    system: StateSpace,
    first: Float[Array, " states"],
    filtered: Float[Array, "periods states"],
    precision: Float[Array, "*periods series"],
    values: Float[Array, " series"],
) -> Float[Array, ""]:
    """The error of a covariance filter.

    Args:
        system: With dense matrices.
        first: The first state's variances.
        filtered: The filtered variances.
        precision: 1 / F for each cell, or a bound on it; inf for one that seemed to have no F.
        values: The size of each series.
    """
    system, first, filtered, precision, values = jax.lax.stop_gradient(
        (system, first, filtered, precision, values)
    )
    shocks = diagonal(system.state_cov).reshape(-1, system.n_states)
    widest = jnp.abs(filtered).max(0)
    narrowest = filtered.min(0) + shocks.min(0)
    carried = matvec(jnp.abs(system.transition), jnp.sqrt(widest)) ** 2
    peak = jnp.maximum(first, carried.reshape(-1, system.n_states).max(0) + shocks.max(0))
    cancelled = inner(matvec(jnp.abs(system.design), jnp.sqrt(peak)) ** 2, precision).max()
    return total_error(cancelled, widest, narrowest, jnp.sqrt(inner(values**2, precision).max()))


def total_error(
    cancelled: Float[Array, ""],
    widest: Float[Array, " states"],
    narrowest: Float[Array, " states"],
    level: Float[Array, ""],
) -> Float[Array, ""]:
    """From the filter's largest variance over F, each state's range, and the data over √F."""
    shrunk = jnp.where(narrowest > 0, widest * reciprocal(narrowest, narrowest > 0), jnp.inf)
    again = jnp.minimum(cancelled, jnp.where(widest > 0, shrunk, 0).max(initial=1))
    return jnp.finfo(widest.dtype).eps * (cancelled * jnp.maximum(again, 1) + 16 * level)
