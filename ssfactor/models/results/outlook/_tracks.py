"""The series that a question involves: where their cells are, and the figures that those imply."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from ssfactor.data import Figures, Panel, Timeline, end_rows
from ssfactor.models.frame._sample import Sample
from ssfactor.models.results._joint import Joint, Rows

CellValues = Float[np.ndarray, "*draws cells"]

_LOOKBACK = 24  # rows, or two years if that is more, in which gaps are drawn
CURRENT = 12  # rows; a series whose first unpublished period is older has been discontinued
_STEP = 1e-40  # a complex step, whose square vanishes


class DatedValue(NamedTuple):
    """One date of some `Figures`, and a value for it or an amount to add."""

    figures: Figures
    position: int
    value: float = 0.0
    sd: float = 0.0

    @property
    def date(self) -> object:
        return self.figures.dates[self.position]

    def __str__(self) -> str:
        return f"{self.figures.timeline.name!r} in {self.date} ({self.figures.units})"


class Track(NamedTuple):
    """One series. `rows` hold its timeline's unknown values, and `shifts` are its add-factors."""

    column: int
    timeline: Timeline
    rows: Rows
    shifts: tuple[DatedValue, ...] = ()

    @classmethod
    def of(cls, sample: Sample, name: str, end: int, reach: int) -> Self:
        timeline = Timeline(sample.panel, name, end, reach, sample.modelled)
        rows = rows_of(sample.panel, name, timeline.unknown - timeline.before)
        return cls(sample.series.index(name), timeline, rows)

    def mean(self, joint: Joint) -> Float[np.ndarray, " cells"]:
        return joint.mean(self.column, self.rows)

    def figures(
        self, figures: Figures, cells: CellValues, chosen: Int[np.ndarray, " dates"]
    ) -> Float[np.ndarray, "*draws dates"]:
        return figures(cells, chosen, self.levels(cells) if self.shifts else None)

    def figure(self, one: DatedValue, cells: CellValues) -> Float[np.ndarray, " *draws"]:
        return self.figures(one.figures, cells, np.array([one.position]))[..., 0]

    def levels(self, cells: CellValues) -> Float[np.ndarray, "*draws periods"]:
        """Each add-factor is a step in the level, of the size that moves its figure by as much."""
        timeline = self.timeline
        plain = levels = timeline.levels(cells)
        periods = timeline.origin + np.arange(plain.shape[-1])
        for figures, position, amount, _ in self.shifts:
            wanted = figures(cells, np.array([position]), plain)[..., 0] + amount
            moves = periods >= max(figures.firsts[position], timeline.unpublished)
            step = moves * (levels if timeline.is_relative else np.ones_like(levels))
            short = figures.required(levels, position, wanted) - figures.average(levels, position)
            levels = levels + step * (short / figures.average(step, position))[..., None]
        return levels


def rows_of(
    panel: Panel, name: str, periods: Int[np.ndarray, "*count"]
) -> Int[np.ndarray, "*count"]:
    """The rows in which a series' own periods end, counted from its first in the sample."""
    span = int(panel.spans[name])
    return end_rows(panel.index, span).start + span * periods


def periods_within(panel: Panel, name: str, rows: int) -> int:
    """How many of a series' own periods end in the first rows."""
    return len(range(rows)[end_rows(panel.index, int(panel.spans[name]))])


def first_unpublished(panel: Panel) -> dict[str, int]:
    """By series, the position among its own periods of the one after its last level."""
    known = panel.levels.notna().to_numpy()
    ends = np.where(known.any(0), len(known) - known[::-1].argmax(0), 0)
    return {
        name: len(range(end)[end_rows(panel.index, span)])
        for (name, span), end in zip(panel.spans.items(), ends, strict=True)
    }


def tracks_for(
    sample: Sample, ends: Mapping[str, int], reach: Mapping[str, int], earlier: Panel | None = None
) -> tuple[dict[str, Track], dict[int, Rows]]:
    """Some series up to these periods, and every other that has a level after a recent gap.

    Args:
        reach: For some series, an early period whose figures are wanted too.
        earlier: The panel whose last levels say what is recent, if not the sample's own.

    Returns:
        The tracks; and for every current series, the first row that a track of it would need.
    """
    panel = sample.panel
    unpublished = first_unpublished(earlier or panel)
    count = len((earlier or panel).index)
    back = max(_LOOKBACK, 2 * panel.periods_per_year)
    has_levels = panel.levels.notna().to_numpy()
    spans = panel.spans.to_numpy()
    tracks = {}
    needs = {}
    for column, name in enumerate(sample.series):
        span = int(spans[column])
        rows = end_rows(panel.index, span)
        first = min(unpublished[name], reach.get(name, count)) - math.ceil(back / span)
        next_row = rows.start + span * unpublished[name]
        if name not in ends and next_row < count - CURRENT:
            continue
        needs[column] = np.array([next_row])
        is_missing = np.isnan(sample.values[rows, column])
        last = int(np.flatnonzero(has_levels[rows, column]).max(initial=0))
        if name in ends or is_missing[max(first, 0) : last + 1].any():
            track = Track.of(sample, name, ends.get(name, 0), first)
            needs[column] = np.union1d(needs[column], track.rows[:1])
            if name in ends or len(track.timeline.after_gaps):
                tracks[name] = track
    return tracks, needs


def slopes(
    function: Callable[[CellValues], Float[np.ndarray, "*draws figures"]],
    cells: Float[np.ndarray, " cells"],
) -> Float[np.ndarray, "figures cells"]:
    """A Jacobian by complex steps (Squire and Trapp, 1998), which lose no digits."""
    return slope_along(function, cells, np.eye(len(cells))).T


def slope_along(
    function: Callable[..., np.ndarray], point: object, direction: object
) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.imag(function(point + 1j * _STEP * np.asarray(direction))) / _STEP
