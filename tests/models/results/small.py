"""Small models of a user's own, with data that they describe."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import ssfactor as ssf
from ssfactor.models.frame._var import companion


def dated(values, names):
    index = pd.period_range("2000-01", periods=len(values), freq="M")
    return pd.DataFrame(values, index, list(names))


def var_data(coefficients, root, periods, seed):
    coefficients, rng = np.asarray(coefficients), np.random.default_rng(seed)
    y = np.zeros((periods + 50, len(root)))
    for t in range(len(coefficients), len(y)):
        lags = y[t - 1 - np.arange(len(coefficients))]
        y[t] = np.einsum("lij,lj->i", coefficients, lags) + root @ rng.normal(size=len(root))
    return dated(y[50:], "abc"[: len(root)])


def observed_var(params):
    var = params["var"]
    transition, state_cov = companion(var)
    return ssf.StateSpace(
        design=jnp.eye(len(var.cov), len(transition)),
        obs_var=jnp.zeros(len(var.cov)),
        transition=transition,
        state_cov=state_cov,
        initial=ssf.Initial.known(jnp.zeros(len(transition)), var.stationary_cov),
    )


def var_model(size, lags):
    return ssf.StateSpaceModel(observed_var, {"var": ssf.StableVAR(np.zeros((lags, size, size)))})


def linear_trend(params):
    return ssf.StateSpace(
        design=jnp.array([[1.0, 0]]),
        obs_var=params["noise"][None],
        transition=jnp.array([[1.0, 1], [0, 1]]),
        state_cov=jnp.diag(jnp.stack([params["level"], params["slope"]])),
        initial=ssf.Initial.diffuse(),
    )


TREND = ssf.StateSpaceModel(
    linear_trend,
    {"noise": ssf.Positive(1.0), "level": ssf.Positive(0.3), "slope": ssf.NonNegative(0.01)},
    states=["level", "slope"],
)


def trend_data(slope_sd, seed, periods=150):
    shocks = np.random.default_rng(seed).normal(size=(3, periods))
    slope = 0.2 + np.cumsum(slope_sd * shocks[0])
    return dated(np.cumsum(slope + 0.6 * shocks[1]) + shocks[2], "y")


def white_noise(params):
    """Each series' variance is one, and more if `extra` says so."""
    size = len(params["cov"])
    return ssf.StateSpace(
        design=jnp.eye(size),
        obs_var=params["extra"],
        obs_intercept=params["mean"],
        transition=jnp.zeros((size, size)),
        state_cov=params["cov"],
        initial=ssf.Initial.known(jnp.zeros(size), params["cov"]),
    )
