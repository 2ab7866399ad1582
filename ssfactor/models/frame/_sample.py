"""The data that a model is fitted to."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ssfactor.data import (
    Data,
    Names,
    Panel,
    Scaling,
    aligned,
    as_panel,
    duplicate_columns,
    frequency_of,
    marked_cells,
    require_periods,
    warn_if_nonstationary,
)
from ssfactor.errors import InputError
from ssfactor.kalman import Observations
from ssfactor.limits import require_memory
from ssfactor.models.frame._aggregation import Aggregation
from ssfactor.models.frame._periods import Periods, ordinal, seasons


class BaseSample(abc.ABC):
    """What the frame needs of any sample. Its rows are the periods of its panel."""

    panel: Panel

    @property
    @abc.abstractmethod
    def series(self) -> list[str]:
        """The names of the system's series."""

    @property
    @abc.abstractmethod
    def values(self) -> Float[np.ndarray, "periods series"]:
        """The data as the system sees them, with NaN where missing."""

    @property
    @abc.abstractmethod
    def units(self) -> Scaling:
        """From those values to the user's."""

    @abc.abstractmethod
    def updated(self, data: Data) -> Self:
        """The sample with newer data, and the same scaling."""

    @property
    def modelled(self) -> Panel:
        """The panel with the codes that the system's series have."""
        return self.panel

    @property
    def differenced(self) -> Bool[np.ndarray, " series"]:
        """The series whose stationary values are the changes in those of the system."""
        return np.zeros(len(self.series), bool)

    @property
    def aggregation(self) -> Aggregation | None:
        """The sums in which any slow series are seen."""
        return None

    def require_inputs(self, count: int) -> None:
        """Refuse, if something that the system takes as given is unknown in the first periods."""
        return

    def observations(self, count: int = 0) -> Observations:
        """The values, with blank rows at the end up to `count`. These change no likelihood."""
        standardized = bool(self.units.mean.any() or (self.units.sd != 1).any())
        return Observations.of(padded(self.values, count, np.nan), standardized)

    def periods(self, count: int = 0) -> Periods:
        """The sample's periods, and those after it up to `count` in all."""
        index = self.panel.dates(max(count, len(self.panel.index)))
        whole = self.panel.with_history().index
        rows = np.arange(len(index))
        frequency = frequency_of(whole)
        time = ordinal(whole[0], frequency) + len(whole) - len(self.panel.index) + rows
        return Periods(time, rows, seasons(index, frequency), {}, frequency)


@dataclass(frozen=True, eq=False)
class Sample(BaseSample):
    """A panel in the order of the model's series, and the scaling that the model works in.

    Attributes:
        panel: The series, in levels.
        scaling: The mean and sd that are taken out of their stationary values.
        given_order: The series in the order of the caller's data, if the model changed it.
        targets: The series that the caller named, if any.
        regressors: Values that the system takes as given, by date; they may run past the panel.
        skipped: The periods of a backtest's data that come before this window.
        as_rates: Whether series of codes 3 and 6 are modelled as those of codes 2 and 5.
        lags: How many lags of the series the system reads.
    """

    panel: Panel
    scaling: Scaling
    given_order: list[str] | None = None
    targets: Sequence[str] = ()
    regressors: Panel | None = None
    skipped: int = 0
    as_rates: bool = False
    lags: int = 0

    @classmethod
    def of(
        cls,
        panel: Panel,
        min_periods: int,
        model: str,
        states: int,
        scale: str | None = "sd",
        stationary: bool = True,
    ) -> Self:
        """Check and scale a panel.

        Args:
            panel: The data.
            min_periods: The fewest periods with data that the model needs.
            model: Its name, for messages.
            states: Its number of states, to estimate the memory.
            scale: "sd" to standardise the series, or None.
            stationary: Whether to warn of series that do not look stationary.

        Raises:
            InputError: If the sample is too short or too large, or a series cannot be scaled.
        """
        periods = len(panel.index)
        series = len(panel.names)
        slow = Aggregation.of(panel)
        states += sum(map(len, slow.weights)) if slow else 0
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

    @property
    def series(self) -> list[str]:
        return self.panel.names

    @cached_property
    def values(self) -> Float[np.ndarray, "periods series"]:  # type: ignore[override]
        return self.scaling.apply(self.modelled.stationary())

    @cached_property
    def aggregation(self) -> Aggregation | None:  # type: ignore[override]
        return Aggregation.of(self.modelled)

    @property
    def is_summed(self) -> Bool[np.ndarray, " series"]:
        """The series that are seen as sums over several rows."""
        slow = () if self.aggregation is None else self.aggregation.series
        return np.isin(np.arange(len(self.series)), slow)

    @cached_property
    def latent(self) -> Float[np.ndarray, "periods series"]:
        """The values, with a rough guess for each row of a slow series."""
        if self.aggregation is None:
            return self.values
        return self.aggregation.latent(self.values, self.panel.spans.to_numpy())

    @cached_property
    def modelled(self) -> Panel:  # type: ignore[override]
        return self.panel.as_rates() if self.as_rates else self.panel

    @cached_property
    def differenced(self) -> Bool[np.ndarray, " series"]:  # type: ignore[override]
        return self.modelled.codes.to_numpy() != self.panel.codes.to_numpy()

    @property
    def units(self) -> Scaling:
        return self.scaling

    def updated(self, data: Data) -> Self:
        names = self.panel.names
        panel = self.panel.select(self.given_order or names).updated(data).select(names)
        sample = replace(self, panel=panel)
        columns = data.names if isinstance(data, Panel) else getattr(data, "columns", ())
        if self.regressors is not None and set(map(str, columns)) & set(self.regressors.names):
            return sample.with_regressors(data)
        return sample

    def with_regressors(self, data: Data) -> Self:
        """The sample with more values of its regressors, or other ones."""
        if self.regressors is None:
            raise InputError("The model has no regressors.")
        if isinstance(data, Panel):
            data = data.with_history().levels
        elif isinstance(data, pd.Series) and data.name is not None:
            data = data.to_frame()
        return replace(self, regressors=self.regressors.updated(data))

    def periods(self, count: int = 0) -> Periods:
        periods = super().periods(count)
        # Rows that only fill up a shape may have any values. `require_inputs` guards the others.
        regressors = self._regressors(len(periods)).fillna(0.0)
        return replace(
            periods,
            row=periods.row + self.skipped,
            regressors={str(name): column.to_numpy(float) for name, column in regressors.items()},
            lags=self.lags_of(self.carried_forward(padded(self.values, len(periods), np.nan)))
            if self.lags
            else None,
        )

    def observations(self, count: int = 0) -> Observations:
        """The likelihood leaves out a row that lacks one of its lags."""
        if not self.lags:
            return super().observations(count)
        values = np.where(self.has_lags[:, None], self.values, np.nan)
        return Observations.of(padded(values, count, np.nan))

    def lags_of(
        self, values: Float[np.ndarray, "periods series"], is_filled: bool = True
    ) -> Float[np.ndarray, "periods lags series"]:
        """The first ones come from any periods that the panel has before the sample."""
        history = self.scaling.apply(self.modelled.with_history().stationary())
        before = padded(history[: len(history) - len(self.values)][::-1], self.lags, np.nan)
        before = before[: self.lags][::-1]
        whole = np.vstack([np.where(np.isnan(before) & is_filled, values[0], before), values])
        return whole[np.arange(len(values))[:, None] + self.lags - 1 - np.arange(self.lags)]

    @cached_property
    def has_lags(self) -> Bool[np.ndarray, " periods"]:
        return np.isfinite(self.lags_of(self.values, False)).all((1, 2))

    @property
    def first_with_lags(self) -> int:
        return int(np.argmax(self.has_lags))

    @staticmethod
    def carried_forward(
        values: Float[np.ndarray, "periods series"],
    ) -> Float[np.ndarray, "periods series"]:
        """With a stand-in for each missing value, of a size that any system can read."""
        return pd.DataFrame(values).ffill().bfill().to_numpy()

    def require_inputs(self, count: int) -> None:
        if self.regressors is None:
            return
        # Periods before the first observation need none, as when differences use up a row.
        first = int(np.argmax(np.isfinite(self.values).any(1)))
        first = max(first, self.first_with_lags) if self.lags else first
        unknown = ~np.isfinite(self._regressors(count).iloc[first:])
        if unknown.to_numpy().any():
            raise InputError(
                f"Some values of the regressors are missing: {marked_cells(unknown)}. "
                "Add them to the model's table of regressors, or with a fit's `with_regressors`."
            )

    def require_distinct(self, columns: slice, reason: str) -> None:
        names = self.panel.names[columns]
        for first, second in duplicate_columns(self.values[:, columns]):
            raise InputError(
                f"{names[first]!r} and {names[second]!r} are the same series up to scale, so "
                f"{reason}. Drop one of them."
            )

    def _regressors(self, count: int) -> pd.DataFrame:
        index = self.panel.dates(count)
        if self.regressors is None:
            return pd.DataFrame(index=index)
        return self.regressors.stationary().reindex(index)


def on_calendar_of(panel: Panel, regressors: Data) -> Panel:
    """A table of regressors, dated as the panel is."""
    if isinstance(regressors, pd.Series):
        regressors = regressors.to_frame("x0" if regressors.name is None else regressors.name)
    if isinstance(regressors, pd.DataFrame):
        regressors = aligned(regressors, panel.index)
    table = as_panel(regressors).with_history()
    if table.index.dtype != panel.index.dtype:
        raise InputError(
            f"The regressors are dated by {table.index.dtype}, and the data by {panel.index.dtype}."
        )
    return table


def padded(array: np.ndarray, count: int, value: float = 0) -> np.ndarray:
    """The array with more rows at its end, up to `count`."""
    if count <= len(array):
        return array
    widths = [(0, count - len(array))] + [(0, 0)] * (array.ndim - 1)
    return np.pad(array, widths, constant_values=value)


def targets_last(data: Data, targets: Names | None) -> tuple[Panel, list[str]]:
    """The panel with its predictors in their own order, followed by the targets."""
    panel = as_panel(data)
    names = distinct_targets(panel, targets)
    return panel.select([name for name in panel.names if name not in names] + names), names


def distinct_targets(panel: Panel, targets: Names | None) -> list[str]:
    names = [] if targets is None else panel.resolve(targets)
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name one or more distinct targets, not {names}.")
    return names
