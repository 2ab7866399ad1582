"""AR(1) errors without a state for each series (Jungbacker, Koopman and van der Wel, 2011).

If a series was last seen d rows ago, y[t] - ρᵈ y[t-d] loads on the factors of those two rows, and
its error is independent of all earlier ones. So each series becomes a column for each distance d,
and a column 0 for its first value. Only a series with a longer gap keeps its error as a state.
"""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor.kalman import Observations

_LONGEST_BRIDGE = 6  # periods


class Gaps(eqx.Module):
    """Which gaps are bridged. The first two fields are in saved fits, and are not read."""

    distance: Any
    previous: Any
    carried: Int[Array | np.ndarray, " carried"]  # the series whose errors are states
    longest: int = eqx.field(static=True)

    @classmethod
    def of(
        cls, masks: Sequence[Bool[np.ndarray, "periods series"]], n_factors: int, kept: list[int]
    ) -> "Gaps":
        """Bridge the gaps of all these masks, up to the length that gives the fewest states."""
        widest = np.max([_distances(seen, np).max(0) for seen in masks], axis=0)
        widest[kept] = _LONGEST_BRIDGE + 1
        longest = min(
            range(1, _LONGEST_BRIDGE + 1), key=lambda n: n * n_factors + np.sum(widest > n)
        )
        return cls(None, None, np.flatnonzero(widest > longest), longest)

    def columns(self, data: Observations, persistence: Float[Array, " series"]) -> Observations:
        """The data by distance and series."""
        seen, values = jnp.asarray(data.mask) > 0, jnp.asarray(data.values)
        distance = _distances(seen, jnp).at[:, self.carried].set(0)
        masks = [seen & (distance == d) for d in range(self.longest + 1)]
        parts = [values] + [
            values - persistence[None] ** d * jnp.roll(values, d, axis=0)
            for d in range(1, self.longest + 1)
        ]
        observed = jnp.hstack(masks).astype(values.dtype)
        values = jnp.hstack(parts) * observed
        moments = None if data.moments is None else jnp.stack([observed.sum(0), (values**2).sum(0)])
        return Observations(values, observed, moments)

    def design(
        self, loadings: Float[Array, "series factors"], persistence: Float[Array, " series"]
    ) -> Float[Array, "columns factors*lags"]:
        now = np.eye(self.longest + 1, dtype=loadings.dtype)
        return jnp.vstack(
            [
                jnp.kron(now[:1], loadings)
                - (d > 0) * jnp.kron(now[d : d + 1], persistence[:, None] ** d * loadings)
                for d in range(self.longest + 1)
            ]
        )

    def noise(
        self, shocks: Float[Array, "*periods series"], first: Array, persistence: Array
    ) -> Float[Array, "*periods columns"]:
        """From the variance of each row's shock to the errors, and that of a first error."""
        parts, total = [jnp.broadcast_to(first.at[self.carried].set(0), shocks.shape)], 0 * shocks
        for d in range(self.longest):
            earlier = shocks if shocks.ndim == 1 else jnp.roll(shocks, d, axis=0)
            total = total + persistence ** (2 * d) * earlier
            # A carried series has no values in these columns, and its variance may be zero.
            parts.append(total.at[..., self.carried].set(1))
        return jnp.concatenate(parts, axis=-1)


def _distances(seen: Any, xp: Any) -> Any:
    """From each seen cell to its series' previous one; zero where there is none."""
    rows = xp.arange(len(seen))[:, None]
    marked = xp.where(seen, rows, -1)
    last = np.maximum.accumulate(marked, axis=0) if xp is np else jax.lax.cummax(marked, axis=0)
    before = xp.vstack([xp.full_like(last[:1], -1), last[:-1]])
    return xp.where(seen & (before >= 0), rows - before, 0)


def expected_errors(
    errors: Float[Array, "periods series"],
    seen: Bool[Array, "periods series"],
    shocks: Float[Array, "*periods series"],
    first: Float[Array, " series"],
    persistence: Float[Array, " series"],
) -> Float[Array, "periods series"]:
    """Each error given those that were seen: a scalar smoother for every series."""

    def forward(law: Any, row: Any) -> Any:
        (mean, variance), (error, known, shock) = law, row
        after = jnp.where(known, error, mean), jnp.where(known, 0, variance)
        return (persistence * after[0], persistence**2 * after[1] + shock), law

    def backward(later: Array, row: Any) -> tuple[Array, Array]:
        error, known, mean, variance = row
        score = jnp.where(known, (error - mean) / variance, persistence * later)
        return score, mean + variance * score

    following = jnp.roll(jnp.broadcast_to(shocks, errors.shape), -1, axis=0)
    _, laws = jax.lax.scan(forward, (jnp.zeros_like(first), first), (errors, seen, following))
    return jax.lax.scan(backward, jnp.zeros_like(first), (errors, seen, *laws), reverse=True)[1]
