"""Dates that are estimated. The likelihood has no slope in one, so each candidate is tried."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.estimation import Fixed
from ssfactor.kalman import rounded_up

MOST_ROUNDS = 8  # of new dates and a climb. Each must gain, and two or three are usual.


class UnknownDate(Fixed):
    """A parameter that is one of the sample's periods. Its value compares with `layout.time`.

    Args:
        trim: At least this share of the data lies before the date, and as much from it on.
    """

    trim: float = eqx.field(static=True)

    def __init__(self, trim: float = 0.15) -> None:
        if not (isinstance(trim, int | float) and 0 <= trim < 0.5):
            raise InputError(f"trim must be a share from 0 to below 0.5, not {trim!r}.")
        self.raw = np.zeros(())
        self.trim = float(trim)

    def at(self, ordinals: Any) -> Self:
        return jax.tree.map(lambda _: np.asarray(ordinals, float), self)

    def candidates(self, seen: Bool[np.ndarray, " periods"]) -> Int[np.ndarray, " rows"]:
        before = np.cumsum(seen) - seen
        total = seen.sum()
        least = min(max(np.ceil(self.trim * total), 1), total // 2)
        return np.flatnonzero((before >= least) & (total - before >= least))


class DateProfile(NamedTuple):
    """The objective with a date at each of some rows, and all else as it was."""

    rows: Int[np.ndarray, " rows"]
    values: Float[np.ndarray, " rows"]

    @property
    def best(self) -> int:
        return int(self.rows[np.argmax(self.values)])

    @property
    def statistics(self) -> Float[np.ndarray, " rows"]:
        """The likelihood ratios against the best date."""
        return 2 * (self.values.max() - self.values)

    @property
    def p_values(self) -> Float[np.ndarray, " rows"]:
        """At the true date, P(ratio ≤ x) tends to (1 - exp(-x/2))² (Siegmund, 1988)."""
        tail = np.exp(-self.statistics / 2)
        return tail * (2 - tail)

    def drawn(self, rng: np.random.Generator, count: int) -> Int[np.ndarray, " count"]:
        """Rows in proportion to their likelihood, from evenly spaced quantiles in random order."""
        shares = np.cumsum(np.exp(-self.statistics / 2))
        quantiles = (rng.permutation(count) + 0.5) / count
        return self.rows[np.searchsorted(shares, quantiles * shares[-1])]


def dates_in(start: Mapping[str, Any]) -> dict[str, UnknownDate]:
    return {name: node for name, node in start.items() if isinstance(node, UnknownDate)}


def scanned(
    objective: Any,
    params: dict[str, Any],
    name: str,
    time: Int[Array | np.ndarray, " periods"],
    rows: Int[np.ndarray, " rows"],
) -> DateProfile:
    """`objective` is a pytree that takes constrained `params`, with the law's under "dynamics"."""
    ordinals = np.resize(np.asarray(time, float)[rows], rounded_up(len(time)))
    with jax.enable_x64():
        values = np.asarray(_scanned(objective, params, name, ordinals, np.int64(len(rows))))
    return DateProfile(rows, np.nan_to_num(values[: len(rows)], nan=-np.inf, neginf=-np.inf))


@jit
def _scanned(
    objective: Any, params: dict[str, Any], name: str, ordinals: Array, count: Array
) -> Float[Array, " ordinals"]:
    def one(i: Array, values: Array) -> Array:
        own = params["dynamics"] | {name: ordinals[i]}
        return values.at[i].set(objective(params | {"dynamics": own}))

    return jax.lax.fori_loop(0, count, one, 0 * ordinals)
