"""Forecasts from the reduced-rank regression."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ssfactor.cli._fitting import fit_facts, fitting
from ssfactor.cli._output import Format, Section, write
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
            first_loadings="prior" if self.prior else "diffuse",
        )

    def forecast(
        self,
        panel: Panel,
        targets: list[str],
        *,
        horizon: int,
        seed: int,
        format: Format,
        coverage: float,
    ) -> None:
        """Fit the model, then write its status, its forecasts and its parameters."""
        with fitting(panel) as stage:
            fit = self.model().fit(panel, targets, horizon, seed=seed, progress=stage)
            stage("Forecasting")
            forecasts = fit.forecast(coverage=coverage)
        settings = {
            "model": "reduced-rank",
            "rank": self.rank,
            "ar_lags": self.ar_lags,
            "dynamics": self.dynamics_name,
            **({"break_date": self.break_date} if self.break_date else {}),
            "prior": self.prior,
        }
        facts = fit_facts(panel, targets, settings, fit)
        sections = [
            Section(
                "forecasts",
                f"Forecasts of growth up to horizon {horizon}, with {100 * coverage:g}% intervals",
                forecasts.reset_index(names="series"),
            ),
            Section("parameters", "Parameters", fit.params.reset_index()),
        ]
        write(facts | {"horizon": horizon, "coverage": coverage}, sections, format)
