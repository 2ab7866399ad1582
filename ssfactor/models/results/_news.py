"""The split of a forecast's revision by newly released value (Bańbura and Modugno, 2014)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ssfactor.errors import InputError
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._joint import Joint, Sums

Parts = TypeVar("Parts", pd.Series, pd.DataFrame)


@dataclass(frozen=True, eq=False)
class News:
    """How new data moved one forecast: `after - before = revisions + releases["impact"].sum()`.

    Attributes:
        before, after: The forecast from the earlier and from the newer observations.
        revisions: The part due to changes in values that had been released before.
        releases: By date and series, each new value: `actual`, what was `expected`, their
            difference `news`, its `weight` in the forecast, and their product `impact`. A value
            that the earlier data did not identify has NaN for `expected` and `news`. A series that
            is modelled as a rate of change is listed as that rate.
    """

    before: float
    after: float
    revisions: float
    releases: pd.DataFrame

    def by_series(self) -> pd.Series:
        """The summed impact of each series' releases.

        Returns:
            The impacts, indexed by series.
        """
        return self.releases["impact"].groupby(level="series", sort=False).sum()

    def by_group(self, groups: Mapping[str, str] | pd.Series) -> pd.Series:
        """The summed impact of each group's releases.

        Args:
            groups: Each series' group. A series that it lacks is a group of its own.

        Returns:
            The impacts, indexed by group.
        """
        return by_group(self.by_series(), groups)


def by_group(parts: Parts, groups: Mapping[str, str] | pd.Series) -> Parts:
    labels = pd.Index([groups.get(name, name) for name in parts.index], name="group")
    return parts.groupby(labels, sort=False).sum()


def news(older: Cells, newer: Cells, name: str, row: int) -> News:
    """The news about one series in one row, which may lie after both samples."""
    sample = newer.sample
    column = newer.sample.series.index(name)
    old = padded(older.values, len(newer.values), np.nan)
    revised = np.where(np.isnan(old), np.nan, newer.values)
    is_new = np.isnan(old) & ~np.isnan(newer.values)
    rows, weights = newer.stationary_sums(name, np.array([row]))
    target = Sums(column, rows, weights)
    wanted = dict(enumerate(map(np.flatnonzero, is_new.T)))
    wanted[column] = np.union1d(wanted[column], rows)

    first = between = newer.with_values(old).joint(wanted)
    if not np.array_equal(old, revised, equal_nan=True):
        between = newer.with_values(revised).joint(wanted)
    if first.law.flat is not None and not first.moments([target]).identified.all():
        raise InputError(
            f"The earlier data do not identify {name!r} in {sample.panel.dates(row + 1)[-1]}, so "
            "there is no forecast whose revision could be split."
        )
    last = newer.joint(wanted)
    before, middle, after = (
        (weights @ joint.mean(column, rows)).item() for joint in (first, between, last)
    )
    table = releases(newer, is_new, between, last.weights(target)[0], last.since)
    return News(before, after, middle - before, table)


def releases(
    newer: Cells,
    is_new: Bool[np.ndarray, "periods series"],
    expected: Joint,
    weights: Float[np.ndarray, "rows series"],
    since: int,
) -> pd.DataFrame:
    """The table of `News`. The `weights` are those of the values from the row `since` on."""
    sample = newer.sample
    rows, columns = np.nonzero(is_new)
    centre = sample.units.mean[columns]
    sd = sample.units.sd[columns]
    cells = rows - expected.since, columns
    actual = newer.values[rows, columns]
    guess = np.asarray(expected.law.mean)[cells]
    labels = [sample.panel.index[rows], pd.Index(sample.series)[columns]]
    table = pd.DataFrame(
        {
            "actual": centre + sd * actual,
            "expected": centre + sd * guess,
            "news": sd * (actual - guess),
            "weight": weights[rows - since, columns],
        },
        pd.MultiIndex.from_arrays(labels, names=["date", "series"]),
    )
    table["impact"] = table["news"] * table["weight"]
    if expected.law.flat is not None:
        table.loc[np.asarray(expected.law.flat)[:, *cells].any(0), ["expected", "news"]] = np.nan
    return table


def shared_out(impacts: Float[np.ndarray, " parts"], total: float) -> Float[np.ndarray, " parts"]:
    """Impacts that sum to `total`. What they lacked is shared by their sizes."""
    sizes = np.abs(impacts) if impacts.any() else np.ones(len(impacts))
    return impacts + (total - impacts.sum()) * sizes / sizes.sum()


def settled(table: pd.DataFrame, total: float) -> pd.DataFrame:
    """Releases whose impacts are `shared_out`, with the weights that this implies."""
    impacts = shared_out(table["impact"].to_numpy(), total)
    weights = (impacts / table["news"]).where(table["news"].abs() > 0, table["weight"])
    return table.assign(weight=weights, impact=impacts)
