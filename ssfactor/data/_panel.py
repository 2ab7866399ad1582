"""The panel: levels, their stationarity codes, and a sample within them."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfactor.data import _calendar, _mixed
from ssfactor.data._codes import LAGS, Codes, code_array
from ssfactor.data._frequency import containing
from ssfactor.data._messages import listing
from ssfactor.data._panel_view import Names, PanelView, distinct_names
from ssfactor.data._real_numbers import real_numbers
from ssfactor.data._scaling import uninformative_series
from ssfactor.data._update_checks import check_update
from ssfactor.data._updating import Overlay, new_levels
from ssfactor.errors import DataWarning, InputError, warn


class Panel(PanelView):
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

    __slots__ = ()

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
        self._names = distinct_names(levels.columns)
        levels = _calendar.on_calendar(levels)
        if frequencies is None:
            levels = _calendar.without_empty_weekends(levels)
        index = levels.index
        values = real_numbers(levels)
        names = self.names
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
        self._spans = spans
        self._aggregation = _mixed.given_aggregation(aggregation, names)
        self._levels, self._index = _mixed.at_period_ends(values, index, spans, names)
        # Codes only look back, so every derived panel can use slices of these arrays.
        self._stationary, self._impossible = _mixed.stationary_values(
            self._levels, self._codes, self._index, spans
        )
        self._first = 0
        self._positional = False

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
        own = self.series(name)
        span = int(self.select([name])._spans[0])
        kept = self.select(self._names[self._spans <= span])
        if span == 1:
            return kept
        levels = kept.with_history().levels
        means, counts = _mixed.slowed(levels, own.index.freqstr, self._given_aggregation)
        means = means.where(counts == span // kept.spans)
        return own._like(means.loc[own.with_history().index], kept.codes)

    def with_codes(self, codes: Codes | None) -> "Panel":
        """The same levels under other codes, given as for a new panel.

        Raises:
            InputError: If a code is not from 1 to 7, or names no series.
        """
        return self._like(self.with_history().levels, codes)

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

    def updated(self, data: "Data") -> "Panel":
        """This panel with the levels of `data` added, or put in place of earlier ones.

        An array's rows follow on the last period. Series that this panel lacks are ignored.

        Raises:
            InputError: If the new data have another calendar, other codes or none of the series.
        """
        new = data.levels if isinstance(data, Overlay) else new_levels(self, data)
        newer, older = new.align(self.with_history().levels)
        result = self._like(newer.where(newer.notna(), older)[self.names], self.codes)
        if not isinstance(data, Overlay):
            check_update(self, new, result)
        return result

    def __repr__(self) -> str:
        index = self.index
        return f"Panel({len(self._names)} series, {len(index)} periods, {index[0]} to {index[-1]})"

    def _like(self, levels: pd.DataFrame, codes: Codes | None) -> "Panel":
        """A panel of other levels, with this one's frequencies and its first period."""
        panel = Panel(levels, codes, **{"frequencies": {}} | self._mixing).between(self.index[0])
        panel._positional = self._positional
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
