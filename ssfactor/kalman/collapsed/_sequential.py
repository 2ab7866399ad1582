"""Run a collapsed system forwards and backwards, one period after another."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._numerics import LOG_2PI, inner, matmul, matvec, outer, row_sums
from ssfactor.kalman._start import Start
from ssfactor.kalman.collapsed._collapse import RANKS, Collapsed, Period, pseudo_observations
from ssfactor.kalman.collapsed._kernel import Settling, fused_loop, one_kernel, plain_loop
from ssfactor.kalman.collapsed._update import (
    Conditioned,
    Evidence,
    Update,
    absorb_by_solving,
    absorb_by_sweeping,
    absorb_exact,
    is_small,
    predict,
)


def forward(system: Collapsed) -> Update:
    small = is_small(system.start.mean.size, system.periods.exact.value.shape[1])
    return (one_kernel(_forward_fused, forward_plain) if small else forward_plain)(system)


def backward(system: Collapsed, states: Conditioned) -> Evidence:
    """For each period, the evidence that later ones hold about the next predicted mean."""
    small = is_small(system.start.mean.size)
    run = one_kernel(_backward_fused, _backward_plain) if small else _backward_plain
    return run(system.periods.transition, states.link, states.evidence)


def forward_plain(system: Collapsed) -> Update:
    return Update(*plain_loop(partial(_filter_step, absorb_by_solving), *system, system.n_periods))


def _forward_fused(system: Collapsed) -> Update:
    periods = system.periods
    design, values = pseudo_observations(periods.information, periods.score)
    # The pseudo-observations travel in the places of the terms that they stand for.
    pseudo = periods._replace(information=design, score=values + matvec(design, periods.centre))

    def absorb(prior: Start, now: Period) -> Any:
        state, swept = absorb_by_sweeping(prior, now.information, now.score)
        return state, swept._replace(gain=swept.gain[:0])  # not needed, so not stored

    states, exact, swept = fused_loop(
        partial(_filter_step, absorb),
        pseudo,
        system.start,
        system.n_periods,
        settling=_STEADY_STATE if system.is_time_invariant else None,
    )
    # The collapse's constant already holds the density of the pseudo-observations at the centre.
    return Update(states, exact, swept.loglik + row_sums(LOG_2PI + values**2) / 2)


def _has_settled(before: Start, after: Start) -> Array:
    variances = inner(after.cov, jnp.eye(after.mean.size, dtype=after.cov.dtype))
    bound = (64 * jnp.finfo(after.cov.dtype).eps) ** 2 * outer(variances, variances)
    moving = ~((after.cov - before.cov) ** 2 <= bound)
    return row_sums(row_sums(moving.astype(bound.dtype))) == 0


# Gradients stay right because they come from the smoother, not from differentiating this loop.
_STEADY_STATE = Settling(_has_settled, lambda now, settled: Start(now.mean, settled.cov))


def _filter_step(
    absorb: Callable[[Start, Period], Any], periods: Period, prior: Start, index: Array
) -> Any:
    now = jax.tree.map(lambda x, rank: _in_period(x, rank, index), periods, RANKS)
    state, extra = absorb(prior, now)
    state, exact = absorb_exact(state, prior, now.exact)
    return predict(state, now), (state, exact, extra)


def _backward(
    loop: Callable[..., Any],
    transition: Float[Array, "*periods states states"],
    links: Float[Array, "periods states states"],
    own: Evidence,
) -> Evidence:
    def step(inputs: Any, later: Evidence, index: Array) -> tuple[Evidence, Evidence]:
        ranks = (2, 2, Evidence(1, 2))  # type: ignore[arg-type]
        transition, link, own = jax.tree.map(
            lambda x, rank: _in_period(x, rank, index), inputs, ranks
        )
        return later.through(matmul(transition, link)).plus(own), later

    nothing = jax.tree.map(lambda x: jnp.zeros_like(x[0]), own)
    return loop(step, (transition, links, own), nothing, len(links), reverse=True)


_backward_plain = partial(_backward, plain_loop)
_backward_fused = partial(_backward, fused_loop)


def _in_period(array: Array, rank: int, index: Array) -> Array:
    if array.ndim == rank:
        return array
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
