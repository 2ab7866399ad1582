"""From a long DataFrame to arrays whose rows are grouped by unit."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ssfactor.errors import InputError


@dataclass(frozen=True, eq=False)
class UnitSample:
    """Complete rows: the first unit's `counts[0]`, then the second unit's, and so on."""

    outcome: Hashable
    regressors: list[Hashable]
    correlated: list[Hashable]
    units: pd.Index
    counts: Int[np.ndarray, " units"]
    y: Float[np.ndarray, " rows"]
    x: Float[np.ndarray, "rows regressors"]
    n_dropped: int

    @property
    def owners(self) -> Int[np.ndarray, " rows"]:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def starts(self) -> Int[np.ndarray, " units"]:
        return np.cumsum(self.counts) - self.counts

    def means(
        self, values: Float[np.ndarray, "rows columns"]
    ) -> Float[np.ndarray, "units columns"]:
        return np.add.reduceat(values, self.starts) / self.counts[:, None]

    def invariant(self) -> list[Hashable]:
        """The regressors that change within no unit."""
        same = self.x == self.x[self.starts[self.owners]]
        return [name for name, fixed in zip(self.regressors, same.all(0), strict=True) if fixed]

    def take(self, chosen: Int[np.ndarray, " draws"]) -> "UnitSample":
        """These units with all their rows. One chosen twice counts as two units."""
        counts = self.counts[chosen]
        shifts = self.starts[chosen] - (np.cumsum(counts) - counts)
        rows = np.arange(counts.sum()) + np.repeat(shifts, counts)
        return replace(
            self, units=self.units[chosen], counts=counts, y=self.y[rows], x=self.x[rows]
        )


def read_sample(
    frame: pd.DataFrame,
    outcome: Hashable,
    regressors: Any,
    unit: Hashable,
    correlated: Any,
    order: Hashable | None,
) -> UnitSample:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a long DataFrame, not a {type(frame).__name__}.")
    regressors = _names("regressors", regressors)
    correlated = regressors if correlated is None else _names("correlated", correlated)
    keys = [unit] if order is None else [unit, order]
    for name in (outcome, *regressors, *keys):
        if (found := list(frame.columns).count(name)) != 1:
            raise InputError(f"The data have {found or 'no'} columns named {name!r}.")
    if outcome in regressors:
        raise InputError(f"The outcome {outcome!r} is also among the regressors.")
    if strangers := [name for name in correlated if name not in regressors]:
        raise InputError(f"correlated names {strangers[0]!r}, which is not a regressor.")

    values = np.column_stack([_numbers(frame[name]) for name in (outcome, *regressors)])
    complete = ~np.isnan(values).any(axis=1) & frame[keys].notna().all(axis=1).to_numpy()
    if not complete.any():
        raise InputError(f"None of the {len(frame)} rows is free of missing values.")
    owners, units = pd.factorize(frame[unit][complete], sort=True)
    if order is None:
        rows = np.argsort(owners, kind="stable")
    else:
        waves, labels = pd.factorize(frame[order][complete], sort=True)
        rows = np.lexsort((waves, owners))
        tied = rows[1:][(np.diff(owners[rows]) == 0) & (np.diff(waves[rows]) == 0)]
        if len(tied):
            raise InputError(
                f"Unit {units.tolist()[owners[tied[0]]]!r} has two rows where {order!r} is "
                f"{labels.tolist()[waves[tied[0]]]!r}."
            )
    values = values[complete][rows]
    return UnitSample(
        outcome,
        regressors,
        correlated,
        pd.Index(units.tolist(), name=unit, tupleize_cols=False),
        np.bincount(owners),
        values[:, 0],
        values[:, 1:],
        int((~complete).sum()),
    )


def _names(argument: str, given: Any) -> list[Hashable]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not names:
        raise InputError(f"{argument} must name at least one column.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{argument} names {repeated[0]!r} twice.")
    return names


def _numbers(column: pd.Series) -> Float[np.ndarray, " rows"]:
    typed = column.infer_objects()
    if typed.dtype == object:  # such as True, False and None
        typed = typed.convert_dtypes()
    if typed.dtype.kind not in "biuf" and typed.notna().any():
        raise InputError(
            f"Column {column.name!r} holds {column.dtype}, not numbers. For categories, use "
            "pandas.get_dummies(..., drop_first=True)."
        )
    values = typed.to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        row = column.index[np.isinf(values).argmax()]
        raise InputError(f"Column {column.name!r} is infinite in row {row}.")
    return values
