"""The engine's joint law as a fit uses it: by the sample's rows, and in the user's units."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ssfactor import kalman
from ssfactor.compiling import sized_jit
from ssfactor.data import Scaling
from ssfactor.gaussian import JointNormal
from ssfactor.kalman import JointLaw, Observations, SerialErrors
from ssfactor.limits import require_memory

Rows = Int[np.ndarray, " cells"]

_NORMAL = 32  # the operations that make a random number


class Sums(NamedTuple):
    """Weighted sums of one series' cells. The series is named by its column in the sample."""

    column: int
    rows: Rows
    weights: Float[np.ndarray, "sums cells"]


@dataclass(frozen=True, eq=False)
class Joint:
    """The law of some series, as they are modelled, in the rows from `since` on.

    Attributes:
        columns: Those series.
        serial: If the law's system sees quasi-differences, what they were made from.
    """

    law: Any  # a `JointLaw`, or for a subclass another `LinearLaw`
    since: int
    columns: list[int]
    scaling: Scaling
    serial: tuple[SerialErrors, Observations] | None = None

    def mean(self, column: int, rows: Rows) -> Float[np.ndarray, " cells"]:
        return self.scaling.mean[column] + self.part(self.law.mean, column, rows)

    def identified(self, column: int, rows: Rows) -> np.ndarray:
        if self.law.flat is None:
            return np.ones(len(rows), bool)
        return np.count_nonzero(self.part(self.law.flat, column, rows), axis=0) == 0

    def part(
        self, changes: Float[Any, "*batch rows series"], column: int, rows: Rows
    ) -> Float[np.ndarray, "*batch cells"]:
        """Some cells of an array of changes, in the user's units."""
        own = np.asarray(changes)[..., rows - self.since, self.columns.index(column)]
        return self.scaling.sd[column] * own

    def at(self, values: Float[np.ndarray, "#series"] | float) -> Self:
        """The law with each series' mean at one value in all rows, in the system's units."""
        mean: Any = np.broadcast_to(values, self.law.mean.shape)
        return dataclasses.replace(self, law=dataclasses.replace(self.law, mean=mean))

    def moments(self, sums: Sequence[Sums]) -> JointNormal:
        weights, centres = self._dense(sums)
        count = len(centres)
        mean, cov, flat = self._run(len(weights), "moments", self.law, weights)
        return JointNormal(centres + mean[:count], cov[:count, :count], flat[:count])

    def given(
        self,
        sums: Sequence[Sums],
        values: Float[np.ndarray, " sums"],
        sd: Float[np.ndarray, " sums"],
    ) -> Self:
        weights, centres = self._dense(sums)
        more = 0, len(weights) - len(centres)
        law = self._run(
            len(weights),
            "given",
            self.law,
            weights,
            np.pad(values - centres, more),
            np.pad(sd, more),
        )
        return dataclasses.replace(self, law=law)

    @property
    def slopes(self) -> Float[Array, "sums rows series"]:
        """Of the cells, on the values of the last conditions. Some only fill up the shape."""
        return self.law.conditions[-1].slope

    def deviations(self, draws: int, seed: int) -> Float[np.ndarray, "draws rows series"]:
        """Draws less their mean. The first ones do not depend on how many there are."""
        return self._run(_NORMAL * draws, _deviations, self.law, np.int64(seed), draws)

    @property
    def weighed_from(self) -> int:
        return self.since

    def weights(
        self, one: Sums
    ) -> tuple[Float[np.ndarray, "rows series"], Float[np.ndarray, " conditions"]]:
        """The slopes of a sum's mean on the values from `weighed_from` on, and on the conditions'.

        The law must be of all the series, in their order.
        """
        found = self._run(1, "sensitivities", self.law, self._dense([one])[0][0])
        direct = np.array(found.values)
        past = len(found.columns)
        if self.serial is None:
            direct[:past] += found.columns
        else:
            errors, data = self.serial
            rows = slice(self.since, self.since + past)
            of_columns = np.zeros((data.n_periods, found.columns.shape[1]))
            of_columns[rows] = found.columns[: len(of_columns[rows])]
            of_cells = self._run(1, "undifferenced", errors, data, of_columns)[rows]
            direct[: len(of_cells)] += of_cells
        return direct / self.scaling.sd, np.concatenate([[], *found.conditions])

    def state_weights(
        self, row: int, weights: Float[np.ndarray, " states"]
    ) -> Float[np.ndarray, "rows series"]:
        """The slopes on the values of a sum of one row's states, for a system that sees them."""
        on_states = np.zeros((len(self.law.mean), len(weights)))
        on_states[row - self.since] = weights
        found = self._run(1, "state_sensitivities", self.law, on_states)
        return np.pad(found, ((0, len(on_states) - len(found)), (0, 0))) / self.scaling.sd

    def by_series(
        self,
        weights: Float[np.ndarray, "rows series"],
        changes: Float[np.ndarray, "periods series"],
    ) -> Float[np.ndarray, " series"]:
        """Such weights times some changes in the sample's values, in the system's units."""
        changes = changes[self.weighed_from :][: len(weights)] * self.scaling.sd
        return np.sum(weights[: len(changes)] * changes, axis=0)

    def _run(self, count: int, function: Callable[..., Any] | str, *arguments: Any) -> Any:
        """A function that takes about so many passes over the law's rows."""
        work = count * len(self.law.mean) * self.law.width
        with jax.enable_x64():
            return jax.device_get(_compiled(work)(function, *arguments))

    def _dense(
        self, sums: Sequence[Sums]
    ) -> tuple[Float[np.ndarray, "padded rows series"], Float[np.ndarray, " sums"]]:
        """Weights on the law's cells, and what the series' means add to each sum."""
        count = sum(len(own.weights) for own in sums)
        size = kalman.shared_size(count)
        require_memory(6 * size * (self.law.mean.size + size), f"The joint law of {count} figures")
        weights = np.zeros((size, *self.law.mean.shape))
        centres = np.zeros(count)
        first = 0
        for column, rows, own in sums:
            chosen = slice(first, first + len(own))
            cells = chosen, rows - self.since, self.columns.index(column)
            weights[cells] = own * self.scaling.sd[column]
            centres[chosen] = own.sum(1) * self.scaling.mean[column]
            first = chosen.stop
        return weights, centres


def _deviations(law: JointLaw, seed: Array, draws: int) -> Array:
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), np.arange(draws))
    return law.sample(keys) - law.mean[None]


def _applied(function: Callable[..., Any] | str, first: Any, *others: Any) -> Any:
    """A method goes by its name. As Equinox wraps it, it would be traced anew like users' code."""
    if isinstance(function, str):
        return getattr(first, function)(*others)
    return function(first, *others)


_compiled = sized_jit(_applied)
