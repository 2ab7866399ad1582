"""Quasi-differences across long gaps, without a lag of the states for each row of them.

If a series is seen in row s and next in row t = s + d, all that y[t] - ρᵈ y[s] needs of the past is
one number, its signal z[s] a[s]. A state called a slot takes that number after row s and holds it
through row t. It is then free for another gap, so there are only as many slots as gaps that are
open at once. Each gap is a column of the data, with one value, in row t.

Series of any units share a slot, so it holds ρᵈ z[s] a[s] in units of that column's noise.
"""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor.kalman._observations import Observations

ByGap = Int[Array | np.ndarray, " gaps"]

# Sizes are rounded up to multiples of these, so that similar samples share a compiled program.
_GAPS = 16
_SLOTS = 2


class LongGaps(eqx.Module):
    """For each gap: its series, the rows on either side, and its slot.

    Those that only fill up the shape begin and end in row 0.
    """

    series: ByGap
    before: ByGap
    after: ByGap
    slot: ByGap
    n_slots: int = eqx.field(static=True)
    reach: int = eqx.field(static=True)  # a power of two, above every distance

    @classmethod
    def of(cls, series: np.ndarray, before: np.ndarray, after: np.ndarray) -> Self:
        """Give each gap the first slot that is free when it opens."""
        slot = np.zeros(len(series), int)
        free_from = np.zeros(most_at_once(before, after), int)
        for gap in np.argsort(before):
            slot[gap] = np.argmax(free_from <= before[gap])
            free_from[slot[gap]] = after[gap]
        arrays: Any = (np.pad(x, (0, -len(series) % _GAPS)) for x in (series, before, after, slot))
        n_slots = len(free_from) + -len(free_from) % _SLOTS
        reach = 2 ** int(np.max(after - before)).bit_length()
        return cls(*arrays, n_slots=n_slots, reach=reach)  # type: ignore[misc]

    def columns(self, data: Observations, persistence: Float[Array, " series"]) -> Observations:
        """A column for each gap. It is empty unless these data have just that gap."""
        seen = data.mask[:, self.series] > 0
        rows = jnp.arange(data.n_periods)[:, None]
        is_open = (self.before[None] < rows) & (rows < self.after[None])
        ends = (data.mask[self.before, self.series] > 0) & (data.mask[self.after, self.series] > 0)
        occurs = ends & (self.before < self.after) & ~(seen & is_open).any(0)
        observed = ((rows == self.after[None]) & occurs[None]).astype(data.values.dtype)
        return Observations(
            observed * self.differenced(data.values, persistence)[None], observed, None
        )

    def differenced(
        self, values: Float[Array, "*periods series"], persistence: Float[Array, " series"]
    ) -> Float[Array, " gaps"]:
        """The quasi-differences of data or intercepts."""
        earlier = self._in_rows(values, self.before, 1)
        return self._in_rows(values, self.after, 1) - self._decay(persistence) * earlier

    def design(
        self,
        loadings: Float[Array, "*periods series loaded"],
        noise: Float[Array, " gaps"],
        lags: int,
    ) -> Float[Array, "gaps loaded*lags+slots"]:
        """The columns' loadings on the states of their own row, on their lags, and on the slots."""
        now = self._in_rows(loadings, self.after, 2)
        held = -_unit(noise)[:, None] * self._in_slot
        return jnp.hstack([jnp.pad(now, ((0, 0), (0, lags * now.shape[1]))), held])

    def noise(
        self, shocks: Float[Array, "*periods series"], persistence: Float[Array, " series"]
    ) -> Float[Array, " gaps"]:
        """h[t] + ρ² h[t-1] + ..., with a term for each row after s."""
        lags = np.arange(self.reach)[:, None]
        variances = self._in_rows(shocks, jnp.maximum(self.after[None] - lags, 0), 1)
        terms = self._powers(persistence) ** 2 * jnp.atleast_2d(variances)
        total = jnp.where(lags < (self.after - self.before)[None], terms, 0).sum(0)
        return jnp.where(self.before < self.after, total, 1)

    def transition(
        self,
        loadings: Float[Array, "*periods series loaded"],
        persistence: Float[Array, " series"],
        noise: Float[Array, " gaps"],
        periods: int,
    ) -> tuple[Float[Array, "periods slots loaded"], Float[Array, "periods slots"]]:
        """What each slot takes from the loaded states, and one where it keeps its value."""
        weights = jnp.where(self.before < self.after, self._decay(persistence) / _unit(noise), 0)
        signals = weights[:, None] * self._in_rows(loadings, self.before, 2)
        taken = jnp.zeros((periods, self.n_slots, signals.shape[1]), signals.dtype)
        rows = jnp.arange(periods)[:, None]
        is_open = (self.before[None] < rows) & (rows < self.after[None])
        keeps = is_open.astype(signals.dtype) @ self._in_slot.astype(signals.dtype)
        return taken.at[self.before, self.slot].add(signals), keeps

    @property
    def _in_slot(self) -> Bool[Array, "gaps slots"]:
        return self.slot[:, None] == jnp.arange(self.n_slots)[None]

    def _in_rows(self, array: Array, rows: Int[Array | np.ndarray, "... gaps"], rank: int) -> Array:
        """Each gap's entry of an array by series, which varies if it has more than `rank` axes."""
        if array.ndim == rank:
            return array[self.series]
        return array[rows, jnp.broadcast_to(self.series, rows.shape)]

    def _decay(self, persistence: Float[Array, " series"]) -> Float[Array, " gaps"]:
        """ρᵈ."""
        return self._powers(persistence)[self.after - self.before, np.arange(len(self.series))]

    def _powers(self, persistence: Float[Array, " series"]) -> Float[Array, "reach gaps"]:
        """1, ρ, ρ², ..., as products, whose derivatives are finite at zero too."""
        own = persistence[self.series][None]
        powers = jnp.ones_like(own)
        while len(powers) < self.reach:
            powers = jnp.vstack([powers, powers * own ** len(powers)])
        return powers


def _unit(noise: Float[Array, " gaps"]) -> Float[Array, " gaps"]:
    """Any will do, so it has no derivative."""
    return jnp.sqrt(jax.lax.stop_gradient(jnp.where(noise > 0, noise, 1)))


def most_at_once(before: np.ndarray, after: np.ndarray) -> int:
    """The slots that these gaps need."""
    rows = int(after.max(initial=0)) + 1
    changes = np.bincount(before, minlength=rows) - np.bincount(after, minlength=rows)
    return int(changes.cumsum().max())
