"""One small fit of each kind, all on data of one shape so that they compile once."""

import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd

import ssfactor as ssf
from ssfactor.simulation import supervised_panel


class Drift(ssf.LoadingDynamics):
    speed: float

    def start(self, layout):
        return {"variance": ssf.NonNegative(self.speed * layout.noise)}

    def process(self, params, layout):
        return ssf.LoadingProcess(shock_cov=params["variance"][None, None])


def common_cycle(params):
    var = params["cycle"]
    return ssf.StateSpace(
        design=jnp.ones((len(params["noise"]), 1)),
        obs_var=params["noise"],
        transition=var.coefficients[0],
        state_cov=var.cov,
        initial=ssf.Initial.known(jnp.zeros(1), var.stationary_cov),
        exact=(),
    )


OWN = [Drift, common_cycle]
START = {"noise": ssf.Positive(np.ones(7)), "cycle": ssf.StableVAR([[[0.5]]])}
FITTERS = {
    "supervised": lambda data: ssf.SupervisedFactor(1).fit(data, "target"),
    "supervised_free": lambda data: ssf.SupervisedFactor(1, "free").fit(data, ["target"]),
    "dynamic_factor": lambda data: ssf.DynamicFactor(1).fit(data),
    "reduced_rank": lambda data: ssf.ReducedRank(1, 1, Drift(0.01)).fit(
        data, ["target", "x6"], 2, predictors=["x1", "x2", "x3"]
    ),
    "own_model": lambda data: ssf.StateSpaceModel(common_cycle, START, standardize=True).fit(data),
    "principal_components": lambda data: ssf.PrincipalComponents("ic2", max_factors=2).fit(data),
    "lad": lambda data: ssf.LADFactors(1, scale="mad").fit(data),
    "sparse_robust": lambda data: ssf.SparseRobustFactors(1, loss="tukey", penalty=0.01).fit(data),
    "backtest": lambda data: ssf.backtest(
        {"ar": ssf.AutoRegression(range(3))}, data, "target", origins=("2004-06", "2004-09")
    ),
}


def frame():
    data = supervised_panel(60, 6, 1, seed=3).data
    data.iloc[20, 3] = np.nan
    return data


@functools.cache
def fitted(kind):
    levels = frame()
    levels["target"] = levels["target"].cumsum()
    levels.loc[levels.index[0] - 1] = 0.0
    return FITTERS[kind](
        ssf.Panel(levels.sort_index(), {name: 1 + (name == "target") for name in levels}).between(
            "2000-01"
        )
    )


def answer(fit):
    """The numbers that a user would take from a fit."""
    if hasattr(fit, "forecast"):
        table = fit.forecast()
    elif hasattr(fit, "transform"):
        table = pd.concat([fit.factors, fit.transform(fit.scaled)])
    else:
        table = fit.accuracy().drop(columns="crps")  # the answers of format 1 have none
    return table.select_dtypes("number").to_numpy().ravel().tolist()
