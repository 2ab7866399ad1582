"""What the VAR says about the cells of its sample, in the form that outlooks and news read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float

from ssfactor import kalman
from ssfactor.compiling import runs_directly
from ssfactor.limits import require_memory
from ssfactor.models.factor_var._dynamics import Calendar
from ssfactor.models.factor_var._estimate import Estimate, computed, rows_for
from ssfactor.models.factor_var._filter import Filtered
from ssfactor.models.factor_var._law import COEFFICIENT_DRAWS, Recent, VARLaw, law_of, path_errors
from ssfactor.models.factor_var._sample import VARSample
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._joint import Joint, Rows, Sums

Errors = Float[np.ndarray, "draws rows columns"]

_RECENT = 24  # rows, whose missing cells are estimated from all the data
_STEP = 6  # a law's rows come in multiples of this, so that few shapes are compiled


@dataclass(frozen=True, eq=False)
class VARJoint(Joint):
    """Its draws allow for the coefficients, the variances and the tails.

    A condition moves each draw along the slopes of the Gaussian law. So the draws' mean is the best
    linear forecast, and their spread is that forecast's error.
    """

    cells: Any = None

    @property
    def weighed_from(self) -> int:
        return 0

    def deviations(self, draws: int, seed: int) -> Errors:
        errors = self.cells.errors(self.since, len(self.law.mean), draws, seed)
        for number, own in enumerate(self.law.conditions):
            normals = np.random.default_rng([seed, number]).standard_normal((draws, len(own.slope)))
            misses = np.sqrt(own.variances) * normals - np.tensordot(
                errors, own.weights, ((1, 2), (1, 2))
            )
            moves = np.tensordot(misses, own.slope, 1)
            errors = np.add(errors, moves, out=moves)
        return errors

    def weights(self, one: Sums) -> tuple[np.ndarray, np.ndarray]:
        """An outlier's weight is scaled by the share of it that enters the lags."""
        path = self.cells.path(0)
        count = len(self.scaling.sd)
        whole = self.cells.calendar(len(path.values))
        arguments = self._dense([one])[0][0], whole, np.int64(self.since)
        values, conditions = self._run(len(path.values), "data_weights", self.law, *arguments)
        limits = self.cells.estimate.dynamics.own_limits
        shares = 1 / np.maximum(np.abs(path.values - path.trend) / limits, 1)
        if self.cells.sample.spans[one.column] > 1:  # which reads the recent values as they are
            shares[self.since :] = 1
        return (values * shares)[:, :count] / self.scaling.sd, np.concatenate([[], *conditions])


class VARCells:
    """The estimates, given a sample or other values in its place."""

    def __init__(
        self, estimate: Estimate, sample: VARSample, count: int, values: np.ndarray | None = None
    ) -> None:
        self.estimate = estimate
        self.sample = sample
        self.values = sample.values if values is None else values
        self._data = sample.widened(self.values)
        self._count = max(count, rows_for(len(self.values)))
        self._path: Filtered | None = None
        self._laws: dict[tuple[int, int], VARLaw] = {}
        self._errors: dict[tuple[int, ...], Errors] = {}

    def with_values(self, values: Float[np.ndarray, "periods series"]) -> Self:
        values = padded(values, len(self.values), np.nan)
        return type(self)(self.estimate, self.sample, self._count, values)

    def net(self) -> Float[np.ndarray, "periods series"]:
        return self.values

    def informing(self) -> list[int]:
        return []

    def layout(self, joint: Joint) -> tuple[Any, ...]:
        return len(self.values), len(joint.columns)

    def calendar(self, count: int) -> Calendar:
        return self.sample.calendar(self._data, count)

    def path(self, count: int) -> Filtered:
        """The filter over at least so many rows."""
        if self._path is None or len(self._path.values) < count:
            count = max(self._count, kalman.rounded_up(count))
            self._path = self.estimate.run(self.sample, self._data, count)
        return self._path

    def reach(self, wanted: Mapping[int, Rows], since: int | None = None) -> tuple[int, int]:
        rows = np.concatenate([[len(self.values)], *wanted.values()]).astype(int)
        return int(rows.min()), int(rows.max()) + 1

    def joint(self, wanted: Mapping[int, Rows], since: int | None = None) -> VARJoint:
        """The law of all columns. Missing cells before the first that matters keep their fills."""
        periods = len(self.values)
        first, end = self.reach(wanted)
        calendar = self.calendar(periods)
        is_missing = np.isnan(self._data) & calendar.is_due
        recent = max(int((~calendar.is_ahead).sum()) - _RECENT, 0)
        freed = recent + int(np.append(is_missing[recent:].any(1), True).argmax())
        for column, rows in wanted.items():
            rows = rows[rows < periods]
            freed = int(rows[is_missing[rows, column]].min(initial=freed))
        start = max(periods - _rounded(periods - min(first, freed)), 0)
        is_missing[:freed] = False
        law = self._law(start, _rounded(end - periods), is_missing[start:])
        columns = list(range(len(self.sample.columns)))
        return VARJoint(law, start, columns, self.sample.units, cells=self)

    def errors(self, start: int, rows: int, draws: int, seed: int) -> Errors:
        """Of the last law that was made for these rows. They are kept for its scenarios."""
        arguments = self._simulation(start, rows, draws, seed)
        law, *_, pairs = arguments
        key = start, rows, int(law.sizes.sum()), pairs, seed
        if key not in self._errors:
            self._errors.clear()
            errors = computed(path_errors, *arguments)
            # By pair and then by group, so that the first draws have all the coefficients.
            errors = errors.reshape(COEFFICIENT_DRAWS, pairs, 2, *law.mean.shape).swapaxes(0, 1)
            self._errors[key] = errors.reshape(-1, *law.mean.shape)
        return self._errors[key][:draws]

    def compile_ahead(self, joint: Joint, draws: int) -> None:
        """Begin to compile `errors`, while a scenario's conditions are worked out."""
        if runs_directly():
            with jax.enable_x64():
                path_errors.prepare(*self._simulation(joint.since, len(joint.law.mean), draws, 0))

    def _simulation(self, start: int, rows: int, draws: int, seed: int) -> tuple[Any, ...]:
        pairs = -(-draws // (2 * COEFFICIENT_DRAWS))
        law = self._laws[start, rows]
        what = f"{draws} paths of {law.mean.shape[1]} series over {rows} periods"
        require_memory(3 * 2 * COEFFICIENT_DRAWS * pairs * law.mean.size, what)
        lagged = np.maximum(np.arange(start - law.dynamics.depth, start + rows), 0)
        path = jax.tree.map(lambda array: array[lagged], self.path(start + rows))
        return law, self.estimate.arrays(), path, np.int64(seed), pairs

    def _law(self, start: int, ahead: int, is_missing: np.ndarray) -> VARLaw:
        past = len(is_missing)
        unknown = np.flatnonzero(is_missing)
        known = self._laws.get((start, past + ahead))
        if known is not None and known.sizes[:past].sum() == len(unknown):
            return known
        size = kalman.shared_size(len(unknown))
        what = f"The joint law of {len(unknown)} missing values in {past} periods"
        require_memory(6 * size * is_missing.size + 20 * (past + ahead) * is_missing.shape[1], what)
        end = start + past + ahead
        path, calendar = jax.tree.map(lambda x: x[start:end], (self.path(end), self.calendar(end)))
        unknown = np.pad(unknown, (0, size - len(unknown)), constant_values=-1)
        rows = Recent(past, calendar, unknown)
        law = computed(law_of, self.estimate.dynamics, self.estimate.shocks, path, rows)
        self._laws = {(start, past + ahead): law}
        return law


def _rounded(rows: int) -> int:
    """Up to a multiple of six, and after the first twelve to one of twelve."""
    step = _STEP if rows <= _STEP else 2 * _STEP
    return max(-(-rows // step), 1) * step
