"""The equations of a VAR in companion form, whose state is its last values and their trends.

With g[j] = z[t-j] - m the gap of a lag from today's trend m, and c(.) a clip at the limits,

    z[t] = m + Σ own[j] c(g[j]) - Σ reversal[j] (g[j] - c(g[j])) + pull × spreads + cross' f + u[t],
    f    = basis' averages(c(g)),
    m   ← m + gain × c(z[t] - m).

A slow series has sums of this period's and earlier values of the faster ones in place of f. A
derived series has no equation but its identity. The companion matrix is never formed.
"""

import dataclasses
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

BySeries = Float[Array, " series"]
ByRow = Float[Array, "rows series"]
Coefficients = Float[Array, "series regressors"]


class State(NamedTuple):
    """The lags come newest first. `believed` is without the outliers that few series shared."""

    values: Float[Array, "depth series"]
    believed: Float[Array, "depth series"] | None
    trend: BySeries


class Calendar(NamedTuple):
    """By row: the series whose periods end in it, and whether it lies after all the data."""

    is_due: Bool[Array | np.ndarray, "*rows series"]
    is_ahead: Bool[Array | np.ndarray, " *rows"]


class Dynamics(eqx.Module):
    """An equation's regressors are its own lags, its spreads, and then the common ones.

    Attributes:
        averages: From the lags to the last period, quarter and year.
        is_regressor: The series that have a value in every row, and so enter other equations.
        limits, own_limits: Of a gap in the other equations, and in its own.
        shares: In `linear` dynamics, what stands in for those two limits.
        reversals: The share of a gap beyond its limit that is undone at each lag, in the
            series marked by `reverses`.
        anchors: The trend after the data, for the series that are `anchored`.
        spreads, pulls: The columns that are spreads, and their weights in each equation.
        slow, sums, slow_basis: The slow series, their weights on this row and on each lag, and
            the map from such sums to their regressors.
        derived, spans, now, before, shifts: A derived value is `now` times this row, plus `before`
            times the row of its span earlier, plus its shift.
    """

    coefficients: Coefficients
    averages: Float[Array, "averages lags"]
    basis: Float[Array, "averages series common"]
    is_regressor: Bool[Array, " series"]
    limits: BySeries
    own_limits: BySeries
    reversals: Float[Array, " lags"]
    reverses: Bool[Array, " series"]
    gains: BySeries
    anchored: Bool[Array, " series"]
    anchors: BySeries
    spreads: Int[Array, " spreads"]
    pulls: Float[Array, "series spreads"]
    slow: Int[Array, " slow"]
    sums: Float[Array, "slow 1+depth"]
    slow_basis: Float[Array, "slow series common"]
    derived: Int[Array, " derived"]
    spans: Int[Array, " derived"]
    now: Float[Array, "derived series"]
    before: Float[Array, "derived series"]
    shifts: Float[Array, " derived"]
    shares: Float[Array, "2 series"] | None = None

    @property
    def lags(self) -> int:
        return self.averages.shape[1]

    @property
    def depth(self) -> int:
        """The lags in the state. A sum for an annual series needs more than the equations do."""
        return self.sums.shape[1] - 1

    @property
    def is_fast(self) -> Bool[Array, " series"]:
        """The series that depend on earlier rows alone."""
        return jnp.ones(len(self.gains), bool).at[self.slow].set(False).at[self.derived].set(False)

    def replace(self, **changes: object) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def linear(self, variances: BySeries) -> Self:
        """The equations of a departure from some path, in proportion to its size.

        A clip becomes its mean slope for shocks of these variances: their chance of staying inside.
        """
        limits = jnp.stack([self.limits, self.own_limits])
        shares = jax.scipy.special.erf(limits / jnp.sqrt(2 * variances)[None])
        return self.replace(shares=shares, anchors=0 * self.anchors, shifts=0 * self.shifts)

    def at_rest(self) -> State:
        trend = jnp.zeros_like(self.gains)
        return State(jnp.zeros((self.depth, len(trend)), trend.dtype), None, trend)

    def with_anchors(self, state: State, row: Calendar) -> State:
        return state._replace(
            trend=jnp.where(self.anchored & row.is_ahead, self.anchors, state.trend)
        )

    def own_gaps(self, state: State) -> Float[Array, "lags series"]:
        return self._winsorized(state.values[: self.lags] - state.trend[None], is_own=True)

    def outlier_reversal(self, state: State) -> BySeries:
        return self.reverses * self.fading(state)

    def fading(self, state: State) -> BySeries:
        """The recent gaps beyond their limits, each by the share that a reversal would undo now."""
        beyond = state.values[: self.lags] - state.trend[None] - self.own_gaps(state)
        return self.reversals @ beyond

    def without_lone_outliers(self, state: State, values: BySeries) -> BySeries:
        """These values, without the reversal of outliers that were not believed."""
        if state.believed is None:
            return values
        return (
            values
            + self.outlier_reversal(state)
            - self.outlier_reversal(state._replace(values=state.believed))
        )

    def aftershocks(self, state: State, expected: BySeries) -> BySeries:
        """A further sd. A reversal is as uncertain as it is large, and so is an extreme nowcast."""
        gaps = expected - state.trend
        extreme = self.reversals[0] * (gaps - self._winsorized(gaps, is_own=True))
        return jnp.where(self.is_regressor, self.fading(state), extreme)

    def averaged(self, state: State) -> Float[Array, "averages series"]:
        gaps = self._winsorized(state.values[: self.lags] - state.trend[None])
        return self.averages @ gaps * self.is_regressor[None]

    def error_correction(self, averaged: Float[Array, "averages series"]) -> BySeries:
        return self.pulls @ averaged[0, self.spreads]

    def summed(self, state: State, now: BySeries) -> Float[Array, "slow series"]:
        lags = state.values if state.believed is None else state.believed
        gaps = jnp.vstack([now, lags]) - state.trend[None]
        return (self.sums @ gaps) * self.is_fast[None]

    def regressors(self, state: State, now: BySeries) -> Coefficients:
        averaged = self.averaged(state)
        common = jnp.tile(jnp.tensordot(averaged, self.basis, 2), (len(now), 1))
        common = common.at[self.slow].set(self._of_slow(state, now))
        return jnp.hstack(
            [self.own_gaps(state).T, self.error_correction(averaged)[:, None], common]
        )

    def expected(self, state: State) -> BySeries:
        """From the earlier rows alone. `with_faster` and `with_derived` complete it."""
        own, pull, cross = jnp.split(self.coefficients, [self.lags, self.lags + 1], axis=1)
        averaged = self.averaged(state)
        return (
            state.trend
            + jnp.sum(own.T * self.own_gaps(state), axis=0)
            - self.outlier_reversal(state)
            + pull[:, 0] * self.error_correction(averaged)
            + self.is_fast * (cross @ jnp.tensordot(averaged, self.basis, 2))
        )

    def with_faster(self, values: BySeries, state: State, now: BySeries) -> BySeries:
        """Add to the slow series what follows from the faster ones' values `now`."""
        if not len(self.slow):
            return values
        cross = self.coefficients[self.slow, self.lags + 1 :]
        return values.at[self.slow].add(jnp.sum(cross * self._of_slow(state, now), axis=1))

    def with_derived(self, values: BySeries, state: State, now: BySeries) -> BySeries:
        if not len(self.derived):
            return values
        earlier = jnp.sum(self.before * state.values[self.spans - 1], axis=1)
        return values.at[self.derived].set(self.now @ now + earlier + self.shifts)

    def next_state(
        self, state: State, row: Calendar, values: BySeries, believed: BySeries
    ) -> State:
        def pushed(newest: BySeries, lags: Array) -> Array:
            return jnp.vstack([newest, lags[:-1]])

        step = self.gains * row.is_due * self._winsorized(values - state.trend, is_own=True)
        kept = None if state.believed is None else pushed(believed, state.believed)
        return State(pushed(values, state.values), kept, state.trend + step)

    def responses(self, shocks: ByRow, calendar: Calendar, first: State | None = None) -> ByRow:
        """The values that some shocks lead to: from a state, or in `linear` dynamics from rest."""

        def step(state: State, inputs: tuple[BySeries, Calendar]) -> tuple[State, BySeries]:
            own, row = inputs
            state = self.with_anchors(state, row)
            values = self.expected(state) + own
            believed = self.without_lone_outliers(state, values)
            values = self.with_faster(values, state, believed)
            values = (
                self.with_derived(values, state, values).at[self.derived].add(own[self.derived])
            )
            return self.next_state(state, row, values, believed), values

        return jax.lax.scan(step, first or self.at_rest(), (shocks, calendar))[1]

    def residuals(self, values: ByRow, calendar: Calendar) -> ByRow:
        """The inverse of `responses`. A derived series' residual is its identity's error."""

        def step(state: State, inputs: tuple[BySeries, Calendar]) -> tuple[State, BySeries]:
            now, row = inputs
            state = self.with_anchors(state, row)
            expected = self.with_faster(self.expected(state), state, now)
            expected = self.with_derived(expected, state, now)
            return self.next_state(state, row, now, now), now - expected

        return jax.lax.scan(step, self.at_rest(), (values, calendar))[1]

    def _winsorized(self, gaps: Float[Array, "*rows series"], is_own: bool = False) -> Array:
        if self.shares is None:
            return clipped(gaps, self.own_limits if is_own else self.limits)
        return gaps * jnp.broadcast_to(self.shares[int(is_own)], gaps.shape)

    def _of_slow(self, state: State, now: BySeries) -> Float[Array, "slow common"]:
        return jnp.einsum("sn,snk->sk", self.summed(state, now), self.slow_basis)


def clipped(gaps: Float[Array, "*rows series"], limits: BySeries) -> Array:
    limits = jnp.broadcast_to(limits, gaps.shape)
    return jnp.clip(gaps, -limits, limits)
