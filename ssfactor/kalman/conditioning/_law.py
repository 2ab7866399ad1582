"""The joint law of some series' cells in a run of rows, given the data.

With its gains fixed, the smoother is a linear map L from its inputs (the first state's mean, the
intercepts and the data) to the cells' means. Fed the system's disturbances u in place of those, it
gives its own error (Durbin and Koopman, 2002). So

    cells = L inputs + L u,    u ~ N(0, Σ),

and L and its transpose give everything. A draw is one run of L. The covariance of the cells with a
weighted sum w of them is L Σ L'w. The weights of the data in that sum are part of L'w.

A further condition W cells + noise = values subtracts `slope` times its own error from the cells'.
No covariance of the states is ever inverted, and none of all the cells is formed.
"""

import dataclasses
import functools
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ssfactor.errors import InputError
from ssfactor.kalman import univariate
from ssfactor.kalman._numerics import (
    diagonal,
    is_rounding,
    matvec,
    semidefinite_root,
    symmetric,
    transpose,
)
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import Initial, StateSpace
from ssfactor.kalman.conditioning._gains import Gains, gains_of, smoothed
from ssfactor.kalman.conditioning._readout import Cells, Readout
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


class Inputs(NamedTuple):
    """Those of the linear map: means, disturbances, or the weights of either."""

    first: Float[Array, " states"]
    states: Float[Array, "rows states"]
    columns: Float[Array, "past columns"]
    errors: Cells
    values: Cells
    conditions: tuple[Float[Array, " sums"], ...]


class JointLaw(eqx.Module):
    """The normal law of all the cells, rows by series, given the data. A seen cell is certain.

    Attributes:
        mean: Each cell's expectation. Where the data do not identify a cell, it means nothing.
    """

    mean: Cells
    flat: Float[Array, "unknown rows series"] | None  # the cells' slopes on what is unidentified
    sizes: Cells  # of the terms that a cell's error is the sum of
    typical: Cells  # rough variances; zero for a cell without a shock of its own
    error: Float[Array, ""]  # the likely relative error of a variance
    system: StateSpace
    first_cov: Float[Array, "states states"]
    gains: Gains | None
    readout: Readout
    conditions: tuple[Condition, ...] = ()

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

    def sample(self, key: PRNGKeyArray) -> Float[Array, "*draws rows series"]:
        """Draw all the cells together. One that the data do not identify is NaN.

        A key gives the same disturbances under any conditions, so the difference between two
        laws' draws is the effect of those.

        Args:
            key: A JAX random key, or an array of them for a draw each.
        """
        is_typed = jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
        keys = key if is_typed else jax.random.wrap_key_data(key)
        first_root = _root(self.first_cov)
        shock_root = _root(self.system.state_cov)

        def draw(own: PRNGKeyArray) -> Cells:
            return self.mean + self._map(
                self._scaled(self._normals(own), first_root, shock_root, 0.5)
            )

        draws = self._each(draw, keys.ravel())
        if self.flat is not None:
            draws = jnp.where(self.flat.any(0)[None], jnp.nan, draws)
        return draws.reshape(*keys.shape, *self.mean.shape)

    def sensitivities(self, weights: Cells) -> "Inputs":
        """The slope of a weighted sum of the cells' means on each input, the data among them."""
        return jax.vjp(self._map, self._zeros())[1](weights)[0]

    def state_sensitivities(
        self, weights: Float[Array, "rows states"]
    ) -> Float[Array, "past columns"]:
        """The same for a sum of the smoothed states, on the data, before any conditions."""
        zeros = self._zeros()
        states = functools.partial(smoothed, self.system, self.gains, zeros.first, zeros.states)
        return jax.vjp(states, zeros.columns)[1](weights)[0]

    def _map(self, inputs: Inputs) -> Cells:
        states = smoothed(self.system, self.gains, inputs.first, inputs.states, inputs.columns)
        cells = self.readout(states, inputs.errors, inputs.values)
        for own, values in zip(self.conditions, inputs.conditions, strict=True):
            cells = cells + jnp.tensordot(values - _summed(own.weights, cells), own.slope, 1)
        return cells

    def _covariance(self, weights: Cells) -> Cells:
        """Of each cell with one sum."""
        inputs = self.sensitivities(weights)
        return self._map(self._scaled(inputs, self.first_cov, self.system.state_cov, 1))

    def _scaled(self, inputs: Inputs, first: Array, shocks: Array, power: float) -> Inputs:
        """Times the disturbances' covariances, or with a `power` of a half, their roots."""
        noise = self.system.at(slice(len(inputs.columns))).obs_var
        by_row = inputs.states @ shocks.T if shocks.ndim == 2 else matvec(shocks, inputs.states)
        variances = [own.variances for own in self.conditions]
        return Inputs(
            first=first @ inputs.first,
            states=by_row,
            columns=jnp.broadcast_to(_power(noise, power), inputs.columns.shape) * inputs.columns,
            errors=_power(self.readout.variances, power) * inputs.errors,
            values=jnp.zeros_like(inputs.values),
            conditions=tuple(
                _power(own, power) * x for own, x in zip(variances, inputs.conditions, strict=True)
            ),
        )

    def _zeros(self) -> Inputs:
        rows, dtype = len(self.mean), self.mean.dtype
        past = 0 if self.gains is None else len(self.gains.gain)
        return Inputs(
            first=jnp.zeros(self.system.n_states, dtype),
            states=jnp.zeros((rows, self.system.n_states), dtype),
            columns=jnp.zeros((past, self.system.n_series), dtype),
            errors=jnp.zeros_like(self.mean),
            values=jnp.zeros_like(self.mean),
            conditions=tuple(jnp.zeros_like(own.variances) for own in self.conditions),
        )

    def _normals(self, key: PRNGKeyArray) -> Inputs:
        """Each series has its own stream, so its draws do not depend on which others are read."""
        zeros = self._zeros()

        def like(array: Array, stream: Any, parent: PRNGKeyArray = key) -> Array:
            return jax.random.normal(jax.random.fold_in(parent, stream), array.shape, array.dtype)

        of_errors = jax.random.fold_in(key, 3)
        errors = jax.vmap(lambda series: like(self.mean[:, 0], series, of_errors), out_axes=1)
        return zeros._replace(
            first=like(zeros.first, 0),
            states=like(zeros.states, 1),
            columns=like(zeros.columns, 2),
            errors=errors(self.readout.series),
            conditions=tuple(like(own, 4 + i) for i, own in enumerate(zeros.conditions)),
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


def _power(variances: Array, power: float) -> Array:
    """With a finite slope at zero."""
    if power == 1:
        return variances
    return jnp.where(variances > 0, jnp.where(variances > 0, variances, 1) ** power, 0)


def _root(cov: Float[Array, "*rows states states"]) -> Float[Array, "*rows states states"]:
    """R with RR' = cov. A variance that is rounding error of rounding error must be no pivot."""
    variances = diagonal(cov)
    is_real = ~is_rounding(variances, variances.max(-1, keepdims=True), power=1.5)
    return transpose(semidefinite_root(cov * (is_real[..., None] & is_real[..., None, :])))
