"""The standardised data that a factor model is fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from ssfactor.data import (
    Panel,
    Scaling,
    as_panel,
    duplicate_columns,
    require_periods,
    warn_if_nonstationary,
)
from ssfactor.errors import InputError
from ssfactor.kalman import Observations
from ssfactor.limits import require_memory


@dataclass(frozen=True, eq=False)
class Sample:
    """A panel in the order of the model's series, and the scaling that the model works in."""

    panel: Panel
    scaling: Scaling
    given_order: list[str] | None = None  # of the series, if the model changed it

    @classmethod
    def of(
        cls,
        panel: Panel,
        min_periods: int,
        model: str,
        states: int,
        scale: str | None = "sd",
        stationary: bool = True,
    ) -> "Sample":
        periods, series = len(panel.index), len(panel.names)
        require_memory(
            periods * (8 * series + 30 * states**2),
            f"Fitting {model} to {series} series over {periods} periods",
        )
        frame = panel.stationary()
        require_periods(frame, min_periods, model)
        scaling = Scaling.of(frame, scale)
        if stationary:
            warn_if_nonstationary(frame)
        return cls(panel, scaling)

    def updated(self, data: Any) -> "Sample":
        names = self.panel.names
        return replace(
            self, panel=self.panel.select(self.given_order or names).updated(data).select(names)
        )

    @cached_property
    def values(self) -> Float[np.ndarray, "periods series"]:
        return self.scaling.apply(self.panel.stationary())

    def observations(self, periods: int = 0, standardized: bool = True) -> Observations:
        """The values, with blank rows at the end up to `periods`. These change no likelihood."""
        values = self.values
        if periods > len(values):
            values = np.pad(values, ((0, periods - len(values)), (0, 0)), constant_values=np.nan)
        return Observations.of(values, standardized)

    def require_distinct(self, columns: slice, reason: str) -> None:
        names = self.panel.names[columns]
        for first, second in duplicate_columns(self.values[:, columns]):
            raise InputError(
                f"{names[first]!r} and {names[second]!r} are the same series up to scale, so "
                f"{reason}. Drop one of them."
            )


def targets_last(data: Any, targets: Any) -> tuple[Panel, list[str]]:
    """The panel with its predictors in their own order, followed by the targets."""
    panel = as_panel(data)
    names = distinct_targets(panel, targets)
    return panel.select([name for name in panel.names if name not in names] + names), names


def distinct_targets(panel: Panel, targets: Any) -> list[str]:
    names = panel.resolve(targets)
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name one or more distinct targets, not {names}.")
    return names
