"""Figures on a fit's central path: the one on which every modelled value is at its mean."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ssfactor.data import (
    PER_CENT,
    Figures,
    Panel,
    annualized_table,
    forecast_table,
    last_known_level,
    level_table,
    located,
)
from ssfactor.errors import InputError
from ssfactor.gaussian import JointNormal
from ssfactor.limits import require_memory
from ssfactor.models.frame._sample import Sample
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._joint import Joint, Rows, Sums
from ssfactor.models.results.outlook._assumptions import Request
from ssfactor.models.results.outlook._conditions import Conditioned, conditioned
from ssfactor.models.results.outlook._tracks import (
    DatedValue,
    Track,
    rows_of,
    slopes,
    tracks_for,
)

_NODES = 8  # of the quadrature along a chord


def forecasts(
    cells: Cells, name: str, first: int, end: int, units: str, coverage: float
) -> pd.DataFrame:
    """Mean, sd and normal interval of one series, from its period `first` up to `end`."""
    sample: Sample = cells.sample  # type: ignore[assignment]
    own = sample.modelled.series(name)
    dates = own.dates(end).rename("date")
    rows = rows_of(sample.panel, name, np.arange(first, end))
    if units == "stationary":
        return forecast_table(cells.stationary(name, rows), dates[first:], coverage)
    if units == "annualized" and own.codes.iloc[0] == 5:
        return annualized_table(forecast_table(cells.law(name, rows), dates[first:], coverage), own)
    if units == "level":
        return _levels(cells, own, first, end, coverage)
    if units == "q4q4":  # at least the first year is finished
        end = max(end, located(own, dates[first], None, units)[0] + 1)
    tracks = tracks_for(sample, {name: end}, {name: first})[0]
    figures = Figures(tracks[name].timeline, units)
    ends = figures.ends - figures.timeline.before
    joint = conditioned(cells.joint(rows_wanted(tracks.values())), tracks.values()).joint
    chosen = np.flatnonzero((first < ends) & (ends <= end))
    return _by_slopes(joint, tracks[name], figures, chosen, coverage)


def _levels(cells: Cells, own: Panel, first: int, end: int, coverage: float) -> pd.DataFrame:
    """Levels accumulate from the last ones that the code can start from.

    Those that were published around a gap, earlier or later, say something about what it hides.
    """
    sample: Sample = cells.sample  # type: ignore[assignment]
    name = own.names[0]
    code = int(own.codes.iloc[0])
    history = own.with_history().levels[name]
    before = len(history) - len(own.index)
    start = min(last_known_level(history, code) - before, first)
    rows = rows_of(sample.panel, name, np.arange(start, end))
    track = Track.of(sample, name, end, 0)
    joint = None
    if len(track.timeline.after_gaps):
        require_memory(
            12 * len(track.rows) ** 2, f"A forecast in levels across the gaps of {name!r}"
        )
        joint = conditioned(cells.joint(rows_wanted([track])), [track]).joint
    known = history.iloc[: before + start]
    dates = own.dates(end).rename("date")[start:]
    table = level_table(known, code, cells.law(name, rows, joint), dates, coverage)
    return table.iloc[first - start :]


def _by_slopes(
    joint: Joint, track: Track, figures: Figures, chosen: np.ndarray, coverage: float
) -> pd.DataFrame:
    """Growth is linearised as a ratio of levels. Under codes 4 to 6 its log is linear already."""
    timeline = track.timeline
    mean = track.mean(joint)
    dates = figures.dates[chosen]
    is_growth = figures.units in PER_CENT
    power = figures.power
    problem = f"{timeline.name!r} has no figure in units={figures.units!r}"
    if is_growth:
        levels = track.levels(mean)[timeline.unknown - timeline.origin]
        for period in timeline.unknown[levels <= 0][:1]:
            raise InputError(
                f"{problem}: its forecast for {timeline.dates[period]} is not positive. Ask for "
                "its change."
            )

    def inner(cells: np.ndarray) -> np.ndarray:
        values = track.figures(figures, cells, chosen)
        if not is_growth:
            return values
        ratios = (1 + values / 100) ** (1 / power)
        return np.log(ratios) if timeline.is_logged else ratios

    with np.errstate(all="ignore"):
        centre = inner(mean)
    for date in dates[np.isnan(centre)][:1]:
        raise InputError(f"{problem} for {date}: a level that it needs is missing.")
    law = joint.moments([Sums(track.column, track.rows, slopes(inner, mean))])
    table = forecast_table(JointNormal(centre, law.cov, law.flat), dates, coverage)
    if is_growth:
        with np.errstate(over="ignore"):
            ratios = np.exp(table) if timeline.is_logged else table.clip(lower=0)
            growth = 100 * (ratios**power - 1)
        slope = power * (100 + growth["mean"]) / (1 if timeline.is_logged else table["mean"])
        table = growth.assign(sd=(table["sd"] * slope).fillna(np.inf))
    for date in dates[law.identified & ~np.isfinite(table).all(axis=1)][:1]:
        raise InputError(f"{problem} for {date}: it is not finite. Ask for fewer periods.")
    return table


class Question(NamedTuple):
    """One figure, with the tracks that a sample needs to answer for it."""

    tracks: dict[str, Track]
    track: Track
    figure: DatedValue

    @classmethod
    def of(cls, sample: Sample, request: Request, earlier: Panel | None = None) -> Self:
        name, period = request[:2]
        tracks = tracks_for(sample, {name: period + 1}, {name: period}, earlier)[0]
        return cls(tracks, tracks[name], request.figure(tracks[name]))

    def law(
        self, cells: Cells, wanted: dict[int, Rows] | None = None, since: int | None = None
    ) -> Conditioned:
        """One that honours every recent level."""
        joint = cells.joint(wanted or rows_wanted(self.tracks.values()), since)
        return conditioned(joint, self.tracks.values())

    def value(self, joint: Joint) -> float:
        value = float(self.track.figure(self.figure, self.track.mean(joint)))
        has_flat = joint.law.flat is not None
        if has_flat and not joint.moments([self.slope(joint, joint)]).identified.all():
            raise InputError(f"The data do not identify {self.figure}, so it cannot be split.")
        if not np.isfinite(value):
            raise InputError(f"{self.figure} has no value: it needs a level that is missing.")
        return value

    def slope(self, first: Joint, second: Joint) -> Sums:
        """Weights on the cells that give the figure's whole change from one law to the other."""
        start = self.track.mean(first)
        stop = self.track.mean(second)
        nodes, shares = np.polynomial.legendre.leggauss(_NODES)
        function = partial(
            self.track.figures, self.figure.figures, chosen=np.array([self.figure.position])
        )
        each = [slopes(function, start + (stop - start) * (1 + node) / 2) for node in nodes]
        return Sums(self.track.column, self.track.rows, np.tensordot(shares / 2, each, 1))


def rows_wanted(
    tracks: Iterable[Track], marked: Bool[np.ndarray, "periods series"] | None = None
) -> dict[int, Rows]:
    """By column, the rows of these tracks; with `marked`, of all columns, and its cells too."""
    wanted = {} if marked is None else dict(enumerate(map(np.flatnonzero, marked.T)))
    for track in tracks:
        wanted[track.column] = np.union1d(wanted.get(track.column, track.rows), track.rows)
    return wanted
