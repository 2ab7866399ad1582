"""Forecasts from the supervised factor model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ssfactor.cli._fitting import fit_facts, fitting
from ssfactor.cli._output import Format, Section, write

if TYPE_CHECKING:
    from ssfactor.data import Panel

Loadings = Literal["cosine", "pca", "free"]
Units = Literal["stationary", "level"]

_RATIO_PERIODS = 3


@dataclass(frozen=True)
class SupervisedOptions:
    """The options that belong to `--model supervised`, with their defaults."""

    factors: int = 3
    loadings: Loadings = "cosine"
    var_lags: int = 1
    units: Units = "stationary"

    def forecast(
        self,
        panel: Panel,
        targets: list[str],
        *,
        horizon: int,
        seed: int,
        format: Format,
        coverage: float = 0.95,
    ) -> None:
        """Fit the model, then write its status, its forecasts and its last supervision ratios."""
        with fitting(panel) as stage:
            from ssfactor.models import SupervisedFactor

            model = SupervisedFactor(self.factors, loadings=self.loadings, var_lags=self.var_lags)
            fit = model.fit(panel, targets, seed=seed, progress=stage)
            stage("Forecasting")
            forecasts = fit.forecast(horizon, units=self.units, coverage=coverage)
            stage("Measuring supervision")
            ratios = fit.supervision_ratio().tail(_RATIO_PERIODS)
        settings = {
            "model": "supervised",
            "factors": self.factors,
            "loadings": self.loadings,
            "var_lags": self.var_lags,
        }
        facts = fit_facts(panel, targets, settings, fit)
        sections = [
            Section(
                "forecasts",
                f"Forecasts in {self.units} units, with {100 * coverage:g}% intervals",
                forecasts.reset_index(names=["series", "date"]),
            ),
            Section(
                "supervision_ratio",
                "Supervision ratio: the share of each factor's variance due to the targets",
                ratios.reset_index(names="date"),
            ),
        ]
        write(facts | {"units": self.units, "coverage": coverage}, sections, format)
