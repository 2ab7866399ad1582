"""The panel: levels, their stationarity codes, and a sample within them."""

import copy
import datetime
import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from ssfactor.data import _calendar
from ssfactor.data._codes import Codes, code_array, make_stationary
from ssfactor.data._messages import listing, unknown_series
from ssfactor.errors import DataWarning, InputError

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
    """

    __slots__ = (
        "_codes",
        "_first",
        "_impossible",
        "_index",
        "_levels",
        "_names",
        "_positional",
        "_stationary",
    )

    def __init__(self, levels: pd.DataFrame, codes: Codes | None = None) -> None:
        if not isinstance(levels, pd.DataFrame):
            raise InputError(f"The levels must be a DataFrame, not {type(levels).__name__}.")
        if levels.empty:
            raise InputError("The data have {} periods and {} series.".format(*levels.shape))
        self._names = pd.Index([str(label) for label in levels.columns])
        if self._names.has_duplicates:
            repeated = self._names[self._names.duplicated()].unique()
            raise InputError(f"More than one series is named {listing(map(repr, repeated))}.")
        levels = _calendar.on_calendar(levels)
        self._index = levels.index
        self._levels = _numbers(levels)
        self._codes = code_array(codes, self.names, self._levels)
        # Codes only look back, so every derived panel can use slices of these arrays.
        self._stationary, self._impossible = make_stationary(self._levels, self._codes)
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

    def stationary(self) -> pd.DataFrame:
        """The sample after each series' transformation, with the same rows as `levels`.

        A value that does not exist, such as the logarithm of a negative level, becomes missing,
        with a `DataWarning`.
        """
        impossible = self._impossible[self._first :]
        if impossible.any():
            cases = (
                f"{self._names[column]!r} (code {self._codes[column]}) "
                f"in {_spans(self.index, impossible[:, column])}"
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
        """The panel of these series only, in the order given."""
        chosen = list(dict.fromkeys(self.resolve(names)))
        if not chosen:
            raise InputError("No series is left in the panel.")
        columns = self._names.get_indexer(chosen)
        panel = self._sliced(slice(None), columns)
        panel._names, panel._codes = self._names[columns], self._codes[columns]
        return panel

    def drop(self, names: Names) -> "Panel":
        """The panel without these series."""
        dropped = set(self.resolve(names))
        return self.select([name for name in self.names if name not in dropped])

    def between(self, start: Date | None = None, end: Date | None = None) -> "Panel":
        """The periods of this sample from `start` to `end`, both included.

        Earlier rows stay as history, so differences and lags reach back before `start`.
        Later rows are out of reach of the result.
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
        """The panel with codes 2 and 5 in place of 3 and 6: rates of change, not their changes."""
        panel, twice = copy.copy(self), np.isin(self._codes, (3, 6))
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
        """
        old = self.with_history().levels
        if isinstance(data, pd.Series):
            by_name = data.index.astype(str).isin(self.names).any()
            data = (
                data.to_frame().T
                if by_name
                else data.to_frame(self.names[0] if len(self.names) == 1 else data.name)
            )
        if isinstance(data, Panel):
            data = data.select(self.names)
            changed = data.codes.index[data.codes != self.codes]
            if len(changed):
                raise InputError(
                    f"The new data have other codes for {listing(map(repr, changed))}."
                )
            new = data.with_history().levels
        elif isinstance(data, pd.DataFrame):
            new = _calendar.aligned(data.rename(columns=str), old.index)
            undated = new.index.dtype.kind == old.index.dtype.kind == "i"
            if undated and new.index[0] == 0 and new.index[-1] < old.index[-1]:
                raise InputError(
                    "The new rows are numbered from 0, so they would replace the first ones. "
                    f"Number them from {self.future(1)[0]}, or pass an array."
                )
        else:
            rows = np.ma.filled(np.asanyarray(data, dtype=float), np.nan)
            rows = (
                rows.reshape(-1, 1)
                if rows.ndim < 2 and len(self.names) == 1
                else np.atleast_2d(rows)
            )
            if rows.shape[1:] != (len(self.names),):
                raise InputError(
                    f"New rows need {len(self.names)} values each; their shape is {rows.shape}."
                )
            new = pd.DataFrame(rows, self.future(len(rows)), self.names)
        if new.index.dtype != old.index.dtype:
            raise InputError(
                f"The new data are dated by {new.index.dtype}, and this panel by {old.index.dtype}."
            )
        if not new.columns.isin(self.names).any():
            raise InputError(
                f"The new data have none of the series {listing(map(repr, self.names))}."
            )
        merged = new.reindex(columns=self.names).combine_first(old)[self.names]
        panel = Panel(merged, self.codes).between(self.index[0])
        panel._positional = self._positional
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

    def __repr__(self) -> str:
        index = self.index
        return f"Panel({len(self._names)} series, {len(index)} periods, {index[0]} to {index[-1]})"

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


def _numbers(frame: pd.DataFrame) -> Float[np.ndarray, "periods series"]:
    """A private copy of the frame's values."""
    others = [column for column, dtype in enumerate(frame.dtypes) if dtype.kind not in "fiub"]
    if others:
        frame = frame.copy()
    for column in others:
        cells = frame.iloc[:, column]
        name = str(cells.name)
        if cells.dtype.kind in "Mmc":
            hint = " Dates belong in the index." if cells.dtype.kind == "M" else ""
            raise InputError(f"Series {name!r} holds {cells.dtype}, not real numbers.{hint}")
        numbers = pd.to_numeric(cells.astype(object), errors="coerce")
        wrong = cells[numbers.isna() & cells.notna()]
        if len(wrong):
            raise InputError(
                f"Series {name!r} holds {wrong.iloc[0]!r} in {wrong.index[0]}, "
                "which is not a number."
            )
        frame.isetitem(column, numbers)
    return frame.to_numpy(dtype=float, na_value=np.nan, copy=True)


def _spans(index: pd.Index, mask: Bool[np.ndarray, " periods"]) -> str:
    """The marked periods, with neighbours joined: "2008-01 to 2009-01, 2010-05"."""
    rows = np.flatnonzero(mask)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return listing(
        index[run[0]] if len(run) == 1 else f"{index[run[0]]} to {index[run[-1]]}" for run in runs
    )
