"""The joint law of some series' cells in a run of rows, given the data.

With its gains fixed, the smoother is a linear map L from its inputs (the first state's mean, the
intercepts and the data) to the cells' means. Fed the system's disturbances u in place of those, it
gives its own error (Durbin and Koopman, 2002). So

    cells = L inputs + L u,    u ~ N(0, Σ),

and L and its transpose give everything. A draw is one run of L. The covariance of the cells with a
weighted sum w of them is L Σ L'w. The weights of the data in that sum are part of L'w.
No covariance of the states is ever inverted.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ssfactor.kalman._numerics import (
    diagonal,
    is_rounding,
    matvec,
    semidefinite_root,
    transpose,
)
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.conditioning._gains import Gains, smoothed
from ssfactor.kalman.conditioning._linear import Condition, LinearLaw
from ssfactor.kalman.conditioning._readout import Cells, Readout


class Inputs(NamedTuple):
    """Those of the linear map: means, disturbances, or the weights of either."""

    first: Float[Array, " states"]
    states: Float[Array, "rows states"]
    columns: Float[Array, "past columns"]
    errors: Cells
    values: Cells
    conditions: tuple[Float[Array, " sums"], ...]


class JointLaw(LinearLaw):
    """The normal law of all the cells, rows by series, given the data. A seen cell is certain.

    Attributes:
        mean: Each cell's expectation. Where the data do not identify a cell, it means nothing.
    """

    mean: Cells
    flat: Float[Array, "unknown rows series"] | None  # the cells' slopes on what is unidentified
    sizes: Cells  # of the terms that a cell's error is the sum of
    conditions: tuple[Condition, ...]
    typical: Cells  # rough variances; zero for a cell without a shock of its own
    error: Float[Array, ""]  # the likely relative error of a variance
    system: StateSpace
    first_cov: Float[Array, "states states"]
    gains: Gains | None
    readout: Readout

    @property
    def width(self) -> int:
        return self.mean.shape[1] + self.system.n_states + self.system.n_series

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
        return self._conditioned(cells, inputs.conditions)

    def _covariance(self, weights: Cells) -> Cells:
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
        rows = len(self.mean)
        dtype = self.mean.dtype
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
