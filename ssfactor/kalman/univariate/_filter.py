"""The plain path: the univariate filter of Koopman and Durbin (2000), exactly diffuse.

The diffuse covariance is carried as a root A, with P∞ = AA'. Each diffuse observation rotates
the direction it reveals into one column of A and deletes that column, so the diffuse phase ends
exactly instead of fading below a tolerance.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import (
    LOG_2PI,
    diagonal,
    flush,
    is_contradiction,
    is_informative,
    is_rounding,
    outer,
    reciprocal,
    symmetric,
    transpose,
)
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import covariance_error, with_noise
from ssfactor.kalman._results import Filtered, net_values
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import StateSpace


class Belief(NamedTuple):
    """A normal law of the states. Its covariance is `cov` + κ `root root'`, for an infinite κ."""

    mean: Float[Any, " states"]
    cov: Float[Any, "states states"]
    root: Any = None  # None without diffuse states


class Innovation(NamedTuple):
    """One scalar observation's part in the filter. Unused precisions and gains are zero."""

    loglik: Float[Array, ""]
    error: Float[Array, ""]
    variance: Float[Array, ""]
    precision: Float[Array, ""]
    gain: Float[Array, " states"]
    diffuse_precision: Any = None
    diffuse_correction: Any = None  # the gain's term of order 1/κ


class Pass(NamedTuple):
    """The forward pass: beliefs by period, and innovations by period and series."""

    predicted: Belief
    filtered: Belief
    innovations: Innovation
    following: Belief


def error_of(system: StateSpace, data: Observations, run: Pass, noise: Any = 0.0) -> Array:
    """The likely relative error of a pass. Given the `noise`, that of its covariances too."""
    steps = run.innovations
    root = run.following.root
    used = steps.precision != 0
    if root is not None:
        used |= steps.diffuse_precision > 0
    # Whether a cell is redundant, or a state unidentified, is for the square-root path to say.
    precision = jnp.where((data.mask > 0) & ~used, jnp.inf, jnp.abs(steps.precision))
    error = covariance_error(
        system,
        diagonal(run.predicted.cov[0]),
        diagonal(run.filtered.cov),
        with_noise(precision, jnp.asarray(noise, precision.dtype)),
        jnp.abs(data.values).max(0),
    )
    return error if root is None else jnp.where(jnp.any(root != 0), jnp.inf, error)


def filtered_of(run: Pass) -> Filtered:
    before, filtered, innovations, _ = run
    by_period = innovations.loglik.sum(1)
    return Filtered(
        by_period.sum(),
        by_period,
        before.mean,
        before.cov,
        filtered.mean,
        filtered.cov,
        diffuse_cov(before),
        diffuse_cov(filtered),
    )


def diffuse_cov(belief: Belief) -> Any:
    return None if belief.root is None else belief.root @ transpose(belief.root)


def first_belief(
    system: StateSpace, diffuse_scale: Float[Array, " states"] | float = 1.0
) -> Belief:
    root = None
    if system.initial.has_diffuse:
        mask = jnp.asarray(system.initial.mask(system.n_states), system.design.dtype)
        root = jnp.diag(mask * diffuse_scale)
    return Belief(*start_of(system), root)


def forward(system: StateSpace, data: Observations, first: Belief | None = None) -> Pass:
    """From the system's own start, or from another law of the first state."""

    # Recomputing a period on the way back keeps one covariance a period, not one a cell.
    @jax.checkpoint
    def period(before: Belief, inputs: Any) -> tuple[Belief, Any]:
        varying, values, mask = inputs
        now = system.replace(**varying)
        filtered, innovations = observed(before, now.design, now.obs_var, values, mask > 0)
        return predicted(filtered, now), (before, filtered, innovations)

    inputs = (system.varying(), net_values(system, data), data.mask)
    following, (before, filtered, innovations) = scan(period, first or first_belief(system), inputs)
    return Pass(before, filtered, innovations, following)


def observed(
    belief: Belief,
    design: Float[Array, "series states"],
    obs_var: Float[Array, " series"],
    values: Float[Array, " series"],
    is_seen: Bool[Array, " series"],
) -> tuple[Belief, Innovation]:
    """One period's cells in turn. The values are net of their intercepts."""
    (filtered, _), innovations = scan(
        lambda carry, cell: _observe(*carry, *cell),
        (belief, jnp.abs(belief.cov)),
        (design, obs_var, values, is_seen),
    )
    return filtered, innovations


def predicted(belief: Belief, now: StateSpace) -> Belief:
    transition = now.transition
    mean = transition @ belief.mean
    if now.state_intercept is not None:
        mean = mean + now.state_intercept
    cov = symmetric(transition @ belief.cov @ transition.T + now.state_cov)
    return Belief(mean, cov, None if belief.root is None else _product(transition, belief.root))


def _observe(
    belief: Belief, peak_cov: Array, row: Array, noise: Array, value: Array, seen: Array
) -> tuple[tuple[Belief, Array], Innovation]:
    """`peak_cov`, the covariance's largest size in this period, sets the scale of its rounding."""
    mean, cov, root = belief
    error = value - row @ mean
    covariance = cov @ row
    variance = row @ covariance + noise
    if root is not None:
        exposure = _product(row, root)
        diffuse_variance = exposure @ exposure
        is_diffuse = seen & (diffuse_variance > 0)
        seen = seen & ~is_diffuse

    regular = seen & is_informative(variance, noise, row, peak_cov)
    precision = reciprocal(variance, regular)
    gain = covariance * precision
    deviance = LOG_2PI + jnp.log(jnp.where(regular, variance, 1)) + error**2 * precision
    impossible = seen & is_contradiction(error, value, row, mean)
    term = jnp.where(regular, -deviance / 2, jnp.where(impossible, -jnp.inf, 0))
    innovation = Innovation(term, error, variance, precision, gain)
    reduction = outer(gain, covariance)

    if root is not None:
        diffuse_precision = reciprocal(diffuse_variance, is_diffuse)
        gain = gain + root @ exposure * diffuse_precision
        excess = covariance - gain * variance
        reduction = outer(gain, covariance) + outer(excess, gain)
        deviance = LOG_2PI + jnp.log(jnp.where(is_diffuse, diffuse_variance, 1))
        innovation = innovation._replace(
            loglik=jnp.where(is_diffuse, -deviance / 2, term),
            gain=gain,
            diffuse_precision=diffuse_precision,
            diffuse_correction=excess * diffuse_precision,
        )
        root = jnp.where(is_diffuse, _remove(root, jnp.where(is_diffuse, exposure, 1)), root)

    reduced = cov - reduction
    reduced = flush(reduced, (noise == 0) & is_rounding(reduced, jnp.abs(cov)))
    if root is not None:
        peak_cov = jnp.maximum(peak_cov, jax.lax.stop_gradient(jnp.abs(reduction)))
    return (Belief(mean + gain * error, reduced, root), peak_cov), innovation


def _product(left: Array, root: Array) -> Array:
    product = left @ root
    return flush(product, is_rounding(product, jnp.abs(left) @ jnp.abs(root), power=0.6))


def _remove(root: Array, exposure: Array) -> Array:
    """Delete a direction from the root, by a Householder reflection onto its largest entry."""
    pivot = jnp.arange(exposure.size) == jnp.argmax(jnp.abs(exposure))
    unit = exposure / jnp.linalg.norm(exposure)
    mirror = unit + jnp.where(pivot, jnp.sign(unit), 0)
    reflected = root - outer(root @ mirror, mirror) * (2 / (mirror @ mirror))
    reflected = flush(reflected, is_rounding(reflected, jnp.abs(root), power=0.6))
    return jnp.where(pivot[None, :], 0, reflected)
