"""The variances of the adaptive model, each from its own period and the ones before it.

The variables w are the factors, then the targets net of their outliers. With the factors at their
first estimates, a period's errors and their squared sizes in standard deviations are

    e = observed - coefficients @ lags - constants - echo * o + reversal * (1 - decay) * displaced,
    u² = e² / (volatility + the variance of the constant + (aftershock * displaced)²),

where each equation's constant is a random walk. A Student t law turns u² into the variance of e.
A target's error beyond its limit is an outlier: it enters o and `displaced`, and not the lags. So
does the share of the error that the aftershock has in its variance.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ssfactor.compiling import jit
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.frame._robust import lasting_share, student_variance
from ssfactor.models.frame._volatility import Volatility

ByVariable = Float[Array | np.ndarray, " variables"]
ByPeriod = Float[np.ndarray, "periods variables"]
Lags = Int[np.ndarray, " lags"]


class Equations(NamedTuple):
    """The VAR. For a factor, `echo` and `reversal` are zero, and `limit` is infinite."""

    coefficients: Float[Array | np.ndarray, "variables lags"]
    trend_variance: ByVariable
    echo: ByVariable  # the share of an outlier that recurs in the next period
    reversal: ByVariable
    limit: ByVariable
    source: Int[Array | np.ndarray, " lags"]  # of each lag, in (the variables, the last lags)


class Memory(NamedTuple):
    """What the periods so far pass on."""

    lags: Float[Array | np.ndarray, " lags"]
    constant: ByVariable
    constant_variance: ByVariable
    outlier: ByVariable
    displaced: ByVariable  # the outliers in the level that are still to be undone, over `reversal`
    volatility: Volatility


class Path(NamedTuple):
    """By period and variable. Errors and sizes are NaN where a value is missing."""

    value: ByPeriod  # net of outliers; the forecast where missing
    error: ByPeriod
    size: ByPeriod
    outlier: ByPeriod  # the part of the error that does not enter the lags
    volatility: ByPeriod  # the variance that was expected
    shock_variance: ByPeriod
    outlier_variance: ByPeriod
    gain: ByPeriod  # of the trend


def follow(
    equations: Equations, tuning: Tuning, first: Memory, observed: ByPeriod
) -> tuple[Path, Memory]:
    """The path, and each period's memory before it."""
    with jax.enable_x64():
        return jax.device_get(_follow(equations, tuning, first, observed))


@jit
def _follow(
    equations: Equations, tuning: Tuning, first: Memory, observed: ByPeriod
) -> tuple[Path, Memory]:
    def period(before: Memory, row: Array) -> tuple[Memory, tuple[Path, Memory]]:
        mean = jnp.sum(equations.coefficients * before.lags[None], axis=1) + before.constant
        undone = equations.reversal * (1 - tuning.decay) * before.displaced
        echo = equations.echo * before.outlier
        error, volatility = row - mean - echo + undone, before.volatility.variance
        regular, seen = volatility + before.constant_variance, ~jnp.isnan(row)
        spread = regular + (tuning.aftershock * before.displaced) ** 2
        squares, known = error**2 / spread, jnp.where(seen, error, 0)
        weight = jnp.where(seen, student_variance(squares, tuning.freedom), 1)
        total = before.constant_variance + (spread - before.constant_variance) * weight
        share = jnp.where(seen, lasting_share(jnp.sqrt(squares), jnp.asarray(equations.limit)), 1)
        share = jnp.maximum(share * regular / spread, before.constant_variance / total)
        gain, value = before.constant_variance / total, mean + share * known
        shock = jnp.maximum(share * total - before.constant_variance, 0)
        outlier = echo + (1 - share) * known
        after = Memory(
            jnp.concatenate([value, before.lags])[equations.source],
            before.constant + gain * known,
            before.constant_variance * (1 - gain * seen) + equations.trend_variance,
            outlier,
            tuning.decay * before.displaced + outlier,
            before.volatility.after(squares, tuning.response, tuning.reversion, tuning.drift),
        )
        size = jnp.sign(error) * jnp.sqrt(squares)
        path: Any = (
            value,
            error,
            size,
            (1 - share) * known,
            volatility,
            shock,
            total - share * total,
            gain,
        )
        return after, (Path(*path), before)

    return jax.lax.scan(period, first, jnp.asarray(observed))[1]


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
