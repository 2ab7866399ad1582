"""The change in a figure between two data sets, by series.

A mean is linear in the data, so its change is a sum of weights times changes in values. A figure
is not quite linear in the means, so it gets the weights of the chord between its two paths. In a
model whose variances follow the data a remainder is left, which the parts share by their sizes.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import Overlay, Panel
from ssfactor.models.frame._sample import Sample
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._joint import Joint
from ssfactor.models.results._news import News, by_group, releases, settled, shared_out
from ssfactor.models.results.outlook._assumptions import Request
from ssfactor.models.results.outlook._central import Question, rows_wanted
from ssfactor.models.results.outlook._conditions import Conditioned


@dataclass(frozen=True, eq=False)
class Revision(News):
    """`News` for a figure in any units, with the revisions by series too.

    A level that follows a gap is listed among the releases as that level.

    Attributes:
        revised: By series or regressor, the impact of its revised values. They sum to `revisions`.
    """

    revised: pd.Series

    def table(self, groups: Mapping[str, str] | pd.Series | None = None) -> pd.DataFrame:
        """The whole change, the largest parts first.

        Args:
            groups: As in `by_group`; by default the rows are series.

        Returns:
            By series or group: `revisions`, `releases` and their `total`.
        """
        parts = pd.DataFrame({"revisions": self.revised, "releases": self.by_series()}).fillna(0.0)
        parts = parts.rename_axis("series") if groups is None else by_group(parts, groups)
        parts["total"] = parts["revisions"] + parts["releases"]
        return parts.sort_values("total", key=lambda total: -total.abs(), kind="stable")


def level_stages(older: Any, newer: Any) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """On the newer dates: the older levels, the newer values of those cells, and all the newer."""
    latest = newer.sample.panel.with_history().levels
    earlier = older.sample.panel.with_history().levels.reindex_like(latest)
    return earlier, latest.where(earlier.notna()), latest


def stages(older: Any, newer: Any) -> tuple[Any, Any]:
    """The newer fit on the first two of those."""
    earlier, revised, _ = level_stages(older, newer)
    return on_levels(newer, earlier), on_levels(newer, revised)


def on_levels(fit: Any, levels: pd.DataFrame) -> Any:
    panel = fit.sample.panel
    return fit._unvalued(dataclasses.replace(fit.sample, panel=panel._like(levels, panel.codes)))


def revision(older: Any, newer: Any, request: Request) -> Revision:
    fits = [*stages(older, newer), newer]
    cells: list[Cells] = [fit._cells for fit in fits]
    old, mid, new = (Question.of(fit.sample, request, older.sample.panel) for fit in fits)
    is_new = np.isnan(cells[1].values) & ~np.isnan(cells[2].values)
    wanted = rows_wanted([own for one in (old, mid, new) for own in one.tracks.values()], is_new)
    changes = np.nan_to_num(cells[1].net() - cells[0].net())
    revised_rows = np.flatnonzero(changes.any(1))

    first = old.law(cells[0], wanted).joint
    between = mid.law(cells[1], wanted, revised_rows.min(initial=len(changes))).joint
    last = new.law(cells[2], wanted)
    before = old.value(first)
    middle = mid.value(between)
    after = new.value(last.joint)

    # Revised levels of the series itself also move the figure directly.
    indirect = old.value(between) - before
    weights = between.weights(old.slope(first, between))[0]
    impacts = between.by_series(weights, changes)
    own = np.arange(len(impacts)) == old.track.column
    impacts = shared_out(impacts, indirect) if impacts.any() else own * indirect
    impacts = impacts + own * (middle - before - indirect)
    revised = pd.Series(impacts, newer.sample.series, name="impact")[impacts != 0]

    # The newer weights need the expectations of the newer system.
    expected = mid.law(cells[2].with_values(cells[1].values), wanted).joint
    weights, of_levels = last.joint.weights(mid.slope(between, last.joint))
    table = releases(cells[2], is_new, expected, weights, last.joint.weighed_from)
    shown = releases(cells[2], is_new, between, weights, last.joint.weighed_from)
    table = shown.assign(impact=table["impact"])
    levels = _level_releases(newer.sample, last, of_levels, expected, cells[1].sample)
    table = pd.concat([table, levels]) if len(levels) else table
    before, of_regressors = _regressors_in_turn(older, fits[0], request, before)
    revised = pd.concat([revised, of_regressors]) if len(of_regressors) else revised
    table = settled(table, after - middle) if len(table) else table
    return Revision(before, after, middle - before, table, revised.rename_axis("series"))


def central_value(fit: Any, request: Request, earlier: Panel) -> float:
    question = Question.of(fit.sample, request, earlier)
    return question.value(question.law(fit._cells).joint)


def _regressors_in_turn(
    older: Any, fit: Any, request: Request, value: float
) -> tuple[float, pd.Series]:
    """The figure with the regressors as the older fit had them, and each one's part in `value`."""
    impacts = {}
    table = older.sample.regressors
    for name in [] if table is None else table.names:
        earlier = table.select(name).with_history().levels
        newer = fit.sample.regressors
        regressors = newer.updated(Overlay(earlier.reindex(columns=newer.names)))
        if not regressors.levels.equals(newer.levels):
            fit = fit._unvalued(dataclasses.replace(fit.sample, regressors=regressors))
            later = value
            value = central_value(fit, request, older.sample.panel)
            impacts[name] = later - value
    return value, pd.Series(impacts, name="impact", dtype=float)


def _level_releases(
    sample: Sample,
    found: Conditioned,
    weights: Float[np.ndarray, " conditions"],
    expected: Joint,
    earlier: Any,
) -> pd.DataFrame:
    """The new levels that have no stationary value, because they follow a gap."""
    surprises = iter(zip(found.surprises(expected), weights, strict=False))
    records = {}
    known = earlier.panel.levels.notna()
    for block in found.blocks:
        timeline = block.track.timeline
        track = block.track
        rows = track.rows[np.isin(timeline.unknown, timeline.after_gaps)]
        for period, row in zip(timeline.after_gaps, rows, strict=True):
            surprise, weight = next(surprises)
            if not known.iat[row, track.column]:
                actual = timeline.published[period]
                guess = actual * np.exp(-surprise) if timeline.is_relative else actual - surprise
                key = sample.panel.index[row], timeline.name
                records[key] = actual, guess, actual - guess, 0.0, weight * surprise
    index = pd.MultiIndex.from_tuples(list(records), names=["date", "series"])
    columns = ["actual", "expected", "news", "weight", "impact"]
    return pd.DataFrame(list(records.values()), index, columns, float)
