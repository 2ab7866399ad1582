"""A fitted reduced-rank regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ssfactor import kalman, plotting
from ssfactor.data import Panel, Scaling, normal_forecast, one_of, whole_number
from ssfactor.kalman import Observations
from ssfactor.models import _var
from ssfactor.models._direct_sample import DirectSample
from ssfactor.models._fit import StateSpaceFit, entry_labels
from ssfactor.models._likelihood import Likelihood
from ssfactor.models._reduced_rank_system import ReducedRankStructure, error_process, weights


@dataclass(frozen=True, eq=False, repr=False)
class ReducedRankFit(StateSpaceFit):
    """A fitted `ReducedRank`. Everything is dated by the predictors, not by the later outcome."""

    @property
    def targets(self) -> list[str]:
        return list(self.sample.targets)

    @property
    def factor_names(self) -> list[str]:
        return [f"factor_{i + 1}" for i in range(self.model.rank)]

    @property
    def estimates(self) -> dict[str, Any]:
        """The estimates as arrays: weights, coefficients, error_transition, error_cov, dynamics."""
        params = self.maximum.params
        with jax.enable_x64():
            errors = error_process(params)
            whole = {
                "weights": weights(params),
                "error_transition": errors.coefficients[: self.model.error_lags],
                "error_cov": errors.cov,
            }
            return jax.device_get(
                {name: value for name, value in params.items() if name != "errors"} | whole
            )

    def forecast(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """For each target: the date that the outcome reaches, and its mean, sd and interval.

        Intervals allow for the uncertainty of the loadings, but not of the other parameters.
        """
        mean, variance = self._prediction
        origin, targets = len(self.index) - 1, pd.Index(self.targets, name="series")
        table = normal_forecast(mean[origin], np.sqrt(variance[origin]), targets, coverage)
        table.insert(0, "date", self.sample.panel.future(self.sample.horizon)[-1])
        return table

    def loadings(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Smoothed loadings with bands (mean, sd, lower, upper), by factor, series and date."""
        mean, variance = (x.transpose(1, 2, 0).ravel() for x in self._paths)
        levels = [self.factor_names, self.sample.predictors, self.index]
        index = pd.MultiIndex.from_product(levels, names=["factor", "series", "date"])
        return normal_forecast(mean, np.sqrt(np.maximum(variance, 0)), index, coverage)

    def factors(self) -> pd.DataFrame:
        """The predictors combined by the smoothed loadings, by date."""
        predictors = np.asarray(self.likelihood.structure.predictors)[: len(self.index)]
        values = np.einsum("tjk,tk->tj", self._paths[0], predictors)
        return pd.DataFrame(values, self.index, pd.Index(self.factor_names, name="factor"))

    def plot_forecast(self, *, series: Any = None, history: int = 60, ax: Any = None) -> Any:
        """One target's last outcomes, dated by when they were known, and its forecast."""
        name, horizon = self._one_series(series), self.sample.horizon
        fans = {
            share: self.forecast(coverage=share).loc[[name]].set_index("date")
            for share in plotting.FAN
        }
        past = self.sample.outcomes[name].shift(horizon).tail(whole_number("history", history))
        return plotting.fan(past, fans, f"{name}: {self.sample.outcome} at horizon {horizon}", ax)

    def plot_factors(self, *, ax: Any = None) -> Any:
        """The factors over time."""
        return plotting.lines(self.factors(), "Factors", ax)

    def plot_loadings(
        self,
        series: Any = None,
        *,
        factor: str = "factor_1",
        coverage: float = 0.95,
        ax: Any = None,
    ) -> Any:
        """Some predictors' loadings over time, with bands: by default, the four that move most."""
        table = self.loadings(coverage=coverage).loc[one_of("factor", factor, self.factor_names)]
        means = table["mean"].groupby("series", sort=False)
        ranking = pd.DataFrame({"moves": means.std().round(10), "size": means.mean().abs()})
        names = (
            ranking.nlargest(4, ["moves", "size"]).index
            if series is None
            else self.sample.panel.resolve(series)
        )
        tables = {name: table.loc[one_of("series", name, self.sample.predictors)] for name in names}
        return plotting.paths(tables, f"Loadings on {factor}, with {100 * coverage:g}% bands", ax)

    @cached_property
    def _prediction(self) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64():
            return jax.device_get(
                _predict(self.likelihood.structure, self.maximum.params, self.likelihood.data)
            )

    @cached_property
    def _paths(self) -> list[np.ndarray]:
        with jax.enable_x64():
            paths = _smooth(self.likelihood.structure, self.maximum.params, self.likelihood.data)
            return [
                np.asarray(x)[: len(self.index)].reshape(len(self.index), self.model.rank, -1)
                for x in paths
            ]

    def _series(self) -> pd.Index:
        return pd.Index(self.targets, name="series")

    def _scaling(self) -> Scaling:
        return Scaling(np.zeros(len(self.targets)), np.ones(len(self.targets)))

    def _shocks(self) -> dict[str, int]:
        return {
            name: self.system.transition.runs[0].width + i for i, name in enumerate(self.targets)
        }

    def _likelihood_of(self, sample: DirectSample) -> Likelihood:
        return self.model._problem(sample).likelihood

    def _news_row(self, newer: Panel, date: Any) -> int:
        return len(newer.index) - 1 if date is None else newer.row_of(date)

    def _labels(self) -> dict[str, list[str]]:
        model, targets, params = self.model, self.targets, self.maximum.params
        terms = ["intercept"] * model.intercept + [
            f"own lag {lag + 1}" for lag in range(model.ar_lags)
        ]
        errors = _var.var_labels(targets, model.error_lags)
        labels = {
            "coefficients": [
                f"{name}, {term}" for name in targets for term in terms + self.sample.regressors
            ],
            "weights": [
                f"{name}, {factor}"
                for name in targets[model.rank :]
                for factor in self.factor_names
            ],
            "error_transition": errors["transition"],
            "error_cov": errors["state_cov"],
            "prior_variance": [""] * ("prior_variance" in params),
        }
        named = model.dynamics.labels(self.likelihood.structure.layout)
        for name, value in params["dynamics"].items():
            labels[f"loading_{name}"] = named.get(name, entry_labels(value))
        return {name: entries for name, entries in labels.items() if entries}

    def _facts(self) -> dict[str, object]:
        return {
            "targets": ", ".join(self.targets),
            "outcome": f"{self.sample.outcome} at horizon {self.sample.horizon}",
            "predictors": len(self.sample.predictors),
            "rank": self.model.rank,
            "dynamics": type(self.model.dynamics).__name__,
            "first loadings": self.model.first_loadings,
        }


@eqx.filter_jit
def _predict(
    structure: ReducedRankStructure, params: Any, data: Observations
) -> tuple[Array, Array]:
    return kalman.predict_series(structure(params), data)


@eqx.filter_jit
def _smooth(
    structure: ReducedRankStructure, params: Any, data: Observations
) -> tuple[Array, Array]:
    smoothed = kalman.kalman_smoother(structure(params), data, "structured")
    readout, blocks = structure.process(params).readout, smoothed.cov.runs[0].blocks
    mean = smoothed.mean[:, : smoothed.cov.runs[0].width].reshape(blocks.shape[:-1])
    return mean @ readout, jnp.einsum("tcij,i,j->tc", blocks, readout, readout)
