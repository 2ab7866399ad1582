"""What `ssfactor forecast` is asked to write, whatever the model."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ssfactor.cli._output import Format, Section

Units = Literal["stationary", "level"]

DEFAULT_HORIZON = 12


@dataclass(frozen=True)
class Request:
    """None stands for an option that was not typed, which a saved fit may settle."""

    targets: list[str]
    horizon: int | None = None
    units: Units | None = None
    coverage: float = 0.95
    format: Format = "table"
    report: Path | None = None

    def paths(self, fit: Any) -> tuple[dict[str, Any], Section]:
        """The facts and the table of a forecast of every period up to the horizon."""
        units = self.units or "stationary"
        table = fit.forecast(
            self.horizon or DEFAULT_HORIZON,
            series=self.targets,
            units=units,
            coverage=self.coverage,
        )
        title = f"Forecasts in {units} units, with {100 * self.coverage:g}% intervals"
        section = Section("forecasts", title, table.reset_index(names=["series", "date"]))
        return {"units": units, "coverage": self.coverage}, section
