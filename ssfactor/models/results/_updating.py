"""A fit's sample, and what newer data do to it."""

from typing import Any, Self

import pandas as pd

from ssfactor.data import (
    Data,
    Date,
    Names,
    Panel,
)
from ssfactor.errors import InputError
from ssfactor.models.results._news import News


class Updating:
    """The part of any fit that takes newer data."""

    sample: Any

    @property
    def targets(self) -> list[str]:
        """The series that are forecast unless others are asked for."""
        raise NotImplementedError

    @property
    def index(self) -> pd.Index:
        """The periods of the sample."""
        return self.sample.panel.index

    def append(self, data: Data) -> Self:
        """This fit on more data, with its parameters and scaling as they are.

        `data` is a newer `Panel`, or rows in the units of the fitted panel's levels. It may revise
        or fill in earlier dates; cells that it lacks keep their values.

        Raises:
            InputError: If the data have another calendar or other codes, or contradict the model.
        """
        return self._on(self.sample.updated(data))

    def news(self, data: Data, series: Names | None = None, date: Date | None = None) -> News:
        """How each value that `append(data)` adds revises one forecast, in stationary units.

        `series` defaults to the first target. `date` defaults to the period after this sample,
        or a slow series' first unpublished one. For a direct forecast it is the origin, and
        defaults to the newer data's last.

        Raises:
            InputError: As `append` does, or if the earlier data do not identify the forecast.
        """
        newer = self.append(data)
        name = self._one_series(series)
        return self._news(newer, name, self._news_row(newer.sample.panel, name, date))

    def _one_series(self, series: Names | None) -> str:
        names = self.targets[:1] if series is None else self.sample.panel.resolve(series)
        if len(names) != 1 or names[0] not in self.sample.series:
            raise InputError(f"Name one of the series that the model forecasts, not {series!r}.")
        return names[0]

    def _news_row(self, newer: Panel, name: str, date: Date | None) -> int:
        raise NotImplementedError

    def _on(self, sample: Any, count: int = 0) -> Self:
        """The same estimates on another sample of the same series."""
        raise NotImplementedError

    def _news(self, newer: Self, name: str, row: int) -> News:
        raise NotImplementedError
