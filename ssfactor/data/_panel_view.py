"""What a panel holds, and the cuts of it that need no new transformation."""

import copy
import datetime
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ssfactor.data import _calendar, _mixed
from ssfactor.data._codes import make_stationary
from ssfactor.data._frequency import frequency_of, unit_of
from ssfactor.data._messages import listing, unknown_series
from ssfactor.errors import DataWarning, InputError

# One series or several: by name, or by position in a panel that was made from an array.
Names: TypeAlias = str | int | Iterable[str | int]

# A date in any form that pandas reads, or the number of a row of undated data.
Date: TypeAlias = str | int | pd.Period | datetime.date

_FARTHEST = 1000  # periods after a sample


class PanelView:
    """The part of `Panel` that reads its arrays. Rows before `_first` are history."""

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

    _aggregation: np.ndarray  # by series, as it was given; blank for the default
    _codes: Int[np.ndarray, " series"]
    _first: int
    _impossible: Bool[np.ndarray, "periods series"]
    _index: pd.Index
    _levels: Float[np.ndarray, "periods series"]
    _names: pd.Index
    _positional: bool  # whether it was made from an array
    _spans: Int[np.ndarray, " series"]
    _stationary: Float[np.ndarray, "periods series"]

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

    def rename(self, names: Mapping[str, str]) -> Self:
        """The panel with new names for some series."""
        new = dict(zip(self.resolve(list(names)), map(str, names.values()), strict=True))
        panel = copy.copy(self)
        panel._names = distinct_names(new.get(name, name) for name in self.names)
        return panel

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

    def select(self, names: Names) -> Self:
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
        panel._names = self._names[columns]
        panel._codes = self._codes[columns]
        panel._spans = self._spans[columns]
        panel._aggregation = self._aggregation[columns]
        return panel

    def drop(self, names: Names) -> Self:
        """The panel without these series.

        Args:
            names: One name or a list.

        Raises:
            InputError: If a name is unknown, or no series would be left.
        """
        dropped = set(self.resolve(names))
        return self.select([name for name in self.names if name not in dropped])

    def between(self, start: Date | None = None, end: Date | None = None) -> Self:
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

    def as_rates(self) -> Self:
        """The panel with codes 2 and 5 in place of 3 and 6: rates of change, not their changes.

        Series that are slower than the rows keep their codes.
        """
        panel = copy.copy(self)
        twice = np.isin(self._codes, (3, 6)) & (self._spans == 1)
        panel._codes = self._codes - twice
        panel._stationary = self._stationary.copy()
        panel._impossible = self._impossible.copy()
        once = make_stationary(self._levels[:, twice], panel._codes[twice])
        panel._stationary[:, twice], panel._impossible[:, twice] = once
        return panel

    def with_history(self) -> Self:
        """The panel from its very first row to the end of this sample."""
        panel = copy.copy(self)
        panel._first = 0
        return panel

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

    def _sliced(self, rows: slice, columns: Any) -> Self:
        panel = copy.copy(self)
        panel._index = self._index[rows]
        panel._levels = self._levels[rows, columns]
        panel._stationary = self._stationary[rows, columns]
        panel._impossible = self._impossible[rows, columns]
        return panel


def distinct_names(labels: Iterable[Any]) -> pd.Index:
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
