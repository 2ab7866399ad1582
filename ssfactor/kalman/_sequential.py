"""Run a collapsed system forwards and backwards, one period after another."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._collapse import RANKS, Collapsed, Period, pseudo_observations
from ssfactor.kalman._kernel import fused_loop, one_kernel, plain_loop
from ssfactor.kalman._numerics import matmul, matvec
from ssfactor.kalman._start import Start
from ssfactor.kalman._update import (
    Evidence,
    Table,
    Update,
    absorb_by_solving,
    absorb_by_sweeping,
    absorb_exact,
    is_small,
    predict,
)


def forward(system: Collapsed) -> Update:
    small = is_small(system.start.mean.size, system.periods.exact.value.shape[1])
    return (one_kernel(_forward_fused, _forward_plain) if small else _forward_plain)(system)


def backward(system: Collapsed, tables: Table) -> Evidence:
    """The evidence about each period's predicted mean from that period and all later ones."""
    run = (
        one_kernel(_backward_fused, _backward_plain) if is_small(tables.states) else _backward_plain
    )
    return run(system.periods.transition, tables.link, Evidence(tables.score, tables.information))


def _forward_plain(system: Collapsed) -> Update:
    return Update(*plain_loop(partial(_filter_step, absorb_by_solving), *system, system.n_periods))


def _forward_fused(system: Collapsed) -> Update:
    periods = system.periods
    design, values = pseudo_observations(periods.information, periods.score)
    # The pseudo-observations travel in the places of the terms that they stand for.
    pseudo = periods._replace(information=design, score=values + matvec(design, periods.centre))
    step = partial(
        _filter_step, lambda prior, now: absorb_by_sweeping(prior, now.information, now.score)
    )
    tables, swept, precisions = fused_loop(step, pseudo, system.start, system.n_periods)
    return Update(tables, swept, (jnp.log(precisions) + values**2).sum(1) / 2)


def _filter_step(
    absorb: Callable[[Start, Period], Any], periods: Period, prior: Start, index: Array
) -> Any:
    now = jax.tree.map(lambda x, rank: _in_period(x, rank, index), periods, RANKS)
    table, extra = absorb(prior, now)
    table, swept = absorb_exact(table, prior, now.exact)
    return predict(table, now), (table, swept, extra)


def _backward(
    loop: Callable[..., Any],
    transition: Float[Array, "*periods states states"],
    links: Float[Array, "periods states states"],
    own: Evidence,
) -> Evidence:
    def step(inputs: Any, later: Evidence, count: Array) -> tuple[Evidence, Evidence]:
        index = len(links) - 1 - count
        transition, link, score, information = (
            _in_period(x, rank, index) for x, rank in zip(inputs, (2, 2, 1, 2), strict=True)
        )
        carried = later.through(matmul(transition, link))
        evidence = Evidence(carried.score + score, carried.information + information)
        return evidence, evidence

    nothing = jax.tree.map(lambda x: jnp.zeros_like(x[0]), own)
    return jax.tree.map(
        lambda x: x[::-1], loop(step, (transition, links, *own), nothing, len(links))
    )


_backward_plain = partial(_backward, plain_loop)
_backward_fused = partial(_backward, fused_loop)


def _in_period(array: Array, rank: int, index: Array) -> Array:
    if array.ndim == rank:
        return array
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
