"""A fitted dynamic factor model with a moving trend, changing volatility and outliers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from ssfactor import plotting
from ssfactor.data import Overlay, warn_of_recent_jumps
from ssfactor.models.dynamic_factor._fit import DynamicFactorFit
from ssfactor.models.dynamic_factor._scales import Scales
from ssfactor.models.results._fit import Plots
from ssfactor.models.results._news import News, settled
from ssfactor.models.results.outlook._decomposition import Trends

_OUTLIER = 5  # sds, from which an error is listed


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveDynamicFit(DynamicFactorFit):
    """A fitted `DynamicFactor(adaptive=True)`. Its log-likelihood takes the variances as given.

    In `estimates`, `obs_var` is what an error's variance has above its floor; `params` has it all.
    """

    def trend(self) -> pd.DataFrame:
        """Each series' value if the factors and the errors were zero.

        Returns:
            By date, a column for each series, in stationary units.
        """
        trend = self._scales.trend.copy()
        aggregation = self.sample.aggregation
        if aggregation is not None:
            end = self._outline.n_states - sum(map(len, aggregation.weights))
            states = self._cells.smoothed.mean[:, end - len(aggregation.series) : end]
            trend[:, aggregation.series] = states * list(map(sum, aggregation.weights))
        units = self.sample.units
        return pd.DataFrame(units.mean + units.sd * trend, self.index, self._series())

    def volatility(self) -> pd.DataFrame:
        """The sd of the factors' shocks and of all errors', each over its median.

        Returns:
            By date, the columns `factors` and `errors`.
        """
        scales = self._scales
        variances = {"factors": scales.lasting + scales.passing, "errors": scales.common}
        table = pd.DataFrame(variances, self.index) ** 0.5
        return table / table.median()

    def outliers(self) -> pd.DataFrame:
        """By date, the values that lay over five sds from what the other series implied.

        Returns:
            The columns `series`, `value` in stationary units, and `size` in standard deviations.
        """
        sizes = self._scales.sizes
        rows, columns = np.nonzero(np.abs(np.nan_to_num(sizes)) > _OUTLIER)
        table = {
            "series": self._series()[columns],
            "value": self.sample.panel.stationary().to_numpy()[rows, columns],
            "size": sizes[rows, columns],
        }
        return pd.DataFrame(table, self.index[rows].rename("date"))

    def bridges(self) -> pd.DataFrame:
        """The fast series whose own errors enter a slow one.

        Returns:
            A row for each pair, with the columns `series`, `source` and `coefficient`. The last
            is for the standardised series.
        """
        names = self._series()
        slow, sources = self.likelihood.structure.bridges
        table = {
            "series": names[self.sample.is_summed][slow],
            "source": names[sources],
            "coefficient": self.maximum.params["bridges"][slow, sources] if len(slow) else [],
        }
        return pd.DataFrame(table)

    def _labels(self) -> dict[str, list[str]]:
        pairs = [f"{row.series}, {row.source}" for row in self.bridges().itertuples()]
        return super()._labels() | ({"bridges": pairs} if pairs else {})

    @property
    def _scales(self) -> Scales:
        return Scales(*(part[: len(self.index)] for part in self.likelihood.structure.scales))

    def _news(self, newer: Self, name: str, row: int) -> News:
        """New values also change the variances. That effect is shared by the sizes of impacts."""
        found = super()._news(newer, name, row)
        earlier = self.sample.panel.with_history().levels
        latest = newer.sample.panel.with_history().levels.reindex(earlier.index)
        revised = self._unvalued(self.sample.updated(Overlay(latest.where(earlier.notna()))))
        before, between = (fit._cells.stationary_mean(name, row) for fit in (self, revised))
        if found.releases.empty:
            return News(before, found.after, found.after - before, found.releases)
        table = settled(found.releases, found.after - between)
        return News(before, found.after, between - before, table)

    def _trends(self) -> Trends:
        return Trends(self.sample.units.apply(self.trend()))

    def _own_plots(self) -> Plots:
        title = "Standard deviations of the shocks, over their medians"
        return super()._own_plots() | {
            "Volatility": partial(plotting.lines, self.volatility(), title, None)
        }

    @property
    def _path_freedom(self) -> float:
        return self.likelihood.structure.weighting.constants.freedom

    def _likely_cause(self) -> str:
        return ""

    def _cautions(self, names: Sequence[str]) -> None:
        """Outliers are part of this model, but errors in the data are not."""
        warn_of_recent_jumps(self.sample.panel, [*names, *self.sample.panel.aggregation.index])
