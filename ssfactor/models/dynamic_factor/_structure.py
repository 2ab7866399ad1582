"""The dynamic factor model as a state-space system."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, Int

from ssfactor import kalman
from ssfactor.estimation import VAR
from ssfactor.kalman import Gaps, Initial, Observations, StateSpace
from ssfactor.models.dynamic_factor._scales import Scales
from ssfactor.models.dynamic_factor._weighting import FactorWeighting
from ssfactor.models.frame import _var
from ssfactor.models.frame._sample import Sample
from ssfactor.models.frame._structure import ReducedStructure

_MANY_FACTORS = 5


class DynamicFactorStructure(ReducedStructure):
    """The state is the factors and their lags, then any autoregressive errors.

    If adaptive, the factors' lasting part and its lags come before the errors, and the slow
    series' trends after them. The errors of the `bridged` series are then always states, and slow
    series load on them.
    """

    free: Bool[Array | np.ndarray, "series factors"]
    pinned: Float[Array | np.ndarray, "series factors"]  # the loadings that are not free
    gaps: Gaps | None  # None for white-noise errors
    weighting: FactorWeighting | None = None  # None unless adaptive
    scales: Scales | None = None  # those of a range of periods
    floor: Any = None  # by series, what is added to `obs_var`
    bridges: Int[Array | np.ndarray, "2 bridges"] | None = None  # a slow series' rank; a series
    sources: Int[Array | np.ndarray, " bridged"] | None = None  # those series, each once

    @property
    def bridged(self) -> Int[Array | np.ndarray, " bridged"]:
        return np.arange(0) if self.sources is None else self.sources

    def variances(self, params: dict[str, Any]) -> Any:
        return params["obs_var"] if self.floor is None else params["obs_var"] + self.floor

    def loadings(self, params: dict[str, Any]) -> Float[Array, "series factors"]:
        return jnp.where(self.free, params["loadings"], self.pinned)

    def __call__(self, params: dict[str, Any]) -> StateSpace:
        loadings, noise = self.loadings(params), self._shocks(params)
        count, stray = loadings.shape[1], self._stray(params)
        if self.gaps is None:
            noise = jnp.where(self._is_bridged, stray, noise)
            system = self._system(params, loadings, noise, self.bridged)
            system = system.replace(exact=count + len(self.bridged), n_loaded=count)
        else:
            system = self._system(params, loadings, stray, np.arange(len(loadings)))
        return system if self.scales is None else system.replace(obs_intercept=self.scales.trend)

    @property
    def is_reduced(self) -> bool:
        return self.gaps is not None

    def reduced(
        self, params: dict[str, Any], data: Observations
    ) -> tuple[StateSpace, Observations]:
        if self.gaps is None:
            return super().reduced(params, data)
        gaps, persistence = self.gaps, params["persistence"]
        if self.scales is not None:
            data = Observations(data.values - self.scales.trend, data.mask, None)
        design = gaps.design(self.loadings(params), persistence)
        noise = gaps.noise(self._shocks(params), self._spread(params), persistence)
        if self.bridges is not None:
            noise = noise.at[:, : len(persistence)].add(self._stray(params))
        system = self._system(params, design, noise, gaps.carried)
        # Of many factors, one often follows a single series, whose variance then all but vanishes.
        # Collapsed, that series would fill the gradient with rounding error.
        exact = len(gaps.carried) - len(self._slow) + (self.free.shape[1] >= _MANY_FACTORS)
        system = system.replace(exact=exact or (), n_loaded=design.shape[1])
        return self.aggregated(system), gaps.columns(data, persistence)

    def narrowed(self, masks: Sequence[Bool[np.ndarray, "periods series"]]) -> Self:
        gaps = Gaps.of(masks, self.free.shape[1], [*self._slow, *self.bridged])
        return dataclasses.replace(self, gaps=gaps)

    def serial_errors(self, params: dict[str, Any]) -> kalman.SerialErrors:
        persistence = params["persistence"]
        trend = jnp.zeros_like(persistence) if self.scales is None else self.scales.trend
        return kalman.SerialErrors(self.gaps, persistence, self._shocks(params), trend)  # type: ignore[arg-type]

    def reported(self, params: dict[str, Any]) -> dict[str, Array]:
        own = {"loadings": self.loadings(params), "obs_var": self.variances(params)}
        if self.bridges is not None:
            own["bridges"] = params["bridges"][*self.bridges]
        rest = {name: value for name, value in params.items() if name != "bridges"}
        return rest | _var.reported_var(params["var"]) | own

    def held(self, raw: dict[str, Any]) -> dict[str, Any]:
        held: dict[str, Any] = {"loadings": ~np.asarray(self.free)}
        if "bridges" in raw:
            held["bridges"] = self.open_bridges(np.ones(raw["bridges"].shape), np) == 0
        return dict.fromkeys(raw, False) | held

    def open_bridges(self, coefficients: Any, xp: Any = jnp) -> Float[Array, "slow series"]:
        """The coefficients, with zero for all but the chosen."""
        if self.bridges is None:
            return 0 * coefficients
        slow, series = (
            xp.arange(size)[:, None] == chosen
            for size, chosen in zip(coefficients.shape, self.bridges, strict=True)
        )
        return coefficients * (slow[:, None] & series).any(-1)

    def over(self, sample: Sample, count: int) -> Self:
        own = self if self.gaps is None else self.narrowed([~np.isnan(sample.values)])
        if self.weighting is None:
            return own
        return dataclasses.replace(own, scales=self.weighting.scales(sample, count))

    @property
    def _slow(self) -> tuple[int, ...]:
        return () if self.aggregation is None else self.aggregation.series

    def _shocks(self, params: dict[str, Any]) -> Float[Array, "*periods series"]:
        """The variances of the errors' shocks."""
        whole = self.variances(params) * (1 if self.scales is None else self.scales.errors)
        return whole - self._stray(params)

    def _stray(self, params: dict[str, Any]) -> Float[Array, "*periods series"]:
        """The variances of outliers in the bridged series, which the slow ones do not share."""
        if self.bridges is None or self.scales is None or self.weighting is None:
            return 0 * params["obs_var"]
        most = self.weighting.constants.bridged * self.scales.common[:, None]
        return self._is_bridged * self.variances(params) * jnp.maximum(self.scales.errors - most, 0)

    @property
    def _is_bridged(self) -> Bool[Array, " series"]:
        return jnp.isin(jnp.arange(len(self.free)), self.bridged)

    def _spread(self, params: dict[str, Any]) -> Float[Array, " series"]:
        """The errors' stationary variances."""
        return jnp.asarray(self.variances(params)) / (1 - params.get("persistence", 0) ** 2)

    def _system(
        self, params: dict[str, Any], design: Array, noise: Array, carried: Any
    ) -> StateSpace:
        """`design` is on some lags of the factors; the `carried` series' errors become states."""
        dtype, seen = design.dtype, design.shape[1]
        transition, state_cov, first = self._factors(params["var"], seen)
        size = len(transition)
        trending = np.array(() if self.scales is None else self._slow, int)
        shocks = self._shocks(params)[..., carried]
        persistence = jnp.asarray(params.get("persistence", 0 * params["obs_var"]))[carried]
        spread = self._spread(params)[carried]
        if self.weighting is not None:
            constants, ones = self.weighting.constants, jnp.ones(len(trending), dtype)
            drift = constants.trend**2 * jnp.asarray(self.weighting.variances)[trending]
            shocks = jnp.hstack([shocks, jnp.tile(drift, (len(shocks), 1))])
            persistence = jnp.append(persistence, ones)
            spread = jnp.append(spread, constants.first_trend * ones)
        added = len(spread)
        others = shocks[..., None] * jnp.eye(added, size + added, size, dtype=dtype)
        widths = [(0, 0)] * (state_cov.ndim - 1) + [(0, added)]
        state_cov = jnp.concatenate([jnp.pad(state_cov, widths), others], axis=-2)
        columns = jax.nn.one_hot(jnp.append(carried, trending), len(design), dtype=dtype).T
        if self.bridges is not None:
            shared = self.open_bridges(params["bridges"])[:, carried]
            columns = columns.at[trending, : len(carried)].add(shared)
        # No observation reaches back before the first row, so further lags may start at zero.
        return StateSpace(
            design=jnp.hstack([jnp.pad(design, ((0, 0), (0, size - seen))), columns]),
            obs_var=noise,
            transition=block_diag(transition, jnp.diag(persistence)),
            # A row's `state_cov` holds the next row's shocks.
            state_cov=jnp.roll(state_cov, -1, axis=0) if state_cov.ndim == 3 else state_cov,
            initial=Initial.known(
                jnp.zeros(size + added, dtype), block_diag(first, jnp.diag(spread))
            ),
        )

    def _factors(self, var: VAR, seen: int) -> tuple[Array, Array, Array]:
        """The transition, shocks and first covariance of the factors, in `seen` states or more."""
        count, own = len(var.cov), len(var.stationary_cov)
        transition, state_cov = _var.companion(var)
        if self.scales is None:
            more = max(seen - own, 0)
            top = jnp.pad(transition[:count], ((0, 0), (0, more)))
            shift = jnp.eye(own + more - count, own + more, dtype=top.dtype)
            covs = jnp.pad(state_cov, (0, more)), jnp.pad(var.stationary_cov, (0, more))
            return jnp.vstack([top, shift]), *covs
        # The lasting part enters the newest factors, and is a state of its own as well.
        newest = np.pad(np.eye(count, own), ((0, seen - count), (0, 0)))
        lasting = jnp.asarray(np.vstack([newest, np.eye(own)]))
        transition = jnp.pad(lasting @ transition, ((0, 0), (seen, 0)))
        shocks = lasting @ state_cov @ lasting.T, jnp.pad(var.cov, (0, seen + own - count))
        return (
            transition + np.pad(np.eye(seen, k=-count), (0, own)),
            jnp.tensordot(jnp.column_stack(self.scales[:2]), jnp.stack(shocks), 1),
            lasting @ var.stationary_cov @ lasting.T,
        )
