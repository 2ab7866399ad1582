"""The panel: levels, their stationarity codes, and a sample within them."""

import copy
import datetime
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from ssfactor.data import _calendar, _mixed
from ssfactor.data._codes import LAGS, Codes, code_array, make_stationary
from ssfactor.data._frequency import containing, frequency_of, unit_of
from ssfactor.data._messages import listing, unknown_series
from ssfactor.data._real_numbers import real_numbers
from ssfactor.data._scaling import uninformative_series
from ssfactor.errors import DataWarning, InputError, warn

# One series or several: by name, or by position in a panel that was made from an array.
Names: TypeAlias = str | int | Iterable[str | int]

# A date in any form that pandas reads, or the number of a row of undated data.
Date: TypeAlias = str | int | pd.Period | datetime.date

_FARTHEST = 1000  # periods after a sample


class Panel:
    """Series in levels, each with a code that says how to make it stationary.

    A panel never changes: its methods return new panels, and its tables are copies.

    Args:
        levels: A column for each series, indexed by dates, periods or integers. NaN means
            missing. Column labels become strings.
        codes: One code for all series, a mapping from names to codes, or "suggest"; 1 by default.
            1 is the level, 2 its difference, 3 its second difference; 4, 5 and 6 are the same
            for the logarithm; 7 is the difference of x(t)/x(t-1) - 1.
        frequencies: "Q", "6M" or "Y" for each series that is slower than the rows. Its values may
            stand anywhere in their periods, and are moved to the last row. By default a series is
            taken to be slow if it is filled at such intervals only, and its code differences it;
            and daily rows whose weekends are all empty are taken for business days.
        aggregation: What a slow series' level is: an "average" or a sum over its period, the stock
            at its "end", or already the "growth" of an average. By default "growth" for code 1,
            and otherwise "average".
    """

    __slots__ = (
        "_aggregation",
        "_codes",
        "_first",
        "_impossible",
        "_index",
        "_levels",
        "_names",
        "_positional",
        "_spans",
        "_stationary",
    )

    def __init__(
        self,
        levels: pd.DataFrame,
        codes: Codes | None = None,
        *,
        frequencies: Mapping[Any, str] | pd.Series | None = None,
        aggregation: Mapping[Any, str] | pd.Series | None = None,
    ) -> None:
        if not isinstance(levels, pd.DataFrame):
            raise InputError(f"The levels must be a DataFrame, not {type(levels).__name__}.")
        if levels.empty:
            raise InputError("The data have {} periods and {} series.".format(*levels.shape))
        self._names = _distinct(levels.columns)
        levels = _calendar.on_calendar(levels)
        if frequencies is None:
            levels = _calendar.without_empty_weekends(levels)
        index, values, names = levels.index, real_numbers(levels), self.names
        if frequencies is None:
            spans = _mixed.detected_spans(values, index)
        else:
            spans = _mixed.given_spans(frequencies, names, index)
        if isinstance(codes, str) and codes == "suggest":
            ends = _mixed.at_period_ends(values, index, spans, names)
            self._codes = _mixed.suggested_codes(*ends, spans)
        else:
            self._codes = code_array(codes, names)
        if frequencies is None:
            # Without a difference, such a column is as good a series of these rows with gaps.
            spans = np.where([LAGS[code] > 0 for code in self._codes], spans, 1)
            _mixed.warn_of_moves(values, index, spans, names)
        self._spans, self._aggregation = spans, _mixed.given_aggregation(aggregation, names)
        self._levels, self._index = _mixed.at_period_ends(values, index, spans, names)
        # Codes only look back, so every derived panel can use slices of these arrays.
        self._stationary, self._impossible = _mixed.stationary_values(
            self._levels, self._codes, self._index, spans
        )
        self._first = 0  # Earlier rows are history.
        self._positional = False

    @property
    def levels(self) -> pd.DataFrame:
        """The sample as it was given, by date and series."""
        return self._frame(self._levels)

    @property
    def codes(self) -> pd.Series:
        """The stationarity code of each series."""
        return pd.Series(self._codes, index=self._names.copy(), name="code", copy=True)

    @property
    def names(self) -> list[str]:
        """The names of the series, in order."""
        return self._names.tolist()

    @property
    def index(self) -> pd.Index:
        """The periods of the sample."""
        return self._index[self._first :]

    @property
    def periods_per_year(self) -> int:
        """12 for monthly data, 4 for quarterly data and so on; 1 for undated data."""
        return _calendar.periods_per_year(self._index)

    @property
    def spans(self) -> pd.Series:
        """By series, the rows in one of its periods: 3 for a quarterly series among months."""
        return pd.Series(self._spans, self._names.copy(), name="span", copy=True)

    @property
    def frequencies(self) -> pd.Series:
        """By series, its frequency in pandas, such as "Q" or "6M"; blank if undated."""
        own = frequency_of(self._index) or ""
        names = [
            unit_of(_mixed.frequency_name(self._index, n) if n > 1 else own) for n in self._spans
        ]
        return pd.Series(names, self._names.copy(), name="frequency")

    @property
    def aggregation(self) -> pd.Series:
        """For each series that is slower than the rows: "growth", "average" or "end"."""
        kinds = {
            self._names[i]: str(self._aggregation[i]) or _mixed.default_aggregation(self._codes[i])
            for i in np.flatnonzero(self._spans > 1)
        }
        return pd.Series(kinds, name="aggregation", dtype=object)

    def series(self, name: str | int) -> "Panel":
        """One series at its own frequency, over those of its periods that end in the sample.

        Args:
            name: The series.

        Returns:
            A panel of that series alone.

        Raises:
            InputError: If there is no such series, or none of its periods ends in the sample.
        """
        one = self.select([name])
        if (span := int(one._spans[0])) == 1:
            return one
        levels = one.with_history().levels.iloc[_mixed.end_rows(self._index, span)]
        if levels.empty or levels.index[-1] < self.index[0]:
            raise InputError(f"No period of {one.names[0]!r} ends in the sample.")
        levels.index = containing(levels.index, _mixed.frequency_name(self._index, span))
        return Panel(levels, one.codes, frequencies={}).between(self.index[0])

    def at_frequency_of(self, name: str | int) -> "Panel":
        """A panel with one series' periods as its rows. Slower series are left out.

        Faster ones have their levels averaged, or their last taken if their aggregation is "end".
        They are missing in a period that they do not fill.

        Args:
            name: The series.

        Raises:
            InputError: If there is no such series.
        """
        own, span = self.series(name), int(self.select([name])._spans[0])
        kept = self.select(self._names[self._spans <= span])
        if span == 1:
            return kept
        levels = kept.with_history().levels
        means, counts = _mixed.slowed(levels, own.index.freqstr, self._given_aggregation)
        means = means.where(counts == span // kept.spans)
        return own._like(means.loc[own.with_history().index], kept.codes)

    def rename(self, names: Mapping[str, str]) -> "Panel":
        """The panel with new names for some series."""
        new = dict(zip(self.resolve(list(names)), map(str, names.values()), strict=True))
        panel = copy.copy(self)
        panel._names = _distinct(new.get(name, name) for name in self.names)
        return panel

    def with_codes(self, codes: Codes | None) -> "Panel":
        """The same levels under other codes, given as for a new panel.

        Raises:
            InputError: If a code is not from 1 to 7, or names no series.
        """
        return self._like(self.with_history().levels, codes)

    def stationary(self) -> pd.DataFrame:
        """The sample after each series' transformation, with the same rows as `levels`.

        A value that does not exist, such as the logarithm of a negative level, becomes missing,
        with a `DataWarning`.

        Returns:
            By date, a column for each series.
        """
        impossible = self._impossible[self._first :]
        if impossible.any():
            cases = (
                f"{self._names[column]!r} (code {self._codes[column]}) "
                f"in {_runs(self.index, impossible[:, column])}"
                for column in np.flatnonzero(impossible.any(axis=0))
            )
            warnings.warn(
                "Some transformed values do not exist, because a level is outside the range "
                f"that its code allows, and count as missing: {listing(cases, separator='; ')}.",
                DataWarning,
                stacklevel=2,
            )
        return self._frame(self._stationary)

    def resolve(self, names: Names) -> list[str]:
        """Check one name or several, and return them as they appear in `names`.

        A panel made from an array also takes column positions.
        """
        if isinstance(names, str) or not isinstance(names, Iterable):
            return [self._resolve_one(names)]
        if isinstance(names, tuple) and str(names) in self._names:
            return [str(names)]
        return [self._resolve_one(name) for name in names]

    def select(self, names: Names) -> "Panel":
        """The panel of these series only, in the order given.

        Args:
            names: One name or a list.

        Raises:
            InputError: If a name is unknown, or none is given.
        """
        chosen = list(dict.fromkeys(self.resolve(names)))
        if not chosen:
            raise InputError("No series is left in the panel.")
        columns = self._names.get_indexer(chosen)
        panel = self._sliced(slice(None), columns)
        panel._names, panel._codes = self._names[columns], self._codes[columns]
        panel._spans, panel._aggregation = self._spans[columns], self._aggregation[columns]
        return panel

    def drop(self, names: Names) -> "Panel":
        """The panel without these series.

        Args:
            names: One name or a list.

        Raises:
            InputError: If a name is unknown, or no series would be left.
        """
        dropped = set(self.resolve(names))
        return self.select([name for name in self.names if name not in dropped])

    def informative(self, keep: Names = ()) -> "Panel":
        """The panel without the series that are empty or constant in the sample, once transformed.

        One `DataWarning` names them. Those in `keep` stay, and so do all if none would be left.
        """
        faults = uninformative_series(self._frame(self._stationary))
        for name in self.resolve(keep):
            faults.pop(name, None)
        if not faults or len(faults) == len(self._names):
            return self
        span = f"from {self.index[0]} to {self.index[-1]}"
        told = listing(faults.values(), separator="; ")
        warn(f"Some series say nothing {span}, and are left out: {told}.", DataWarning)
        return self.drop(list(faults))

    def between(self, start: Date | None = None, end: Date | None = None) -> "Panel":
        """The periods of this sample from `start` to `end`, both included.

        Earlier rows stay as history, so differences and lags reach back before `start`.
        Later rows are out of reach of the result.

        Raises:
            InputError: If a bound is no date, or no period lies between them.
        """
        index = self.index
        first = 0 if start is None else _calendar.position(index, start, "start")
        stop = len(index) if end is None else _calendar.position(index, end, "end")
        if first >= stop:
            raise InputError(
                f"There are no periods from {'the start' if start is None else start} "
                f"to {'the end' if end is None else end}: "
                f"the data run from {index[0]} to {index[-1]}."
            )
        panel = self._sliced(slice(self._first + stop), slice(None))
        panel._first = self._first + first
        return panel

    def as_rates(self) -> "Panel":
        """The panel with codes 2 and 5 in place of 3 and 6: rates of change, not their changes.

        Series that are slower than the rows keep their codes.
        """
        panel, twice = copy.copy(self), np.isin(self._codes, (3, 6)) & (self._spans == 1)
        panel._codes = self._codes - twice
        panel._stationary, panel._impossible = self._stationary.copy(), self._impossible.copy()
        once = make_stationary(self._levels[:, twice], panel._codes[twice])
        panel._stationary[:, twice], panel._impossible[:, twice] = once
        return panel

    def with_history(self) -> "Panel":
        """The panel from its very first row to the end of this sample."""
        panel = copy.copy(self)
        panel._first = 0
        return panel

    def updated(self, data: "Data") -> "Panel":
        """This panel with the levels of `data` added, or put in place of earlier ones.

        An array's rows follow on the last period. Series that this panel lacks are ignored.

        Raises:
            InputError: If the new data have another calendar, other codes or none of the series.
        """
        from ssfactor.data._updating import updated

        return updated(self, data)

    def row_of(self, date: Date) -> int:
        """The position of a date in the sample, counting on for dates after it."""
        row = _calendar.position(self.index.append(self.future(_FARTHEST)), date, "end") - 1
        if not 0 <= row < len(self.index) + _FARTHEST - 1:
            raise InputError(f"{date} is not in the sample from {self.index[0]}, or soon after it.")
        return row

    def future(self, steps: int) -> pd.Index:
        """The next `steps` periods after the sample."""
        return _calendar.following(self._index, steps)

    def dates(self, count: int) -> pd.Index:
        """The first `count` periods from the sample's first, going on past its end if need be."""
        beyond = count - len(self.index)
        return self.index.append(self.future(beyond)) if beyond > 0 else self.index[:count]

    def __repr__(self) -> str:
        index = self.index
        return f"Panel({len(self._names)} series, {len(index)} periods, {index[0]} to {index[-1]})"

    @property
    def _given_aggregation(self) -> dict[str, str]:
        pairs = zip(self.names, self._aggregation.tolist(), strict=True)
        return {name: kind for name, kind in pairs if kind}

    @property
    def _mixing(self) -> dict[str, dict[str, str]]:
        """The arguments that give a new panel these frequencies; none if all are the rows' own."""
        if (self._spans == 1).all():
            return {}
        slow = self.frequencies[self._spans > 1].to_dict()
        return {"frequencies": slow, "aggregation": self._given_aggregation}

    def _like(self, levels: pd.DataFrame, codes: Codes | None) -> "Panel":
        """A panel of other levels, with this one's frequencies and its first period."""
        panel = Panel(levels, codes, **{"frequencies": {}} | self._mixing).between(self.index[0])
        panel._positional = self._positional
        return panel

    def _resolve_one(self, name: Any) -> str:
        if str(name) in self._names:
            return str(name)
        count = len(self._names)
        if self._positional and pd.api.types.is_integer(name) and -count <= name < count:
            # By name, since a model may have put the columns in another order.
            return self._resolve_one(f"x{name % count}")
        raise InputError(unknown_series(name, self.names))

    def _frame(self, values: Float[np.ndarray, "periods series"]) -> pd.DataFrame:
        return pd.DataFrame(values[self._first :], self.index, self._names.copy(), copy=True)

    def _sliced(self, rows: slice, columns: Any) -> "Panel":
        panel = copy.copy(self)
        panel._index = self._index[rows]
        panel._levels = self._levels[rows, columns]
        panel._stationary = self._stationary[rows, columns]
        panel._impossible = self._impossible[rows, columns]
        return panel


Data: TypeAlias = Panel | pd.DataFrame | pd.Series | ArrayLike


def as_panel(data: Data) -> Panel:
    """A panel as it is, or one made of a DataFrame, Series or array that is already stationary."""
    if isinstance(data, Panel):
        return data
    if isinstance(data, pd.Series):
        data = data.to_frame("x0" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return Panel(data)
    expected = "The data must be a Panel, a DataFrame, a Series or an array of periods by series"
    try:
        values = np.asanyarray(data)
    except ValueError:
        raise InputError(f"{expected}; these rows differ in length.") from None
    if values.ndim not in (1, 2):
        raise InputError(f"{expected}, not {type(data).__name__} of shape {values.shape}.")
    panel = Panel(pd.DataFrame(values, copy=False).add_prefix("x"))
    panel._positional = True
    return panel


def _distinct(labels: Iterable[Any]) -> pd.Index:
    names = pd.Index([str(label) for label in labels])
    if names.has_duplicates:
        repeated = names[names.duplicated()].unique()
        raise InputError(f"More than one series is named {listing(map(repr, repeated))}.")
    return names


def _runs(index: pd.Index, mask: Bool[np.ndarray, " periods"]) -> str:
    """The marked periods, with neighbours joined: "2008-01 to 2009-01, 2010-05"."""
    rows = np.flatnonzero(mask)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return listing(
        index[run[0]] if len(run) == 1 else f"{index[run[0]]} to {index[run[-1]]}" for run in runs
    )
