"""The adaptive dynamic factor model as a state-space system, given the variances of `_scales`.

The state is the factors f = g + o and their lags; the lasting part g and its lags; the errors that
are carried; and a random walk for each slow series' trend. A slow series also loads on the errors
of its bridges' sources, which are therefore always carried.
"""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor import kalman
from ssfactor.estimation import VAR
from ssfactor.kalman import Gaps, Observations, StateSpace
from ssfactor.models.dynamic_factor._scales import Scales
from ssfactor.models.dynamic_factor._structure import (
    DynamicFactorStructure,
    FactorStates,
    OwnStates,
    Params,
    Positions,
    Variances,
)
from ssfactor.models.dynamic_factor._weighting import FactorWeighting
from ssfactor.models.frame import _var
from ssfactor.models.frame._sample import Sample


class AdaptiveDynamicStructure(DynamicFactorStructure):
    """A system exists once `over` has found the `scales` of a range of periods.

    Attributes:
        floor: What is added to `obs_var`.
        bridges: For each, the position of its series among the slow ones, and its source's column.
        sources: Those columns, each once.
    """

    weighting: FactorWeighting
    scales: Scales
    floor: Float[Array | np.ndarray, " series"]
    bridges: Int[Array | np.ndarray, "2 bridges"]
    sources: Positions

    def variances(self, params: Params) -> Float[Array, " series"]:
        return params["obs_var"] + self.floor

    def __call__(self, params: Params) -> StateSpace:
        outliers = self._outlier_var(params)
        if self.gaps is not None:
            system = super().__call__(params).replace(obs_var=outliers)
        else:
            n_factors = self.free.shape[1]
            noise = jnp.where(self._is_source, outliers, self._shocks(params))
            system = self._system(params, self.loadings(params), noise, self.sources)
            system = system.replace(exact=n_factors + len(self.sources), n_loaded=n_factors)
        return system.replace(obs_intercept=self.scales.trend)

    def reduced(self, params: Params, data: Observations) -> tuple[StateSpace, Observations]:
        if self.gaps is not None:
            data = Observations(data.values - self.scales.trend, data.mask, None)
        return super().reduced(params, data)

    def serial_errors(self, params: Params) -> kalman.SerialErrors:
        return super().serial_errors(params)._replace(offset=jnp.asarray(self.scales.trend))

    def reported(self, params: Params) -> dict[str, Array]:
        found = super().reported({name: x for name, x in params.items() if name != "bridges"})
        if len(self.sources):
            found["bridges"] = params["bridges"][*self.bridges]
        return found

    def held(self, raw: Params) -> dict[str, Any]:
        held = super().held(raw)
        if "bridges" in raw:
            held["bridges"] = ~np.asarray(self.is_bridge(raw["bridges"].shape))
        return held

    def is_bridge(self, shape: tuple[int, ...]) -> Bool[Array | np.ndarray, "slow series"]:
        """Written with comparisons alone, so that it is NumPy outside a trace."""
        slow, source = (
            chosen == np.arange(size)[:, None]
            for size, chosen in zip(shape, self.bridges, strict=True)
        )
        return (slow[:, None] & source).any(-1)

    def over(self, sample: Sample, count: int) -> Self:
        scales = self.weighting.scales(sample, count)
        return dataclasses.replace(super().over(sample, count), scales=scales)

    @property
    def _always_carried(self) -> list[int]:
        return [*self._slow, *self.sources]

    @property
    def _is_source(self) -> Bool[Array, " series"]:
        return jnp.isin(jnp.arange(len(self.free)), self.sources)

    def _shocks(self, params: Params) -> Variances:
        return self.variances(params) * self.scales.errors - self._outlier_var(params)

    def _outlier_var(self, params: Params) -> Variances:
        """The part of a source's variance that is an outlier, which slow series do not share."""
        if not len(self.sources):
            return 0 * params["obs_var"]
        most = self.weighting.constants.bridged * self.scales.common[:, None]
        return self._is_source * self.variances(params) * jnp.maximum(self.scales.errors - most, 0)

    def _differenced_noise(self, params: Params, gaps: Gaps) -> Float[Array, "*periods columns"]:
        noise = super()._differenced_noise(params, gaps)
        if not len(self.sources):
            return noise
        return noise.at[:, : len(self.free)].add(self._outlier_var(params))

    def _own_states(self, params: Params, carried: Positions, design: Array) -> OwnStates:
        errors = super()._own_states(params, carried, design)
        constants = self.weighting.constants
        slow = np.array(self._slow, int)
        on_errors = errors.design
        if len(self.sources):
            coefficients = params["bridges"] * self.is_bridge(params["bridges"].shape)
            on_errors = on_errors.at[slow].add(coefficients[:, carried])
        on_trends = jax.nn.one_hot(slow, len(design), dtype=design.dtype).T
        drift = constants.trend**2 * jnp.asarray(self.weighting.variances)[slow]
        ones = jnp.ones(len(slow), design.dtype)
        return OwnStates(
            design=jnp.hstack([on_errors, on_trends]),
            persistence=jnp.append(errors.persistence, ones),
            shock_var=jnp.hstack([errors.shock_var, jnp.tile(drift, (len(errors.shock_var), 1))]),
            first_var=jnp.append(errors.first_var, constants.first_trend * ones),
        )

    def _factor_states(self, var: VAR, n_seen: int) -> FactorStates:
        n_factors = len(var.cov)
        transition, shock_cov = _var.companion(var)
        n_lasting = len(transition)
        # g enters the newest f, and is a state of its own as well.
        newest = np.pad(np.eye(n_factors, n_lasting), ((0, n_seen - n_factors), (0, 0)))
        placed = jnp.asarray(np.vstack([newest, np.eye(n_lasting)]))
        from_lasting = jnp.pad(placed @ transition, ((0, 0), (n_seen, 0)))
        lasting_cov = placed @ shock_cov @ placed.T
        passing_cov = jnp.pad(var.cov, (0, n_seen + n_lasting - n_factors))
        sizes = jnp.column_stack([self.scales.lasting, self.scales.passing])
        return FactorStates(
            transition=from_lasting + np.pad(np.eye(n_seen, k=-n_factors), (0, n_lasting)),
            shock_cov=jnp.tensordot(sizes, jnp.stack([lasting_cov, passing_cov]), 1),
            first_cov=placed @ var.stationary_cov @ placed.T,
        )
