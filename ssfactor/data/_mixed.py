"""Slow series: those of a lower frequency than their panel's rows.

A series' span is the number of rows in one of its periods. Its value stands in the last of them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ssfactor.data._codes import LAGS, make_stationary
from ssfactor.data._frequency import containing, run_of, unit_of
from ssfactor.data._messages import listing, unknown_series
from ssfactor.data._unit_roots import suggested
from ssfactor.errors import DataWarning, InputError, warn

Levels = Float[np.ndarray, "periods series"]
Counts = Int[np.ndarray, " series"]

AGGREGATIONS = ("growth", "average", "end")
# In a period of each frequency that can be mixed.
MONTHS = {"M": 1, "Q-DEC": 3, "6M": 6, "Y-DEC": 12}
_FEWEST_VALUES = 3  # that can show a series to be slow


def months_in(index: pd.Index) -> int | None:
    """Those of one row, if slower series can stand among such rows."""
    frequency = getattr(index, "freqstr", "")
    return None if frequency == "6M" else MONTHS.get(frequency)


def frequency_name(index: pd.Index, span: int) -> str:
    return {count: name for name, count in MONTHS.items()}[span * (months_in(index) or 0)]


def detected_spans(levels: Levels, index: pd.Index) -> Counts:
    """A column is slow if it is only ever filled at one place in a quarter, half-year or year."""
    spans = np.ones(levels.shape[1], int)
    months = months_in(index)
    if months is None:
        return spans
    counts = np.sum(~np.isnan(levels), axis=0)
    for column in np.flatnonzero((counts >= _FEWEST_VALUES) & (2 * counts <= len(levels) + 1)):
        gaps = np.diff(np.flatnonzero(~np.isnan(levels[:, column])))
        if gaps.min() * months in MONTHS.values() and not np.any(gaps % gaps.min()):
            spans[column] = gaps.min()
    return spans


def warn_of_moves(levels: Levels, index: pd.Index, spans: Counts, names: list[str]) -> None:
    """A value that is neither first nor last in its period may belong to a fiscal period."""
    moved = []
    for column in np.flatnonzero(spans > 1):
        row = np.isnan(levels[:, column]).argmin()
        place = index.asi8[row] % spans[column]
        if 0 < place < spans[column] - 1:
            later = index[row] + (spans[column] - 1 - place)
            moved.append(f"{names[column]!r} from {index[row]} to {later}")
    if moved:
        warn(
            "Slow series count for periods of the calendar, not fiscal ones, so their values "
            f"were moved: {listing(moved, 4)}.",
            DataWarning,
        )


def given_spans(frequencies: Any, names: list[str], index: pd.Index) -> Counts:
    spans = np.ones(len(names), int)
    months = months_in(index)
    for column, frequency in _by_column("frequencies", frequencies, names):
        own = {unit_of(name): count for name, count in MONTHS.items()}.get(frequency, 0)
        if months is None or own < months:
            raise InputError(
                f"{names[column]!r} cannot have the frequency {frequency!r}. A series is 'M', 'Q', "
                "'6M' or 'Y', among rows that are months or calendar quarters, and no faster than "
                "they."
            )
        spans[column] = own // months
    return spans


def given_aggregation(aggregation: Any, names: list[str]) -> np.ndarray:
    """Blank where none was given."""
    kinds = np.full(len(names), "", "U7")
    for column, kind in _by_column(
        "aggregation", {} if aggregation is None else aggregation, names
    ):
        if kind not in AGGREGATIONS:
            raise InputError(
                f"The aggregation of {names[column]!r} is {kind!r}; it must be one of "
                f"{listing(map(repr, AGGREGATIONS))}."
            )
        kinds[column] = kind
    return kinds


def _by_column(what: str, given: Any, names: list[str]) -> Iterator[tuple[int, Any]]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{what} must be a mapping from series names, not {given!r}.")
    for name, value in given.items():
        if str(name) not in names:
            raise InputError(f"In {what}: {unknown_series(name, names)}")
        yield names.index(str(name)), value


def at_period_ends(
    levels: Levels, index: pd.Index, spans: Counts, names: list[str]
) -> tuple[Levels, pd.Index]:
    """Move each slow value to its period's last row, which may lie past the last of `index`."""
    slow = np.flatnonzero(spans > 1)
    if not len(slow):
        return levels, index
    rows, columns = np.nonzero(~np.isnan(levels[:, slow]))
    columns = slow[columns]
    ends = rows + (-1 - index.asi8[rows]) % spans[columns]
    _, first, counts = np.unique([ends, columns], axis=1, return_index=True, return_counts=True)
    for cell in first[counts > 1]:
        period = containing(index, frequency_name(index, spans[columns[cell]]))[rows[cell]]
        raise InputError(f"{names[columns[cell]]!r} has more than one value for {period}.")
    count = max(len(index), ends.max(initial=0) + 1)
    moved = np.pad(levels, ((0, count - len(index)), (0, 0)), constant_values=np.nan)
    moved[:, slow] = np.nan
    moved[ends, columns] = levels[rows, columns]
    return moved, run_of(index, 0, count)


def slowed(
    levels: pd.DataFrame, frequency: str, kinds: Mapping[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By longer period: the mean, or the last value of an "end" series; and the count of values."""
    groups = levels.groupby(containing(levels.index, frequency))
    table = groups.mean()
    at_end = [name for name in levels if kinds.get(name) == "end"]
    table[at_end] = groups.last()[at_end]
    return table, groups.count()


def end_rows(index: pd.Index, span: int) -> slice:
    """The rows in which periods of this span end."""
    return slice(0 if span == 1 else int(-1 - index.asi8[0]) % span, None, span)


def stationary_values(
    levels: Levels, codes: Counts, index: pd.Index, spans: Counts
) -> tuple[Levels, Bool[np.ndarray, "periods series"]]:
    """`make_stationary`, with each series at its own frequency."""
    if (spans == 1).all():
        return make_stationary(levels, codes)
    values = np.full_like(levels, np.nan)
    impossible = np.zeros(levels.shape, bool)
    for cells in _by_span(index, spans):
        values[cells], impossible[cells] = make_stationary(levels[cells], codes[cells[1]])
    return values, impossible


def suggested_codes(levels: Levels, index: pd.Index, spans: Counts) -> Counts:
    codes = np.ones(len(spans), int)
    for cells in _by_span(index, spans):
        codes[cells[1]] = suggested(levels[cells])
    return codes


def _by_span(index: pd.Index, spans: Counts) -> Iterator[tuple[slice, np.ndarray]]:
    return ((end_rows(index, span), spans == span) for span in set(spans.tolist()))


def default_aggregation(code: int) -> str:
    """A series of code 1 is taken for a rate of growth, as it is for a backtest's outcomes."""
    return "growth" if code == 1 else "average"


def lag_weights(span: int, code: int, aggregation: str) -> Float[np.ndarray, " lags"]:
    """A slow stationary value as a sum over its unobserved values in the last rows, newest first.

    An average over a period, and each difference between periods, is a sum over `span` rows. For a
    quarter's growth that gives the weights 1, 2, 3, 2, 1 of Mariano and Murasawa (2003).
    """
    sums = max(LAGS[code], aggregation == "growth") + (aggregation != "end")
    weights = np.ones(1)
    for _ in range(sums):
        weights = np.convolve(weights, np.ones(span))
    return weights
