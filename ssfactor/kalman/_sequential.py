"""Run a collapsed system forwards and backwards, one period after another."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from ssfactor.kalman._collapse import RANKS, Collapsed, Period, pseudo_observations
from ssfactor.kalman._kernel import fuse, one_kernel
from ssfactor.kalman._numerics import UNROLLED, matmul, matvec
from ssfactor.kalman._start import Start
from ssfactor.kalman._update import (
    Evidence,
    Table,
    Update,
    absorb_by_solving,
    absorb_by_sweeping,
    absorb_exact,
    predict,
)


def forward(system: Collapsed) -> Update:
    small = system.start.mean.size <= UNROLLED
    return (one_kernel(_forward_fused, _forward_plain) if small else _forward_plain)(system)


def backward(system: Collapsed, tables: Table) -> Evidence:
    """The evidence about each period's predicted mean from that period and all later ones."""
    small = tables.states <= UNROLLED
    run = one_kernel(_backward_fused, _backward_plain) if small else _backward_plain
    return run(system.periods.transition, tables)


def _forward_plain(system: Collapsed) -> Update:
    return Update(*_filter(absorb_by_solving, system))


def _forward_fused(system: Collapsed) -> Update:
    periods = system.periods
    design, values = pseudo_observations(periods.information, periods.score)
    # The pseudo-observations travel in the places of the terms that they stand for.
    pseudo = periods._replace(information=design, score=values + matvec(design, periods.centre))

    def absorb(prior: Start, now: Period) -> Any:
        return absorb_by_sweeping(prior, now.information, now.score)

    tables, swept, precisions = fuse(lambda s: _filter(absorb, s))(Collapsed(pseudo, system.start))
    return Update(tables, swept, (jnp.log(precisions) + values**2).sum(1) / 2)


def _filter(absorb: Callable[[Start, Period], Any], system: Collapsed) -> Any:
    def period(prior: Start, index: Any) -> tuple[Start, Any]:
        now = jax.tree.map(lambda x, rank: _in_period(x, rank, index), system.periods, RANKS)
        table, extra = absorb(prior, now)
        table, swept = absorb_exact(table, prior, now.exact)
        return predict(table, now), (table, swept, extra)

    return jax.lax.scan(period, system.start, jnp.arange(system.periods.score.shape[0]))[1]


def _backward_plain(transition: Any, tables: Table) -> Evidence:
    def period(later: Evidence, inputs: Any) -> tuple[Evidence, Evidence]:
        index, table = inputs
        carried = later.through(matmul(_in_period(transition, 2, index), table.link))
        evidence = Evidence(carried.score + table.score, carried.information + table.information)
        return evidence, evidence

    nothing = Evidence(jnp.zeros_like(tables.score[0]), jnp.zeros_like(tables.cov[0]))
    inputs = jnp.arange(tables.entries.shape[0]), tables
    return jax.lax.scan(period, nothing, inputs, reverse=True)[1]


def _backward_fused(transition: Any, tables: Table) -> Evidence:
    return fuse(_backward_plain)(transition, tables)


def _in_period(array: Any, rank: int, index: Any) -> Any:
    if array.ndim == rank:
        return array
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
