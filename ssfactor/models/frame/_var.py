"""The vector autoregression inside each model: starting values, companion form and labels."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.estimation import VAR, StableVAR, rough_scale


def yule_walker(
    series: Float[np.ndarray, "periods size"], lags: int
) -> tuple[Float[np.ndarray, "lags size size"], Float[np.ndarray, "size size"]]:
    """Coefficients and shock covariance of zero-mean series. They always describe a stable VAR."""
    filled = np.nan_to_num(series)
    periods, size = filled.shape
    filled = filled / np.sqrt(np.maximum(np.isfinite(series).sum(0), 1))
    stacked = np.hstack([np.pad(filled, ((lag, lags - lag), (0, 0))) for lag in range(lags + 1)])
    moments = stacked.T @ stacked
    # A starting value only: a little white noise keeps it away from singular covariances.
    variances = np.diag(moments)
    moments += np.diag(np.where(variances > 0, variances, 1) / periods)
    slopes = np.linalg.solve(moments[size:, size:], moments[size:, :size]).T
    cov = moments[:size, :size] - slopes @ moments[size:, :size]
    return slopes.reshape(size, lags, size).swapaxes(0, 1), (cov + cov.T) / 2


def var_scale(var: StableVAR, periods: int) -> StableVAR:
    """Rough standard errors of a VAR's unconstrained parameters."""
    scale = rough_scale(var, 1.5 / np.sqrt(periods))
    return eqx.tree_at(lambda node: node.raw, scale, scale.raw / 3)


def companion(var: VAR) -> tuple[Float[Array, "states states"], Float[Array, "states states"]]:
    """The transition and shock covariance of the state (x[t], ..., x[t-p+1])."""
    lags, size, _ = var.coefficients.shape
    extra = (lags - 1) * size
    shift = jnp.eye(extra, lags * size, dtype=var.cov.dtype)
    return jnp.vstack([jnp.hstack(list(var.coefficients)), shift]), jnp.pad(var.cov, (0, extra))


def reported_var(var: VAR) -> dict[str, Array]:
    return {"transition": var.coefficients, "state_cov": var.cov[np.tril_indices(len(var.cov))]}


def var_labels(names: Sequence[str], lags: int) -> dict[str, list[str]]:
    """Labels for `reported_var`: each equation, then what it depends on."""
    return {
        "transition": [
            f"{row}, {column}(-{lag + 1})"
            for lag in range(lags)
            for row in names
            for column in names
        ],
        "state_cov": [
            f"{row}, {column}" for i, row in enumerate(names) for column in names[: i + 1]
        ],
    }
