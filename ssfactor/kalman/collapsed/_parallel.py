"""Run a collapsed system in parallel over time (Särkkä and García-Fernández, 2021).

Each period, alone, says how its state depends on the previous one and what its data say about
that previous state. Such statements compose associatively, so all prefixes take a number of
steps that is logarithmic in the periods. That suits a GPU; on a CPU it only adds work.
"""

from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._linalg import inverse
from ssfactor.kalman._numerics import (
    diagonal,
    matmul,
    matvec,
    outer,
    sandwich,
    shifted,
    symmetric,
    transpose,
)
from ssfactor.kalman._start import Start
from ssfactor.kalman.collapsed import _sequential
from ssfactor.kalman.collapsed._collapse import Collapsed, Period
from ssfactor.kalman.collapsed._update import (
    Conditioned,
    Evidence,
    Update,
    absorb_by_solving,
    absorb_exact,
    predict,
)


def forward(system: Collapsed) -> Update:
    periods = system.in_every_period()
    shocks = shifted(system.start, Start(periods.state_intercept, periods.state_cov))
    alone = jax.vmap(_condition)(shocks, periods)
    transition = shifted(jnp.zeros_like(system.start.cov), periods.transition)
    state = alone.state
    spans = Conditioned(
        state.mean, state.cov, matmul(state.link, transition), state.evidence.through(transition)
    )

    def in_parallel(system: Collapsed) -> Update:
        filtered = jax.lax.associative_scan(_join, spans)
        return jax.vmap(_condition)(shifted(system.start, predict(filtered, periods)), periods)

    # An exact series that gets no new shock would pin the previous state with infinite information.
    pinned = jnp.any(jnp.isinf(alone.exact.variance) & (periods.exact.observed > 0))
    return jax.lax.cond(eqxi.unvmap_any(pinned), _sequential.forward, in_parallel, system)


class _Reach(NamedTuple):
    """A span's own evidence about its first predicted mean, and the link to the mean after it."""

    link: Float[Array, "periods states states"]
    evidence: Evidence


def backward(system: Collapsed, states: Conditioned) -> Evidence:
    def join(late: _Reach, early: _Reach) -> _Reach:
        return _Reach(
            matmul(late.link, early.link), late.evidence.through(early.link).plus(early.evidence)
        )

    spans = _Reach(matmul(system.periods.transition, states.link), states.evidence)
    evidence = jax.lax.associative_scan(join, spans, reverse=True).evidence
    return jax.tree.map(lambda x: jnp.concatenate([x[1:], jnp.zeros_like(x[:1])]), evidence)


def _condition(prior: Start, now: Period) -> Update:
    state, loglik = absorb_by_solving(prior, now)
    state, exact = absorb_exact(state, prior, now.exact)
    return Update(state, exact, loglik)


def _join(early: Conditioned, late: Conditioned) -> Conditioned:
    score, information = late.evidence
    spread = jax.lax.stop_gradient(diagonal(early.cov))
    scale = jnp.sqrt(jnp.where(spread > 0, spread, 1))
    balance = outer(1 / scale, scale)
    identity = jnp.eye(scale.shape[-1], dtype=scale.dtype)[None]
    shrink = inverse((identity + matmul(early.cov, information)) * balance) / balance
    onward = matmul(late.link, shrink)
    residual = Evidence(
        matvec(transpose(shrink), score - matvec(information, early.mean)),
        symmetric(matmul(information, shrink)),
    )
    return Conditioned(
        late.mean + matvec(onward, early.mean + matvec(early.cov, score)),
        late.cov + sandwich(late.link, symmetric(matmul(shrink, early.cov))),
        matmul(onward, early.link),
        residual.through(early.link).plus(early.evidence),
    )
