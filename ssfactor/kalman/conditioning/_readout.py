"""From the states to the cells of some series.

    cell = intercept + design @ state + error

Given the states, the errors of the cells that were seen are known. A white-noise error elsewhere is
independent of them. An AR(1) error is bridged between them, by a scalar smoother for each series.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ssfactor.kalman._gaps import SerialErrors, bridged_errors
from ssfactor.kalman._numerics import matvec
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import StateSpace

Cells = Float[Array, "rows series"]


class Readout(NamedTuple):
    """For the series at the positions `series`.

    Attributes:
        values: The data, with zero where missing.
        variances: Of each error in the first row, and then of its shocks.
        persistence: None for white noise.
    """

    series: Int[Array, " series"]
    design: Float[Array, "*rows series states"]
    intercept: Cells
    values: Cells
    seen: Bool[Array, "rows series"]
    variances: Cells
    persistence: Float[Array, " series"] | None

    @classmethod
    def of(
        cls,
        system: StateSpace,
        data: Observations,
        series: Int[Array, " series"],
        errors: SerialErrors | None,
    ) -> Self:
        values = data.values[:, series]

        def chosen(array: Array | None) -> Cells:
            if array is None:
                return jnp.zeros_like(values)
            return jnp.broadcast_to(array[..., series], values.shape)

        intercept = chosen(system.obs_intercept)
        variances = chosen(system.obs_var)
        persistence = None
        if errors is not None:
            is_white = jnp.isin(series, errors.gaps.carried)
            is_first = jnp.arange(len(values)) == 0
            intercept = intercept + chosen(errors.offset)
            is_shock = ~is_first[:, None] & ~is_white[None]
            variances = jnp.where(is_shock, chosen(errors.shocks), variances)
            persistence = jnp.where(is_white, 0, errors.persistence[series])
        design = system.design[..., series, :]
        seen = data.mask[:, series] > 0
        return cls(series, design, intercept, values, seen, variances, persistence)

    def __call__(self, states: Float[Array, "rows states"], shifts: Cells, values: Cells) -> Cells:
        """The cells less their intercepts, if the errors' shocks had the means `shifts`."""
        signal = self.signal(states)
        errors = shifts
        if self.persistence is not None:
            laws = self.variances, self.persistence, shifts
            errors = bridged_errors(values - signal, self.seen, *laws)
        return jnp.where(self.seen, values, signal + errors)

    def mean(self, states: Float[Array, "rows states"]) -> Cells:
        """The cells' means, from the smoothed states."""
        net = self(states, jnp.zeros_like(self.values), self.values - self.intercept)
        return jnp.where(self.seen, self.values, self.intercept + net)

    def signal(self, states: Float[Array, "rows states"]) -> Cells:
        return states @ self.design.T if self.design.ndim == 2 else matvec(self.design, states)

    def variance(self, cov: Float[Array, "states states"]) -> Cells:
        """The signals', if the state had this covariance in every row."""
        return jnp.broadcast_to(jnp.sum(self.design @ cov * self.design, -1), self.values.shape)

    def bound(self, sizes: Float[Array, "rows states"]) -> Cells:
        """The size of the terms that a signal is the sum of, from the sizes of the states."""
        return self._replace(design=jnp.abs(self.design)).signal(sizes)
