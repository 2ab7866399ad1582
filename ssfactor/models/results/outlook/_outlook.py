"""Joint paths of some series, and the tables, probabilities and pictures made from them."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import plotting
from ssfactor.data import (
    By,
    Date,
    Names,
    Units,
    listing,
    located,
    probabilities_in,
    units_in_words,
    whole_number,
)
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.models.results.outlook._paths import Paths, Source, TooFewSteps
from ssfactor.models.results.outlook._plausibility import Plausibility
from ssfactor.models.results.outlook._tracks import CURRENT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Outlook:
    """Joint paths from each series' first unpublished period on. `fit.outlook` makes one.

    The methods share these arguments:

    - `units`: "stationary", "level" or "change"; or in per cent "growth", "annualized", "yoy" (year
      on year) or "q4q4" (fourth quarter over fourth quarter).
    - `by`: None for a series' own periods, or "month", "quarter" or "year". Levels are averaged
      first, with the published ones. A period that the paths do not finish is left out.
    - `series`: one name or a list; by default all of the outlook's.
    - `start`: the first date, if not the first unpublished one. A gap after it is drawn too.

    They raise `InputError` for units that make no sense for a series.
    """

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def series(self) -> list[str]:
        """The series that have paths."""
        return self._source.series

    @property
    def plausibility(self) -> Plausibility:
        """How far the scenario's assumptions lie from the forecast without them."""
        if self._source.drawn.plausibility is None:
            raise InputError("This outlook has no assumptions: it was made without `given`.")
        return self._source.drawn.plausibility

    def draws(
        self,
        units: Units = "stationary",
        by: By = None,
        *,
        series: Names | None = None,
        start: Date | None = None,
    ) -> pd.DataFrame:
        """The paths themselves.

        A series that is published for longer than others has its published figures in those dates.
        Among faster series, a slow one stands in the last row of each of its periods.

        Returns:
            By draw and date, a column for each series.
        """
        paths = self._all(series, units, by, start)
        fastest = max((own.figures for own in paths.values()), key=lambda own: own.per_year).dates
        first, *others = (_on(own.dates, fastest) for own in paths.values())
        dates = first.append(others).unique().sort_values()
        values = np.full((self._source.drawing.count, len(dates), len(paths)), np.nan)
        for column, own in enumerate(paths.values()):
            values[:, dates.get_indexer(_on(own.dates, fastest)), column] = own.values
            rows = dates.get_indexer(_on(own.figures.dates[: own.first], fastest))
            if len(earlier := np.flatnonzero(rows >= 0)):
                values[:, rows[earlier], column] = self._source.values(own.figures, earlier)
        index = pd.MultiIndex.from_product([range(len(values)), dates], names=["draw", "date"])
        names = pd.Index(list(paths), name="series")
        return pd.DataFrame(values.reshape(len(index), -1), index, names, copy=False)

    def table(
        self,
        units: Units = "stationary",
        by: By = None,
        coverage: float = 0.95,
        *,
        series: Names | None = None,
        start: Date | None = None,
    ) -> pd.DataFrame:
        """Each forecast's distribution, with a central interval of probability `coverage`.

        Returns:
            By series and date: `mean`, `sd`, `median`, `lower` and `upper`.
        """
        paths = self._all(series, units, by, start)
        tables = [own.summary(coverage) for own in paths.values()]
        return pd.concat(tables, keys=list(paths), names=["series", "date"])

    def quantiles(
        self,
        probabilities: float | Iterable[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
        units: Units = "stationary",
        by: By = None,
        *,
        series: Names | None = None,
        start: Date | None = None,
    ) -> pd.DataFrame:
        """The values that each figure falls below with these probabilities.

        Returns:
            By series and date, a column for each probability.
        """
        wanted = probabilities_in(probabilities)
        paths = self._all(series, units, by, start)
        columns = pd.Index(wanted, name="probability")
        tables = [
            pd.DataFrame(np.quantile(own.values, wanted, axis=0).T, own.dates, columns)
            for own in paths.values()
        ]
        return pd.concat(tables, keys=list(paths), names=["series", "date"])

    def probability(
        self,
        series: str | int,
        *,
        above: float | None = None,
        below: float | None = None,
        date: Date | None = None,
        within: int | tuple[Date, Date] | None = None,
        units: Units | None = None,
        by: By = None,
    ) -> float | pd.Series:
        """The share of the paths in which a figure is `above` a value, `below` one, or both.

        Args:
            series: One name.
            above, below: The bounds of the event, in `units`; by default those are levels.
            date: When it happens. One such as "2027Q4" or "2027" is the average of that period.
            within: It happens in any of so many periods from the first unpublished one, or from
                one date to another.

        Returns:
            A number; or with neither `date` nor `within`, one for each date.

        Raises:
            InputError: If the outlook does not cover those dates, or the data do not identify them.
        """
        bounds = [bound for bound in (above, below) if bound is not None]
        if not bounds or not all(isinstance(x, Real) and not np.isnan(x) for x in bounds):
            raise InputError("Give a number for `above`, for `below`, or for both.")
        if len(bounds) == 2 and bounds[0] >= bounds[1]:
            raise InputError(f"Nothing is both above {above} and below {below}.")
        if date is not None and within is not None:
            raise InputError("Give `date` or `within`, and not both.")
        name = self._one(series)
        own = self._source.panel.series(name)
        if date is not None:
            by = located(own, date, by, units)[1]
        span = (date, date) if date is not None else within
        is_dated = isinstance(span, tuple | list) and len(span) == 2
        start, end = span if is_dated else (None, None)  # type: ignore[misc]
        if start is not None and end is not None and own.row_of(start) > own.row_of(end):
            raise InputError(f"`within` runs backwards, from {start} to {end}.")
        paths = self._source.paths(name, units, by, start, end)
        self._source.warn_of_zeros([paths])
        values = paths.values
        if within is not None and not is_dated:
            values = _first_periods(paths, whole_number("within", within), len(own.index))
        for position in np.flatnonzero(np.isnan(values[0]))[:1]:
            raise InputError(f"The data do not identify {name!r} in {paths.dates[position]}.")
        happens = values > (-np.inf if above is None else above)
        happens &= values < (np.inf if below is None else below)
        if span is None:
            return pd.Series(happens.mean(0), paths.dates, name="probability")
        return float(happens.any(1).mean())

    def minus(self, baseline: Outlook) -> Outlook:
        """The difference from another outlook, path by path, on the same random numbers.

        Its methods give the differences of the figures in their units, such as percentage points.

        Raises:
            InputError: If the two have other seeds or numbers of draws, or no series in common.
        """
        if not isinstance(baseline, Outlook) or self._source.baseline or baseline._source.baseline:
            raise InputError("`minus` takes two outlooks, neither of which is a difference.")
        mine = self._source.drawing
        theirs = baseline._source.drawing
        if (mine.count, mine.seed) != (theirs.count, theirs.seed):
            raise InputError(
                f"The outlooks need the same `draws` and `seed`: this one has {mine.count} and "
                f"{mine.seed}, and the baseline {theirs.count} and {theirs.seed}."
            )
        if not set(self.series) & set(baseline.series):
            raise InputError("The outlooks have no series in common.")
        return Outlook(self._source.minus(baseline._source))

    def plot(
        self,
        series: str | int | None = None,
        units: Units = "stationary",
        by: By = None,
        *,
        history: int = 60,
        ax: Axes | None = None,
    ) -> Figure:
        """One series' last `history` published figures, and a fan of its paths about the median."""
        name = self.series[0] if series is None else self._one(series)
        past, fans = self._fans(name, units, by, history, plotting.FAN)
        what = name if self._source.baseline is None else f"{name} less its baseline"
        words = units_in_words(units or "level")
        return plotting.fan(past, fans, f"{what}, in {words}", ax)

    def _fans(
        self, name: str, units: Units, by: By, history: int, coverages: Iterable[float]
    ) -> tuple[pd.Series, dict[float, pd.DataFrame]]:
        """The last published figures, and a band for each coverage."""
        paths = self._all(name, units, by, None)[name]
        fans = {share: paths.summary(share) for share in coverages}
        fans = {share: table.assign(mean=table["median"]) for share, table in fans.items()}
        first = paths.figures.unpublished
        shown = whole_number("history", history, 0) if self._source.baseline is None else 0
        chosen = np.arange(max(first - shown, 0), first)
        return pd.Series(paths.figures.published(chosen), paths.figures.dates[chosen]), fans

    def __repr__(self) -> str:
        kind = "Outlook" if self._source.baseline is None else "Difference of outlooks"
        return f"{kind}({self._source.drawing.count} paths of {listing(self.series, 4)})"

    def _names(self, series: Names | None) -> list[str]:
        names = (
            self.series
            if series is None
            else list(dict.fromkeys(self._source.panel.resolve(series)))
        )
        if not names or (absent := set(names) - set(self.series)):
            lacks = f"It has none of {listing(map(repr, sorted(absent)))}." if names else ""
            raise InputError(f"The outlook has paths of {listing(map(repr, self.series))}. {lacks}")
        return names

    def _one(self, series: Any) -> str:
        if len(names := self._names(series)) != 1:
            raise InputError(f"Name one series, not {series!r}.")
        return names[0]

    def _all(self, series: Names | None, units: Units, by: By, start: Any) -> dict[str, Paths]:
        paths = {name: self._source.paths(name, units, by, start) for name in self._names(series)}
        self._source.warn_of_zeros(paths.values())
        return paths


def _first_periods(paths: Paths, count: int, periods: int) -> Float[np.ndarray, "draws count"]:
    """`periods` are those of the series in the sample."""
    timeline = paths.figures.timeline
    if count > len(paths.dates):
        raise TooFewSteps(
            f"`within` is {count}, but the outlook has {len(paths.dates)} such periods of "
            f"{timeline.name!r}."
        )
    if timeline.before + periods - timeline.unpublished > CURRENT:
        warn(
            f"{timeline.name!r} was last published long ago, so `within` counts from "
            f"{paths.dates[0]}. Give it two dates for another span.",
            DataWarning,
        )
    return paths.values[:, :count]


def _on(dates: Any, fastest: Any) -> pd.Index:
    """Each date as the last of the faster periods in it."""
    return dates if dates.dtype == fastest.dtype else dates.asfreq(fastest.freq, "end")
