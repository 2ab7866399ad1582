"""The reduced-rank regression as a state-space system: equation (3.16) of Kristensen (2011)."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.estimation import VAR
from ssfactor.kalman import BlockDiagonal, Initial, Observations, StateSpace
from ssfactor.models.dynamics import (
    LoadingDynamics,
    LoadingLayout,
    LoadingProcess,
    LoadingsStructure,
    checked_process,
    from_the_loading,
    penalty_of,
)
from ssfactor.models.frame import _var
from ssfactor.models.frame._sample import padded
from ssfactor.models.reduced_rank._sample import DirectSample


class ReducedRankStructure(LoadingsStructure):
    """The state is each loading's own small state, factor by factor, and then the errors."""

    predictors: Float[Array | np.ndarray, "periods predictors"]
    terms: Float[Array | np.ndarray, "periods targets terms"]  # one, own lags, other regressors
    dynamics: LoadingDynamics
    layout: LoadingLayout
    marginal: bool = eqx.field(static=True)

    def __call__(self, params: dict[str, Any]) -> StateSpace:
        return self._system(params, self.process(params))

    def filtered(self, params: dict[str, Any]) -> StateSpace:
        process = self.process(params)
        is_flat = "prior_variance" not in params and not process.known_start
        if not is_flat or process.readout.ndim > 1 or len(process.readout) == 1:
            return self._system(params, process)
        return self._system(params, from_the_loading(process))

    def _system(self, params: dict[str, Any], process: LoadingProcess) -> StateSpace:
        errors = error_process(params)
        periods, targets, _ = self.terms.shape
        count = self.layout.rank * self.predictors.shape[1]
        readout = jnp.asarray(process.readout, errors.cov.dtype)
        size = readout.shape[-1]
        error_states = len(errors.stationary_cov)
        rank = self.layout.rank
        identity = jnp.eye(rank, dtype=readout.dtype)
        rows = jnp.broadcast_to(readout, (periods, count, size)).reshape(periods, rank, -1, size)
        factors = jnp.einsum("ij,tjks->tijks", identity, self.predictors[:, None, :, None] * rows)
        factors = factors.reshape(periods, rank, -1)
        known = jnp.einsum("tik,ik->ti", self.terms, params["coefficients"])
        if process.intercept is not None:
            means = jnp.broadcast_to(process.intercept, (periods, count)).reshape(rows.shape[:-1])
            known += jnp.einsum("ij,tjk,tk->ti", weights(params), means, self.predictors)
        loaded = jnp.einsum("ij,tjk->tik", weights(params), factors)
        own = jnp.broadcast_to(
            jnp.eye(targets, error_states, dtype=loaded.dtype), (periods, targets, error_states)
        )

        def blocks(matrices: Any, absent: Any) -> BlockDiagonal:
            if matrices is None:
                return absent(count, size)
            leading = (periods,) if matrices.ndim == 4 else ()
            return BlockDiagonal.stack(jnp.broadcast_to(matrices, (*leading, count, size, size)))

        first_cov = process.first_cov
        flat = np.isin(np.arange(size), process.diffuse)
        if "prior_variance" in params:
            prior = jnp.pad(params["prior_variance"].reshape(1, 1), (0, size - 1))
            first_cov = (
                prior if first_cov is None else first_cov + jnp.broadcast_to(prior, first_cov.shape)
            )
        elif not process.known_start:
            flat[0] = True
        transition, shock_cov = _var.companion(errors)
        return StateSpace(
            design=jnp.concatenate([loaded, own], axis=-1),
            obs_var=jnp.zeros(targets, loaded.dtype),
            obs_intercept=known,
            transition=BlockDiagonal(
                blocks(process.transition, BlockDiagonal.identity), transition
            ),
            state_cov=BlockDiagonal(blocks(process.shock_cov, BlockDiagonal.zeros), shock_cov),
            initial=Initial.known(
                jnp.zeros(count * size + error_states, loaded.dtype),
                BlockDiagonal(blocks(first_cov, BlockDiagonal.zeros), errors.stationary_cov),
                diffuse=np.pad(np.tile(flat, count), (0, error_states)),
            ),
            signals=(weights(params), factors) if rank < targets else None,
        )

    def over(self, sample: DirectSample, count: int) -> Self:
        return dataclasses.replace(
            self,
            predictors=padded(sample.inputs[:, : len(sample.predictors)], count),
            terms=padded(sample.terms, count),
            layout=self.layout.over(sample, count),
        )

    def process(self, params: dict[str, Any]) -> LoadingProcess:
        return checked_process(self.dynamics, params["dynamics"], self.layout)

    def penalty(self, params: dict[str, Any]) -> Float[Array, ""]:
        return jnp.asarray(penalty_of(self.process(params)))

    def first_law(self, params: dict[str, Any]) -> tuple[dict[str, Any], LoadingLayout]:
        return params["dynamics"], self.layout

    def loglik_and_error(self, params: dict[str, Any], data: Observations) -> kalman.Rounded[Array]:
        system = self.filtered(params)
        value, error = kalman.loglik_and_error(system, data, self.filter_path or "auto")
        if self.marginal and system.initial.has_diffuse:
            flat = system.initial.mask(system.n_states).sum()
            value = value + (kalman.design_log_det(system, data) + flat * np.log(2 * np.pi)) / 2
        return kalman.Rounded(value, error)

    def reported(self, params: dict[str, Any]) -> dict[str, Array]:
        errors = _var.reported_var(error_process(params))
        own = {"error_transition": errors["transition"], "error_cov": errors["state_cov"]}
        of_law = self.law_params(*self.first_law(params))
        return params | own | {f"loading_{name}": value for name, value in of_law.items()}


def weights(params: dict[str, Any]) -> Float[Array, "targets rank"]:
    """ζ, whose first rows are the identity."""
    free = params["weights"]
    return jnp.vstack([jnp.eye(free.shape[1], dtype=free.dtype), free])


def error_process(params: dict[str, Any]) -> VAR:
    errors = params["errors"]
    return errors if isinstance(errors, VAR) else VAR(jnp.zeros_like(errors)[None], errors, errors)
