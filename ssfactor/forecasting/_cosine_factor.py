"""The unsupervised counterparts of the supervised factor model with cosine loadings."""

from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.data import Prediction, Window, cosine_basis, one_of, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import Positive, StableVAR, regress
from ssfactor.kalman import Initial, StateSpace
from ssfactor.models import _loadings, _var
from ssfactor.models._likelihood import Likelihood, Problem, Structure
from ssfactor.models._panel_fit import FactorFit
from ssfactor.models._refit import refit, with_status
from ssfactor.models._sample import Sample, targets_last

_MAX_ITERATIONS = 5000


class _CosineStructure(Structure):
    """Equations (25) and (26): every series is noisy, and the factors follow a VAR(1)."""

    loadings: Float[Array | np.ndarray, "series factors"]

    def __call__(self, params: dict[str, Any]) -> StateSpace:
        var, mean = params["var"], params["mean"]
        transition, state_cov = _var.companion(var)
        return StateSpace(
            design=jnp.asarray(self.loadings),
            obs_var=params["obs_var"],
            transition=transition,
            state_cov=state_cov,
            state_intercept=mean - transition @ mean,
            initial=Initial.known(mean, var.stationary_cov),
            exact=(),
        )


class CosineFactor(eqx.Module):
    """Factors with fixed cosine loadings, in which the target has no special part.

    These are models 8 and 9 of Boldrini and Hillebrand (2015), fitted by maximum likelihood. The
    loadings depend on the order of the columns.

    Args:
        n_factors: The number of factors.
        method: "iterated" puts the target last among the series, runs the factors' VAR forward
            and applies the target's loadings. "direct" filters the factors from the other series
            and regresses the outcome on them, the target's last value and a constant.
    """

    n_factors: int = 1
    method: Literal["iterated", "direct"] = "iterated"

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        one_of("method", self.method, ("iterated", "direct"))

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        """The backtest's forecast, from one fit for each target."""
        key = ("cosine factors", self.n_factors, self.method, target)
        fit = refit(window, key, lambda start: self._estimate(window, target, start))
        if self.method == "iterated":
            return with_status(window.from_path(target, horizon, *fit._path(target, horizon)), fit)
        return with_status(_by_regression(fit, window, target, horizon), fit)

    def _estimate(self, window: Window, target: str, start: FactorFit | None) -> FactorFit:
        panel, _ = targets_last(window.panel, target)
        count = len(panel.names) - (self.method == "direct")
        if count <= self.n_factors:
            raise InputError(f"{self.n_factors} cosine factors need more series than {count}.")
        sample = Sample.of(
            panel.select(panel.names[:count]),
            2 * self.n_factors + 3,
            f"a VAR(1) in {self.n_factors} factors",
            self.n_factors,
        )
        problem = self._problem(sample, window.longest + 1)
        maximum = problem.solve(
            start.maximum if start else None, window.seed, _MAX_ITERATIONS, None
        )
        return FactorFit(self, problem.likelihood, maximum, sample, target)

    def _problem(self, sample: Sample, padded: int) -> Problem:
        periods, count = sample.values.shape
        loadings = cosine_basis(count, self.n_factors)
        factors, obs_var = _loadings.project(sample.values, loadings)
        var = StableVAR(*_var.yule_walker(factors, 1))
        start = {"obs_var": Positive(obs_var), "var": var, "mean": np.zeros(self.n_factors)}
        scale = {
            "obs_var": np.sqrt(2 / np.isfinite(sample.values).sum(0)),
            "var": _var.var_scale(var, periods),
            "mean": 2 * np.sqrt(np.nanmean(factors**2, axis=0) / periods),
        }
        likelihood = Likelihood(_CosineStructure(loadings), sample.observations(padded), start)
        return Problem(likelihood, scale, {name: name == "var" for name in start})


def _by_regression(fit: FactorFit, window: Window, target: str, horizon: int) -> Prediction:
    """Equation (29)."""
    outcome = window.outcomes(target, horizon).to_numpy()
    regressors = np.column_stack(
        [np.ones(len(outcome)), fit.factors("filtered"), window.own_lags(target, 1)]
    )
    if np.isnan(regressors[-1]).any():
        raise InputError(f"{target!r} is missing in {window.origin}, where the forecast starts.")
    known = np.isfinite(outcome) & np.isfinite(regressors).all(1)
    spare = int(known.sum()) - regressors.shape[1]
    if spare < 1:
        raise InputError(
            f"The window has {known.sum()} outcomes of {target!r} at horizon {horizon}, too few "
            f"for {regressors.shape[1]} regressors."
        )
    line = regress(regressors[known], outcome[known])
    sd = np.sqrt(line.residuals @ line.residuals / spare)
    return Prediction(float(regressors[-1] @ line.coefficients), float(sd))
