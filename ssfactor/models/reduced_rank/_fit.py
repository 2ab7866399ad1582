"""A fitted reduced-rank regression."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssfactor import kalman, plotting
from ssfactor.compiling import jit
from ssfactor.data import (
    UNITS,
    Date,
    Names,
    Panel,
    Prediction,
    Window,
    forecast_table,
    one_of,
    whole_number,
)
from ssfactor.errors import InputError
from ssfactor.models.dynamics import DateProfile
from ssfactor.models.frame import _var
from ssfactor.models.reduced_rank._dates import date_profile
from ssfactor.models.reduced_rank._sample import DirectSample
from ssfactor.models.reduced_rank._structure import ReducedRankStructure, error_process, weights
from ssfactor.models.results._fit import Plots, Units
from ssfactor.models.results._moving_loadings import ALL, ByLoading, MovingLoadingsFit
from ssfactor.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ReducedRankFit(MovingLoadingsFit):
    """A fitted `ReducedRank`. Everything is dated by the predictors, not by the later outcome."""

    sample: DirectSample

    @property
    def targets(self) -> list[str]:
        return list(self.sample.targets)

    @property
    def factor_names(self) -> list[str]:
        return self.model.factor_names

    @property
    def n_params(self) -> int:
        """What AIC and BIC count: parameters, dates and diffuse states."""
        return super().n_params + self._n_dates

    @property
    def estimates(self) -> dict[str, Any]:
        """The estimates as arrays: weights, coefficients, error_transition, error_cov, dynamics."""
        params = self.maximum.params
        with jax.enable_x64():
            errors = error_process(params)
            whole = {
                "weights": weights(params),
                "error_transition": errors.coefficients[: self._error_lags],
                "error_cov": errors.cov,
            }
            return jax.device_get(
                {name: value for name, value in params.items() if name != "errors"} | whole
            )

    def forecast(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Each target's outcome from the sample's last period.

        Intervals allow for the uncertainty of the loadings, but not of the other parameters.

        Args:
            coverage: The probability of each interval.

        Returns:
            By target: the `date` that the outcome reaches, `mean`, `sd`, `lower` and `upper`.
        """
        self._cautions(self.targets)
        origin = len(self.index) - 1
        tables = []
        for name in self.targets:
            tables.append(self._outcomes(name, origin, origin + 1, coverage))
        return pd.concat(tables, keys=self.targets, names=["series"]).reset_index("date")

    def nowcast(
        self, series: Names | None = None, *, units: Units = "stationary", coverage: float = 0.95
    ) -> pd.DataFrame:
        """One target's unpublished outcomes, through the one that the next period completes.

        Unlike the other tables, this one is dated by the period that each outcome reaches.

        Args:
            series: One target; by default, the first.
            units: Only "stationary", which is the outcome's own.
            coverage: The probability of each interval.

        Returns:
            By date: `mean`, `sd`, `lower` and `upper`.

        Raises:
            InputError: If the series is no target, or levels are asked for.
        """
        _require_own_units(units)
        name = self._one_series(series)
        end = len(self.index) + 1 - self.sample.horizon
        first = np.flatnonzero(self.sample.outcomes[name].notna())[-1] + 1
        return self._outcomes(name, first, end, coverage)

    def outlook(self, *arguments: Any, **options: Any) -> NoReturn:
        """Not available: the model forecasts one horizon, and does not describe its predictors.

        Raises:
            InputError: Always.
        """
        raise InputError(
            "A reduced-rank regression forecasts one horizon directly, so it has no joint paths. "
            'Fit it with an outcome such as "yoy", or use a factor model.'
        )

    def factors(self) -> pd.DataFrame:
        """The predictors combined by the smoothed loadings.

        Returns:
            By date, a column for each factor.
        """
        predictors = np.asarray(self.likelihood.structure.predictors)[: len(self.index)]
        values = np.einsum("jkt,tk->tj", self._smoothed_loadings[0], predictors)
        return pd.DataFrame(values, self.index, pd.Index(self.factor_names, name="factor"))

    def plot_forecast(
        self, *, series: Names | None = None, history: int = 60, ax: Axes | None = None
    ) -> Figure:
        """One target's last outcomes, dated by when they were known, and its forecast."""
        name = self._one_series(series)
        horizon = self.sample.horizon
        fans = {
            share: self.forecast(coverage=share).loc[[name]].set_index("date")
            for share in plotting.FAN
        }
        past = self.sample.outcomes[name].shift(horizon).tail(whole_number("history", history))
        return plotting.fan(past, fans, f"{name}: {self.sample.outcome} at horizon {horizon}", ax)

    def plot_factors(self, *, ax: Axes | None = None) -> Figure:
        """The factors over time."""
        return plotting.lines(self.factors(), "Factors", ax)

    def tables(self, series: Sequence[str]) -> list[Table]:
        return super().tables(series) + self._date_tables([])

    def answer(
        self,
        series: Sequence[str],
        horizon: int | None = None,
        units: Units | None = None,
        coverage: float = 0.95,
    ) -> tuple[dict[str, Any], Table]:
        _require_own_units(units or "stationary")
        own = self.sample.horizon
        outcome = self.sample.outcome
        if horizon not in (None, own):
            raise InputError(f"The fit forecasts --horizon {own} only.")
        if not set(series) <= set(self.targets):
            raise InputError(f"The fit forecasts only {', '.join(map(repr, self.targets))}.")
        what = f"{outcome} up to" if outcome.endswith("growth") else f"{outcome} at"
        what = "the value at" if outcome == "point" else what
        title = f"Forecasts of {what} horizon {own}, with {100 * coverage:g}% intervals"
        table = self.forecast(coverage=coverage).loc[list(series)].reset_index(names="series")
        facts = {"outcome": outcome, "horizon": own, "coverage": coverage}
        return facts, Table("forecasts", title, table)

    def _outcomes(self, name: str, first: int, end: int, coverage: float) -> pd.DataFrame:
        """The outcomes whose origins are the rows from `first` up to `end`."""
        dates = self.sample.panel.dates(end + self.sample.horizon)[first - end :].rename("date")
        return forecast_table(self._cells.law(name, np.arange(first, end)), dates, coverage)

    def _prediction(self, window: Window, target: str, horizon: int) -> Prediction:
        law = self._cells.law(target, np.array([len(self.index) - 1]))
        return Prediction(law.mean.item(), law.sd.item())

    def _plot_answer(self, name: str, horizon: int | None, units: Units | None) -> Figure:
        return self.plot_forecast(series=name)

    def _own_plots(self) -> Plots:
        return {"Factors": self.plot_factors, "Loadings": self.plot_loadings}

    def _upgraded(self) -> Self:
        # Release 0.1 kept these two in the model only.
        terms = {name: getattr(self.model, name) for name in ("intercept", "ar_lags")}
        return dataclasses.replace(self, sample=dataclasses.replace(self.sample, **terms))

    @property
    def _error_lags(self) -> int:
        return self.model.options()["error_lags"]

    @property
    def _loaded_series(self) -> list[str]:
        return self.sample.predictors

    def _loadings_at(self, params: Any, rng: Any = None) -> tuple[ByLoading, ByLoading]:
        structure = self.likelihood.structure
        periods = len(self.index)
        system = self.system
        if params is not self.maximum.params:
            described = self.likelihood.described(params, self.sample)
            system = described.system.first(self.likelihood.data.n_periods)
        with jax.enable_x64():
            found = _read_out(
                structure, params, kalman.lenient_smoother(system, self.likelihood.data)
            )
        mean, variance = (
            np.asarray(x)[:periods].reshape(periods, len(self.factor_names), -1).transpose(1, 2, 0)
            for x in found
        )
        return mean, variance

    def _objectives_at(self, raw: Any) -> Float[np.ndarray, " 1"]:
        return np.atleast_1d(self._inference.stable.as_fitted(raw).result)

    def _date_profiles(self, name: str) -> dict[str, DateProfile]:
        likelihood = self.likelihood.padded(self.sample).stable_at(self.maximum.raw)
        return {ALL: date_profile(likelihood, self.maximum.raw, name)}

    def _shocks(self) -> dict[str, int]:
        return {
            name: self.system.transition.runs[0].width + i for i, name in enumerate(self.targets)
        }

    def _news_row(self, newer: Panel, name: str, date: Date | None) -> int:
        return len(newer.index) - 1 if date is None else newer.row_of(date)

    def _labels(self) -> dict[str, list[str]]:
        sample = self.sample
        targets = self.targets
        params = self.maximum.params
        terms = ["intercept"] * sample.intercept + [
            f"own lag {lag + 1}" for lag in range(sample.ar_lags)
        ]
        errors = _var.var_labels(targets, self._error_lags)
        labels = {
            "coefficients": [
                f"{name}, {term}" for name in targets for term in terms + self.sample.regressors
            ],
            "weights": [
                f"{name}, {factor}"
                for name in targets[len(self.factor_names) :]
                for factor in self.factor_names
            ],
            "error_transition": errors["transition"],
            "error_cov": errors["state_cov"],
            "prior_variance": [""] * ("prior_variance" in params),
        }
        for name, entries in self.likelihood.structure.law_labels(params).items():
            labels[f"loading_{name}"] = entries
        return {name: entries for name, entries in labels.items() if entries}

    def _facts(self) -> dict[str, object]:
        return {
            "targets": ", ".join(self.targets),
            "outcome": f"{self.sample.outcome} at horizon {self.sample.horizon}",
            "predictors": len(self.sample.predictors),
        } | super()._facts()


def _require_own_units(units: str) -> None:
    if one_of("units", units, UNITS) != "stationary":
        other = "levels" if units == "level" else "other units"
        raise InputError(
            f"A direct forecast is of its outcome, and cannot be given in {other}. Fit it with "
            "another `outcome`."
        )


@jit
def _read_out(
    structure: ReducedRankStructure, params: Any, smoothed: kalman.Smoothed
) -> tuple[Array, Array]:
    process = structure.process(params)
    blocks = smoothed.cov.runs[0].blocks
    readout = jnp.broadcast_to(process.readout, blocks.shape[:-1])
    states = smoothed.mean[:, : smoothed.cov.runs[0].width].reshape(readout.shape)
    mean = jnp.sum(states * readout, axis=2)
    if process.intercept is not None:
        mean += jnp.broadcast_to(process.intercept, mean.shape)
    return mean, jnp.einsum("tcij,tci,tcj->tc", blocks, readout, readout)
