"""Shocks that an ordering of the series identifies, and the responses to them."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.models.factor_var._dynamics import ByRow, Calendar
from ssfactor.models.factor_var._estimate import Estimate, correlation_of, standardised
from ssfactor.models.factor_var._law import coefficient_errors
from ssfactor.models.factor_var._sample import VARSample

OTHERS = "..."  # in an ordering, all the series that it does not name


class Ordering:
    """No shock moves an earlier series within its own period (Sims, 1980).

    Attributes:
        order: The columns, slow before fast.
    """

    def __init__(
        self, sample: VARSample, entries: Sequence[str], groups: Mapping[str, str]
    ) -> None:
        self._sample = sample
        self._groups = groups
        alone = set(entries) & set(sample.series)
        listed = {
            entry: [x for x in self._members(entry) if x == entry or x not in alone]
            for entry in entries
            if entry != OTHERS
        }
        self._named = {name for names in listed.values() for name in names}
        listed[OTHERS] = [name for name in sample.columns if name not in self._named]
        names = [name for entry in dict.fromkeys([*entries, OTHERS]) for name in listed[entry]]
        self.order = np.array([sample.columns.index(name) for name in names])

    def shocks(self, entries: Sequence[str]) -> list[str]:
        """The series whose shocks these names of series and groups stand for."""
        derived = {one.series: one for one in self._sample.identities}
        names = []
        for entry in entries:
            if entry in derived:
                raise InputError(f"{entry!r} has no shock: it is {derived[entry].formula}.")
            names += [name for name in self._members(entry) if name not in derived]
        if not names:
            raise InputError("Name at least one shock.")
        if unplaced := [name for name in names if name not in self._named]:
            raise InputError(
                f"The shock of {listing(map(repr, unplaced), 4)} needs a place in the `ordering`: "
                "put it after the series or groups that do not respond to it within the period."
            )
        return list(dict.fromkeys(names))

    def impacts(self, correlation: Any, names: list[str]) -> dict[str, np.ndarray]:
        """Columns of the correlation's Cholesky factor in this order."""
        root = np.empty_like(correlation)
        cells = np.ix_(self.order, self.order)
        root[cells] = np.linalg.cholesky(correlation[cells])
        return {name: root[:, self._sample.series.index(name)] for name in names}

    def _members(self, entry: str) -> list[str]:
        members = [name for name in self._sample.series if self._groups.get(name) == entry]
        if members and entry not in self._sample.series:
            return members
        if entry not in self._sample.series and self._groups:
            known = listing(map(repr, sorted(set(self._groups.values()))), 12)
            raise InputError(f"{entry!r} is no series, and no group of them. The groups: {known}.")
        return self._sample.panel.resolve(entry)


@jit
def responses(
    found: Estimate,
    errors: ByRow,
    blocks: Int[Array, " columns"],
    sd: Float[Array, " columns"],
    order: Int[Array, " columns"],
    shocks: Int[Array, " shocks"],
    calendar: Calendar,
    seed: Int[np.ndarray, ""],
    draws: int,
) -> Float[Array, "1+draws shocks steps columns"]:
    """At the estimates, and then for draws of the coefficients and of the correlation.

    The latter come from a Bayesian bootstrap of the periods' errors (Rubin, 1981).
    """
    of_coefficients, of_periods = jax.random.split(jax.random.key(seed))
    sizes = standardised(found.constants, errors)
    linear = found.dynamics.linear(found.shocks.variances)
    places = jnp.argsort(order)

    def one(inputs: tuple[Int[Array, ""], Array]) -> Any:
        draw, moves = inputs
        is_drawn = draw > 0
        weights = jax.random.exponential(jax.random.fold_in(of_periods, draw), (len(sizes), 1))
        drawn = correlation_of(sizes, blocks, weights)
        correlation = jnp.where(is_drawn, drawn, found.shocks.correlation)
        root = kalman.cholesky(correlation[order][:, order])[places][:, places[shocks]]
        dynamics = linear.replace(coefficients=linear.coefficients + moves)
        first = jnp.zeros((len(shocks), *calendar.is_due.shape)).at[:, 0].set(sd[None] * root.T)
        return jax.vmap(dynamics.responses, (0, None))(first, calendar)

    moves = coefficient_errors(found.roots, of_coefficients, draws)
    return jax.lax.map(one, (jnp.arange(1 + draws), jnp.pad(moves, ((1, 0), (0, 0), (0, 0)))))
