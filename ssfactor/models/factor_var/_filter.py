"""One pass through the data, which fills each gap and follows the trends and the variances.

A missing value gets its expectation, given the earlier rows and the other shocks of its own row.
So blank rows at the end hold a forecast. The joint law improves on the recent fills.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.models.factor_var._constants import Constants
from ssfactor.models.factor_var._dynamics import ByRow, BySeries, Calendar, Dynamics, State
from ssfactor.noise._garch import Volatility

_USUAL_SIZE = 1.1503  # the upper quartile of a standard normal variable's size


class Shocks(NamedTuple):
    """The law of the shocks, and where the filter starts.

    Attributes:
        variances: Over the whole sample, outliers apart.
        inflation: Of a squared residual, for the degrees of freedom that its equation has used.
        precision: The inverse of `correlation`.
    """

    variances: BySeries
    inflation: BySeries
    correlation: Float[Array, "series series"]
    precision: Float[Array, "series series"]
    first_values: BySeries
    first_trend: BySeries


class Filtered(NamedTuple):
    """By row. The trend and the variances are those from before the row's own values.

    Attributes:
        aftershocks: What recent outliers add to the variance of a forecast.
        errors: NaN where a value is missing.
        shocks: The errors without any outliers, and the expected shocks of missing values.
        scale: By how much a row's errors exceed their sds; at least one.
    """

    values: ByRow
    believed: ByRow
    trend: ByRow
    volatility: Volatility
    aftershocks: ByRow
    errors: ByRow
    shocks: ByRow
    scale: Float[Array, " rows"]

    def state(self, row: Int[Array, ""] | int, depth: int) -> State:
        """Before the first row, the lags repeat it."""
        lags = jnp.maximum(row - 1 - np.arange(depth), 0)
        return State(self.values[lags], self.believed[lags], self.trend[row])


@jit
def filtered(
    dynamics: Dynamics, law: Shocks, constants: Constants, data: ByRow, calendar: Calendar
) -> Filtered:
    is_fast = dynamics.is_fast

    def step(
        carry: tuple[State, Volatility], inputs: tuple[BySeries, Calendar]
    ) -> tuple[tuple[State, Volatility], Filtered]:
        state, volatility = carry
        observed, row = inputs
        state = dynamics.with_anchors(state, row)
        is_seen = ~jnp.isnan(observed)
        sd = jnp.sqrt(volatility.variance)
        expected = dynamics.expected(state)

        sizes = jnp.where(is_seen & is_fast, (observed - expected) / sd, jnp.nan)
        scale = _common_scale(sizes)
        limit = constants.limit * scale
        shocks = sd * _conditional_shocks(jnp.clip(sizes, -limit, limit), is_fast, law.precision)
        believed = dynamics.without_lone_outliers(state, expected) + shocks

        expected = dynamics.with_faster(expected, state, believed)
        values = jnp.where(is_seen, observed, expected + shocks)
        expected = dynamics.with_derived(expected, state, values)
        values = jnp.where(is_seen, observed, expected + shocks)
        errors = observed - expected
        others = jnp.clip(values - expected, -limit * sd, limit * sd)
        others = others.at[dynamics.derived].set((values - expected)[dynamics.derived])

        squares = law.inflation * errors**2 + constants.least * law.variances
        after = dynamics.next_state(state, row, values, believed)
        shocks = jnp.where(is_fast, shocks, others)
        more = dynamics.aftershocks(state, expected) ** 2
        found = Filtered(values, believed, state.trend, volatility, more, errors, shocks, scale)
        return (after, constants.volatility.step(volatility, squares)), found

    lags = jnp.tile(law.first_values, (dynamics.depth, 1))
    first = State(lags, lags, law.first_trend), Volatility(law.variances, law.variances)
    return jax.lax.scan(step, first, (data, calendar))[1]


def _common_scale(sizes: BySeries) -> Float[Array, ""]:
    """That of a shock which a quarter of the series share. None can vouch for itself alone."""
    sizes = jnp.append(jnp.abs(sizes), jnp.full(2, _USUAL_SIZE, sizes.dtype))
    return jnp.maximum(jnp.nanquantile(sizes, 0.75, method="lower") / _USUAL_SIZE, 1)


def _conditional_shocks(
    sizes: BySeries, is_fast: Bool[Array, " series"], precision: Float[Array, "series series"]
) -> BySeries:
    """With Q the precision, the missing entries m have the mean -Q[m, m]⁻¹ Q[m, seen] sizes."""
    is_missing = jnp.isnan(sizes) & is_fast
    known = jnp.nan_to_num(sizes)

    def solved() -> BySeries:
        block = jnp.where(jnp.outer(is_missing, is_missing), precision, jnp.eye(len(sizes)))
        pull = is_missing * (precision @ known)
        return known - kalman.solve(block, pull[:, None])[:, 0]

    return jax.lax.cond(is_missing.any() & known.any(), solved, lambda: known)
