"""From the draws of a series' cells to its paths in some units, or their distance from others."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ssfactor.data import (
    DRAWN_OUTCOMES,
    PER_CENT,
    Date,
    Figures,
    Panel,
    Window,
    listing,
    located,
    mean_growth,
    tail_probability,
)
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.models.results._cells import warn_of_unidentified
from ssfactor.models.results.outlook._drawing import Drawing, Draws


class TooFewSteps(InputError):
    """Its one argument is the cause, to which a command adds a remedy in its own words."""

    def __str__(self) -> str:
        return f"{self.args[0]} Ask `outlook` for more steps."


class LevelMissing(InputError):
    """As `TooFewSteps`, for a figure that needs a level that was never published."""

    def __str__(self) -> str:
        return f"{self.args[0]} Give a later `start`."


class Paths(NamedTuple):
    """One series in some units, at the dates from the position `first` on."""

    figures: Figures
    first: int
    values: Float[np.ndarray, "draws dates"]

    @property
    def dates(self) -> pd.Index:
        return self.figures.dates[self.first : self.first + self.values.shape[1]]

    def summary(self, coverage: float) -> pd.DataFrame:
        """What the data do not identify has no mean, an infinite sd and unbounded limits."""
        tail = tail_probability(coverage)
        median, lower, upper = np.quantile(self.values, [0.5, tail, 1 - tail], axis=0)
        moments = {"mean": self.values.mean(0), "sd": self.values.std(0, ddof=1)}
        table = pd.DataFrame(
            moments | {"median": median, "lower": lower, "upper": upper}, self.dates
        )
        return table.fillna({"sd": np.inf, "lower": -np.inf, "upper": np.inf})


@dataclass(frozen=True, eq=False)
class Source:
    """Some draws, less any `baseline`."""

    drawing: Drawing
    drawn: Draws
    baseline: "Source | None" = None

    @property
    def panel(self) -> Panel:
        return self.drawing.fitted.sample.panel

    @property
    def series(self) -> list[str]:
        others = (self.baseline or self).drawn.tracks
        return [name for name in self.drawn.tracks if name in others]

    def minus(self, baseline: "Source") -> "Source":
        """If the two laws span other rows or states, both are drawn again from one that has all."""
        mine = self.drawing
        theirs = baseline.drawing
        drawn = self.drawn
        is_alike = self.panel.names == baseline.panel.names
        if drawn.layout != baseline.drawn.layout and is_alike:
            involved = drawn.involved | baseline.drawn.involved
            drawn = mine.run(involved)
            baseline = Source(theirs, theirs.run(involved))
        if drawn.layout != baseline.drawn.layout:
            warn(
                "These outlooks differ in their series, states, last dates or `parameter_draws`, "
                "and cannot share their random numbers. The mean of the difference is right, but "
                "its spread is mostly that of two separate sets of paths.",
                DataWarning,
            )
        return Source(mine, drawn, baseline)

    def paths(
        self,
        name: str,
        units: str | None,
        by: str | None,
        start: Date | None = None,
        end: Date | None = None,
    ) -> Paths:
        figures = Figures(self.drawn.tracks[name].timeline, units, by)
        first = figures.unpublished if start is None else figures.first_from(start)
        last = self._end(name)
        if end is not None:
            period = located(self.panel.series(name), end, by, units)[0]
            if period >= last:
                raise TooFewSteps(f"The outlook of {name!r} ends before {end}.")
            last = period + 1
        stop = int(np.searchsorted(figures.ends, figures.timeline.before + last, "right"))
        if first >= stop and self.baseline is not None and last < self.drawing.ends[name]:
            raise InputError(f"The two outlooks have no dates of {name!r} in common.")
        if first >= stop:
            what = f"whole {figures.by}" if figures.by else "period"
            since = "" if start is None else f" from {start} on"
            raise TooFewSteps(f"The outlook has no {what} of {name!r}{since}.")
        paths = Paths(figures, first, self.values(figures, np.arange(first, stop)))
        self._check(paths)
        return paths

    def values(
        self, figures: Figures, chosen: Int[np.ndarray, " dates"]
    ) -> Float[np.ndarray, "draws dates"]:
        name = figures.timeline.name
        values = self.drawn.tracks[name].figures(figures, self.drawn.cells[name], chosen)
        if self.baseline is None:
            return values
        theirs = Figures(self.baseline.drawn.tracks[name].timeline, figures.units, figures.by)
        if theirs.dates.dtype != figures.dates.dtype:
            raise InputError(f"The outlooks have {name!r} at two frequencies. Give `by`.")
        positions = theirs.dates.get_indexer(figures.dates[chosen])
        with np.errstate(invalid="ignore"):
            return values - self.baseline.values(theirs, positions)

    def outcomes(self, window: Window, target: str, horizon: int) -> Float[np.ndarray, " draws"]:
        """A backtest's outcome in each path."""
        date = window.panel.future(horizon)[-1]
        if window.outcome in DRAWN_OUTCOMES:
            values = self.paths(target, window.outcome, None, date, date).values[:, 0]
        elif window.needs_draws(target):
            levels = self.paths(target, "level", None, window.origin, date).values
            code = int(window.panel.codes[target])
            values = mean_growth(levels, code, window.panel.periods_per_year)
        else:
            paths = self.paths(target, "stationary", None, window.origin, date)
            values = window.of_paths(target, horizon, paths.values)
        if np.isnan(values).any():
            raise InputError(f"The window's data do not identify the outcome of {target!r}.")
        return values

    def _end(self, name: str) -> int:
        """The first of the series' own periods, counted in this sample, that has no path."""
        if self.baseline is None:
            return self.drawing.ends[name]
        timeline = self.baseline.drawn.tracks[name].timeline
        last = timeline.dates[timeline.before + self.baseline.drawing.ends[name] - 1]
        return min(self.drawing.ends[name], self.panel.series(name).row_of(last) + 1)

    def _check(self, paths: Paths) -> None:
        name = paths.figures.timeline.name
        units = paths.figures.units
        sources = [self] if self.baseline is None else [self, self.baseline]
        is_missing = np.isnan(paths.values).all(0)
        if is_missing.any() and any(np.isnan(own.drawn.cells[name][0]).any() for own in sources):
            warn_of_unidentified(pd.DataFrame({name: is_missing}, paths.dates))
            return
        for date in paths.dates[is_missing][-1:]:
            raise LevelMissing(
                f"{name!r} has no figure in units={units!r} for {date}: that needs a level from "
                "before the series began, or from an old gap."
            )
        for date in paths.dates[~np.isfinite(paths.values).all(0)][:1]:
            raise InputError(
                f"Some paths of {name!r} in units={units!r} are not finite from {date}. Ask for "
                "fewer steps."
            )

    def warn_of_zeros(self, paths: Iterable[Paths]) -> None:
        """A series that is not modelled in logs can reach zero, where its growth means nothing."""
        cases = []
        for figures, *_ in paths:
            timeline = figures.timeline
            if figures.units in PER_CENT and not timeline.is_logged:
                levels = self.drawn.tracks[timeline.name].levels(self.drawn.cells[timeline.name])
                drawn = levels[:, timeline.unknown - timeline.origin]
                if (share := (drawn <= 0).any(1).mean()) > 0:
                    cases.append(f"{timeline.name!r} in {share:.1%}")
        if cases:
            warn(
                f"Some levels reach zero in a share of the paths: {listing(cases, 4)}. Growth "
                "means nothing there, so read the median and not the mean, or ask for the change.",
                DataWarning,
            )
