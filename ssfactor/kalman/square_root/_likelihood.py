"""The square-root path's likelihood, and its error."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from ssfactor.kalman._numerics import LOG_2PI, is_rounding, matvec
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._roots import row_norms, safe_sqrt
from ssfactor.kalman._start import BalancedStart
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.square_root._filter import Pass, forward
from ssfactor.kalman.square_root._gradient import gradient
from ssfactor.kalman.square_root._regression import Estimate, estimate


class Terms(NamedTuple):
    """What each cell adds to the likelihood."""

    constant: Float[Array, "periods series"]  # -inf if it contradicts a zero variance
    errors: Float[Array, "periods series 1+diffuse"]  # standardised
    sizes: Float[Array, "periods series 1+diffuse"]  # the same, had nothing cancelled


class Solution(NamedTuple):
    loglik: Float[Array, ""]
    error: Float[Array, ""]
    run: Pass
    terms: Terms
    unknown: Estimate


def solve(
    system: StateSpace, start: BalancedStart, data: Observations, complete: bool = False
) -> Solution:
    run = forward(system, start, data, complete)
    terms = _terms(system, data, run)
    errors, sizes = (x.reshape(-1, x.shape[-1]).T for x in (terms.errors, terms.sizes))
    unknown = estimate(errors, row_norms(sizes[1:]))
    error = _error(*jax.lax.stop_gradient((system, run, terms, unknown))) + start.error
    return Solution(terms.constant.sum() - unknown.deviance / 2, error, run, terms, unknown)


def _terms(system: StateSpace, data: Observations, run: Pass) -> Terms:
    cells = run.cells
    used = run.cells.precision > 0
    means = jnp.maximum(jnp.abs(run.predicted.means), jnp.abs(run.filtered.means))
    sizes = jnp.abs(system.design if system.design.ndim == 3 else system.design[None]) @ means
    sizes = jax.lax.stop_gradient(sizes.at[..., 0].add(jnp.abs(data.values)))
    agrees = is_rounding(cells.errors[..., 0], sizes[..., 0], power=0.4)
    density = (jnp.log(jnp.where(used, cells.precision, 1)) - LOG_2PI) / 2
    constant = jnp.where(used, density, jnp.where((data.mask > 0) & ~agrees, -jnp.inf, 0))
    weight = safe_sqrt(cells.precision)[..., None]
    return Terms(constant, cells.errors * weight, sizes * jax.lax.stop_gradient(weight))


def _error(system: StateSpace, run: Pass, terms: Terms, unknown: Estimate) -> Float[Array, ""]:
    """The largest rounding error of any cell's prediction, in its standard deviations."""
    cells = run.cells
    eps = jnp.finfo(terms.errors.dtype).eps
    surprise = jnp.maximum(jnp.abs(terms.errors @ unknown.weights[:, 0]), 1)
    of_mean = terms.sizes @ row_norms(unknown.weights) / surprise
    of_root = cells.size * jnp.sqrt(cells.precision)
    of_inputs = matvec(system.design**2, run.doubt) * cells.precision
    return jnp.max(eps * (of_mean + of_root) + of_inputs)


@jax.custom_jvp
def loglik(system: StateSpace, start: BalancedStart, data: Observations) -> tuple[Array, Array]:
    """The likelihood of data that are net of their intercepts, and its error."""
    return solve(system, start, data)[:2]


@functools.partial(loglik.defjvp, symbolic_zeros=True)
def _loglik_jvp(primals: Any, tangents: Any) -> Any:
    system, start, data = primals
    moved_system, moved_start, moved_data = tangents
    solution = solve(system, start, data)
    moves = vars(moved_system) | moved_start._asdict() | {"values": moved_data.values}
    slope = jnp.zeros_like(solution.loglik)
    for name, part in gradient(system, start, solution.run, solution.unknown).items():
        if not isinstance(moves[name], SymbolicZero):
            slope = slope + jnp.sum(part * moves[name])
    return solution[:2], (slope, jnp.zeros_like(solution.error))
