"""The moments of the first state."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._blocks import BlockDiagonal, joined, spread_out
from ssfactor.kalman._numerics import outer, symmetric, transpose
from ssfactor.kalman._system import StateSpace

# 2**50 terms: a sum that still grows by then has a unit root in all but name.
_MAX_DOUBLINGS = 50


class Start(NamedTuple):
    """The first state's mean, and its covariance with zeros for the diffuse states."""

    mean: Float[Array, " states"]
    cov: Float[Array, "states states"]


def start_of(system: StateSpace) -> Start:
    initial, dtype = system.initial, system.design.dtype
    proper = 1 - jnp.asarray(initial.mask(system.n_states), dtype)
    if initial.mean is not None:
        cov = initial.cov.dense(dtype) if isinstance(initial.cov, BlockDiagonal) else initial.cov
        return Start(initial.mean, symmetric(cov) * outer(proper, proper))
    first = system.at(0)
    transitions, shocks = (
        x if isinstance(x, BlockDiagonal) else BlockDiagonal(x)
        for x in (first.transition, first.state_cov)
    )
    means, covs, end = [], [], 0
    for run, shock in zip(transitions.runs, shocks.runs, strict=True):
        states, end = slice(end, end + run.width), end + run.width
        kept = proper[states].reshape(run.count, run.size)
        transition, mean = run.array(dtype) * outer(kept, kept), jnp.zeros_like(kept)
        if first.state_intercept is not None:
            intercept = first.state_intercept[states].reshape(kept.shape) * kept
            mean = jnp.linalg.solve(
                jnp.eye(run.size, dtype=dtype)[None] - transition, intercept[..., None]
            )
        means.append(mean.ravel())
        covs.append(spread_out(stationary_cov(transition, shock.array(dtype) * outer(kept, kept))))
    return Start(jnp.concatenate(means), joined(covs))


def stationary_cov(
    transition: Float[Array, "*batch states states"],
    state_cov: Float[Array, "*batch states states"],
) -> Float[Array, "*batch states states"]:
    """Solve P = T P T' + Q by doubling. The result is not finite if T is not stable."""
    solution = jax.lax.custom_linear_solve(
        lambda cov: cov - transition @ cov @ transpose(transition),
        state_cov,
        solve=lambda _, right: _geometric_sum(transition, right),
        transpose_solve=lambda _, right: _geometric_sum(transpose(transition), right),
    )
    return symmetric(solution)


def _geometric_sum(transition: Array, first_term: Array) -> Array:
    def double(state: Any) -> Any:
        power, total, _, count = state
        longer = total + power @ total @ transpose(power)
        return power @ power, longer, jnp.any(longer != total), count + 1

    _, total, growing, _ = jax.lax.while_loop(
        lambda state: state[2] & (state[3] < _MAX_DOUBLINGS),
        double,
        (transition, first_term, True, 0),
    )
    return jnp.where(growing, jnp.inf, total)
