"""The dynamic factor model as a state-space system.

    y[t] = Λ f[t] + e[t],     f[t] = T₁ f[t-1] + ... + Tₚ f[t-p] + η[t],     e[t] = ρ e[t-1] + ε[t]

The state is the factors and their lags, and then the errors that are carried as states. With AR(1)
errors the full system carries them all. The likelihood uses a reduced one, of the quasi-differences
y[t] - ρ y[t-1] (Jungbacker, Koopman and van der Wel, 2011), with only those of long gaps.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, Int

from ssfactor import kalman
from ssfactor.estimation import VAR
from ssfactor.kalman import Gaps, Initial, Observations, StateSpace
from ssfactor.models.frame import _var
from ssfactor.models.frame._sample import Sample
from ssfactor.models.frame._structure import ReducedStructure

Params = dict[str, Any]
Positions = Int[Array | np.ndarray, " chosen"]
Variances = Float[Array, "*periods series"]

_MANY_FACTORS = 5


class FactorStates(NamedTuple):
    transition: Float[Array, "states states"]
    shock_cov: Float[Array, "*periods states states"]
    first_cov: Float[Array, "states states"]


class OwnStates(NamedTuple):
    """The states after the factors. Each is an independent AR(1) that belongs to one series."""

    design: Float[Array, "series added"]
    persistence: Float[Array, " added"]
    shock_var: Float[Array, "*periods added"]
    first_var: Float[Array, " added"]


class DynamicFactorStructure(ReducedStructure):
    free: Bool[Array | np.ndarray, "series factors"]
    pinned: Float[Array | np.ndarray, "series factors"]  # the loadings that are not free
    gaps: Gaps | None  # None for white-noise errors

    def variances(self, params: Params) -> Float[Array, " series"]:
        return params["obs_var"]

    def loadings(self, params: Params) -> Float[Array, "series factors"]:
        return jnp.where(self.free, params["loadings"], self.pinned)

    def __call__(self, params: Params) -> StateSpace:
        loadings = self.loadings(params)
        n_series, n_factors = loadings.shape
        if self.gaps is not None:
            return self._system(params, loadings, 0 * params["obs_var"], np.arange(n_series))
        system = self._system(params, loadings, self._shocks(params), np.arange(0))
        return system.replace(exact=n_factors, n_loaded=n_factors)

    @property
    def is_reduced(self) -> bool:
        return self.gaps is not None

    def reduced(self, params: Params, data: Observations) -> tuple[StateSpace, Observations]:
        if (gaps := self.gaps) is None:
            return super().reduced(params, data)
        design = gaps.design(self.loadings(params), params["persistence"])
        system = self._system(params, design, self._differenced_noise(params, gaps), gaps.carried)
        # Of many factors, one often follows a single series, whose variance then all but vanishes.
        # Collapsed, that series would fill the gradient with rounding error.
        exact = len(gaps.carried) - len(self._slow) + (self.free.shape[1] >= _MANY_FACTORS)
        system = system.replace(exact=exact or (), n_loaded=design.shape[1])
        return self.aggregated(system), gaps.columns(data, params["persistence"])

    def narrowed(self, masks: Sequence[Bool[np.ndarray, "periods series"]]) -> Self:
        gaps = Gaps.of(masks, self.free.shape[1], self._always_carried)
        return dataclasses.replace(self, gaps=gaps)

    def serial_errors(self, params: Params) -> kalman.SerialErrors:
        persistence = params["persistence"]
        offset = jnp.zeros_like(persistence)
        return kalman.SerialErrors(self.gaps, persistence, self._shocks(params), offset)  # type: ignore[arg-type]

    def reported(self, params: Params) -> dict[str, Array]:
        own = {"loadings": self.loadings(params), "obs_var": self.variances(params)}
        return params | _var.reported_var(params["var"]) | own

    def held(self, raw: Params) -> dict[str, Any]:
        return dict.fromkeys(raw, False) | {"loadings": ~np.asarray(self.free)}

    def over(self, sample: Sample, count: int) -> Self:
        return self if self.gaps is None else self.narrowed([~np.isnan(sample.values)])

    @property
    def _slow(self) -> tuple[int, ...]:
        return () if self.aggregation is None else self.aggregation.series

    @property
    def _always_carried(self) -> list[int]:
        """The series whose errors stay states in the reduced system."""
        return list(self._slow)

    def _shocks(self, params: Params) -> Variances:
        """Of ε."""
        return self.variances(params)

    def _stationary_var(self, params: Params) -> Float[Array, " series"]:
        """Of e."""
        return jnp.asarray(self.variances(params)) / (1 - params.get("persistence", 0) ** 2)

    def _differenced_noise(self, params: Params, gaps: Gaps) -> Float[Array, "*periods columns"]:
        return gaps.noise(self._shocks(params), self._stationary_var(params), params["persistence"])

    def _system(
        self, params: Params, design: Array, noise: Array, carried: Positions
    ) -> StateSpace:
        """`design` is on some lags of the factors; the `carried` series' errors become states."""
        n_seen = design.shape[1]
        factors = self._factor_states(params["var"], n_seen)
        own = self._own_states(params, carried, design)
        size = len(factors.transition)
        added = len(own.persistence)
        widths = [(0, 0)] * (factors.shock_cov.ndim - 1) + [(0, added)]
        own_rows = own.shock_var[..., None] * jnp.eye(added, size + added, size, dtype=design.dtype)
        state_cov = jnp.concatenate([jnp.pad(factors.shock_cov, widths), own_rows], axis=-2)
        # No observation reaches back before the first row, so further lags may start at zero.
        first_cov = block_diag(factors.first_cov, jnp.diag(own.first_var))
        return StateSpace(
            design=jnp.hstack([jnp.pad(design, ((0, 0), (0, size - n_seen))), own.design]),
            obs_var=noise,
            transition=block_diag(factors.transition, jnp.diag(own.persistence)),
            # A row's `state_cov` holds the next row's shocks.
            state_cov=jnp.roll(state_cov, -1, axis=0) if state_cov.ndim == 3 else state_cov,
            initial=Initial.known(jnp.zeros(size + added, design.dtype), first_cov),
        )

    def _own_states(self, params: Params, carried: Positions, design: Array) -> OwnStates:
        return OwnStates(
            design=jax.nn.one_hot(carried, len(design), dtype=design.dtype).T,
            persistence=jnp.asarray(params.get("persistence", 0 * params["obs_var"]))[carried],
            shock_var=jnp.asarray(self._shocks(params))[..., carried],
            first_var=self._stationary_var(params)[carried],
        )

    def _factor_states(self, var: VAR, n_seen: int) -> FactorStates:
        """The VAR's companion form, with more lags if the series load on `n_seen` states."""
        n_factors = len(var.cov)
        transition, shock_cov = _var.companion(var)
        more = max(n_seen - len(transition), 0)
        size = len(transition) + more
        newest = jnp.pad(transition[:n_factors], ((0, 0), (0, more)))
        return FactorStates(
            transition=jnp.vstack([newest, jnp.eye(size - n_factors, size, dtype=newest.dtype)]),
            shock_cov=jnp.pad(shock_cov, (0, more)),
            first_cov=jnp.pad(var.stationary_cov, (0, more)),
        )
