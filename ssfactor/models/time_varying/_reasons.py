"""News and contributions for a fit whose factors come from outside its system.

The data then move a forecast through the factors too, which the system's weights do not show. So
new values are added one at a time.
"""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ssfactor.errors import InputError
from ssfactor.models.results._news import News, shared_out
from ssfactor.models.results.outlook._assumptions import Request
from ssfactor.models.results.outlook._central import Question
from ssfactor.models.results.outlook._revision import (
    Revision,
    central_value,
    level_stages,
    on_levels,
)
from ssfactor.models.results.outlook._tracks import Track


def news_in_turn(older: Any, newer: Any, name: str, row: int) -> News:
    """The values come by date and then in the panel's order, on which their impacts depend."""
    _, levels, latest = level_stages(older, newer)
    fit = on_levels(newer, levels)
    before, between = (one._cells.stationary_mean(name, row) for one in (older, fit))
    now = between
    records = {}
    for place, column in _released(newer, latest, levels):
        expected = fit._cells.stationary_mean(latest.columns[column], place)
        levels.iat[place - len(newer.index), column] = latest.iat[place - len(newer.index), column]
        fit = on_levels(newer, levels)
        earlier = now
        now = fit._cells.stationary_mean(name, row)
        records[place, column] = expected, now - earlier
    return News(before, now, between - before, _table(newer, records))


def revision_in_turn(older: Any, newer: Any, request: Request) -> Revision:
    """A date's values all enter at their expectations, and are then replaced one at a time.

    So the factors never rest on the first few series alone, and the order hardly matters.
    """

    def value(levels: pd.DataFrame) -> float:
        return central_value(on_levels(newer, levels), request, older.sample.panel)

    levels, revised, latest = level_stages(older, newer)
    before = now = value(levels)
    by_series = {}
    for name in levels:
        if not revised[name].equals(levels[name]):
            levels[name] = revised[name]
            earlier = now
            now = value(levels)
            by_series[name] = now - earlier

    between = now
    cells = _released(newer, latest, levels)
    records: dict[tuple[int, int], Any] = {}
    for place in np.unique(cells[:, 0]):
        row = place - len(newer.index)
        columns = cells[cells[:, 0] == place, 1]
        fit = on_levels(newer, levels)
        first = now
        expected, levels.iloc[row, columns] = np.transpose(
            [_expected(fit, place, i) for i in columns]
        )
        figures = [value(levels)]
        for column in columns:
            levels.iat[row, column] = latest.iat[row, column]
            figures.append(value(levels))
        now = figures[-1]
        impacts = shared_out(np.diff(figures), now - first)
        records |= {(place, i): own for i, *own in zip(columns, expected, impacts, strict=True)}
    of_revisions = pd.Series(by_series, name="impact", dtype=float).rename_axis("series")
    return Revision(before, now, between - before, _table(newer, records), of_revisions)


def _released(newer: Any, latest: pd.DataFrame, known: pd.DataFrame) -> Int[np.ndarray, "cells 2"]:
    """By row of the sample, and column."""
    return np.argwhere((latest.notna() & known.isna()).to_numpy()[-len(newer.index) :])


def _expected(fit: Any, row: int, column: int) -> tuple[float, float]:
    """One cell's stationary value, and its level or NaN."""
    track = Track.of(fit.sample, fit.sample.series[column], row + 1, row)
    joint = fit._cells.joint({column: np.union1d(track.rows, [row])})
    timeline = track.timeline
    level = np.nan
    with contextlib.suppress(InputError):  # there is no level to start from
        level = track.levels(track.mean(joint))[timeline.before + row - timeline.origin]
    return joint.mean(column, np.array([row])).item(), level


def _table(newer: Any, records: dict[tuple[int, int], Any]) -> pd.DataFrame:
    """The releases, from each cell's expected value and impact."""
    actual = newer.sample.panel.stationary()
    rows, columns = np.array(list(records), int).reshape(-1, 2).T
    labels = [actual.index[rows], actual.columns[columns]]
    index = pd.MultiIndex.from_arrays(labels, names=["date", "series"])
    table = pd.DataFrame(list(records.values()), index, ["expected", "impact"], float)
    table.insert(0, "actual", actual.to_numpy()[rows, columns])
    table.insert(2, "news", table["actual"] - table["expected"])
    table.insert(3, "weight", (table["impact"] / table["news"]).where(table["news"] != 0, 0))
    return table


def through_the_factors(fit: Any, request: Request) -> tuple[float, Float[np.ndarray, " series"]]:
    """The figure at the series' mean, and each series' part in the factors that move it from there.

    The parts are those of least squares on the static loadings, at the last smoothed loadings.
    """
    sample = fit.sample
    question = Question.of(fit.sample, request)
    track = question.track
    actual = question.law(fit._cells).joint
    calm = actual.at(0.0)
    weights = question.slope(calm, actual).weights[0] * sample.units.sd[track.column]
    static = sample.static.loadings.to_numpy() * sample.factor_scaling.sd
    loadings = fit._cells.paths.mean[track.column, -1]
    impacts = np.zeros(len(static))
    for row, weight in zip(track.rows, weights, strict=True):
        source = min(row, sample.first_unknown - 1)
        seen = np.isfinite(sample.values[source])
        ahead = loadings @ np.linalg.matrix_power(sample.transition, row - source)
        impacts[seen] += (
            weight * (ahead @ np.linalg.pinv(static[seen])) * sample.values[source, seen]
        )
    trend = question.value(calm)
    return trend, shared_out(impacts, question.value(actual) - trend)
