"""AR(1) errors without a state for each series (Jungbacker, Koopman and van der Wel, 2011).

Let y[t] = z[t] a[t] + e[t], where e[t] = ρ e[t-1] + a shock of variance h[t]. If the series was
last seen d rows ago, its quasi-difference is

    y[t] - ρᵈ y[t-d] = z[t] a[t] - ρᵈ z[t-d] a[t-d] + noise,

and the noise, of variance h[t] + ρ² h[t-1] + ... (d terms), is independent of all earlier errors.
The change of variables has a Jacobian of one. So each series becomes a column for each distance d,
and a column 0 for its first value. A longer gap is one of the `LongGaps`, or else its series keeps
its error as a state, and all its values in column 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor.kalman._long_gaps import LongGaps
from ssfactor.kalman._numerics import reciprocal
from ssfactor.kalman._observations import Observations

SHORT_GAP = 6  # the distance up to which there are columns for every distance, used or not


class Gaps(eqx.Module):
    """Which gaps are bridged by a quasi-difference.

    Attributes:
        distance, previous: Saved fits have these. They are not read.
        carried: The series whose errors are states.
        longest: The longest distance that is bridged, and so the lags that the state holds.
        skipped: The distances below that which have no columns.
        long: The longer gaps of series that are not carried.
    """

    distance: Any
    previous: Any
    carried: Int[Array | np.ndarray, " carried"]
    longest: int = eqx.field(static=True)
    skipped: tuple[int, ...] = eqx.field(static=True, default=())
    long: LongGaps | None = None

    @classmethod
    def up_to(cls, longest: int, kept: Sequence[int] = ()) -> "Gaps":
        """Bridge every gap of at most this distance, except in the `kept` series."""
        return cls(None, None, np.array(kept, int), longest)

    @classmethod
    def of(
        cls, masks: Sequence[Bool[np.ndarray, "periods series"]], n_factors: int, kept: list[int]
    ) -> "Gaps":
        """Bridge the short gaps of all these masks, up to the length that gives fewest states."""
        widest = np.max([distances(seen).max(0) for seen in masks], axis=0)
        widest[kept] = SHORT_GAP + 1
        longest = min(range(1, SHORT_GAP + 1), key=lambda n: n * n_factors + np.sum(widest > n))
        return cls(None, None, np.flatnonzero(widest > longest), longest)

    @property
    def bridged(self) -> list[int]:
        """The distances that have columns, besides 0."""
        return [d for d in range(1, self.longest + 1) if d not in self.skipped]

    def added_states(self, n_loaded: int) -> int:
        """The lags of so many states, and the slots."""
        return self.longest * n_loaded + (0 if self.long is None else self.long.n_slots)

    def covers(self, data: Observations) -> Bool[Array, ""]:
        """Whether lags bridge every gap, but for those of the series that are carried."""
        fresh_starts = ((data.mask > 0) & (self._distance(data) == 0)).sum(0)
        return jnp.all(fresh_starts.at[self.carried].set(0) <= 1)

    def columns(self, data: Observations, persistence: Float[Array, " series"]) -> Observations:
        """The data by distance and series, and then by long gap."""
        values = jnp.asarray(data.values)
        distance = self._distance(data)
        is_used = jnp.asarray(data.mask) > 0
        long = None if self.long is None else self.long.columns(data, persistence)
        if long is not None:
            ends = self.long.after, self.long.series  # type: ignore[union-attr]
            is_used = is_used.at[ends].min(~long.mask.any(0))
        differences = values
        for d in self.bridged:
            lagged = jnp.where(distance == d, _earlier(values, d, 1), 0)
            differences = differences - persistence[None] ** d * lagged
        blocks = np.array([0, *self.bridged], distance.dtype)[None, :, None]
        chosen = is_used[:, None] & (distance[:, None] == blocks)
        observed = chosen.reshape(len(values), -1).astype(values.dtype)
        values = jnp.where(chosen, differences[:, None], 0).reshape(observed.shape)
        if long is not None:
            observed = jnp.hstack([observed, long.mask])
            values = jnp.hstack([values, long.values])
        moments = None if data.moments is None else jnp.stack([observed.sum(0), (values**2).sum(0)])
        return Observations(values, observed, moments)

    def differenced(
        self, values: Float[Array, "*periods series"], persistence: Float[Array, " series"]
    ) -> Float[Array, "*periods columns"]:
        """Intercepts, followed by their quasi-differences at each distance."""
        persistence = persistence.reshape((1,) * (values.ndim - 1) + (-1,))
        parts = [values - persistence**d * _earlier(values, d, 1) for d in self.bridged]
        return jnp.concatenate([values, *parts], axis=-1)

    def design(
        self, loadings: Float[Array, "*periods series loaded"], persistence: Float[Array, " series"]
    ) -> Float[Array, "*periods columns loaded*lags"]:
        """The columns' loadings on the states of their own row, and then on each lag."""
        size = loadings.shape[-1]
        persistence = persistence.reshape((1,) * (loadings.ndim - 2) + (-1, 1))

        def on_lag(part: Array, lag: int) -> Array:
            widths = (lag * size, (self.longest - lag) * size)
            return jnp.pad(part, [(0, 0)] * (part.ndim - 1) + [widths])

        now = on_lag(loadings, 0)
        parts = [now - on_lag(persistence**d * _earlier(loadings, d, 2), d) for d in self.bridged]
        return jnp.concatenate([now, *parts], axis=-2)

    def noise(
        self,
        shocks: Float[Array, "*periods series"],
        first: Float[Array, "*periods series"],
        persistence: Float[Array, " series"],
    ) -> Float[Array, "*periods columns"]:
        """From the variance of each row's shock to the errors, and that of a first error."""
        persistence = persistence.reshape((1,) * (shocks.ndim - 1) + (-1,))
        parts = [jnp.broadcast_to(first.at[..., self.carried].set(0), shocks.shape)]
        total = jnp.zeros_like(shocks)
        for lag in range(self.longest):
            total = total + persistence ** (2 * lag) * _earlier(shocks, lag, 1)
            if lag + 1 not in self.skipped:
                # A carried series has no values in these columns, and its variance may be zero.
                parts.append(total.at[..., self.carried].set(1))
        return jnp.concatenate(parts, axis=-1)

    def _distance(self, data: Observations) -> Int[Array, "periods series"]:
        """From each cell back to the value that it is bridged to; zero where there is none."""
        is_bridged = jnp.ones(data.values.shape[1], bool).at[self.carried].set(False)
        usable = (jnp.asarray(data.mask) > 0) & is_bridged[None]
        distance = jnp.zeros(usable.shape, np.int16)
        for d in reversed(self.bridged):
            distance = jnp.where(jnp.pad(usable, ((d, 0), (0, 0)))[: len(usable)], d, distance)
        return distance


class SerialErrors(NamedTuple):
    """The AR(1) errors that a system of quasi-differences leaves out of its states.

    That system's first columns describe the series themselves, each with the variance that its
    error has when nothing is known of the earlier ones.

    Attributes:
        shocks: The variances of the errors' shocks.
        offset: What was taken from the data before they were differenced.
    """

    gaps: Gaps
    persistence: Float[Array, " series"]
    shocks: Float[Array, "*periods series"]
    offset: Float[Array, "*periods series"]

    def undifferenced(
        self, data: Observations, weights: Float[Array, "periods columns"]
    ) -> Float[Array, "periods series"]:
        """From weights on the columns, the weights on the data that give the same sum."""

        def columns(values: Array) -> Array:
            own = Observations(values, data.mask, None)
            return self.gaps.columns(own, self.persistence).values

        return jax.vjp(columns, jnp.asarray(data.values))[1](weights)[0]


def bridged_errors(
    errors: Float[Array, "periods series"],
    seen: Bool[Array, "periods series"],
    variances: Float[Array, "periods series"],
    persistence: Float[Array, " series"],
    shifts: Float[Array, "periods series"],
) -> Float[Array, "periods series"]:
    """Each AR(1) error given those that were seen: a scalar smoother for every series.

    `shifts` and `variances` are the moments of the first row's errors, and then of their shocks.
    """

    def forward(before: tuple[Array, Array], row: Any) -> Any:
        error, known, shift, shock = row
        mean = persistence * before[0] + shift
        variance = persistence**2 * before[1] + shock
        return (jnp.where(known, error, mean), jnp.where(known, 0, variance)), (mean, variance)

    def backward(later: Array, row: Any) -> tuple[Array, Array]:
        error, known, mean, variance = row
        surprise = (error - mean) * reciprocal(variance, variance > 0)
        score = jnp.where(known, surprise, persistence * later)
        return score, jnp.where(known, error, mean + variance * score)

    zeros = jnp.zeros_like(persistence)
    _, laws = jax.lax.scan(forward, (zeros, zeros), (errors, seen, shifts, variances))
    return jax.lax.scan(backward, zeros, (errors, seen, *laws), reverse=True)[1]


def _earlier(array: Float[Array, "..."], lag: int, rank: int) -> Float[Array, "..."]:
    """An array some rows ago, if it has more than `rank` axes. Its first rows are never read."""
    return jnp.roll(array, lag, axis=0) if array.ndim > rank else array


def distances(seen: Bool[np.ndarray, "periods series"]) -> Int[np.ndarray, "periods series"]:
    """From each seen cell to its series' previous one; zero where there is none."""
    rows = np.arange(len(seen))[:, None]
    last = np.maximum.accumulate(np.where(seen, rows, -1), axis=0)
    before = np.vstack([np.full_like(last[:1], -1), last[:-1]])
    return np.where(seen & (before >= 0), rows - before, 0)
