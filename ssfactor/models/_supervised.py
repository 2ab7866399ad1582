"""The supervised factor model of Boldrini and Hillebrand (2015)."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ssfactor import kalman, plotting
from ssfactor.data import Prediction, Window, as_panel, cosine_basis, one_of, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import NonNegative, Positive, StableVAR
from ssfactor.factors import FactorEstimator
from ssfactor.kalman import Initial, StateSpace
from ssfactor.models import _loadings, _var
from ssfactor.models._boundary import settle
from ssfactor.models._likelihood import (
    Likelihood,
    Problem,
    Progress,
    Structure,
    warn_unless_converged,
)
from ssfactor.models._panel_fit import FactorFit
from ssfactor.models._refit import path_forecast
from ssfactor.models._sample import Sample, targets_last


class SupervisedStructure(Structure):
    """Equation (1). The state is (factors, targets), followed by its lags."""

    loadings: Float[Array | np.ndarray, "predictors factors"] | None  # None if they are estimated
    order: Int[Array | np.ndarray, " predictors"] | None  # then: the anchors, and the other rows

    def all_loadings(self, params: dict[str, Any]) -> Float[Array, "predictors factors"]:
        if self.order is None:
            return jnp.asarray(self.loadings)
        free = params["loadings"]
        rows = jnp.vstack([jnp.eye(free.shape[1], dtype=free.dtype), free])
        return jnp.zeros_like(rows).at[self.order].set(rows, unique_indices=True)

    def __call__(self, params: dict[str, Any]) -> StateSpace:
        loadings, var = self.all_loadings(params), params["var"]
        (predictors, factors), (lags, size, _) = loadings.shape, var.coefficients.shape
        transition, state_cov = _var.companion(var)
        mean, targets = jnp.tile(params["mean"], lags), size - factors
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
        var, mean = params["var"], params["mean"]
        return (
            params
            | _var.reported_var(var)
            | {"state_intercept": mean - var.coefficients.sum(0) @ mean}
        )


@dataclass(frozen=True, eq=False, repr=False)
class SupervisedFit(FactorFit):
    """A fitted `SupervisedFactor`. Parameters and factors are those of the standardised data."""

    @property
    def predictors(self) -> list[str]:
        return self.sample.panel.names[: -len(self.targets)]

    def loadings(self) -> pd.DataFrame:
        """The loadings, by predictor and factor."""
        return super().loadings().iloc[: len(self.predictors)]

    def contribution(self, series: Any = None) -> pd.DataFrame:
        """The part of the filtered factors that comes from some series; by default, the targets."""
        with jax.enable_x64():
            return self._by_factor(
                kalman.contribution(self.system, self.sample.values, self._positions(series))
            )

    def supervision_ratio(
        self, series: Any = None, autocovariance: Literal["sample", "model"] = "sample"
    ) -> pd.DataFrame:
        """The variance of that contribution as a share of each filtered factor's, by date.

        Args:
            series: One name or several; by default, the targets together.
            autocovariance: Take the data's autocovariances from the sample, or from the model.
        """
        with jax.enable_x64():
            positions = self._positions(series)
            return self._by_factor(
                kalman.variance_ratio(self.system, self.sample.values, positions, autocovariance)
            )

    def plot_supervision_ratio(self, *, ax: Any = None) -> Any:
        """The targets' share in each factor's variance, over time."""
        return plotting.lines(self.supervision_ratio(), "Supervision ratio", ax)

    def _shocks(self) -> dict[str, int]:
        return {name: state for state, name in enumerate(self.factor_names + self.targets)}

    def _positions(self, series: Any) -> list[int]:
        panel = self.sample.panel
        return [
            panel.names.index(name)
            for name in panel.resolve(self.target if series is None else series)
        ]

    def _labels(self) -> dict[str, list[str]]:
        states = self.factor_names + self.targets
        labels = {"state_intercept": states} | _var.var_labels(states, self.model.var_lags)
        order, predictors = self.likelihood.structure.order, self.predictors
        if order is not None:
            free = order[self.model.n_factors :]
            labels["loadings"] = [
                f"{predictors[i]}, {name}" for i in free for name in self.factor_names
            ]
        return labels | {"obs_var": predictors}

    def _facts(self) -> dict[str, object]:
        loadings = self.model.loadings
        if isinstance(loadings, FactorEstimator):
            loadings = type(loadings).__name__
        return {
            "targets": ", ".join(self.targets),
            "predictors": len(self.predictors),
            "factors": self.model.n_factors,
            "loadings": loadings if isinstance(loadings, str) else "given",
            "VAR lags": self.model.var_lags,
        }


class SupervisedFactor(eqx.Module):
    """Factors that share a VAR with the targets, so that the targets help to estimate them.

        predictors[t] = loadings @ factors[t] + independent errors
        (factors, targets)[t+1] = intercept + a VAR in (factors, targets) + shocks

    Args:
        n_factors: The number of factors.
        loadings: "cosine" fixes them at discrete cosines over the order of the columns, and "pca"
            at the predictors' principal components. "free" estimates them, with one anchor series
            for each factor that loads on it alone, with loading one. An array in the predictors'
            order, or a table indexed by their names, fixes them at those values, and a static
            factor estimator, such as `LADFactors(3)`, at its estimates.
        var_lags: The order of the VAR.
    """

    n_factors: int = 1
    loadings: Any = "cosine"
    var_lags: int = 1

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        whole_number("var_lags", self.var_lags)
        if isinstance(self.loadings, str):
            one_of("loadings", self.loadings, ("cosine", "pca", "free"))

    def likelihood(self, data: Any, targets: Any) -> Likelihood:
        """What `fit` maximises. Its series are the predictors, then the targets, standardised."""
        return self._problem(*self._sample(data, targets)).likelihood

    def fit(
        self,
        data: Any,
        targets: Any,
        *,
        start: SupervisedFit | None = None,
        seed: int = 0,
        max_iterations: int = 5000,
        progress: Progress = None,
    ) -> SupervisedFit:
        """Estimate the model by maximum likelihood.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            targets: One name or a list. All other series are predictors.
            start: An earlier fit to start from, in place of the search by CMA-ES.
            seed: Of that search.
            max_iterations: The most steps of L-BFGS.
            progress: Called with a description of each stage.
        """
        fit = self._estimate(data, targets, start, seed, max_iterations, progress)
        warn_unless_converged(
            fit.status, _loadings.vanishing_error(fit.maximum.params["obs_var"], fit.predictors)
        )
        return fit

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        """The backtest's forecast, from one fit for each target."""

        def estimate(start: SupervisedFit | None) -> SupervisedFit:
            return self._estimate(
                window.panel, target, start, window.seed, periods=window.longest + 1
            )

        return path_forecast(window, (id(self), target), target, horizon, estimate)

    def _estimate(
        self,
        data: Any,
        targets: Any,
        start: SupervisedFit | None,
        seed: int,
        max_iterations: int = 5000,
        progress: Progress = None,
        periods: int = 0,
    ) -> SupervisedFit:
        sample, names = self._sample(data, targets)
        problem = self._problem(sample, names, start, periods)
        maximum = settle(problem, start.maximum if start else None, seed, max_iterations, progress)
        target = names if pd.api.types.is_list_like(targets) else names[0]
        return SupervisedFit(self, problem.likelihood, maximum, sample, target)

    def _sample(self, data: Any, targets: Any) -> tuple[Sample, list[str]]:
        given = as_panel(data)
        panel, names = targets_last(given, targets)
        predictors, size = len(panel.names) - len(names), self.n_factors + len(names)
        if predictors < self.n_factors:
            raise InputError(
                f"{self.n_factors} factors need at least as many predictors, and besides the "
                f"targets the data have {predictors}."
            )
        # Each equation of the VAR has its lags, an intercept and its share of the covariance.
        needed = size * (self.var_lags + 1) + self.var_lags + 2
        sample = Sample.of(
            panel,
            needed,
            f"a VAR({self.var_lags}) in {size} factors and targets",
            size * self.var_lags,
        )
        sample = replace(sample, given_order=given.names)
        sample.require_distinct(slice(predictors, None), "the likelihood has no maximum")
        return sample, names

    def _problem(
        self,
        sample: Sample,
        targets: list[str],
        earlier: SupervisedFit | None = None,
        padded: int = 0,
    ) -> Problem:
        predictors, observed = np.split(sample.values, [-len(targets)], axis=1)
        loadings, order = self._loadings(sample, predictors, earlier)
        factors, obs_var = _loadings.project(predictors, loadings)
        states, periods = np.hstack([factors, observed]), len(factors)
        var = StableVAR(*_var.yule_walker(states, self.var_lags))
        counts = np.isfinite(predictors).sum(0)
        start: dict[str, Any] = {
            "obs_var": Positive(obs_var),
            "var": var,
            "mean": np.zeros(states.shape[1]),
        }
        spread = np.sqrt(np.nanmean(states**2, axis=0))
        scale = {
            "obs_var": np.sqrt(2 / counts),
            "var": _var.var_scale(var, periods),
            "mean": 2 * spread / np.sqrt(periods),
        }
        structure = SupervisedStructure(loadings if order is None else None, order)
        if order is not None:
            free = order[self.n_factors :]
            start["obs_var"], scale["obs_var"] = NonNegative(obs_var), np.sqrt(obs_var / counts / 2)
            start["loadings"] = loadings[free]
            scale["loadings"] = np.outer(
                np.sqrt(obs_var / counts)[free], 1 / spread[: self.n_factors]
            )
        hard = {name: name == "var" for name in start}
        return Problem(Likelihood(structure, sample.observations(padded), start), scale, hard)

    def _loadings(
        self,
        sample: Sample,
        predictors: Float[np.ndarray, "periods predictors"],
        earlier: SupervisedFit | None,
    ) -> tuple[Float[np.ndarray, "predictors factors"], Int[np.ndarray, " predictors"] | None]:
        """The loadings or their starting values, and the order of the rows if they are free."""
        count = predictors.shape[1]
        if earlier is not None and earlier.sample.panel.names != sample.panel.names:
            raise InputError("`start` must be a fit of the same model to the same series.")
        if not isinstance(self.loadings, str | FactorEstimator):
            loadings = _loadings.given_loadings(
                self.loadings, sample.panel.names[:count], self.n_factors
            )
        elif self.loadings == "cosine":
            loadings = cosine_basis(count, self.n_factors)
        else:
            names = sample.panel.names[:count]
            frame = pd.DataFrame(predictors, sample.panel.index, names, copy=False)
            loadings = _loadings.estimated_loadings(self.loadings, frame, self.n_factors)
            if earlier is not None and earlier.model.n_factors == self.n_factors:
                # A component's sign is arbitrary, but the earlier parameters depend on it.
                agreement = np.sum(loadings * earlier.loadings().to_numpy(), axis=0)
                loadings = loadings * np.where(agreement < 0, -1, 1)
        _loadings.require_full_rank(loadings)
        if not (isinstance(self.loadings, str) and self.loadings == "free"):
            return loadings, None
        sample.require_distinct(slice(None), "with free loadings the likelihood has no maximum")
        order = None if earlier is None else earlier.likelihood.structure.order
        order = _loadings.anchors_first(loadings) if order is None else order
        return loadings @ np.linalg.pinv(loadings[order[: self.n_factors]]), order
