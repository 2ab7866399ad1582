"""The dynamic factor model as a state-space system."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor.kalman import Initial, StateSpace
from ssfactor.models.frame import _var
from ssfactor.models.frame._sample import Sample, padded
from ssfactor.models.frame._structure import Structure

_LONGEST_BRIDGE = 6  # periods


class Gaps(eqx.Module):
    """How each observation of a series with AR(1) errors relates to that series' previous one."""

    distance: Int[Array | np.ndarray, "periods series"]  # zero where there is none to use
    previous: Float[Array | np.ndarray, "periods series"]
    carried: Int[Array | np.ndarray, " carried"]  # series with gaps too long to bridge
    longest: int = eqx.field(static=True)

    @classmethod
    def of(cls, y: Float[np.ndarray, "periods series"], n_factors: int) -> "Gaps":
        """Bridge gaps up to the length that gives the fewest states."""
        seen, rows = ~np.isnan(y), np.arange(len(y))[:, None]
        last = np.maximum.accumulate(np.where(seen, rows, -1), axis=0)
        before = np.vstack([np.full_like(last[:1], -1), last[:-1]])
        distance = np.where(seen & (before >= 0), rows - before, 0)
        widest = distance.max(0)
        longest = min(
            range(1, _LONGEST_BRIDGE + 1), key=lambda n: n * n_factors + np.sum(widest > n)
        )
        distance *= widest <= longest
        previous = np.where(distance > 0, np.take_along_axis(y, before, axis=0), 0)
        return cls(distance, previous, np.flatnonzero(widest > longest), longest)


class DynamicFactorStructure(Structure):
    """The state is the factors, their lags, and then any autoregressive errors."""

    free: Bool[Array | np.ndarray, "series factors"]
    pinned: Float[Array | np.ndarray, "series factors"]  # the loadings that are not free
    gaps: Gaps | None  # None for white-noise errors

    def loadings(self, params: dict[str, Any]) -> Float[Array, "series factors"]:
        return jnp.where(self.free, params["loadings"], self.pinned)

    def __call__(self, params: dict[str, Any]) -> StateSpace:
        loadings, var, variance = self.loadings(params), params["var"], params["obs_var"]
        transition, state_cov = _var.companion(var)
        design = jnp.pad(loadings, ((0, 0), (0, len(transition) - loadings.shape[1])))
        if self.gaps is None:
            return StateSpace(
                design=design,
                obs_var=variance,
                transition=transition,
                state_cov=state_cov,
                initial=Initial.known(jnp.zeros_like(transition[0]), var.stationary_cov),
                exact=loadings.shape[1],
                n_loaded=loadings.shape[1],
            )
        return _with_errors(
            design, jnp.zeros_like(variance), transition, state_cov, params, np.arange(len(design))
        )

    def filtered(self, params: dict[str, Any]) -> StateSpace:
        """With AR(1) errors, subtract what a series' previous value predicts of its error.

        That leaves white noise and a few lags of the factors, instead of a state for each series
        (compare Jungbacker, Koopman and van der Wel, 2011).
        """
        if self.gaps is None:
            return self(params)
        gaps, loadings, var, persistence = (
            self.gaps,
            self.loadings(params),
            params["var"],
            params["persistence"],
        )
        lags = max(len(var.coefficients), gaps.longest + 1)
        padded = jnp.pad(var.coefficients, ((0, lags - len(var.coefficients)), (0, 0), (0, 0)))
        decay = jnp.stack(
            [(gaps.distance == lag) * persistence[None] ** lag for lag in range(1, lags)], axis=-1
        )
        weights = jnp.concatenate([jnp.ones_like(decay[..., :1]), -decay], axis=-1)
        design = (weights[..., None] * loadings[None, :, None]).reshape(*gaps.distance.shape, -1)
        remaining = decay.sum(-1)
        noise = (1 - remaining**2) * (params["obs_var"] / (1 - persistence**2)).at[
            gaps.carried
        ].set(0)[None]
        transition, state_cov = _var.companion(var._replace(coefficients=padded))
        system = _with_errors(design, noise, transition, state_cov, params, gaps.carried)
        return system.replace(
            obs_intercept=remaining * gaps.previous,
            exact=len(gaps.carried) or (),
            n_loaded=design.shape[-1],
        )

    def reported(self, params: dict[str, Any]) -> dict[str, Array]:
        return params | _var.reported_var(params["var"]) | {"loadings": self.loadings(params)}

    def held(self, raw: dict[str, Any]) -> dict[str, Any]:
        return dict.fromkeys(raw, False) | {"loadings": ~np.asarray(self.free)}

    def over(self, sample: Sample, count: int) -> Self:
        if self.gaps is None:
            return self
        gaps = Gaps.of(padded(sample.values, count, np.nan), self.free.shape[1])
        return dataclasses.replace(self, gaps=gaps)


def _with_errors(
    design: Array,
    noise: Array,
    transition: Array,
    state_cov: Array,
    params: dict[str, Any],
    series: Any,
) -> StateSpace:
    """Add the errors of some series to the state."""
    own = jax.nn.one_hot(series, design.shape[-2], dtype=design.dtype).T
    errors = (jnp.diag(jnp.asarray(params[name])[series]) for name in ("persistence", "obs_var"))
    transition, state_cov = map(jax.scipy.linalg.block_diag, (transition, state_cov), errors)
    return StateSpace(
        design=jnp.concatenate(
            [design, jnp.broadcast_to(own, (*design.shape[:-1], len(series)))], axis=-1
        ),
        obs_var=noise,
        transition=transition,
        state_cov=state_cov,
        initial=Initial.stationary(),
    )
