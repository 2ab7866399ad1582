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
        present: For complete data that are `padded`, zero in the rows that only fill up the shape.
    """

    values: Float[Array, "periods series"]
    observed: Float[Array, "periods series"] | None
    moments: Float[Array, "2 series"] | None
    present: Float[Array, " periods"] | None = None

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
        if self.present is not None:
            return jnp.broadcast_to(self.present[:, None], self.values.shape)
        return jnp.ones_like(self.values) if self.observed is None else self.observed

    @property
    def with_gaps(self) -> Float[Array, "periods series"]:
        """The values, with NaN where missing."""
        data = self.masked()
        return jnp.where(data.mask > 0, data.values, jnp.nan)

    def masked(self) -> "Observations":
        """With any padding as missing cells, which every path can read."""
        return self if self.present is None else Observations(self.values, self.mask, self.moments)

    def padded(self, count: int) -> "Observations":
        """Known data with blank rows up to `count`. Complete data stay complete."""
        values = np.asarray(self.values)
        rows = ((0, count - self.n_periods), (0, 0))
        if self.observed is not None:
            return Observations(np.pad(values, rows), np.pad(self.observed, rows), self.moments)  # type: ignore[arg-type]
        present = np.ones(self.n_periods, values.dtype) if self.present is None else self.present
        present = np.pad(present, rows[0])
        return Observations(np.pad(values, rows), None, self.moments, present)  # type: ignore[arg-type]

    def blank_up_to(self, count: int) -> "Observations":
        """Known data with blank rows up to `count`, and always with a mask."""
        values = np.asarray(self.values)
        rows = ((0, count - self.n_periods), (0, 0))
        seen = np.ones_like(values) if self.observed is None else np.asarray(self.observed)
        return Observations(np.pad(values, rows), np.pad(seen, rows), None)  # type: ignore[arg-type]

    def at(self, periods: slice) -> "Observations":
        observed = self.masked().observed
        return Observations(
            self.values[periods], None if observed is None else observed[periods], None
        )

    def extended(self, periods: int) -> "Observations":
        """The same data, followed by blank rows."""
        padding = ((0, periods), (0, 0))
        return Observations(
            jnp.pad(self.values, padding), jnp.pad(self.mask, padding), self.moments
        )
