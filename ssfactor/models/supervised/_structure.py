"""The supervised factor model as a state-space system, and its starting values."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float, Int

from ssfactor.estimation import NonNegative, Positive, StableVAR
from ssfactor.kalman import Initial, StateSpace, inverse_and_log_det
from ssfactor.models.frame import _var
from ssfactor.models.frame._solver import Problem
from ssfactor.models.frame._structure import Structure
from ssfactor.models.supervised._loadings import project

# On real panels a longer search leads to the same maximum, and takes most of a fit's time.
_GENERATIONS = 8


class SupervisedStructure(Structure):
    """Equation (1) of Boldrini and Hillebrand (2015). The state is (factors, targets), and lags."""

    loadings: Float[Array | np.ndarray, "predictors factors"] | None  # None if they are estimated
    order: Int[Array | np.ndarray, " predictors"] | None  # then: the anchors, and the other rows

    def all_loadings(self, params: dict[str, Any]) -> Float[Array, "predictors factors"]:
        if self.order is None:
            return jnp.asarray(self.loadings)
        free = params["loadings"]
        rows = jnp.vstack([jnp.eye(free.shape[1], dtype=free.dtype), free])
        return jnp.zeros_like(rows).at[self.order].set(rows, unique_indices=True)

    def __call__(self, params: dict[str, Any]) -> StateSpace:
        loadings = self.all_loadings(params)
        var = params["var"]
        predictors, factors = loadings.shape
        lags, size, _ = var.coefficients.shape
        transition, state_cov = _var.companion(var)
        mean = jnp.tile(params["mean"], lags)
        targets = size - factors
        observe_targets = jnp.eye(targets, len(mean), factors, dtype=mean.dtype)
        return StateSpace(
            design=jnp.vstack(
                [jnp.pad(loadings, ((0, 0), (0, len(mean) - factors))), observe_targets]
            ),
            obs_var=jnp.pad(params["obs_var"], (0, targets)),
            transition=transition,
            state_cov=state_cov,
            state_intercept=mean - transition @ mean,
            initial=Initial.known(mean, var.stationary_cov),
            # Free loadings can make a factor reproduce a predictor, whose variance then is zero.
            exact=range(predictors, predictors + targets) if self.order is None else size,
            n_loaded=factors,
        )

    def reported(self, params: dict[str, Any]) -> dict[str, Array]:
        var = params["var"]
        mean = params["mean"]
        return (
            params
            | _var.reported_var(var)
            | {"state_intercept": mean - var.coefficients.sum(0) @ mean}
        )

    def _reported_jacobian(self, params: dict[str, Any]) -> Float[Array, ""]:
        slopes = params["var"].coefficients.sum(0)
        return inverse_and_log_det(jnp.eye(len(slopes)) - slopes)[1]


def problem_of(
    values: Float[np.ndarray, "periods series"],
    loadings: Float[np.ndarray, "predictors factors"],
    var_lags: int,
    order: Int[np.ndarray, " predictors"] | None = None,
) -> Problem:
    """Start from moments. The last series have no loadings and are the targets.

    With `order` the loadings are free, apart from those of its first rows.
    """
    predictors, targets = np.split(values, [len(loadings)], axis=1)
    factors, obs_var = project(predictors, loadings)
    states = np.hstack([factors, targets])
    periods, n_factors = factors.shape
    var = StableVAR(*_var.yule_walker(states, var_lags))
    counts = np.isfinite(predictors).sum(0)
    spread = np.sqrt(np.nanmean(states**2, axis=0))
    start: dict[str, Any] = {
        "obs_var": Positive(obs_var),
        "var": var,
        "mean": np.zeros(len(spread)),
    }
    scale = {
        "obs_var": np.sqrt(2 / counts),
        "var": _var.var_scale(var, periods),
        "mean": 2 * spread / np.sqrt(periods),
    }
    if order is not None:
        free = order[n_factors:]
        start["obs_var"] = NonNegative(obs_var)
        scale["obs_var"] = np.sqrt(obs_var / counts / 2)
        start["loadings"] = loadings[free]
        scale["loadings"] = np.outer(np.sqrt(obs_var / counts)[free], 1 / spread[:n_factors])
    structure = SupervisedStructure(loadings if order is None else None, order)
    return Problem(structure, start, scale, {name: name == "var" for name in start}, _GENERATIONS)


def transformed(
    raw: dict[str, Any], change: Float[np.ndarray, "factors factors"]
) -> dict[str, Any]:
    """The VAR and the means for the factors `change @ f`."""
    whole = scipy.linalg.block_diag(change, np.eye(len(raw["mean"]) - len(change)))
    return raw | {"var": raw["var"].transformed(whole), "mean": whole @ raw["mean"]}


def anchored(
    raw: dict[str, Any],
    loadings: Float[np.ndarray, "predictors factors"],
    order: Int[np.ndarray, " predictors"],
) -> dict[str, Any]:
    """The same model, whose `loadings` these are, with the first series of `order` as anchors."""
    count = loadings.shape[1]
    change = loadings[order[:count]]
    free = (loadings @ np.linalg.pinv(change))[order[count:]]
    return transformed(raw, change) | {"loadings": free}


def factor_labels(states: list[str], var_lags: int) -> dict[str, list[str]]:
    """Labels for the reported parameters of the VAR in these factors and targets."""
    return {"state_intercept": states} | _var.var_labels(states, var_lags)
