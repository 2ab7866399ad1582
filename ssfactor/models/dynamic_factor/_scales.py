"""The filter that finds the adaptive model's variances, each from its own row and the earlier ones.

    y[t] = trend + loadings @ f[t] + e[t],     f[t] = g[t] + o[t],     g follows the VAR.

The shocks of g and o have the covariances a[t] Q and b[t] Q, and that of e[t, i] has the variance
c[t] w[t, i] σ²[i]. In each row, EM steps find the factors together with the scales m = a + b, c and
w that Student t laws give their shocks. A surprise in many series then raises m or c, and moves the
factors. One in a single series raises its w, and does not. A shock beyond a limit goes to o, which
does not last. The values that m and c are expected to have follow GARCH laws.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.compiling import jit
from ssfactor.estimation import VAR
from ssfactor.kalman import Initial, StateSpace, step
from ssfactor.models.frame import _var
from ssfactor.models.frame._robust import lasting_share
from ssfactor.models.frame._volatility import capped_garch
from ssfactor.noise import StudentT, Volatility

Scalar = Float[Array, ""]
BySeries = Float[Array, " series"]
ByPeriod = Float[Array | np.ndarray, " periods"]
ByCell = Float[Array | np.ndarray, "periods series"]

_STEPS = 12  # of EM in each row
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


class Adaptation(NamedTuple):
    """The constants. Rates are for one row, and a fit keeps those that it used."""

    freedom: float = 5.0  # of the Student t laws
    scale_freedom: float = 10.0  # the series' worth of belief in the expected c
    limit: float = 3.0  # in usual sds, of a shock that lasts in full, and of a slow series' error
    response: float = 0.2  # these three are those of `capped_garch`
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


class _Past(NamedTuple):
    """What the rows so far pass on."""

    belief: step.Belief  # about g and its lags
    error: BySeries
    error_variance: BySeries  # zero if the series was seen
    trend: BySeries
    volatility: Volatility  # of the factors' shocks, and of the errors'


class _Guess(NamedTuple):
    size: Scalar  # m
    common: Scalar  # c
    weights: BySeries  # w


class _Expected(NamedTuple):
    """The E step, at one guess. The score and the information are of the newest factors."""

    factors: Float[Array, " factors"]
    score: Float[Array, " factors"]
    information: Float[Array, "factors factors"]
    shock: Scalar  # the factors' squared shock, in units of Q
    residuals: BySeries


@jit
def scales_of(
    loadings: Float[Array, "series factors"],
    variances: BySeries,
    persistence: BySeries,
    var: VAR,
    constants: Adaptation,
    values: ByCell,
) -> tuple[Scales, Float[Array, "periods factors"], ByCell]:
    """With the filtered factors and errors."""
    count = loadings.shape[1]
    transition, shock_cov = _var.companion(var)
    # Without shocks, whose size each row decides.
    system = StateSpace(
        design=jnp.pad(loadings, ((0, 0), (0, len(transition) - count))),
        obs_var=variances,
        transition=transition,
        state_cov=jnp.zeros_like(shock_cov),
        initial=Initial.known(jnp.zeros(len(transition)), var.stationary_cov),
        exact=(),
        n_loaded=count,
    )
    tails = StudentT(constants.freedom)
    garch = capped_garch(constants.response, constants.reversion, constants.drift)

    def row(past: _Past, observed: BySeries) -> tuple[_Past, tuple[Scales, Array, Array]]:
        seen = ~jnp.isnan(observed)
        net = observed - past.trend
        carried = step.predict(system, past.belief)
        error = persistence * past.error
        unknown = persistence**2 * past.error_variance
        usual, calm = past.volatility.variance

        def improved(guess: _Guess) -> tuple[_Guess, _Expected]:
            size, common, weights = guess
            noise = unknown + variances * common * weights
            belief = carried._replace(cov=carried.cov + size * shock_cov)
            found = step.update(system.replace(obs_var=noise), belief, net - error)
            score = found.score[:count]
            information = found.information[:count, :count]
            excess = jnp.sum(var.cov * (jnp.outer(score, score) - information))
            shock = count * size + size**2 * excess
            residuals = noise * found.error_score
            doubt = jnp.sum(loadings @ found.belief.cov[:count, :count] * loadings, axis=1)
            squares = (residuals**2 + doubt) / (variances + unknown / common)

            worth = constants.scale_freedom
            common = (worth * calm + jnp.sum(seen * squares / weights)) / (worth + seen.sum())
            weights = jnp.where(seen, tails.weight(squares / common), 1)
            expected = _Expected(found.belief.mean[:count], score, information, shock, residuals)
            return _Guess(usual * tails.weight(shock / usual, count), common, weights), expected

        # Begin at the row's typical surprise, or EM could end by doubting every series.
        surprise = net - error - loadings @ carried.mean[:count]
        wide = jnp.fmax(jnp.nanmedian(surprise**2 / (variances + unknown)) / _MEDIAN_SQUARE, 1)
        guess = _Guess(usual * wide, calm * wide, jnp.ones_like(net))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(improved, guess)[1])
        guess, found = jax.lax.fori_loop(
            0, _STEPS, lambda _, last: improved(last[0]), (guess, blank)
        )

        shock = found.shock / count
        size = jnp.where(seen.any(), guess.size, usual)
        share = lasting_share(jnp.sqrt(shock / past.volatility.level[0]), constants.limit)
        share = jnp.where(seen.any(), share, 1)
        cov = carried.cov + share * size * shock_cov  # of g, which takes only that share
        across = cov[:, :count]
        spread = unknown + variances * guess.common
        clipped = jnp.clip(jnp.nan_to_num(net), -constants.limit, constants.limit)
        squares = jnp.where(seen.any(), jnp.stack([shock, guess.common]), jnp.nan)
        after = _Past(
            belief=step.Belief(
                carried.mean + across @ found.score, cov - across @ found.information @ across.T
            ),
            error=jnp.where(seen, net - loadings @ found.factors, error),
            error_variance=jnp.where(seen, 0, spread),
            trend=past.trend + constants.gain * clipped,
            volatility=garch.step(past.volatility, squares),
        )
        scales = Scales(
            lasting=share * size,
            passing=(1 - share) * size,
            common=guess.common,
            errors=guess.common * guess.weights,
            trend=past.trend,
            sizes=jnp.where(seen, found.residuals / jnp.sqrt(spread), jnp.nan),
        )
        return after, (scales, found.factors, after.error)

    first = _Past(
        belief=step.start(system),
        error=jnp.zeros_like(variances),
        error_variance=variances / (1 - persistence**2),
        trend=jnp.zeros_like(variances),
        volatility=Volatility(jnp.ones(2), jnp.ones(2)),
    )
    return jax.lax.scan(row, first, jnp.asarray(values))[1]
