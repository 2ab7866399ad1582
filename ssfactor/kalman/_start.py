"""The moments of the first state.

The stationary covariance solves P = T P T' + Q. Summing Tᵏ Q Tᵏ' by doubling squares T again and
again, which loses every digit when T has repeated roots near one. So the sum is taken in a basis W
in which W⁻¹ T W shrinks every vector, and P = W M W'.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._blocks import BlockDiagonal, joined, spread_out
from ssfactor.kalman._linalg import solve, solve_lower
from ssfactor.kalman._loops import varying_like
from ssfactor.kalman._numerics import diagonal, outer, reciprocal, symmetric
from ssfactor.kalman._roots import triangle
from ssfactor.kalman._system import StateSpace

# 2**50 terms: a sum that still grows by then has a unit root in all but name.
_MAX_DOUBLINGS = 50


class Start(NamedTuple):
    """The first state's mean, and its covariance with zeros for the diffuse states."""

    mean: Float[Array, " states"]
    cov: Float[Array, "states states"]


class BalancedStart(NamedTuple):
    """The same, with the covariance as `basis @ cov @ basis.T`. A known start needs no basis."""

    mean: Float[Array, " states"]
    cov: Float[Array, "states states"]
    basis: Float[Array, "states states"] | None
    error: Float[Array, ""]  # the likely relative error of any variance that it implies


def start_of(system: StateSpace) -> Start:
    mean, cov, basis, _ = balanced_start(system)
    return Start(mean, cov if basis is None else symmetric(basis @ cov @ basis.T))


def balanced_start(system: StateSpace) -> BalancedStart:
    initial = system.initial
    dtype = system.design.dtype
    proper = 1 - jnp.asarray(initial.mask(system.n_states), dtype)
    if initial.mean is not None:
        cov = initial.cov.dense(dtype) if isinstance(initial.cov, BlockDiagonal) else initial.cov
        cov = symmetric(cov) * outer(proper, proper)
        return BalancedStart(initial.mean, cov, None, jnp.zeros((), dtype))
    if initial.traced_mask is None and initial.mask(system.n_states).all():
        return BalancedStart(proper, jnp.diag(proper), None, jnp.zeros((), dtype))
    first = system.at(0)
    transitions, shocks = (
        x if isinstance(x, BlockDiagonal) else BlockDiagonal(x)
        for x in (first.transition, first.state_cov)
    )
    if transitions.layout != shocks.layout:
        transitions, shocks = (BlockDiagonal(x.dense(dtype)) for x in (transitions, shocks))
    means = []
    laws = []
    end = 0
    for run, shock in zip(transitions.runs, shocks.runs, strict=True):
        states = slice(end, end + run.width)
        end = end + run.width
        kept = proper[states].reshape(run.count, run.size)
        transition = run.array(dtype) * outer(kept, kept)
        mean = jnp.zeros_like(kept)
        if first.state_intercept is not None:
            intercept = first.state_intercept[states].reshape(kept.shape) * kept
            mean = solve(jnp.eye(run.size, dtype=dtype)[None] - transition, intercept[..., None])
        means.append(mean.ravel())
        laws.append(jax.vmap(_stationary)(transition, shock.array(dtype) * outer(kept, kept)))
    covs, bases, errors = zip(*laws, strict=True)
    cov, basis = (joined([spread_out(x) for x in part]) for part in (covs, bases))
    return BalancedStart(jnp.concatenate(means), cov, basis, jnp.concatenate(errors).max())


def _stationary(
    transition: Float[Array, "states states"], state_cov: Float[Array, "states states"]
) -> tuple[Float[Array, "states states"], Float[Array, "states states"], Float[Array, ""]]:
    """M, W and the error. M is not finite if T is not stable."""
    eps = jnp.finfo(transition.dtype).eps
    fixed = jax.lax.stop_gradient(transition)
    if len(transition) == 1:
        gap = (1 - transition) * (1 + transition)
        cov = jnp.where(
            gap > 0, state_cov * reciprocal(gap, gap > 0), jnp.where(state_cov == 0, 0, jnp.inf)
        )
        size = jax.lax.stop_gradient(jnp.where(cov > 0, cov, 1))
        return cov / size, jnp.sqrt(size), jnp.zeros((), cov.dtype)
    basis, horizon = _balancing_basis(fixed, jax.lax.stop_gradient(diagonal(state_cov)))

    def inverted(matrix: Array) -> Array:
        return solve_lower(basis, matrix)

    shrinking = inverted(transition @ basis)
    cov = jax.lax.custom_linear_solve(
        lambda cov: cov - shrinking @ cov @ shrinking.T,
        inverted(inverted(state_cov).T),
        solve=lambda _, right: _geometric_sum(shrinking, right),
        transpose_solve=lambda _, right: _geometric_sum(shrinking.T, right),
    )
    # The rounding error of the new transition acts once in each period that the state remembers.
    inverse = jnp.abs(inverted(jnp.eye(len(basis), dtype=basis.dtype)))
    sizes = inverse @ jnp.abs(fixed) @ jnp.abs(basis) @ jnp.sqrt(jnp.abs(diagonal(cov)))
    return symmetric(cov), basis, jax.lax.stop_gradient(eps * horizon * sizes.max() / 64)


def _balancing_basis(
    transition: Float[Array, "states states"], variances: Float[Array, " states"]
) -> tuple[Float[Array, "states states"], Float[Array, ""]]:
    """A root of the stationary covariance if every state had a shock, and the terms it took.

    Each doubling rewrites the power of T in the basis reached so far, where it is of modest size.
    """
    size = len(transition)
    identity = jnp.eye(size, dtype=transition.dtype)
    # A state without a shock is given one of the size that others pass on to it.
    variances = jax.lax.fori_loop(
        0, size - 1, lambda _, v: jnp.where(v > 0, v, transition**2 @ v), variances
    )
    reached = variances > 0
    scale = jnp.sqrt(jnp.where(reached, variances, 1))

    def double(state: Any) -> Any:
        basis, power, count = state
        longer = triangle(jnp.hstack([identity, power]))
        return (
            basis @ longer,
            solve_lower(longer, power @ power @ longer),
            count + 1,
        )

    power = transition * outer(1 / scale, jnp.where(reached, scale, 0))
    basis, _, count = jax.lax.while_loop(
        lambda state: (jnp.sum(state[1] ** 2) > 0.01) & (state[2] < _MAX_DOUBLINGS),
        double,
        varying_like((jnp.diag(scale), power, jnp.zeros((), power.dtype))),
    )
    return basis, 2**count


def _geometric_sum(transition: Array, first_term: Array) -> Array:
    def double(state: Any) -> Any:
        power, total, _, count = state
        longer = total + power @ total @ power.T
        return power @ power, longer, jnp.any(longer != total), count + 1

    _, total, growing, _ = jax.lax.while_loop(
        lambda state: state[2] & (state[3] < _MAX_DOUBLINGS),
        double,
        varying_like((transition, first_term, True, 0)),
    )
    return jnp.where(growing, jnp.inf, total)
