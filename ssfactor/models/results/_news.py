"""The split of a forecast's revision by newly released value (Bańbura and Modugno, 2014)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, PyTree

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.data import Overlay
from ssfactor.errors import InputError
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.frame._sample import padded
from ssfactor.models.frame._structure import ReducedStructure
from ssfactor.models.results._cells import Cells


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
        impacts = self.by_series()
        labels = pd.Index([groups.get(name, name) for name in impacts.index], name="group")
        return impacts.groupby(labels, sort=False).sum()


def news(older: Cells, newer: Cells, name: str, row: int) -> News:
    """The news about one series in one row, which may lie after both samples."""
    sample, count = newer.sample, max(row + 1, len(newer.sample.values))
    count, scaling = kalman.rounded_up(count) if newer.is_reduced else count, sample.units
    index, cell = sample.panel.dates(count), (row, sample.series.index(name))
    old, actual = (padded(cells.sample.values, count, np.nan) for cells in (older, newer))
    revised = np.where(np.isnan(old), np.nan, actual)
    picked = np.zeros(old.shape)
    picked[cell] = 1
    if sample.differenced[cell[1]]:
        picked[max(row - 1, 0), cell[1]] -= 1
    if newer.is_reduced:
        masks = [~np.isnan(y) for y in (old, revised, actual)]
        model: Any = newer.narrowed(count, masks, []), newer.params
        unknown, path = np.zeros(old.shape, bool), model[0].filter_path or "auto"
    else:
        model = newer.system(count).at(slice(count))
        unknown, path = _unidentified(model, old, actual, cell), _safe_path(model, old, actual)
    if unknown[cell]:
        raise InputError(
            f"The earlier data do not identify {name!r} in {index[row]}, so there is no forecast "
            "whose revision could be split."
        )
    with jax.enable_x64():
        (before, _), (expected, _), (after, weights) = (
            jax.device_get(_expected(path, model, np.nan_to_num(y), 1.0 - np.isnan(y), picked))
            for y in (old, revised, actual)
        )
    rows, columns = np.nonzero(np.isnan(old) & ~np.isnan(actual))
    mean, sd = picked.sum() * scaling.mean[cell[1]], scaling.sd[cell[1]]
    table = pd.DataFrame(
        {
            name: (scaling.mean + scaling.sd * x)[rows, columns]
            for name, x in {"actual": actual, "expected": expected}.items()
        },
        pd.MultiIndex.from_arrays(
            [index[rows], pd.Index(sample.series)[columns]], names=["date", "series"]
        ),
    )
    table["news"] = (scaling.sd * (actual - expected))[rows, columns]
    table["weight"] = (sd * weights / scaling.sd)[rows, columns]
    table["impact"] = table["news"] * table["weight"]
    table.loc[unknown[rows, columns], ["expected", "news"]] = np.nan
    return News(
        float(mean + sd * np.vdot(picked, before)),
        float(mean + sd * np.vdot(picked, after)),
        float(sd * np.vdot(picked, expected - before)),
        table,
    )


def news_in_turn(older: Any, newer: Any, name: str, row: int) -> News:
    """For a fit that is not linear in its data: the releases are added one at a time.

    They come by date, and then in the panel's order, on which their impacts depend a little.
    """

    def mean(fit: Any, series: str, place: int) -> float:
        return float(fit._cells.stationary(series, np.array([place])).mean.item())

    panel = newer.sample.panel
    latest, actual = panel.with_history().levels, panel.stationary()
    known = older.sample.panel.with_history().levels.reindex_like(latest).notna().to_numpy().copy()

    def so_far() -> Any:
        return older._unvalued(older.sample.updated(Overlay(latest.where(known))))

    fit = so_far()
    before, between, records = mean(older, name, row), mean(fit, name, row), {}
    now, skipped = between, len(latest) - len(actual)
    for place, column in np.argwhere(~known[skipped:] & latest.notna().to_numpy()[skipped:]):
        series, known[place + skipped, column] = latest.columns[column], True
        expected, fit = mean(fit, series, place), so_far()
        earlier, now = now, mean(fit, name, row)
        records[actual.index[place], series] = actual.iloc[place, column], expected, now - earlier
    index = pd.MultiIndex.from_tuples(list(records), names=["date", "series"])
    table = pd.DataFrame(list(records.values()), index, ["actual", "expected", "impact"], float)
    table.insert(2, "news", table["actual"] - table["expected"])
    table.insert(3, "weight", (table["impact"] / table["news"]).where(table["news"] != 0, 0))
    return News(before, now, between - before, table)


def _unidentified(
    system: StateSpace,
    old: Float[np.ndarray, "periods series"],
    new: Float[np.ndarray, "periods series"],
    cell: tuple[int, int],
) -> Bool[np.ndarray, "periods series"]:
    """Among the newly released cells and the one in question, those that `old` left open."""
    asked = ~np.isnan(new)
    asked[cell] = True
    asked &= np.isnan(old) & system.initial.has_diffuse
    posterior = kalman.Posterior(system, Observations.of(old))
    for column in np.flatnonzero(asked.any(0)):
        rows = np.flatnonzero(asked[:, column])
        asked[rows, column] = ~posterior.law(int(column), rows).identified
    return asked


def _safe_path(system: StateSpace, *samples: Float[np.ndarray, "periods series"]) -> str:
    with jax.enable_x64():
        trusted = all(kalman.loglik_and_error(system, y).is_trusted for y in samples)
    return "auto" if trusted else "square-root"


@jit
def _expected(
    path: Any,
    model: StateSpace | tuple[ReducedStructure, PyTree],
    values: Array,
    observed: Array,
    picked: Array,
) -> tuple[Array, Array]:
    """Every cell's expectation, and the weight of each observed value in a sum of `picked` ones."""

    def one(values: Array) -> tuple[Array, Array]:
        data = Observations(values * observed, observed, None)
        if isinstance(model, StateSpace):
            smoothed = kalman.kalman_smoother(model, data, path, fallback=False)
            cells = kalman.signal(model, smoothed.mean) + smoothed.obs_disturbance
        else:
            cells = model[0].expected(model[1], data, path)
        return (picked * cells).sum(), cells

    weights, cells = jax.grad(one, has_aux=True)(values)
    return cells, weights
