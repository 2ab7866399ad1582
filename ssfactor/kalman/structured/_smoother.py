"""Smoothing and prediction on the structured path, without a full covariance for each period."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.kalman._blocks import BlockDiagonal, joined, spread_out
from ssfactor.kalman._covariances import BlockCovariance, is_kept_whole
from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import inner, matmul, matvec, sandwich, symmetric, transpose
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded, with_noise
from ssfactor.kalman._results import Smoothed, obs_disturbances
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.structured._filter import (
    Belief,
    DiffuseEstimate,
    advance,
    first_belief,
    gram,
    known_errors,
    regress,
    stretch_length,
)
from ssfactor.kalman.structured._stretches import (
    Group,
    Stretch,
    Stretches,
    carried,
    groups_of,
    moving_states,
)
from ssfactor.kalman.structured._whitening import log_det_from, whitener


def kalman_smoother(system: StateSpace, data: Observations) -> Rounded[Smoothed]:
    """Large covariances come back as their diagonal blocks alone."""
    periods = data.n_periods
    states = system.n_states
    groups = groups_of(system, separate_effects=False)
    # Keeping every sqrt(periods)-th covariance, and recomputing between, needs the least memory.
    span = int(np.ceil(np.sqrt(periods)))
    cut = Stretches(system, data, groups, 1)
    first = first_belief(system, data, cut)
    pieces = jax.vmap(cut.build)(cut.inputs)
    design = jnp.broadcast_to(system.design, (periods, system.n_series, states))

    def in_spans(array: Array) -> Array:
        array = jnp.pad(array, [(0, -periods % span)] + [(0, 0)] * (array.ndim - 1))
        return array.reshape(len(array) // span, span, *array.shape[1:])

    # Periods added to fill the last span observe nothing, which a unit noise stands for.
    real = in_spans(jnp.ones(periods, bool))[..., None, None]
    spans, design = jax.tree.map(in_spans, (pieces, design))
    blank = jnp.eye(system.n_series, dtype=design.dtype)[None, None]
    spans = spans._replace(noise_cov=jnp.where(real, spans.noise_cov, blank))

    def run_span(belief: Belief, span: Stretch) -> tuple[Belief, Any]:
        def period(before: Belief, stretch: Stretch) -> tuple[Belief, Any]:
            after, step = advance(before, stretch)
            return after, (before, step)

        return scan(period, belief, span)

    def forward(belief: Belief, span: Stretch) -> tuple[Belief, Any]:
        after, (_, steps) = run_span(belief, span)
        return after, (belief, jax.vmap(log_det_from)(steps.root), steps.errors, steps.strain)

    _, (checkpoints, log_dets, errors, strain) = scan(forward, first, spans)
    fit = regress(errors, log_dets.sum(), data)

    whole = is_kept_whole(periods, states)

    def backward(later: Any, inputs: Any) -> Any:
        checkpoint, span, rows = inputs
        history = (span, rows, *run_span(checkpoint, span)[1])
        return scan(lambda c, x: _smooth(groups, fit, whole, c, *x), later, history, reverse=True)

    nothing = jax.tree.map(jnp.zeros_like, tuple(first))
    _, outputs = scan(backward, nothing, (checkpoints, spans, design), reverse=True)
    (mean, cov, signal_var, shock, shock_var, wholes), strain = jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[:periods], (outputs, strain)
    )
    result = Smoothed(
        fit.loglik,
        mean,
        BlockCovariance(BlockDiagonal(*map(BlockDiagonal.stack, cov)), wholes[0]),
        jnp.broadcast_to(jnp.isfinite(fit.loglik), mean.shape),
        *obs_disturbances(system, data, mean, signal_var),
        shock,
        BlockCovariance(BlockDiagonal(*map(BlockDiagonal.stack, shock_var)), wholes[1]),
    )
    # Smoothed variances are as small as the noise, however large F is.
    sharpest = with_noise(jnp.zeros_like(data.values), system.obs_var)
    reach = jnp.maximum(strain.reach, jnp.einsum("ti,tis->ts", sharpest, pieces.exposure**2))
    return Rounded(result, fit.error + strain._replace(reach=jax.lax.stop_gradient(reach)).error)


def _smooth(
    groups: list[Group],
    fit: DiffuseEstimate,
    whole: bool,
    later: Any,
    stretch: Stretch,
    design: Array,
    prior: Belief,
    step: Any,
) -> Any:
    """One step back of r, which is linear in (1, δ), and of N; then this period's moments."""
    later_scores, later_information = later
    exposure = step.root @ stretch.exposure

    def back(matrix: Array) -> Array:
        return carried(stretch.motions, matrix, back=True) - exposure.T @ (step.with_end @ matrix)

    scores = exposure.T @ step.errors + back(later_scores)
    information = symmetric(exposure.T @ exposure + back(back(later_information).T))
    means = prior.means + prior.cov @ scores
    shrunk = prior.cov @ information
    from_start = means[:, 1:] @ fit.root.T
    from_start_later = later_scores[:, 1:] @ fit.root.T
    covs = []
    shocks = []
    shock_covs = []
    for group, motion in zip(groups, stretch.motions, strict=True):
        own, shrink, spread, spread_later = (
            x[group.states].reshape(*motion.shock_cov.shape[:2], x.shape[1])
            for x in (prior.cov, shrunk, from_start, from_start_later)
        )
        covs.append(
            _blocks(prior.cov, group)
            - matmul(shrink, transpose(own))
            + matmul(spread, transpose(spread))
        )
        score = (later_scores[group.states] @ fit.coefficients).reshape(own.shape[:2])
        shocks.append(matvec(motion.shock_cov, score).ravel())
        net = _blocks(later_information, group) - matmul(spread_later, transpose(spread_later))
        shock_covs.append(motion.shock_cov - sandwich(motion.shock_cov, net))
    seen = design @ prior.cov
    spread = design @ from_start
    signal_var = inner(seen, design) - inner(seen @ information, seen) + inner(spread, spread)
    wholes: Any = None, None
    if whole:
        shock_cov = joined([spread_out(motion.shock_cov) for motion in stretch.motions])
        wholes = (
            symmetric(prior.cov - shrunk @ prior.cov + from_start @ from_start.T),
            shock_cov - sandwich(shock_cov, later_information - gram(from_start_later.T)),
        )
    return (scores, information), (
        means @ fit.coefficients,
        covs,
        signal_var,
        jnp.concatenate(shocks),
        shock_covs,
        wholes,
    )


def _blocks(matrix: Array, group: Group) -> Float[Array, "count size size"]:
    count = group.transition.count
    size = group.transition.size
    square = matrix[group.states, group.states].reshape(count, size, count, size)
    return jnp.moveaxis(jnp.diagonal(square, axis1=0, axis2=2), -1, 0)


def state_after(
    system: StateSpace, data: Observations, last: int
) -> Rounded[tuple[Float[Array, " states"], Float[Array, "states states"]]]:
    """The mean and covariance of the state after row `last`, which is the last with data."""
    groups = groups_of(system)
    pieces = Stretches(system, data, groups, 1)

    def period(before: Belief, inputs: Any) -> tuple[Belief, Any]:
        after, step = advance(before, pieces.build(inputs[0]))
        kept = jax.tree.map(lambda new, old: jnp.where(inputs[1] <= last, new, old), after, before)
        return kept, (log_det_from(step.root), step.errors, step.strain)

    rows = pieces.inputs, jnp.arange(data.n_periods)
    belief, (log_dets, errors, strain) = scan(period, first_belief(system, data, pieces), rows)
    fit = regress(errors, log_dets.sum(), data)
    moving = moving_states(groups)
    # The constant states are the last entries of δ themselves.
    width = belief.means.shape[1]
    constant = int(np.sum(~moving))
    order = np.argsort(np.argsort(~moving, kind="stable"))
    own = jnp.eye(constant, width, width - constant, dtype=belief.means.dtype)
    means = jnp.vstack([belief.means, own])[order]
    cov = jnp.pad(belief.cov, (0, constant))
    spread = means[:, 1:] @ fit.root.T
    law = means @ fit.coefficients, cov[order][:, order] + spread @ spread.T
    return Rounded(law, jnp.where(jnp.isfinite(fit.loglik), fit.error + strain.error, jnp.inf))


def predict_series(
    system: StateSpace, data: Observations
) -> tuple[Float[Array, "periods series"], Float[Array, "periods series"]]:
    """The mean and variance of each series, for the rows that come after the last observation."""
    groups = groups_of(system)
    pieces = Stretches(system, data, groups, 1)
    unmasked = Stretches(system, Observations(jnp.zeros_like(data.values), None, None), groups, 1)

    def period(before: Belief, inputs: Any) -> tuple[Belief, Any]:
        stretch = pieces.build(inputs[0])
        whole = unmasked.build(inputs[1])
        after, step = advance(before, stretch)
        errors = known_errors(whole, before.means.shape[1]) - whole.exposure @ before.means
        variance = inner(whole.exposure @ before.cov, whole.exposure) + jnp.diagonal(
            whole.noise_cov
        )
        return after, (log_det_from(step.root), step.errors, -errors, variance)

    first = first_belief(system, data, pieces)
    _, (log_dets, errors, means, variance) = scan(period, first, (pieces.inputs, unmasked.inputs))
    fit = regress(errors, log_dets.sum(), data)
    return means @ fit.coefficients, variance + jnp.sum((means[..., 1:] @ fit.root.T) ** 2, -1)


def design_log_det(system: StateSpace, data: Observations) -> Float[Array, ""]:
    """log |X'X|, where X is the effect of the diffuse states on the observed cells.

    Half of it turns the diffuse likelihood into the marginal one of Francke, Koopman and de Vos
    (2010), up to a constant.
    """
    pieces = Stretches(system, data, groups_of(system), stretch_length(system, data))

    def step(means: Array, stretch: Stretch) -> tuple[Array, Array]:
        effect = known_errors(stretch, means.shape[1]) - stretch.exposure @ means
        return carried(stretch.motions, means), effect[:, 1:]

    effects = pieces.scan(step, first_belief(system, data, pieces).means)[1]
    return log_det_from(whitener(gram(effects.reshape(-1, effects.shape[-1]))))
