"""The plain path's state and disturbance smoother (Durbin and Koopman, 2012, sections 5.3, 6.4)."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import (
    diagonal,
    is_rounding,
    matvec,
    outer,
    reciprocal,
    sandwich,
    symmetric,
    transpose,
)
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import Smoothed, obs_disturbances, signal_var
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.univariate import _filter

# The textbook's r and N, each expanded in powers of 1/κ: one term without diffuse states.
Expansion = tuple[list[Array], list[Array]]


def kalman_smoother(system: StateSpace, data: Observations) -> tuple[Smoothed, _filter.Pass]:
    states = system.n_states
    diffuse = system.initial.has_diffuse
    first = _filter.first_belief(system, natural_scale(system) if diffuse else 1.0)
    run = _filter.forward(system, data, first)

    def period(later: Expansion, inputs: Any) -> tuple[Expansion, Any]:
        varying, innovations = inputs
        now = system.replace(**varying)
        back = now.transition.T
        carried = [back @ r for r in later[0]], [back @ n @ back.T for n in later[1]]
        earlier, _ = scan(_unobserve, carried, (now.design, innovations), reverse=True)
        return earlier, (carried, later[0][0], later[1][0])

    vector = jnp.zeros(states, system.design.dtype)
    last = [vector] * (1 + diffuse), [outer(vector, vector)] * (1 + 2 * diffuse)
    _, ((scores, informations), next_score, next_information) = scan(
        period, last, (system.varying(), run.innovations), reverse=True
    )
    # Starting from the filtered state leaves out the terms that would cancel within a period.
    prior = run.filtered
    mean = prior.mean + matvec(prior.cov, scores[0])
    cov = prior.cov - prior.cov @ informations[0] @ prior.cov
    identified = jnp.ones(mean.shape, bool)
    if diffuse:
        flat = _filter.diffuse_cov(prior)
        cross = flat @ informations[1] @ prior.cov
        mean = mean + matvec(flat, scores[1])
        cov = cov - cross - transpose(cross) - flat @ informations[2] @ flat
        remaining = flat - flat @ informations[1] @ flat
        identified = is_rounding(diagonal(remaining), diagonal(flat), power=0.4)
    cov = symmetric(cov)
    unknown = jnp.eye(states, dtype=bool)[None] & ~identified[:, None, :]
    result = Smoothed(
        (_filter.forward(system, data) if diffuse else run).innovations.loglik.sum(),
        mean,
        jnp.where(unknown, jnp.inf, cov),
        identified,
        *obs_disturbances(system, data, mean, signal_var(system.design, cov)),
        *state_disturbances(system, next_score, next_information),
    )
    return result, run


def state_disturbances(
    system: StateSpace,
    score: Float[Array, "periods states"],
    information: Float[Array, "periods states states"],
) -> tuple[Float[Array, "periods states"], Float[Array, "periods states states"]]:
    """The smoothed shocks, from the following period's r and N."""
    shocks = jnp.broadcast_to(system.state_cov, information.shape)
    return matvec(shocks, score), shocks - sandwich(shocks, information)


def earlier_scores(r: list[Array], row: Array, step: _filter.Innovation) -> list[Array]:
    """r before one cell, from r after it."""
    scores = [r[0] + row * (step.error * step.precision - step.gain @ r[0])]
    if len(r) > 1:
        weight = step.diffuse_precision
        correction = step.diffuse_correction
        scores.append(r[1] + row * (step.error * weight - step.gain @ r[1] - correction @ r[0]))
    return scores


def _unobserve(later: Expansion, cell: tuple[Array, _filter.Innovation]) -> tuple[Expansion, None]:
    r, n = later
    row, step = cell
    square = outer(row, row)

    def through(information: Array) -> Array:
        half = information - outer(information @ step.gain, row)
        return half - outer(row, step.gain @ half)

    def crossed(information: Array) -> Array:
        pulled = information @ step.diffuse_correction
        return 2 * symmetric(outer(pulled - row * (step.gain @ pulled), row))

    informations = [square * step.precision + through(n[0])]
    if len(r) > 1:
        weight = step.diffuse_precision
        correction = step.diffuse_correction
        informations.append(square * weight + through(n[1]) - crossed(n[0]))
        curvature = correction @ n[0] @ correction - step.variance * weight**2
        informations.append(square * curvature + through(n[2]) - crossed(n[1]))
    return (earlier_scores(r, row, step), informations), None


def natural_scale(system: StateSpace) -> Float[Array, " states"]:
    """A size for each diffuse state that moves the data by about one unit.

    Smoothed values do not depend on it, but their rounding errors do.
    """
    states = system.n_states
    links = jnp.abs(system.transition).reshape(-1, states, states).max(0)
    direct = jnp.abs(system.design).reshape(-1, states).max(0)
    effect = jax.lax.fori_loop(0, states, lambda _, e: jnp.where(e > 0, e, e @ links), direct)
    return jax.lax.stop_gradient(jnp.where(effect > 0, reciprocal(effect, effect > 0), 1))
