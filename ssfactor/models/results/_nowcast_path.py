"""One period's nowcast over a series of vintages, and the news that moved it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssfactor import plotting
from ssfactor.data import Panel, annualized, join
from ssfactor.errors import InputError
from ssfactor.models.results._news import News

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_REVISIONS = "revisions"
_MOST_BARS = 9  # the smaller parts are drawn as one


@dataclass(frozen=True, eq=False)
class NowcastPath:
    """What a fit's estimates make of each vintage.

    Attributes:
        series, period: What is nowcast.
        nowcasts: By vintage: mean, sd, lower and upper.
        news: For each vintage after the first, its change from the one before. The annualized
            parts of a series of code 5 are all scaled alike, so that they still add up.
    """

    series: str
    period: Any
    nowcasts: pd.DataFrame
    news: dict[str, News]

    def impacts(self, groups: Mapping[str, str] | pd.Series | None = None) -> pd.DataFrame:
        """What moved the nowcast from each vintage to the next.

        Args:
            groups: As in `News.by_group`; by default each series is a group.

        Returns:
            By vintage, a column for each series or group, and then one for the revisions.
        """
        parts = {
            key: one.by_group({} if groups is None else groups) for key, one in self.news.items()
        }
        table = pd.DataFrame(parts, columns=list(parts)).T.fillna(0.0).rename_axis("vintage")
        revisions = [one.revisions for one in self.news.values()]
        table.insert(table.shape[1], _REVISIONS, revisions, allow_duplicates=True)
        return table

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """The nowcast and its interval, by vintage."""
        return plotting.intervals(self.nowcasts, f"{self.series} in {self.period}, by vintage", ax)

    def plot_news(
        self, groups: Mapping[str, str] | pd.Series | None = None, *, ax: Axes | None = None
    ) -> Figure:
        """The parts of each change, as stacked bars."""
        table = self.impacts(groups)
        order = np.argsort(-table.abs().sum().to_numpy(), kind="stable")
        shown = table.iloc[:, order[:_MOST_BARS]].copy()
        if len(rest := order[_MOST_BARS:]):
            shown.insert(_MOST_BARS, f"{len(rest)} others", table.iloc[:, rest].sum(axis=1), True)
        return plotting.stacked(shown, f"What moved the nowcast of {self.series}", ax)


def vintage_levels(own: Panel, panel: Panel) -> pd.DataFrame:
    """A vintage's levels in the rows and columns of a fit's `own` panel. Others are missing."""
    shared = [name for name in own.names if name in panel.names]
    panel = panel.with_history().select(shared or own.names)
    if (panel.frequencies != own.frequencies[shared]).any():
        raise InputError("A vintage has some series at another frequency than the fit has.")
    levels = (panel if panel.index.dtype == own.index.dtype else join(panel)).levels
    dates = own.with_history().index.union(levels.index)
    return levels.reindex(dates[dates <= levels.index[-1]], columns=own.names)


def annualized_news(news: News, own: Panel) -> News:
    before = annualized(news.before, own)
    after = annualized(news.after, own)
    # The slope of the chord, written so that it holds as the change goes to zero.
    change = own.periods_per_year * (news.after - news.before)
    slope = own.periods_per_year * (100 + before) * (np.expm1(change) / change if change else 1)
    releases = news.releases.copy()
    releases[["weight", "impact"]] *= slope
    return News(before, after, slope * news.revisions, releases)
