"""Forecasts from the supervised factor model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from ssfactor.cli._fitting import Results, fit_facts
from ssfactor.cli._output import Section
from ssfactor.cli._request import Request

if TYPE_CHECKING:
    from ssfactor.data import Panel

Loadings = Literal["cosine", "pca", "free"]

_RATIO_PERIODS = 3


@dataclass(frozen=True)
class SupervisedOptions:
    """The options that belong to `--model supervised`, with their defaults."""

    factors: int = 3
    loadings: Loadings = "cosine"
    var_lags: int = 1

    def fit(self, panel: Panel, request: Request, seed: int, stage: Callable[[str], None]) -> Any:
        from ssfactor.models import SupervisedFactor

        model = SupervisedFactor(self.factors, loadings=self.loadings, var_lags=self.var_lags)
        return model.fit(panel, request.targets, seed=seed, progress=stage)

    @staticmethod
    def results(fit: Any, request: Request) -> Results:
        """The fit's status, its forecasts and its last supervision ratios."""
        model = fit.model
        settings = {
            "model": "supervised",
            "factors": model.n_factors,
            "loadings": model.loadings if isinstance(model.loadings, str) else "given",
            "var_lags": model.var_lags,
        }
        facts, forecasts = request.paths(fit)
        ratios = Section(
            "supervision_ratio",
            "Supervision ratio: the share of each factor's variance due to the targets",
            fit.supervision_ratio().tail(_RATIO_PERIODS).reset_index(names="date"),
        )
        return fit_facts(request.targets, settings, fit) | facts, [forecasts, ratios]
