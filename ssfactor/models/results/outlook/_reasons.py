"""Why a figure is what it is, and why it has changed."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import (
    By,
    Data,
    Date,
    Names,
    Units,
    located,
)
from ssfactor.models.frame._sample import Sample
from ssfactor.models.results._news import by_group
from ssfactor.models.results._updating import Updating
from ssfactor.models.results.outlook._assumptions import (
    Request,
)
from ssfactor.models.results.outlook._decomposition import Trends, decomposition
from ssfactor.models.results.outlook._revision import Revision, revision
from ssfactor.models.results.outlook._tracks import first_unpublished


class Reasons(Updating):
    """The part of a fit of a panel that splits a figure by series."""

    sample: Sample
    _cells: Any

    def revision(
        self,
        data: Data,
        series: Names | None = None,
        date: Date | None = None,
        *,
        units: Units = "stationary",
        by: By = None,
    ) -> Revision:
        """How `append(data)` changes one figure, split into revisions and releases.

        The figure is that of the central path, on which each modelled value is at its mean.

        Args:
            data: As for `append`.
            series: By default the first target.
            date: By default its first unpublished period. One such as "2027Q4" is an average.
            units, by: As for an outlook's `table`.

        Raises:
            InputError: As `append` does, if the units make no sense for the series, or if the
                earlier data do not identify the figure.
        """
        return self._revision(self.append(data), self._request(series, date, units, by))

    def decomposition(
        self,
        series: Names | None = None,
        date: Date | None = None,
        *,
        units: Units = "stationary",
        by: By = None,
        groups: Mapping[str, str] | pd.Series | None = None,
    ) -> pd.Series:
        """One figure of the central path, as its trend and each series' contribution.

        The trend is the figure if every series had always been at its mean, or in an adaptive
        model on its moving trend. It includes what is published of the figure already.

        Args:
            series, date, units, by: As for `revision`.
            groups: Each series' group, by which the contributions are summed.

        Returns:
            "trend", and then the series or groups, the largest first. They sum to the figure.

        Raises:
            InputError: If the units make no sense, or the data do not identify the figure.
        """
        trend, impacts = self._decomposition(self._request(series, date, units, by))
        parts = pd.Series(impacts, self.sample.series)
        parts = parts if groups is None else by_group(parts, groups)
        parts = parts.sort_values(key=lambda own: -own.abs(), kind="stable")
        table = pd.concat([pd.Series({"trend": trend}), parts])
        return table.rename("contribution").rename_axis(parts.index.name)

    def _trends(self) -> Trends:
        return Trends(np.nanmean(self.sample.values, axis=0))

    def _revision(self, newer: Self, request: Request) -> Revision:
        return revision(self, newer, request)

    def _decomposition(self, request: Request) -> tuple[float, Float[np.ndarray, " series"]]:
        return decomposition(self._cells, self._trends(), request)

    def _request(
        self, series: Names | None, date: Date | None, units: str, by: str | None
    ) -> Request:
        name = self._one_series(series)
        own = self.sample.panel.series(name)
        if date is None:
            date = own.dates(first_unpublished(own)[name] + 1)[-1]
        period, by = located(own, date, by, units)
        return Request(name, period, units, by)
