"""A new law for loadings, used in a factor model and in a reduced-rank regression."""

import jax.numpy as jnp

import ssfactor as ssf
from ssfactor.simulation import reduced_rank_panel


class DampedTrend(ssf.LoadingDynamics):
    """Each loading has a slope, which follows an AR(1)."""

    def start(self, layout: ssf.LoadingLayout) -> dict:
        variance = ssf.NonNegative(layout.noise / len(layout.time) ** 2)
        return {"variance": variance, "damping": ssf.Interval(0.8, 0, 1)}

    def process(self, params: dict, layout: ssf.LoadingLayout) -> ssf.LoadingProcess:
        transition = jnp.array([[1.0, 1.0], [0.0, params["damping"]]])
        return ssf.LoadingProcess(transition, jnp.diag(jnp.array([0.0, params["variance"]])))


data = reduced_rank_panel(n_periods=200, n_predictors=4, seed=0).data
predictors = ["x1", "x2", "x3", "x4"]
regression = ssf.ReducedRank(1, dynamics=DampedTrend()).fit(data, "y1", predictors=predictors)
factor_model = ssf.TimeVaryingFactor(1, dynamics=DampedTrend()).fit(data, "y1")
for fit in (regression, factor_model):
    print(fit, fit.loadings().tail(3), sep="\n")
