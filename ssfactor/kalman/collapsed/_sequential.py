"""Run a collapsed system forwards and backwards, one period after another."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from ssfactor.kalman._loops import scan, varying_like
from ssfactor.kalman._numerics import matmul
from ssfactor.kalman._start import Start
from ssfactor.kalman.collapsed._collapse import RANKS, Collapsed
from ssfactor.kalman.collapsed._update import (
    Conditioned,
    Evidence,
    Update,
    absorb_by_solving,
    absorb_exact,
    predict,
)


def forward(system: Collapsed) -> Update:
    def step(prior: Start, index: Int[Array, ""]) -> tuple[Start, Update]:
        now = jax.tree.map(lambda x, rank: _in_period(x, rank, index), system.periods, RANKS)
        state, collapsed_loglik = absorb_by_solving(prior, now)
        state, exact = absorb_exact(state, prior, now.exact)
        return predict(state, now), Update(state, exact, collapsed_loglik)

    return scan(step, varying_like(system.start, system), jnp.arange(system.n_periods))[1]


def backward(system: Collapsed, states: Conditioned) -> Evidence:
    """For each period, the evidence that later ones hold about the next predicted mean."""

    def step(later: Evidence, row: tuple[Array, Array, Evidence]) -> tuple[Evidence, Evidence]:
        index, link, own = row
        transition = _in_period(system.periods.transition, 2, index)
        return later.through(matmul(transition, link)).plus(own), later

    nothing = jax.tree.map(lambda x: jnp.zeros_like(x[0]), states.evidence)
    rows = jnp.arange(system.n_periods), states.link, states.evidence
    return scan(step, varying_like(nothing, system), rows, reverse=True)[1]


def _in_period(array: Array, rank: int, index: Int[Array, ""]) -> Array:
    if array.ndim == rank:
        return array
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
