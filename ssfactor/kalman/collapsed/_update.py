"""One period of a collapsed system: condition on its data, then step forward or back."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._linalg import inverse_and_log_det
from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import (
    LOG_2PI,
    diagonal,
    flush,
    inner,
    is_contradiction,
    is_informative,
    is_rounding,
    matvec,
    outer,
    row_sums,
    sandwich,
    symmetric,
    transpose,
)
from ssfactor.kalman._start import Start
from ssfactor.kalman.collapsed._collapse import Period, Rows


class Evidence(NamedTuple):
    """The score and information that some data hold about a state's mean: r and N."""

    score: Float[Array, "*periods states"]
    information: Float[Array, "*periods states states"]

    def through(self, link: Float[Array, "*#periods states states"]) -> "Evidence":
        """The same evidence about an earlier mean, on which this one depends by `link`."""
        back = transpose(link)
        return Evidence(matvec(back, self.score), sandwich(back, self.information))

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(self.score + other.score, self.information + other.information)


class Conditioned(NamedTuple):
    """The state given some of a period's data, and what those say about the predicted mean."""

    mean: Float[Array, "*periods states"]
    cov: Float[Array, "*periods states states"]
    link: Float[Array, "*periods states states"]  # the slope of `mean` on the predicted mean
    evidence: Evidence


class Swept(NamedTuple):
    """What each scalar observation met."""

    gain: Float[Array, "*periods rows states"]
    error: Float[Array, "*periods rows"]
    variance: Float[
        Array, "*periods rows"
    ]  # inf if it was missing or redundant, -inf if impossible

    @property
    def loglik(self) -> Float[Array, " *periods"]:
        used = ~jnp.isinf(self.variance)
        variance = jnp.where(used, self.variance, 1)
        deviance = LOG_2PI + jnp.log(variance) + self.error**2 / variance
        return row_sums(jnp.where(used, -deviance / 2, jnp.minimum(self.variance, 0)))


class Update(NamedTuple):
    state: Conditioned
    exact: Swept
    collapsed_loglik: Float[Array, " *periods"]

    @property
    def loglik(self) -> Float[Array, " *periods"]:
        return self.collapsed_loglik + self.exact.loglik


def absorb_by_solving(prior: Start, now: Period) -> tuple[Conditioned, Float[Array, ""]]:
    """Condition on the collapsed series. Smooth even where their information is singular."""
    mean, cov = prior
    loaded = now.score.size
    information = symmetric(now.information)
    extra = mean.size - loaded
    identity = jnp.eye(loaded, dtype=mean.dtype)
    own = cov[:loaded, :loaded]
    with_loaded = cov[:, :loaded]
    # Balancing makes the choice of pivots independent of the states' units.
    spread = jax.lax.stop_gradient(diagonal(own))
    scale = jnp.sqrt(jnp.where(spread > 0, spread, 1))
    balance = outer(scale, 1 / scale)
    balanced, log_det = inverse_and_log_det((identity + information @ own) * balance)
    shrink = balanced / balance
    pull = shrink @ (now.score - information @ (mean[:loaded] - now.centre))
    step = with_loaded @ pull
    learnt = symmetric(shrink @ information)
    gap = mean[:loaded] + step[:loaded] - now.centre
    fit = 2 * now.score @ gap - gap @ information @ gap - pull @ step[:loaded]
    # The loaded states' rows of (I + information @ cov)⁻¹. The others are the identity's.
    rows = jnp.hstack([shrink, -learnt @ cov[:loaded, loaded:]])
    link = jnp.vstack([rows, jnp.eye(extra, mean.size, loaded, dtype=mean.dtype)]).T
    cov = symmetric(with_loaded @ rows + jnp.pad(cov[:, loaded:], ((0, 0), (loaded, 0))))
    evidence = Evidence(jnp.pad(pull, (0, extra)), jnp.pad(learnt, (0, extra)))
    state = Conditioned(mean + step, cov, link, evidence)
    return state, (fit - log_det) / 2


def absorb_exact(state: Conditioned, prior: Start, rows: Rows) -> tuple[Conditioned, Swept]:
    """Condition on the series that may have no noise."""

    def sweep(before: Conditioned, row: Rows) -> tuple[Conditioned, Swept]:
        covariance = matvec(before.cov.T, row.design)
        error = row.value - inner(before.mean, row.design)
        variance = inner(covariance, row.design) + row.noise
        seen = row.observed > 0
        regular = seen & is_informative(variance, row.noise, row.design, prior.cov)
        impossible = seen & is_contradiction(error, row.value, row.design, before.mean)
        variance = jnp.where(regular, variance, jnp.where(impossible, -jnp.inf, jnp.inf))
        after, swept = _sweep(before, row.design, covariance, error, variance)
        known = (row.noise == 0) & is_rounding(after.cov, jnp.abs(before.cov))
        return after._replace(cov=flush(after.cov, known)), swept

    return scan(sweep, state, rows)


def predict(state: Conditioned, now: Period) -> Start:
    mean = matvec(now.transition, state.mean)
    cov = symmetric(sandwich(now.transition, state.cov))
    return Start(
        mean + jnp.broadcast_to(now.state_intercept, mean.shape),
        cov + jnp.broadcast_to(now.state_cov, cov.shape),
    )


def _sweep(
    state: Conditioned, row: Array, covariance: Array, error: Array, variance: Array
) -> tuple[Conditioned, Swept]:
    exposure = matvec(state.link.T, row)
    # Divide each vector: XLA recomputes a product inside every use, but stores a quotient.
    gain = covariance / variance
    weighted = exposure / variance
    swept = Conditioned(
        state.mean + gain * error,
        state.cov - outer(gain, covariance),
        state.link - outer(gain, exposure),
        state.evidence.plus(Evidence(weighted * error, outer(weighted, exposure))),
    )
    return swept, Swept(gain, error, variance)
