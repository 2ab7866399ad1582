"""The benchmarks' systems, which have diagonal noise, in statsmodels and in dynamax."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params
from jaxtyping import Array, Float
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

from ssfactor.kalman import StateSpace

STATSMODELS_SETTINGS = ("conventional", "univariate", "collapsed", "collapsed univariate")
# Filters that divide by the observation variances need this in place of a zero.
NEARLY_ZERO = 1e-10


class _FixedLoadings(MLEModel):
    """Parameters: log noise variances, state intercept, transition, Cholesky factor of Q."""

    def __init__(
        self, system: StateSpace, y: Float[np.ndarray, "periods series"], floor: float
    ) -> None:
        self.noisy, self.floor = np.asarray(system.obs_var) > 0, floor
        size = system.transition.shape[0]
        super().__init__(y, k_states=size, k_posdef=size, initialization="stationary")
        self["design"], self["selection"] = np.asarray(system.design), np.eye(size)
        self.point = np.r_[
            np.log(np.asarray(system.obs_var)[self.noisy]),
            np.asarray(system.state_intercept),
            np.ravel(system.transition),
            np.linalg.cholesky(system.state_cov)[np.tril_indices(size)],
        ]

    @property
    def start_params(self) -> Float[np.ndarray, " parameters"]:
        return self.point

    def update(self, params: Float[np.ndarray, " parameters"], **options: Any) -> None:
        params, size = super().update(params, **options), self.k_states
        ends = np.cumsum([self.noisy.sum(), size, size**2])
        log_var, intercept, transition, lower = np.split(params, ends)
        variances = np.full(self.k_endog, self.floor, params.dtype)
        variances[self.noisy] = np.exp(log_var)
        factor = np.zeros((size, size), params.dtype)
        factor[np.tril_indices(size)] = lower
        self["obs_cov"], self["state_cov"] = np.diag(variances), factor @ factor.T
        self["state_intercept"], self["transition"] = intercept, transition.reshape(size, size)


def statsmodels_model(
    system: StateSpace, y: Float[Array, "periods series"], setting: str
) -> MLEModel:
    """The system as an `MLEModel` whose `start_params` reproduce it."""
    collapsed = "collapsed" in setting
    model = _FixedLoadings(system, np.array(y), NEARLY_ZERO if collapsed else 0.0)
    model.ssm.filter_univariate = "univariate" in setting
    model.ssm.filter_collapsed = collapsed
    return model


def statsmodels_score(
    system: StateSpace, y: Float[Array, "periods series"], setting: str = "univariate"
) -> Callable[[], Float[np.ndarray, " parameters"]]:
    """One call of statsmodels' own `score`, over as many parameters as the supervised model has."""
    model = statsmodels_model(system, y, setting)
    return lambda: model.score(model.start_params)


def dynamax_loglik(system: StateSpace, y: Float[Array, "periods series"]) -> Float[Array, ""]:
    """dynamax's filter with diagonal noise, started from the stationary law."""
    transition, size = system.transition, system.transition.shape[0]
    lyapunov = jnp.eye(size**2) - jnp.kron(transition, transition)
    params = make_lgssm_params(
        initial_mean=jnp.linalg.solve(jnp.eye(size) - transition, system.state_intercept),
        initial_cov=jnp.linalg.solve(lyapunov, system.state_cov.ravel()).reshape(size, size),
        dynamics_weights=transition,
        dynamics_cov=system.state_cov,
        dynamics_bias=system.state_intercept,
        emissions_weights=system.design,
        emissions_cov=jnp.maximum(jnp.asarray(system.obs_var), NEARLY_ZERO),
    )
    return lgssm_filter(params, jnp.asarray(y)).marginal_loglik


def statsmodels_diffuse(
    system: StateSpace, y: Float[np.ndarray, "periods series"], univariate: bool
) -> Callable[[], float]:
    """The exact diffuse likelihood of a dense system whose last states are the stationary ones.

    The matrices are set once, so a call times the filter alone, which stores nothing by period.
    """
    size = system.n_states
    n_diffuse = int(system.initial.mask(size).sum())
    initial = Initialization(size)
    initial.set((0, n_diffuse), "diffuse")
    initial.set((n_diffuse, size), "stationary")
    model = MLEModel(np.array(y), k_states=size, k_posdef=size, initialization=initial)
    model["selection"], model["obs_cov"] = np.eye(size), np.diag(system.obs_var)
    for name in ("design", "obs_intercept", "transition", "state_cov"):
        array = np.array(getattr(system, name))
        model[name] = np.moveaxis(array, 0, -1) if name in system.varying() else array
    model.ssm.filter_univariate = univariate
    return model.ssm.loglike
