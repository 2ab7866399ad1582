"""Standardising, and the checks that a sample must pass before a model sees it."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ssfactor.data._messages import listing
from ssfactor.errors import InputError

# Differences of a straight line vary in their last digits only; that is a constant too.
_ROUNDING = 256 * np.finfo(float).eps
_SAME = 1e-9  # in standard deviations
_BLOCK_CELLS = 2**20
_FEW_VALUES = 24


@dataclass(frozen=True, eq=False)
class Scaling:
    """The mean and standard deviation (with n - 1) of each series, over its observed values."""

    mean: Float[np.ndarray, " series"]
    sd: Float[np.ndarray, " series"]

    @classmethod
    def of(cls, frame: pd.DataFrame, kind: str | None = "sd") -> "Scaling":
        """Measure a frame, and refuse any series that cannot be standardised.

        With `kind="mad"` the centre is the median and the scale is 1.4826 median absolute
        deviations, which is the sd of normal data. With None, the data are left as they are.
        """
        require_periods(frame, 2, "Standardising")
        values = frame.to_numpy(dtype=float)
        high = np.fmax.reduce(values, axis=0)
        low = np.fmin.reduce(values, axis=0)
        size = np.maximum(np.abs(high), np.abs(low))
        unusable = np.flatnonzero(~_varies(high, low))
        if len(unusable):
            faults = listing((_fault(frame.iloc[:, column]) for column in unusable), separator="; ")
            raise InputError(
                f"In the sample from {frame.index[0]} to {frame.index[-1]}, {faults}. "
                "Correct or drop such series; `panel.informative()` leaves them all out."
            )
        if kind is None:
            return cls(np.zeros_like(size), np.ones_like(size))
        if kind == "mad":
            return cls._robust(frame)
        mean = np.empty_like(size)
        sd = np.empty_like(size)
        # A power of two rescales without rounding, and keeps squares from overflowing.
        unit = np.ldexp(0.5, np.frexp(size)[1])
        for columns in _blocks(values):
            block = values[:, columns] / unit[columns]
            mean[columns] = np.nanmean(block, axis=0)
            sd[columns] = np.nanstd(block, axis=0, ddof=1)
        return cls(mean * unit, sd * unit)

    @classmethod
    def _robust(cls, frame: pd.DataFrame) -> "Scaling":
        median = frame.median()
        deviation = (frame - median).abs().median().to_numpy()
        flat = frame.columns[~(deviation > _ROUNDING * np.abs(median.to_numpy()))]
        if len(flat):
            raise InputError(
                f"From {frame.index[0]} to {frame.index[-1]}, the median absolute deviation of "
                f"{listing(map(repr, flat))} is zero, because most values are equal. Drop such "
                'series, or use scale="sd".'
            )
        return cls(median.to_numpy(), deviation / NormalDist().inv_cdf(0.75))

    def apply(self, frame: pd.DataFrame) -> Float[np.ndarray, "periods series"]:
        """The frame's values, less the mean and over the standard deviation."""
        values = frame.to_numpy(dtype=float) - self.mean
        values /= self.sd
        return values


def require_periods(frame: pd.DataFrame, needed: int, what: str) -> None:
    """Refuse a sample in which fewer than `needed` periods hold any value."""
    count = int(frame.notna().to_numpy().any(axis=1).sum())
    if count < needed:
        span = f" from {frame.index[0]} to {frame.index[-1]}" if len(frame) else ""
        raise InputError(
            f"The sample is too short. {what[:1].upper()}{what[1:]} needs at least {needed} "
            f"periods with data, and the sample{span} has {count}."
        )


def uninformative_series(frame: pd.DataFrame) -> dict[str, str]:
    """Those that are empty or constant, each with a phrase that says so."""
    values = frame.to_numpy(dtype=float)
    high = np.fmax.reduce(values, axis=0)
    low = np.fmin.reduce(values, axis=0)
    flat = np.flatnonzero(~(_varies(high, low) | np.isinf(high) | np.isinf(low)))
    return {str(frame.columns[column]): _fault(frame.iloc[:, column]) for column in flat}


def usable_series(frame: pd.DataFrame, spans: int | np.ndarray = 1) -> list[str]:
    """The series that vary, and have 24 values or half their periods, whichever is fewer."""
    values = frame.to_numpy(dtype=float)
    high = np.fmax.reduce(values, axis=0)
    low = np.fmin.reduce(values, axis=0)
    enough = np.sum(~np.isnan(values), axis=0) >= np.minimum(_FEW_VALUES, len(values) / spans / 2)
    # An infinite value stays, so that the model names it.
    return frame.columns[enough & (_varies(high, low) | np.isinf(high) | np.isinf(low))].tolist()


def _varies(
    high: Float[np.ndarray, " series"], low: Float[np.ndarray, " series"]
) -> Bool[np.ndarray, " series"]:
    with np.errstate(invalid="ignore", over="ignore"):
        return high - low > _ROUNDING * np.maximum(np.abs(high), np.abs(low))


def duplicate_columns(standardised: Float[np.ndarray, "periods series"]) -> list[tuple[int, int]]:
    """Pairs `(i, j)` in which column `j` repeats the earlier column `i`, up to sign.

    Equal columns have equal random projections, so only neighbours in that order are compared.
    """
    values = np.asarray(standardised)
    weights = np.random.default_rng(0).standard_normal(len(values))
    keys = np.abs(np.concatenate([weights @ np.nan_to_num(values[:, b]) for b in _blocks(values)]))
    order = np.argsort(keys)
    apart = np.diff(keys[order]) > _SAME * np.abs(weights).sum()
    pairs = []
    for group in np.split(order, np.flatnonzero(apart) + 1):
        originals: list[int] = []
        for column in sorted(group.tolist()):
            twin = next((i for i in originals if _same(values[:, i], values[:, column])), None)
            if twin is None:
                originals.append(column)
            else:
                pairs.append((twin, column))
    return sorted(pairs)


def _same(one: Float[np.ndarray, " periods"], other: Float[np.ndarray, " periods"]) -> bool:
    return any(
        np.allclose(one, sign * other, rtol=0, atol=_SAME, equal_nan=True) for sign in (1, -1)
    )


def _blocks(values: Float[np.ndarray, "periods series"]) -> Iterator[slice]:
    """Groups of columns whose temporary copies stay small."""
    width = max(1, _BLOCK_CELLS // max(1, len(values)))
    return (slice(first, first + width) for first in range(0, max(1, values.shape[1]), width))


def _fault(series: pd.Series) -> str:
    observed = series.dropna()
    infinite = observed.index[np.isinf(observed.to_numpy(dtype=float))]
    if len(infinite):
        return f"{series.name!r} is infinite in {listing(infinite, 3)}"
    if len(observed) == 0:
        return f"{series.name!r} is empty"
    if len(observed) == 1:
        return f"{series.name!r} has a single value, in {observed.index[0]}"
    return f"{series.name!r} is constant at {observed.iloc[0]:g}"
