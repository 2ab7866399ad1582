"""The variances of the adaptive model, each from its own period and the ones before it.

The variables w are the factors, then the targets net of their outliers. With the factors at their
first estimates, a period's errors and their squared sizes in standard deviations are

    e = observed - coefficients @ lags - constants - echo * o + reversal * (1 - decay) * displaced,
    u² = e² / (volatility + the variance of the constant + (aftershock * stock)²),

where each equation's constant is a random walk. A Student t law turns u² into the variance of e.
A target's error beyond its limit is an outlier: it enters o and `displaced`, and not the lags. So
does the share of the error that the aftershock has in its variance.

Aftershocks must not sustain themselves. If they could, a target that stays away from its lags would
keep its errors' variance large, and so keep its values out of the lags for good. So the `stock` is
the size of `displaced`, but at most a `ceiling` that only errors beyond the limit raise, and that
fades. Such errors also raise the volatility, so that the lags catch up with any lasting change.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor.compiling import jit
from ssfactor.kalman import Initial, StateSpace, rounded_up, step
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.frame._robust import lasting_share
from ssfactor.models.frame._sample import padded
from ssfactor.models.frame._volatility import capped_garch
from ssfactor.noise import StudentT, Volatility

Scalar = Float[Array | np.ndarray, ""]
ByVariable = Float[Array | np.ndarray, " variables"]
ByPeriod = Float[np.ndarray, "periods variables"]
_Rows = Float[Any, "*periods variables"]  # JAX's in the loop, and NumPy's after it
Lags = Int[np.ndarray, " lags"]


class Equations(NamedTuple):
    """The VAR. For a factor, `echo` and `reversal` are zero, and `limit` is infinite."""

    coefficients: Float[Array | np.ndarray, "variables lags"]
    trend_variance: ByVariable
    echo: ByVariable  # the share of an outlier that recurs in the next period
    reversal: ByVariable
    limit: ByVariable
    source: Int[Array | np.ndarray, " lags"]  # of each lag, in (the variables, the last lags)
    reach: ByVariable | float = 0.0  # by how much an outlier of size one raises the ceiling


class RecursionState(NamedTuple):
    """What the periods so far pass on. The defaults are for fits saved by release 0.2.0."""

    lags: Float[Array | np.ndarray, " lags"]
    constant: ByVariable
    constant_variance: ByVariable
    outlier: ByVariable
    displaced: ByVariable  # the outliers in the level that are still to be undone, over `reversal`
    volatility: Volatility
    ceiling: ByVariable | float = np.inf
    # A persistent target's lags may be far from its mean, so they are set to its first value.
    unstarted: Bool[Array | np.ndarray, " variables"] | bool = False


class History(NamedTuple):
    """By period and variable. Errors and sizes are NaN where a value is missing."""

    value: _Rows  # net of outliers; the forecast where missing
    error: _Rows
    size: _Rows
    outlier: _Rows  # the part of the error that does not enter the lags
    volatility: _Rows  # the variance that was expected
    shock_variance: _Rows
    outlier_variance: _Rows
    gain: _Rows  # of the trend


def follow(
    equations: Equations, tuning: Tuning, first: RecursionState, observed: ByPeriod
) -> tuple[History, RecursionState]:
    """The path, and each period's memory before it."""
    size = len(equations.limit)
    first = first._replace(
        ceiling=np.full(size, first.ceiling), unstarted=np.full(size, first.unstarted)
    )
    factors = int(np.isinf(equations.limit).sum())
    owner = lag_layout(factors, size - factors, tuning)[0]
    # A system has a row of variances more than its data, so this is the length that it shares.
    rows = padded(observed, rounded_up(len(observed) - 1) + 1, np.nan)
    with jax.enable_x64():
        found = jax.device_get(_follow(equations, tuning, first, rows, owner))
    return jax.tree.map(lambda array: array[: len(observed)], found)


@jit
def _follow(
    equations: Equations, tuning: Tuning, first: RecursionState, observed: ByPeriod, owner: Lags
) -> tuple[History, RecursionState]:
    tails = StudentT(tuning.freedom)
    garch = capped_garch(tuning.response, tuning.reversion, tuning.drift)

    def period(
        before: RecursionState, row: Array
    ) -> tuple[RecursionState, tuple[History, RecursionState]]:
        starts = before.unstarted & ~jnp.isnan(row)
        seen = ~starts & ~jnp.isnan(row)
        mean = jnp.sum(equations.coefficients * before.lags[None], axis=1) + before.constant
        undone = equations.reversal * (1 - tuning.decay) * before.displaced
        echo = equations.echo * before.outlier
        error = jnp.where(seen, row - mean - echo + undone, jnp.nan)
        known = jnp.where(seen, error, 0)

        regular = before.volatility.variance + before.constant_variance
        stock = jnp.minimum(jnp.abs(before.displaced), before.ceiling)
        spread = regular + (tuning.aftershock * stock) ** 2
        squares = error**2 / spread
        noise = (spread - before.constant_variance) * jnp.where(seen, tails.weight(squares), 1)
        trend, total = jax.vmap(_trend_step)(
            step.Belief(before.constant[:, None], before.constant_variance[:, None, None]),
            before.constant + error,
            noise,
            equations.trend_variance,
        )
        gain = before.constant_variance / total
        within = jnp.where(seen, lasting_share(jnp.sqrt(squares), equations.limit), 1)
        share = jnp.maximum(within * regular / spread, gain)

        value = jnp.where(starts, row, mean + share * known)
        lags = jnp.concatenate([value, before.lags])[equations.source]
        outlier = echo + (1 - share) * known
        beyond = (1 - within) * jnp.abs(known)
        after = RecursionState(
            lags=jnp.where(starts[owner], value[owner], lags),
            constant=trend.mean[:, 0],
            constant_variance=trend.cov[:, 0, 0],
            outlier=outlier,
            displaced=tuning.decay * before.displaced + outlier,
            volatility=garch.step(before.volatility, squares * before.volatility.variance),
            ceiling=tuning.decay**0.5 * before.ceiling + equations.reach * beyond,
            unstarted=before.unstarted & ~starts,
        )
        path = History(
            value=value,
            error=error,
            size=jnp.sign(error) * jnp.sqrt(squares),
            outlier=(1 - share) * known,
            volatility=before.volatility.variance,
            shock_variance=jnp.maximum(share * total - before.constant_variance, 0),
            outlier_variance=total - share * total,
            gain=gain,
        )
        return after, (path, before)

    return jax.lax.scan(period, first, jnp.asarray(observed))[1]


def _trend_step(
    belief: step.Belief, value: Scalar, noise: Scalar, trend_variance: Scalar
) -> tuple[step.Belief, Scalar]:
    """One equation's constant as a local level: its next law, and the variance of the error."""
    one = jnp.ones((1, 1))
    system = StateSpace(
        design=one,
        obs_var=noise[None],
        transition=one,
        state_cov=trend_variance * one,
        initial=Initial.known(belief.mean, belief.cov),
    )
    found = step.update(system, belief, value[None])
    return step.predict(system, found.belief), found.variance[0]


def lag_layout(factors: int, targets: int, tuning: Tuning) -> tuple[Lags, Lags, Lags]:
    """For each lag in the state: its variable, its distance from 1, and its `source`.

    The newest factors come first and then the newest targets, as in the variables themselves.
    """
    depths = [tuning.factor_lags] * factors + [tuning.own_lags] * targets
    pairs = [
        (i, lag) for lag in range(max(depths)) for i, depth in enumerate(depths) if lag < depth
    ]
    position = {pair: len(depths) + place for place, pair in enumerate(pairs)}
    source = [position[i, lag - 1] if lag else i for i, lag in pairs]
    variable, lag = np.array(pairs).T
    return variable, lag + 1, np.array(source)
