"""Data in the form that the filters read."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssfactor.errors import InputError
from ssfactor.kalman._numerics import as_array


class Observations(eqx.Module):
    """A periods-by-series array, prepared once for many likelihood evaluations.

    Attributes:
        values: The data, with zero in the missing cells.
        observed: One where a cell is observed and zero elsewhere, or None if all are.
        moments: Each series' count and sum of squares, kept for standardised data only. The
            collapsed path can then skip its pass over the residuals, which guards against
            cancellation when the data lie far from zero.
    """

    values: Float[Array, "periods series"]
    observed: Float[Array, "periods series"] | None
    moments: Float[Array, "2 series"] | None

    @classmethod
    def of(cls, y: "Float[ArrayLike, 'periods series'] | Self", standardized: bool = False) -> Self:
        if isinstance(y, cls):
            return y
        array = as_array(y)
        if array.ndim != 2 or array.shape[0] == 0:
            raise InputError(f"`y` must be periods by series; its shape is {array.shape}.")
        traced = isinstance(array, jax.core.Tracer)
        xp: Any = jnp if traced else np
        array = xp.asarray(array)
        if not traced and np.isinf(array).any():
            period, series = np.argwhere(np.isinf(array))[0]
            raise InputError(f"`y` is infinite in period {period}, series {series}.")
        seen = ~xp.isnan(array)
        complete = not traced and seen.all()
        values = array if complete else xp.where(seen, array, 0)
        moments = None
        if standardized:
            counts = seen.sum(0).astype(values.dtype)
            moments = xp.stack([counts, xp.einsum("ti,ti->i", values, values)])
        return cls(values, None if complete else seen.astype(values.dtype), moments)

    @property
    def n_periods(self) -> int:
        return self.values.shape[0]

    @property
    def mask(self) -> Float[Array, "periods series"]:
        """`observed`, spelled out even when every cell is."""
        return jnp.ones_like(self.values) if self.observed is None else self.observed

    def at(self, periods: slice) -> "Observations":
        observed = None if self.observed is None else self.observed[periods]
        return Observations(self.values[periods], observed, None)

    def extended(self, periods: int) -> "Observations":
        """The same data, followed by blank rows."""
        padding = ((0, periods), (0, 0))
        return Observations(
            jnp.pad(self.values, padding), jnp.pad(self.mask, padding), self.moments
        )
