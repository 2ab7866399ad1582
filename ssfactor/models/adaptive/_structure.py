"""The adaptive model as a state-space system, given its variances.

The state is the VAR's lags of w, each equation's constant, and then for each target its outlier o
and the stock L of its earlier ones:

    target[t] = w[t] + o[t] - reversal * (1 - decay) * L[t],
    o[t+1] = echo * o[t] + a shock that is mostly zero,       L[t+1] = decay * L[t] + o[t].
"""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssfactor.kalman import Initial, StateSpace, cholesky
from ssfactor.models.adaptive._factors import Projection
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.adaptive._variances import Equations, History, RecursionState, follow
from ssfactor.models.frame._sample import Sample, padded
from ssfactor.models.frame._structure import Structure


class Weighting(NamedTuple):
    """How any data are turned into variances: the recursion at the estimates, which stay fixed."""

    projection: Projection
    limits: Float[np.ndarray, "2 predictors"]
    equations: Equations
    tuning: Tuning
    first: RecursionState

    def clipped(
        self, values: Float[np.ndarray, "periods series"]
    ) -> Float[np.ndarray, "periods predictors"]:
        return np.clip(values[:, : self.limits.shape[1]], *self.limits)

    def follow(
        self, values: Float[np.ndarray, "periods series"], count: int
    ) -> tuple[History, RecursionState]:
        factors = self.projection.factors(self.clipped(values))
        observed = np.hstack([factors, values[:, self.limits.shape[1] :]])
        return follow(self.equations, self.tuning, self.first, padded(observed, count, np.nan))


class Variances(NamedTuple):
    """Those of the variables have a row more than the data, for the shocks after the last."""

    shocks: Float[Array | np.ndarray, "periods+1 variables"]
    outliers: Float[Array | np.ndarray, "periods+1 variables"]
    gains: Float[Array | np.ndarray, "periods+1 variables"]
    noise: Float[Array | np.ndarray, "periods predictors"]
    excess: Float[Array | np.ndarray, "periods predictors"]  # of a predictor over its limit


class AdaptiveStructure(Structure):
    weighting: Weighting
    used: Bool[Array | np.ndarray, "variables lags"]  # the coefficients that are not held at zero
    correlation: Float[Array | np.ndarray, "variables variables"]  # of the shocks
    before: tuple[Any, Any]  # the state's mean and covariance in the period before the first
    variances: Any = None  # the `Variances` of a range of periods

    def __call__(self, params: dict[str, Any]) -> StateSpace:
        loadings = self.weighting.projection.loadings
        variances = self.variances
        predictors, factors = loadings.shape
        size, lags = self.used.shape
        targets = size - factors
        transition = self._transition(params)
        states = len(transition)
        state_cov = jax.vmap(lambda *row: self._shock_cov(params, *row))(*variances[:3])
        undone = jnp.diag(
            (self.weighting.tuning.decay - 1) * self.weighting.equations.reversal[factors:]
        )
        observed = jnp.hstack([jnp.eye(targets, lags + size, factors), jnp.eye(targets), undone])
        mean, cov = self.before
        return StateSpace(
            design=jnp.vstack([jnp.pad(loadings, ((0, 0), (0, states - factors))), observed]),
            obs_var=jnp.pad(variances.noise, ((0, 0), (0, targets))),
            obs_intercept=jnp.pad(variances.excess, ((0, 0), (0, targets))),
            transition=transition,
            state_cov=state_cov[1:],
            initial=Initial.known(
                transition @ mean, transition @ cov @ transition.T + state_cov[0]
            ),
            exact=range(predictors, predictors + targets),
            n_loaded=factors,
        )

    def over(self, sample: Sample, count: int) -> Self:
        weighting = self.weighting
        projection = self.weighting.projection
        path = weighting.follow(sample.latent, count + 1)[0]
        values = padded(sample.latent, count, np.nan)[:, : len(projection.loadings)]
        # Equal variances keep the filter to the components. A missing cell's has no effect on it.
        noise = np.where(np.isnan(values), projection.own_noise, projection.noise)
        excess = np.nan_to_num(values - weighting.clipped(values))
        variances = Variances(path.shock_variance, path.outlier_variance, path.gain, noise, excess)
        return dataclasses.replace(self, variances=variances)

    def held(self, raw: dict[str, Any]) -> dict[str, Any]:
        return dict.fromkeys(raw, False) | {"coefficients": ~np.asarray(self.used)}

    def reported(self, params: dict[str, Any]) -> dict[str, Array]:
        return params | {"coefficients": params["coefficients"][np.nonzero(self.used)]}

    def _transition(self, params: dict[str, Any]) -> Float[Array, "states states"]:
        equations = self.weighting.equations
        decay = self.weighting.tuning.decay
        size, lags = self.used.shape
        targets = self._n_targets
        own = jnp.eye(targets)
        none = jnp.zeros((targets, targets))
        echo = jnp.diag(equations.echo[-targets:])
        newest = jnp.hstack([jnp.where(self.used, params["coefficients"], 0), jnp.eye(size)])
        moved = jnp.vstack([newest, jnp.eye(lags, lags + size)])[equations.source]
        return jax.scipy.linalg.block_diag(
            jnp.vstack([moved, jnp.eye(size, lags + size, lags)]),
            jnp.block([[echo, none], [own, decay * own]]),
        )

    @property
    def _n_targets(self) -> int:
        return len(self.used) - self.weighting.projection.loadings.shape[1]

    def _shock_cov(
        self,
        params: dict[str, Any],
        shocks: Float[Array, " variables"],
        outliers: Float[Array, " variables"],
        gains: Float[Array, " variables"],
    ) -> Float[Array, "states states"]:
        """Each state's shock is a sum of independent ones: common, own, of trends, and outliers."""
        size, lags = self.used.shape
        targets = self._n_targets
        factors = size - targets
        root = cholesky(jnp.asarray(self.correlation))
        # An outlier hides its period's shock, which the factors then say less about.
        seen = jnp.sqrt(shocks / (shocks + outliers))[:, None]
        root = seen * root + (1 - seen) * jnp.eye(size)
        root = root / jnp.linalg.norm(root, axis=1, keepdims=True)
        own = jnp.sqrt(shocks)[:, None] * root
        # A target's trend takes its share of the shock that the target has in common with the
        # factors, so that the filter moves it by the target's whole error.
        shared = np.outer(np.arange(size) >= factors, np.arange(size) < factors)
        common = gains[:, None] * own * shared
        apart = jnp.sum(root**2 * ~shared, axis=1) * params["trend_variance"]
        mixing = jnp.vstack(
            [jnp.pad(own, ((0, lags - size), (0, 0))), common, jnp.zeros((2 * targets, size))]
        )
        alone = jnp.pad(jnp.concatenate([apart, outliers[factors:]]), (lags, targets))
        return mixing @ mixing.T + jnp.diag(alone)
