"""What `ssfactor forecast` is asked to write, and the writing of it, whatever the model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssfactor import registry
from ssfactor.cli._fitting import fitting
from ssfactor.cli._options import Units
from ssfactor.cli._output import Format, write
from ssfactor.cli._report import write_report

if TYPE_CHECKING:
    from ssfactor.data import Panel
    from ssfactor.models import Model, StateSpaceFit
    from ssfactor.summary import Table


@dataclass(frozen=True)
class Request:
    """None stands for an option that was not typed, which a saved fit may settle."""

    targets: list[str]
    horizon: int | None = None
    units: Units | None = None
    coverage: float = 0.95
    format: Format = "table"
    report: Path | None = None
    save: Path | None = None
    bands: bool = False

    def among(self, panel: Panel, default: list[str] | None = None) -> Request:
        """With the targets as the panel names them, each once."""
        names = panel.resolve(self.targets or default or [])
        return replace(self, targets=list(dict.fromkeys(names)))

    def fit_and_write(
        self, model: Model, panel: Panel, seed: int, outcome: str | None = None
    ) -> None:
        from ssfactor.models import DEFAULT_HORIZON

        arguments = model.arguments(self.targets, self.horizon or DEFAULT_HORIZON, outcome)
        with fitting(panel) as stage:
            fit = model.fit(panel, **arguments, seed=seed, progress=stage)
            stage("Forecasting")
            facts, tables = self.results(fit)
        self.write(fit, facts, tables, seed=seed)

    def results(self, fit: StateSpaceFit) -> tuple[dict[str, Any], list[Table]]:
        """Save the fit if asked; then the sample, the settings, the status and the tables."""
        if self.save is not None:
            fit.save(self.save)
        panel = fit.sample.panel
        asked, forecasts = fit.answer(self.targets, self.horizon, self.units, self.coverage)
        facts = {
            "targets": self.targets,
            "series": len(panel.names),
            "start": panel.index[0],
            "end": panel.index[-1],
            "model": registry.name_of_model(fit.model),
            **fit.model.options(),
            **fit._computation(),
            "converged": fit.converged,
            "status": fit.status.value,
            "message": fit.status.message,
        }
        bands = fit.band_tables(self.coverage) if self.bands else []
        return facts | asked, [forecasts, *fit.tables(self.targets), *bands]

    def write(
        self, fit: StateSpaceFit, facts: dict[str, Any], tables: list[Table], **for_page: Any
    ) -> None:
        write(facts, tables, self.format)
        self.write_page(fit, facts | for_page, tables)

    def write_page(self, fit: StateSpaceFit, facts: dict[str, Any], tables: list[Table]) -> None:
        if self.report is not None:
            from ssfactor.report import forecast_contents

            view = {"steps": self.horizon, "units": self.units}
            frames = {table.title: table.frame for table in tables}
            contents = forecast_contents(fit, self.targets, frames, view, self.coverage)
            write_report(self.report, contents, facts)
