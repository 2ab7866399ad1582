"""Users' models of FRED-MD series whose likelihoods have several maxima."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

import ssfactor as ssf

Case = tuple[ssf.StateSpaceModel, pd.DataFrame]

MATURITIES = {"TB3MS": 3, "TB6MS": 6, "GS1": 12, "GS5": 60, "GS10": 120}


def _nelson_siegel(params: dict[str, Any]) -> ssf.StateSpace:
    decay, var = params["decay"] * np.array(list(MATURITIES.values())), params["factors"]
    slope = (1 - jnp.exp(-decay)) / decay
    return ssf.StateSpace(
        design=jnp.stack([jnp.ones(len(decay)), slope, slope - jnp.exp(-decay)], axis=1),
        obs_var=params["noise"],
        transition=var.coefficients[0],
        state_cov=var.cov,
        state_intercept=params["mean"] - var.coefficients[0] @ params["mean"],
        initial=ssf.Initial.known(params["mean"], var.stationary_cov),
    )


def yield_curve(panel: ssf.Panel) -> Case:
    start = {
        "decay": ssf.Positive(0.06),
        "noise": ssf.Positive(np.full(len(MATURITIES), 0.01)),
        "factors": ssf.StableVAR([0.9 * np.eye(3)], 0.2 * np.eye(3)),
        "mean": np.array([6.0, -1.5, 0.5]),
    }
    model = ssf.StateSpaceModel(_nelson_siegel, start, states=["level", "slope", "curvature"])
    return model, panel.levels.loc["1972":"2000", list(MATURITIES)]


def _two_cycles(params: dict[str, Any]) -> ssf.StateSpace:
    def rotation(i: int) -> Any:
        cos, sin = jnp.cos(params["frequency"][i]), jnp.sin(params["frequency"][i])
        return params["damping"][i] * jnp.array([[cos, sin], [-sin, cos]])

    transition = jnp.zeros((4, 4)).at[:2, :2].set(rotation(0)).at[2:, 2:].set(rotation(1))
    return ssf.StateSpace(
        design=jnp.array([[1.0, 0, 1, 0]]),
        obs_var=params["noise"][None],
        transition=transition,
        state_cov=jnp.diag(jnp.repeat(params["shocks"], 2)),
        initial=ssf.Initial.stationary(),
    )


def cycles(panel: ssf.Panel) -> Case:
    start = {
        "frequency": ssf.Interval([0.2, 1.0], 0, np.pi),
        "damping": ssf.Interval([0.8, 0.8], 0, 1),
        "shocks": ssf.Positive([0.1, 0.1]),
        "noise": ssf.Positive(0.5),
    }
    data = panel.between("1960-01", "2019-12").stationary()[["RETAILx"]]
    return ssf.StateSpaceModel(_two_cycles, start, standardize=True), data


def _arma(params: dict[str, Any]) -> ssf.StateSpace:
    ar = params["ar"].coefficients[:, 0, 0]
    shock = jnp.eye(len(ar) + 1)[0]
    return ssf.StateSpace(
        design=jnp.append(1.0, params["ma"])[None],
        obs_var=jnp.zeros(1),
        transition=jnp.eye(len(ar) + 1, k=-1).at[0, : len(ar)].set(ar),
        state_cov=params["ar"].cov[0, 0] * jnp.outer(shock, shock),
        initial=ssf.Initial.stationary(),
    )


def arma(panel: ssf.Panel) -> Case:
    start = {"ar": ssf.StableVAR(np.zeros((3, 1, 1))), "ma": np.zeros(3)}
    data = panel.between("1960-01", "2019-12").stationary()[["FEDFUNDS"]]
    return ssf.StateSpaceModel(_arma, start, standardize=True), data


def _one_factor(params: dict[str, Any]) -> ssf.StateSpace:
    return ssf.StateSpace(
        design=params["loadings"][:, None],
        obs_var=params["noise"],
        transition=params["persistence"][None, None],
        state_cov=1 - params["persistence"][None, None] ** 2,
        initial=ssf.Initial.known(jnp.zeros(1), jnp.eye(1)),
    )


def factor(panel: ssf.Panel) -> Case:
    """Of every third series. It has too many parameters for CMA-ES to adapt a whole covariance."""
    data = panel.between("1960-03", "2019-12").stationary().dropna(axis=1).iloc[:, ::3]
    start = {
        "loadings": np.full(data.shape[1], 0.3),
        "noise": ssf.Positive(np.full(data.shape[1], 0.7)),
        "persistence": ssf.Interval(0.5, -1, 1),
    }
    return ssf.StateSpaceModel(_one_factor, start, standardize=True), data


CASES: dict[str, Callable[[ssf.Panel], Case]] = {
    "Nelson-Siegel yield curve": yield_curve,
    "two stochastic cycles": cycles,
    "ARMA(3, 3)": arma,
    "one factor": factor,
}
