"""The joint law in the last rows of a long sample, for a system with known values.

All that the earlier data say is in the filtered state before those rows, so the cost does not grow
with the sample. Lengths are rounded up, so that most requests share a compiled program.
"""

from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Int

from ssfactor.compiling import sized_jit
from ssfactor.kalman import univariate
from ssfactor.kalman._correlated import errors_as_states
from ssfactor.kalman._gaps import SerialErrors
from ssfactor.kalman._inputs import promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._padding import rounded_up
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.conditioning._build import joint_law
from ssfactor.kalman.conditioning._law import JointLaw
from ssfactor.kalman.univariate import Belief


def shared_size(count: int, least: int = 16) -> int:
    """A power of two up to 16, then a multiple of that, and from 64 on `rounded_up`."""
    if count > 64:
        return rounded_up(count)
    return -(-count // 16) * 16 if count > 8 else max(least, 1 << (count - 1).bit_length())


class Span(NamedTuple):
    """`length` rows from `since` on, of which the first `past` hold all the data."""

    since: int
    past: int
    length: int

    @classmethod
    def of(cls, first: int, end: int, last: int) -> Self:
        """One that has the rows from `first` up to `end`, if `last` is the last with data."""
        since = int(min(first, last + 1))
        past = shared_size(last + 1 - since, 4) if since <= last else 0
        return cls(since, past, shared_size(max(int(end) - since, past)))

    def rows(self, known: float) -> Int[np.ndarray, " 1+length"]:
        """The row before the first, and its own. The last of those `known` stands in for more."""
        return np.clip(self.since - 1 + np.arange(self.length + 1), 0, known - 1).astype(int)

    def cut(self, data: Observations, count: int) -> Observations:
        return data.at(slice(self.since, self.since + count)).blank_up_to(count)


class Start(NamedTuple):
    """Where a span starts from: at most one of these. With neither, it is the system's start."""

    filtered: Belief | None = None  # in the row before
    predicted: Belief | None = None


def law_in(
    span: Span,
    system: StateSpace,
    start: Start,
    columns: Observations,
    series: Int[np.ndarray, " series"],
    serial: tuple[SerialErrors, Observations] | None = None,
) -> Rounded[JointLaw]:
    """`system` is that of the span's `rows`. `serial` has the series that `columns` difference."""
    errors, data = serial or (None, columns)
    if errors is not None:
        rows = span.rows(data.n_periods)[1:]
        errors = jax.tree.map(lambda x: x[rows] if x.ndim == 2 else x, errors)
    past = span.cut(columns, span.past) if span.past else None
    work = span.past * system.n_series * system.n_states**2
    with jax.enable_x64():
        return _compiled(work)(system, start, past, span.cut(data, span.length), series, errors)


def _law_in(
    system: StateSpace,
    start: Start,
    past: Observations | None,
    data: Observations,
    series: Int[Array, " series"],
    errors: SerialErrors | None,
) -> Rounded[JointLaw]:
    system, data = promoted(system, data)
    system = errors_as_states(system)
    first = start.predicted
    if start.filtered is not None:
        first = univariate.predicted(start.filtered, system.at(0))
    elif first is None:
        first = univariate.first_belief(system, univariate.natural_scale(system))
    return joint_law(system.at(slice(1, None)), first, past, data, series, errors)


_compiled = sized_jit(_law_in)
