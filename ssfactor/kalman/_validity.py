"""Whether a system's values are possible, and its promises true. These work under a trace too."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssfactor.kalman._blocks import BlockDiagonal
from ssfactor.kalman._linalg import cholesky
from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import UNROLLED, outer
from ssfactor.kalman._system import StateSpace


def is_valid(system: StateSpace) -> Bool[Array, ""]:
    """No variance is negative, of a series, a state or any combination of them."""
    covs = jax.lax.stop_gradient((system.state_cov, system.obs_cov, first_covs(system)))
    valid = jnp.bool_(True) if system.obs_var is None else jnp.all(system.obs_var >= 0)
    for cov in jax.tree.leaves(covs):
        valid &= jnp.all(cov >= 0) if cov.shape[-1] == 1 else _are_definite(slackened(cov, jnp))
    return valid


def _are_definite(matrices: Float[Array, "*batch size size"]) -> Bool[Array, ""]:
    size = matrices.shape[-1]

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        row = rest[:, j]
        pivot = rest[:, j, j]
        return rest - outer(row, row / pivot[:, None]), pivot > 0

    flat = matrices.reshape(-1, size, size)
    if len(flat) > 1 and size <= UNROLLED:
        return scan(eliminate, flat, jnp.arange(size))[1].all()
    return ~jnp.isnan(cholesky(flat)).any()


def first_covs(system: StateSpace) -> list[Any]:
    """The first covariance, or its runs of blocks, without the diffuse states' unused part."""
    cov = system.initial.cov
    if cov is None or not system.initial.has_diffuse:
        return jax.tree.leaves(cov)
    proper = ~system.initial.mask(system.n_states)
    found = []
    end = 0
    for run in (cov if isinstance(cov, BlockDiagonal) else BlockDiagonal(cov)).runs:
        kept = proper[end : end + run.width].reshape(run.count, run.size)
        end = end + run.width
        if run.blocks is not None:
            found.append(run.blocks * outer(kept, kept).astype(run.blocks.dtype))
    return found


def slackened(cov: Any, xp: Any) -> Any:
    """The correlations, made positive definite if the matrix is semidefinite but for rounding."""
    cov = cov if xp.issubdtype(cov.dtype, xp.floating) else cov.astype(float)
    variances = xp.diagonal(cov, axis1=-2, axis2=-1)
    slack = float(xp.finfo(cov.dtype).eps) ** 0.5
    scale = xp.sqrt(xp.maximum(variances, slack * xp.abs(variances).max(-1, keepdims=True)))
    scale = xp.where(scale > 0, scale, 1)
    scaled = (cov + xp.swapaxes(cov, -1, -2)) / (2 * scale[..., :, None] * scale[..., None, :])
    return scaled + 100 * slack * xp.broadcast_to(xp.eye(cov.shape[-1], dtype=cov.dtype), cov.shape)


def keeps_its_promises(system: StateSpace) -> Bool[Array, ""]:
    return ~jnp.any(overloaded(system, jnp) | misdescribed(system, jnp))


def overloaded(system: StateSpace, xp: Any) -> Bool[Array | np.ndarray, " series"]:
    """The series that load on more states than `n_loaded` allows them."""
    if system.n_loaded is None:
        return xp.zeros(system.n_series, bool)
    loads = (system.design[..., system.n_loaded :] != 0).any(-1).reshape(-1, system.n_series).any(0)
    if isinstance(system.exact, tuple):
        return loads & ~np.isin(np.arange(system.n_series), system.exact)
    if system.obs_var is None:
        return loads
    return loads & (system.obs_var.reshape(-1, system.n_series).min(0) != 0)


def misdescribed(system: StateSpace, xp: Any) -> Bool[Array | np.ndarray, " series"]:
    """The series whose design is not what `signals` says."""
    if system.signals is None:
        return xp.zeros(system.n_series, bool)
    weights, rows = system.signals
    gap = xp.abs(system.design[..., : rows.shape[-1]] - weights[None] @ rows)
    eps = max(float(xp.finfo(x.dtype).eps) for x in (weights, rows, system.design))
    return (gap > eps**0.75 * (xp.abs(weights)[None] @ xp.abs(rows))).any((0, 2))
