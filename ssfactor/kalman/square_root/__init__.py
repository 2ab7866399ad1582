"""The path for badly conditioned systems and for float32: it works on roots of the covariances."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssfactor.kalman._blocks import joined
from ssfactor.kalman._correlated import errors_as_states, own_filtered, own_smoothed
from ssfactor.kalman._numerics import outer
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered, Smoothed, net_values
from ssfactor.kalman._start import BalancedStart, balanced_start
from ssfactor.kalman._system import Initial, StateSpace
from ssfactor.kalman.square_root import _likelihood, _moments
from ssfactor.kalman.square_root._moments import Law

__all__ = ["Law", "final_laws", "is_singular", "kalman_filter", "kalman_smoother", "loglik"]


def loglik(system: StateSpace, data: Observations) -> Rounded[Float[Array, ""]]:
    return Rounded(*_likelihood.loglik(*_prepared(system, data)))


def kalman_filter(system: StateSpace, data: Observations, early: bool = True) -> Rounded[Filtered]:
    """Without `early`, the error leaves out the periods in which diffuse states are first seen."""
    plain, start, net = _prepared(system, data)
    solution = _likelihood.solve(plain, start, net)
    result, error = _moments.filtered(plain, solution)
    return Rounded(own_filtered(result, system.n_states), solution.error + early * error)


def kalman_smoother(system: StateSpace, data: Observations) -> Rounded[Smoothed]:
    plain, start, net = _prepared(system, data)
    solution = _likelihood.solve(plain, start, net, complete=True)
    result = own_smoothed(_moments.smoothed(plain, net, solution), system.n_states)
    return Rounded(result, solution.error)


def final_laws(system: StateSpace, data: Observations) -> Rounded[tuple[Float[Array, ""], Law]]:
    """The likelihood, and the states' laws. Those hold only after the last observed period."""
    plain, start, net = _prepared(system, data)
    solution = _likelihood.solve(plain, start, net)
    law = _moments.law_of(plain, solution, solution.run.predicted, solution.unknown)
    own = jax.tree.map(lambda x: x[:, : system.n_states], law)
    return Rounded((solution.loglik, own), solution.error)


def is_singular(system: StateSpace, data: Observations) -> Bool[Array, ""]:
    """Whether a diffuse state is unidentified, or an observation follows exactly from others."""
    solution = _likelihood.solve(*_prepared(system, data))
    redundant = (data.mask > 0) & (solution.run.cells.precision == 0)
    return redundant.any() | jnp.any(solution.unknown.open != 0)


def _prepared(
    system: StateSpace, data: Observations
) -> tuple[StateSpace, BalancedStart, Observations]:
    """The system with independent errors and without intercepts, its start, and the data for it."""
    start = balanced_start(system)
    states = system.n_states
    dtype = system.design.dtype
    net = Observations(net_values(system, data), data.observed, None)
    mask = system.initial.mask(states) if system.initial.has_diffuse else None
    known = Initial.known(start.mean, start.cov, mask)
    plain = errors_as_states(system.replace(initial=known, obs_intercept=None, signals=None))
    cov = plain.initial.cov
    basis = start.basis
    if basis is not None and plain.n_states > states:
        variances = jax.lax.stop_gradient(jnp.diagonal(cov)[states:])
        sizes = jnp.sqrt(jnp.where(variances > 0, variances, 1))
        scale = jnp.concatenate([jnp.ones(states, dtype), sizes])
        cov = cov / outer(scale, scale)
        basis = joined([basis, jnp.diag(sizes)])
    return plain, BalancedStart(plain.initial.mean, cov, basis, start.error), net
