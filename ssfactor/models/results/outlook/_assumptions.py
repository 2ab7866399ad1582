"""What a user assumes about the future, or adds to a forecast, and the figures that those name."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ssfactor.data import PER_CENT, By, Date, Figures, Panel, Timeline, Units, listing, located
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.models.results.outlook._conditions import AGREEMENT, against_the_data
from ssfactor.models.results.outlook._tracks import CellValues, DatedValue, Track


@dataclass(frozen=True)
class Given:
    """An assumption of a scenario: one figure of one series. The other figures respond to it.

    Args:
        series: Any series of the fit.
        date: A period of that series. A longer one, such as "2027Q4" or "2027", is its average.
        value: What the figure is assumed to be.
        units: Those of an outlook's `table`. By default the series as it is published: its level.
        sd: Zero if the figure is exact. Otherwise the value is a measurement with an error of this
            standard deviation, which the model weighs against its own forecast.
        by: "month", "quarter" or "year", for the average of the one that holds the date.
    """

    series: str | int
    date: Date
    value: float
    units: Units | None = None
    sd: float = 0.0
    _: KW_ONLY
    by: By = None

    def __post_init__(self) -> None:
        _require_number("value", self.value, self)
        _require_number("sd", self.sd, self)
        if self.sd < 0:
            raise InputError(f"The sd for {self.series!r} in {self.date} is negative: {self.sd}.")


@dataclass(frozen=True)
class AddFactor:
    """A judgement that moves one figure by an amount, in every path. No other series responds.

    The level steps in the figure's unpublished periods, and later periods go on from there with
    the changes that they had. A later add-factor of zero ends the step.

    Args:
        series, date, units, by: As for `Given`.
        amount: What is added to the figure.
    """

    series: str | int
    date: Date
    amount: float
    units: Units | None = None
    _: KW_ONLY
    by: By = None

    def __post_init__(self) -> None:
        _require_number("amount", self.amount, self)


Assumptions: TypeAlias = Given | pd.DataFrame | pd.Series | Panel | Iterable[Any]
AddFactors: TypeAlias = AddFactor | pd.DataFrame | pd.Series | Iterable[Any]


class Request(NamedTuple):
    """A figure that has been found in a panel. `period` is the last of the series' own in it."""

    name: str
    period: int
    units: str | None
    by: str | None
    value: float = 0.0
    sd: float = 0.0

    def figure(self, track: Track, known: dict[Any, Figures] | None = None) -> DatedValue:
        known = {} if known is None else known
        key = (self.name, self.units, self.by)
        if key not in known:
            known[key] = Figures(track.timeline, self.units, self.by)
        position = known[key].position_of(track.timeline.before + self.period)
        return DatedValue(known[key], position, self.value, self.sd)


def requests(panel: Panel, given: Any, kind: type[Given] | type[AddFactor]) -> list[Request]:
    """From one such object, a table of levels by date and series, or a list of either."""
    places: dict[Any, tuple[int, Any]] = {}
    spans = panel.spans.to_dict()
    found = []
    for one in _each(given, kind):
        (name,) = panel.resolve([one.series])
        if (key := (spans[name], repr(one.date), one.by, one.units)) not in places:
            places[key] = located(panel.series(name), one.date, one.by, one.units)
        period, by = places[key]
        numbers = (one.value, one.sd) if isinstance(one, Given) else (one.amount, 0.0)
        found.append(Request(name, period, one.units, by, *map(float, numbers)))
    return found


def unpublished_among(panel: Panel, assumed: list[Request]) -> list[Request]:
    """The others must agree with what is published, and then say nothing."""
    alike: dict[tuple[str, Any, Any], list[Request]] = {}
    for one in assumed:
        alike.setdefault((one.name, one.units, one.by), []).append(one)
    known = set()
    idle = []
    for (name, units, by), group in alike.items():
        timeline = Timeline(panel, name, max(one.period for one in group) + 1, len(panel.index))
        figures = Figures(timeline, units, by)
        positions = np.array([figures.position_of(timeline.before + one.period) for one in group])
        for one, position, value in zip(
            group, positions, figures.published(positions), strict=True
        ):
            if np.isnan(value):
                continue
            known.add(one)
            figure = DatedValue(figures, position, one.value)
            size = abs(value) + 100 * (units in PER_CENT)
            if one.sd:
                idle.append(str(figure))
            elif abs(value - one.value) > AGREEMENT * size:
                raise against_the_data(f"{figure} = {one.value:.10g}", value)
    if idle:
        message = f"These are known already, so assuming them does nothing: {listing(idle)}."
        warn(message, DataWarning)
    return [one for one in assumed if one not in known]


def require_possible(one: DatedValue) -> None:
    """Refuse an assumption that no positive level could meet."""
    units = one.figures.units
    timeline = one.figures.timeline
    if units in PER_CENT and one.value <= -100:
        raise InputError(
            f"{one} cannot be {one.value:.10g} per cent: its level would not be positive."
        )
    if units == "level" and timeline.is_logged and one.value <= 0:
        raise InputError(f"{one} cannot be {one.value:.10g}: the series is modelled in logarithms.")


def with_shifts(track: Track, shifts: list[DatedValue]) -> Track:
    """The track with these add-factors, each of which needs unpublished periods of its own."""
    shifts = sorted(shifts, key=lambda one: one.figures.firsts[one.position])
    free = 0
    for number, one in enumerate(shifts):
        if one.position < one.figures.unpublished:
            raise InputError(f"No add-factor can move {one}: the series is published up to then.")
        if one.figures.firsts[one.position] < free:
            raise InputError(
                f"The add-factors for {shifts[number - 1]} and {one} overlap. Give one."
            )
        free = one.figures.ends[one.position]
    return track._replace(shifts=tuple(shifts))


def require_positive(track: Track, cells: CellValues) -> None:
    """Refuse add-factors that take a series which is modelled in logs to zero, in any path."""
    if track.shifts and track.timeline.is_logged:
        drawn = track.levels(cells)[:, track.timeline.unpublished - track.timeline.origin :]
        if (share := (drawn <= 0).any(1).mean()) > 0:
            raise InputError(
                f"The add-factors for {listing(track.shifts, 3)} take the level to zero or below "
                f"in {share:.1%} of the paths, and it is modelled in logs. Give them as growth."
            )


def _each(given: Any, kind: type[Given] | type[AddFactor]) -> Iterator[Given | AddFactor]:
    if isinstance(given, Panel):
        given = [given.series(name).levels for name in given.names]
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if isinstance(given, kind):
        yield given
    elif isinstance(given, pd.DataFrame):
        for name, column in given.items():
            yield from (kind(name, date, value) for date, value in column.dropna().items())  # type: ignore[arg-type]
    elif isinstance(given, Iterable) and not isinstance(given, str | dict | pd.Series):
        for part in given:
            yield from _each(part, kind)
    elif given is not None:
        raise InputError(
            f"Expected ssf.{kind.__name__}(...), a table by date with a column for each series, "
            f"or a list of those; not {type(given).__name__}."
        )


def _require_number(what: str, value: Any, one: Given | AddFactor) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(
            f"The {what} for {one.series!r} in {one.date} must be a finite number, not {value!r}."
        )
