"""The variances of the adaptive dynamic factor model, each from its own row and those before it.

    y[t] = trend + loadings @ f[t] + e[t],     f[t] = g[t] + o[t],     g follows the VAR.

The shocks of g and o have the covariances a[t] Q and b[t] Q, and that of e[t, i] has the variance
c[t] w[t, i] σ²[i]. In each row, EM steps find the factors together with the scales m = a + b, c and
w that Student t laws give their shocks. What many series share then raises m or c, and is believed;
what one series shows alone raises its w, and is doubted. A shock beyond a limit goes to o, which
does not last. The variances that m and c are expected to have follow GARCH laws.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.data import fingerprint
from ssfactor.estimation import VAR
from ssfactor.models.dynamic_factor._bridges import chosen_bridges
from ssfactor.models.frame import _var
from ssfactor.models.frame._robust import lasting_share, student_variance
from ssfactor.models.frame._sample import Sample, padded
from ssfactor.models.frame._volatility import Volatility

ByPeriod = Float[Array | np.ndarray, " periods"]
ByCell = Float[Array | np.ndarray, "periods series"]

_STEPS = 12  # of EM in each row
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


class Adaptation(NamedTuple):
    """The constants. Rates are for one row, and a fit keeps those that it used."""

    freedom: float = 5.0  # of the Student t laws
    scale_freedom: float = 10.0  # the series' worth of belief in the expected c
    limit: float = 3.0  # in usual sds, of a shock that lasts in full, and of a slow series' error
    response: float = 0.2  # these three are those of `Volatility.after`
    reversion: float = 0.1
    drift: float = 0.01
    gain: float = 0.01  # of the running mean that is a series' trend
    trend: float = 0.02  # for a slow series: the sd of its trend's shocks over that of its errors'
    first_trend: float = 0.1  # and the variance of its first trend
    bridged: float = 4.0  # the largest w of an error that enters a slow series in full


class Scales(NamedTuple):
    lasting: ByPeriod  # a
    passing: ByPeriod  # b
    common: ByPeriod  # c
    errors: ByCell  # c w
    trend: ByCell  # zero for a slow series, whose trend is a state
    sizes: ByCell  # of the errors' shocks in sds, given c; NaN where missing


class FactorWeighting(NamedTuple):
    """How any data are turned into variances: the recursion at parameters that stay fixed."""

    loadings: Float[np.ndarray, "series factors"]
    variances: Float[np.ndarray, " series"]
    persistence: Float[np.ndarray, " series"]
    var: VAR
    constants: Adaptation = Adaptation()
    bridges: Float[Array | np.ndarray, "slow series"] | None = None

    def scales(self, sample: Sample, count: int) -> Scales:
        known, key = _FOUND.setdefault(sample, {}), (fingerprint(self), kalman.rounded_up(count))
        if key not in known:
            known.clear()
            known[key] = self._scales(sample, kalman.rounded_up(count))
        return Scales(*(part[:count] for part in known[key]))

    def chosen_bridges(self, sample: Sample) -> Float[np.ndarray, "slow series"]:
        """Starting values, which are zero but for the few that the data ask for."""
        values, found, factors, errors = self._followed(sample, len(sample.values))
        rows = []
        for column, summing in _sums(sample, len(values)):
            seen, sds = ~np.isnan(values[:, column]), np.sqrt(summing**2 @ found.common)
            weighted = summing[seen] / sds[seen, None]
            given = weighted @ np.column_stack([factors, np.ones(len(values))])
            rows.append(chosen_bridges(values[seen, column] / sds[seen], given, weighted @ errors))
        return np.reshape(rows, (-1, len(self.loadings)))

    def _followed(self, sample: Sample, count: int) -> tuple[ByCell, Scales, Any, ByCell]:
        """The values, and what the fast series give: the scales, factors and trusted errors."""
        values = padded(sample.values, kalman.rounded_up(count), np.nan)
        fast = np.where(sample.is_summed, np.nan, values)
        with jax.enable_x64():
            run = _follow(self._replace(bridges=None), fast)
            found, factors, errors = jax.tree.map(np.array, run)
        errors *= np.minimum(self.constants.bridged * found.common[:, None] / found.errors, 1)
        # With these at one, an error has its stationary variance where its series begins.
        found.errors[np.cumsum(np.roll(~np.isnan(fast), 1, axis=0), axis=0) == 0] = 1
        return values, found, factors, errors

    def _scales(self, sample: Sample, count: int) -> Scales:
        values, found, factors, errors = self._followed(sample, count)
        for position, (column, summing) in enumerate(_sums(sample, len(values))):
            bridged = 0 if self.bridges is None else errors @ self.bridges[position]
            gaps = values[:, column] - summing @ (factors @ self.loadings[column] + bridged)
            spread = self.variances[column] / (1 - self.persistence[column] ** 2)
            found.sizes[:, column] = sizes = gaps / np.sqrt(summing**2 @ found.common * spread)
            doubt = np.fmax((sizes / self.constants.limit) ** 2, 1)
            own = [np.roll(doubt, -row) for row in range(sample.panel.spans.iloc[column])]
            found.errors[:, column] = found.common * np.max(own, axis=0)
        return found


def _sums(sample: Sample, count: int) -> Iterator[tuple[int, Float[np.ndarray, "count count"]]]:
    """Each slow series' column, and the matrix that sums rows as it does."""
    if (slow := sample.aggregation) is not None:
        for column, weights in zip(slow.series, slow.weights, strict=True):
            yield column, scipy.linalg.convolution_matrix(weights, count)[:count]


# A fit asks for the same scales to climb, to describe itself and for each forecast.
_FOUND: WeakKeyDictionary[Sample, dict[Any, Scales]] = WeakKeyDictionary()


class _Memory(NamedTuple):
    mean: Float[Array, " states"]  # of g and its lags
    cov: Float[Array, "states states"]
    error: Float[Array, " series"]
    error_variance: Float[Array, " series"]  # zero if the series was seen
    trend: Float[Array, " series"]
    volatility: Volatility  # of the factors' shocks, and of the errors'


@jit
def _follow(model: FactorWeighting, values: Array) -> tuple[Scales, Array, Array]:
    loadings, variances, persistence, var, constants, _ = model
    (transition, shock_cov), count = _var.companion(var), loadings.shape[1]

    def row(before: _Memory, observed: Array) -> tuple[_Memory, Any]:
        seen, net = ~jnp.isnan(observed), jnp.nan_to_num(observed - before.trend)
        mean, cov = transition @ before.mean, transition @ before.cov @ transition.T
        error, unknown = persistence * before.error, persistence**2 * before.error_variance
        surprise = jnp.where(seen, net - error - loadings @ mean[:count], 0)
        usual, calm = before.volatility.variance

        def improve(_: Any, state: Any) -> Any:
            size, common, weights, *_ = state
            prior = cov[:count, :count] + size * var.cov
            precision = seen / (unknown + variances * common * weights)
            information = loadings.T @ (loadings * precision[:, None])
            shrink = kalman.inverse(jnp.eye(count) + information @ prior)
            # The smoother's r and N, which need no inverse of a covariance.
            score, curvature = shrink @ (loadings.T @ (precision * surprise)), shrink @ information
            shock = count * size + size**2 * jnp.sum(
                var.cov * (jnp.outer(score, score) - curvature)
            )
            left = surprise - loadings @ (prior @ score)
            squares = left**2 + jnp.sum(loadings @ (prior @ shrink) * loadings, axis=1)
            squares = squares / (variances + unknown / common)
            belief = constants.scale_freedom
            common = (belief * calm + jnp.sum(seen * squares / weights)) / (belief + seen.sum())
            weights = jnp.where(seen, student_variance(squares / common, constants.freedom), 1)
            size = ((constants.freedom - 2) * usual + shock) / (constants.freedom + count)
            return size, common, weights, shock / count, score, curvature, prior @ score, left

        # Begin by believing the row's typical surprise, or EM could end by doubting every series.
        typical = jnp.nanmedian(jnp.where(seen, surprise**2 / (variances + unknown), jnp.nan))
        wide = jnp.fmax(typical / _MEDIAN_SQUARE, 1)
        first = usual * wide, calm * wide, jnp.ones_like(net)
        shapes = jax.eval_shape(improve, 0, first)[len(first) :]
        state = jax.lax.fori_loop(0, _STEPS, improve, (*first, *map(jnp.zeros_like, shapes)))
        size, common, weights, shock, score, curvature, step, left = state

        size = jnp.where(seen.any(), size, usual)
        share = lasting_share(
            jnp.sqrt(shock / before.volatility.level[0]), jnp.asarray(constants.limit)
        )
        share = jnp.where(seen.any(), share, 1)
        cov, factors = cov + share * size * shock_cov, mean[:count] + step
        squares = jnp.where(seen.any(), jnp.stack([shock / usual, common / calm]), jnp.nan)
        after = _Memory(
            mean + cov[:, :count] @ score,
            cov - cov[:, :count] @ curvature @ cov[:count],
            jnp.where(seen, net - loadings @ factors, error),
            jnp.where(seen, 0, unknown + variances * common),
            before.trend + constants.gain * seen * jnp.clip(net, -constants.limit, constants.limit),
            before.volatility.after(
                squares, constants.response, constants.reversion, constants.drift
            ),
        )
        sizes = jnp.where(seen, left / jnp.sqrt(unknown + variances * common), jnp.nan)
        scales = share * size, (1 - share) * size, common, common * weights, before.trend, sizes
        return after, (Scales(*scales), factors, after.error)

    nothing, steady = jnp.zeros_like(variances), Volatility(jnp.ones(2), jnp.ones(2))
    spread = variances / (1 - persistence**2)
    first = _Memory(
        jnp.zeros(len(transition)), var.stationary_cov, nothing, spread, nothing, steady
    )
    return jax.lax.scan(row, first, values)[1]
