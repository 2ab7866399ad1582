"""A law of cells whose errors are a linear map L of some disturbances u ~ (0, Σ).

The covariance of the cells with a weighted sum w of them is L Σ L'w. A further condition
W cells + noise = values subtracts `slope` times its own error from the cells'. No covariance of
all the cells is formed.
"""

import abc
import dataclasses
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree

from ssfactor.errors import InputError
from ssfactor.kalman import univariate
from ssfactor.kalman._numerics import (
    diagonal,
    is_rounding,
    symmetric,
)
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import Initial, StateSpace
from ssfactor.kalman.conditioning._gains import gains_of
from ssfactor.kalman.conditioning._readout import Cells
from ssfactor.kalman.univariate import Belief

Sums = Float[Array, "sums rows series"]

_BATCH = 2**21  # the numbers that the runs of L hold at one time
_NO_DIRECTION = 0.44  # a power of the precision: 1e-7 in float64, whose square is near rounding


class Moments(NamedTuple):
    """Some sums are `mean + flat @ δ + e`, where e ~ N(0, cov) and nothing is known about δ.

    A sum is identified if its row of `flat` is zero. Without diffuse states that has no columns.
    """

    mean: Float[Array, " sums"]
    cov: Float[Array, "sums sums"]
    flat: Float[Array, "sums unknown"]


class Condition(NamedTuple):
    """Conditions that were given together.

    Attributes:
        slope: The change in the cells' means for a unit change in each value. It is zero for an
            exact condition that the data and the conditions before it decide.
    """

    weights: Sums
    variances: Float[Array, " sums"]
    slope: Sums


class LinearLaw(eqx.Module):
    """Moments and conditions, for a subclass that has the map."""

    mean: eqx.AbstractVar[Cells]
    flat: eqx.AbstractVar[Float[Array, "unknown rows series"] | None]
    sizes: eqx.AbstractVar[Cells]
    conditions: eqx.AbstractVar[tuple[Condition, ...]]

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """About the numbers that the map handles in each row."""

    @abc.abstractmethod
    def _zeros(self) -> PyTree:
        """Inputs of the map."""

    @abc.abstractmethod
    def _covariance(self, weights: Cells) -> Cells:
        """Of each cell with one sum."""

    def moments(self, weights: Float[ArrayLike, "sums rows series"]) -> Moments:
        """The means and the covariance of some weighted sums of the cells.

        Args:
            weights: For each sum, an array shaped like `mean`.

        Returns:
            `mean`, `cov`, and `flat`, whose row is zero for a sum that the data identify.

        Raises:
            InputError: If the weights have another shape.
        """
        sums = self._checked(weights)
        cov = self._each(lambda own: _summed(sums, self._covariance(own)), sums)
        return Moments(_summed(sums, self.mean), symmetric(cov), self._flat_of(sums))

    def given(
        self,
        weights: Float[ArrayLike, "sums rows series"],
        values: Float[ArrayLike, " sums"],
        sd: Float[ArrayLike, "#sums"] = 0.0,
    ) -> Self:
        """The law once some weighted sums of the cells have been observed.

        An exact condition that the data and those before it already decide is passed over. To see
        whether it holds, compare its value with the new law's `moments`.

        Args:
            weights: For each sum, an array shaped like `mean`.
            values: What the sums were found to be.
            sd: Of independent errors in those values; zero for exact ones.

        Raises:
            InputError: If the shapes do not agree.
        """
        sums = self._checked(weights)
        values, sd = (jnp.asarray(own, sums.dtype) for own in (values, sd))
        if values.shape != sums.shape[:1] or sd.shape not in ((), sums.shape[:1]):
            raise InputError(
                f"Give a value for each of the {len(sums)} sums, and one sd or as many."
            )
        variances = jnp.broadcast_to(sd**2, len(sums))
        with_cells = self._each(self._covariance, sums)
        cov = symmetric(jnp.tensordot(sums, with_cells, ((1, 2), (1, 2))))
        is_open = ~is_rounding(diagonal(cov), _summed(jnp.abs(sums), self.sizes) ** 2)
        exposure = None if self.flat is None else self._flat_of(sums)
        score = _static_scores(cov * jnp.outer(is_open, is_open), exposure, variances)
        slope = jnp.tensordot(score[: len(sums)].T, with_cells, 1)
        flat = self.flat
        if flat is not None and exposure is not None:
            revealed = exposure.T @ score[len(sums) :]
            slope = slope + jnp.tensordot(revealed.T, flat, 1)
            left = jnp.tensordot(
                (jnp.eye(len(flat), dtype=flat.dtype) - revealed @ exposure).T, flat, 1
            )
            flat = without_rounding(left, jnp.linalg.norm(flat, axis=0))
        surprise = values - _summed(sums, self.mean)
        return dataclasses.replace(
            self,
            mean=self.mean + jnp.tensordot(surprise, slope, 1),
            flat=flat,
            conditions=(*self.conditions, Condition(sums, variances, slope)),
        )

    def _each(self, function: Any, items: Array) -> Array:
        """`vmap`, in equal batches that bound the memory."""
        numbers = sum(array.size for array in jax.tree.leaves(self._zeros()))
        batches = -(-len(items) // max(_BATCH // numbers, 1))
        if batches <= 1:
            return jax.vmap(function)(items)
        size = -(-len(items) // batches)
        filled = items[jnp.minimum(jnp.arange(batches * size), len(items) - 1)]
        return jax.lax.map(function, filled, batch_size=size)[: len(items)]

    def _flat_of(self, sums: Sums) -> Float[Array, "sums unknown"]:
        if self.flat is None:
            return jnp.zeros((len(sums), 0), sums.dtype)
        exposure = jnp.tensordot(self.flat, sums, ((1, 2), (1, 2)))
        return without_rounding(
            exposure, _summed(jnp.abs(sums), jnp.linalg.norm(self.flat, axis=0))
        ).T

    def _checked(self, weights: Float[ArrayLike, "sums rows series"]) -> Sums:
        sums = jnp.asarray(weights, self.mean.dtype)
        if sums.shape[1:] != self.mean.shape:
            raise InputError(
                f"`weights` has shape {sums.shape}. It needs an array of shape {self.mean.shape}, "
                "rows by series, for each sum."
            )
        return sums

    def _conditioned(self, cells: Cells, values: tuple[Float[Array, " sums"], ...]) -> Cells:
        """The map's last stage, which takes the conditions in turn."""
        for own, given in zip(self.conditions, values, strict=True):
            cells = cells + jnp.tensordot(given - _summed(own.weights, cells), own.slope, 1)
        return cells


def _static_scores(
    cov: Float[Array, "sums sums"],
    exposure: Float[Array, "sums unknown"] | None,
    variances: Float[Array, " sums"],
) -> Float[Array, "scores sums"]:
    """From the sums' surprises to r: they are the state of a system with one row of data."""
    identity = jnp.eye(len(cov), dtype=cov.dtype)
    system = StateSpace(
        design=identity, obs_var=variances, transition=identity, state_cov=cov, initial=Initial()
    )
    first = Belief(jnp.zeros_like(variances), cov, exposure)
    run = univariate.forward(system, Observations(jnp.zeros_like(cov[:1]), None, None), first)
    return gains_of(system, run).score[0]


def _summed(weights: Sums, cells: Cells) -> Float[Array, " sums"]:
    return jnp.tensordot(weights, cells, 2)


def without_rounding(
    flat: Float[Array, "unknown *shape"], sizes: Float[Array, " *shape"]
) -> Float[Array, "unknown *shape"]:
    """Exact zeros for the entries whose terms, of these sizes, have cancelled."""
    flat, sizes = jax.lax.stop_gradient((flat, sizes))
    return jnp.where(
        is_rounding(jnp.linalg.norm(flat, axis=0), sizes, _NO_DIRECTION)[None], 0, flat
    )
