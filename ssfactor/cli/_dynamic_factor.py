"""Forecasts from the dynamic factor model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ssfactor.cli._fitting import Results, fit_facts
from ssfactor.cli._output import Section
from ssfactor.cli._request import Request

if TYPE_CHECKING:
    from ssfactor.data import Panel


@dataclass(frozen=True)
class DynamicFactorOptions:
    """The options that belong to `--model dynamic-factor`, with their defaults."""

    factors: int = 3
    var_lags: int = 1
    error_lags: int = 0

    def fit(self, panel: Panel, request: Request, seed: int, stage: Callable[[str], None]) -> Any:
        from ssfactor.models import DynamicFactor

        model = DynamicFactor(self.factors, self.var_lags, self.error_lags)
        # The model has no target of its own; a saved fit should remember the command's.
        return replace(model.fit(panel, seed=seed, progress=stage), target=request.targets)

    @staticmethod
    def results(fit: Any, request: Request) -> Results:
        """The fit's status, its forecasts and the targets' loadings."""
        settings = {
            "model": "dynamic-factor",
            "factors": fit.model.n_factors,
            "var_lags": fit.model.var_lags,
            "error_lags": fit.model.error_lags,
        }
        facts, forecasts = request.paths(fit)
        loadings = Section(
            "loadings",
            "Loadings of the standardised targets",
            fit.loadings().loc[request.targets].reset_index(names="series"),
        )
        return fit_facts(request.targets, settings, fit) | facts, [forecasts, loadings]
