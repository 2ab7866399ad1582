"""Forecasts from the reduced-rank regression."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ssfactor.cli._fitting import Results, fit_facts
from ssfactor.cli._output import Section
from ssfactor.cli._request import DEFAULT_HORIZON, Request
from ssfactor.errors import InputError

if TYPE_CHECKING:
    from ssfactor.data import Panel
    from ssfactor.models import LoadingDynamics, ReducedRank

Dynamics = Literal["constant", "random-walk", "mean-reverting", "break"]


@dataclass(frozen=True)
class ReducedRankOptions:
    """The options that belong to `--model reduced-rank`, with their defaults."""

    rank: int = 1
    ar_lags: int = 0
    dynamics: Dynamics | None = None
    break_date: str | None = None
    groups: Path | None = None
    prior: bool = False
    error_lags: int = 1
    outcome: Literal["growth", "point"] = "growth"

    def __post_init__(self) -> None:
        if self.dynamics == "constant" and self.groups is not None:
            raise InputError("--groups needs loadings that move, not --dynamics constant.")
        if (self.dynamics == "break") != (self.break_date is not None):
            raise InputError("--dynamics break and --break-date need each other.")

    @property
    def dynamics_name(self) -> Dynamics:
        return self.dynamics or ("constant" if self.groups is None else "random-walk")

    def model(self) -> ReducedRank:
        from ssfactor.data import read_groups
        from ssfactor.models import Break, Constant, MeanReverting, RandomWalk, ReducedRank

        groups = None if self.groups is None else read_groups(self.groups)
        dynamics: dict[Dynamics, LoadingDynamics] = {
            "constant": Constant(),
            "random-walk": RandomWalk(groups),
            "mean-reverting": MeanReverting(groups),
            "break": Break(self.break_date, groups),
        }
        return ReducedRank(
            self.rank,
            self.ar_lags,
            dynamics[self.dynamics_name],
            self.error_lags,
            first_loadings="prior" if self.prior else "diffuse",
        )

    def fit(self, panel: Panel, request: Request, seed: int, stage: Callable[[str], None]) -> Any:
        horizon = request.horizon or DEFAULT_HORIZON
        return self.model().fit(
            panel, request.targets, horizon, outcome=self.outcome, seed=seed, progress=stage
        )

    @staticmethod
    def results(fit: Any, request: Request) -> Results:
        """The fit's status, its forecasts and its parameters."""
        model, horizon, coverage = fit.model, fit.sample.horizon, request.coverage
        dynamics = re.sub("(?<=.)(?=[A-Z])", "-", type(model.dynamics).__name__).lower()
        settings = {
            "model": "reduced-rank",
            "rank": model.rank,
            "ar_lags": model.ar_lags,
            "dynamics": dynamics,
            **({"break_date": model.dynamics.date} if dynamics == "break" else {}),
            "prior": model.first_loadings == "prior",
        }
        facts = fit_facts(request.targets, settings, fit)
        outcome = "growth up to" if fit.sample.outcome == "growth" else "the value at"
        sections = [
            Section(
                "forecasts",
                f"Forecasts of {outcome} horizon {horizon}, with {100 * coverage:g}% intervals",
                fit.forecast(coverage=coverage).loc[request.targets].reset_index(names="series"),
            ),
            Section("parameters", "Parameters", fit.params.reset_index()),
        ]
        return facts | {"horizon": horizon, "coverage": coverage}, sections
