"""The path for many states with a block-diagonal transition, and few series.

It filters a stretch of periods at a time, so that the work is matrix products and a gradient
keeps one covariance for each stretch. The diffuse start is that of de Jong (1991): the mean is
carried as a linear function of the unknown first states, which least squares finds at the end.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.kalman._blocks import BlockDiagonal
from ssfactor.kalman._numerics import LOG_2PI, diagonal, is_rounding, reciprocal
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded, total_error
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.structured._stretches import (
    Stretch,
    Stretches,
    carried,
    groups_of,
    moving_states,
    with_shocks,
)
from ssfactor.kalman.structured._whitening import log_det_from, whitener

# Cells in a stretch. Longer stretches make for larger products, but their own cost is cubic.
_CELLS = 48
_MAX_LENGTH = 16


class Belief(NamedTuple):
    """The state is `means @ (1, δ)` plus an error of covariance `cov`."""

    means: Float[Array, "moving 1+diffuse"]
    cov: Float[Array, "moving moving"]


class Step(NamedTuple):
    """A stretch's whitened errors, and their covariance with the end state."""

    root: Float[Array, "cells cells"]
    errors: Float[Array, "cells 1+diffuse"]
    with_end: Float[Array, "cells moving"]
    strain: "Strain"


class DiffuseEstimate(NamedTuple):
    """The least-squares estimate of δ, as (1, δ), and the whitener of its information."""

    loglik: Float[Array, ""]
    coefficients: Float[Array, " 1+diffuse"]
    root: Float[Array, "diffuse diffuse"]
    error: Float[Array, ""]


class Strain(NamedTuple):
    """What it takes to estimate the rounding error, for each stretch."""

    variances: Float[Array, "stretches moving"]  # at its beginning
    reach: Float[Array, "stretches moving"]  # Σ exposure² / F over its cells
    noise: Float[Array, " stretches"]  # the largest ratio of a cell's variance to its F
    level: Float[Array, " stretches"]  # the largest value² / F

    @classmethod
    def of(cls, cov: Array, root: Array, squares: Array, cells: Array, net: Array) -> "Strain":
        """`squares` are the squared exposures, and `cells` the covariance that `root` whitens."""
        cov, root, squares, cells, net = jax.lax.stop_gradient((cov, root, squares, cells, net))
        precision = diagonal(root) ** 2
        noise, level = (jnp.max(x * precision) for x in (diagonal(cells), net**2))
        return cls(diagonal(cov), precision @ squares, noise, level)

    @property
    def error(self) -> Float[Array, ""]:
        widest = self.variances.max(0)
        narrowest = self.variances.min(0)
        cancelled = jnp.maximum(jnp.max(self.reach @ widest), self.noise.max())
        return total_error(cancelled, widest, narrowest, jnp.sqrt(self.level.max()))


def applies(system: StateSpace) -> bool:
    return (
        isinstance(system.transition, BlockDiagonal)
        and isinstance(system.state_cov, BlockDiagonal)
        and system.initial.traced_mask is None
    )


def stretch_length(system: StateSpace, data: Observations) -> int:
    return max(1, min(_CELLS // system.n_series, _MAX_LENGTH, data.n_periods))


def loglik(system: StateSpace, data: Observations) -> Rounded[Float[Array, ""]]:
    pieces = Stretches(system, data, groups_of(system), stretch_length(system, data))

    def step(belief: Belief, stretch: Stretch) -> tuple[Belief, Any]:
        belief, (root, errors, _, strain) = advance(belief, stretch)
        return belief, (log_det_from(root), errors, strain)

    _, (log_dets, errors, strain) = pieces.scan(step, first_belief(system, data, pieces))
    fit = regress(errors, log_dets.sum(), data)
    return Rounded(fit.loglik, fit.error + strain.error)


def first_belief(system: StateSpace, data: Observations, pieces: Stretches) -> Belief:
    start = start_of(system)
    moving = np.flatnonzero(moving_states(pieces.groups))
    first = pieces.first()
    diffuse = system.initial.mask(system.n_states)[moving]
    unknown = jnp.eye(len(moving), dtype=start.mean.dtype)[:, np.flatnonzero(diffuse)]
    means = jnp.hstack([start.mean[moving, None], unknown])
    cov = start.cov[moving][:, moving] if len(moving) < system.n_states else start.cov
    if diffuse.any():
        # A flat prior plus any normal one is still flat. This normal part, sized to the data,
        # keeps the errors' covariance regular where a diffuse state is observed without noise.
        cov = cov + jnp.diag(
            diffuse
            * jax.lax.stop_gradient(_modest_variance(data, system.design, first, moving))
            / diffuse.sum()
        )
    return Belief(jnp.pad(means, ((0, 0), (0, first.effects.shape[-1]))), cov)


def advance(belief: Belief, stretch: Stretch) -> tuple[Belief, Step]:
    means, cov = belief
    with_state = stretch.exposure @ cov
    cells = with_state @ stretch.exposure.T + stretch.noise_cov
    root = whitener(cells)
    strain = Strain.of(cov, root, stretch.exposure**2, cells, stretch.net)
    errors = root @ (known_errors(stretch, means.shape[1]) - stretch.exposure @ means)
    with_end = root @ (carried(stretch.motions, with_state, axis=1) + stretch.noise_with_end)
    means = carried(stretch.motions, means) + with_end.T @ errors
    cov = carried(stretch.motions, carried(stretch.motions, cov), axis=1) - gram(with_end)
    if stretch.drift is not None:
        means = means.at[:, 0].add(stretch.drift)
    return Belief(means, with_shocks(stretch.motions, cov)), Step(root, errors, with_end, strain)


def known_errors(stretch: Stretch, columns: int) -> Float[Array, "cells 1+diffuse"]:
    between = jnp.zeros(
        (len(stretch.net), columns - 1 - stretch.effects.shape[1]), stretch.net.dtype
    )
    return jnp.hstack([stretch.net[:, None], between, -stretch.effects])


def regress(
    errors: Float[Array, "*stretches cells 1+diffuse"],
    log_det: Float[Array, ""],
    data: Observations,
) -> DiffuseEstimate:
    errors = errors.reshape(-1, errors.shape[-1])
    return solve_moments(
        gram(errors),
        lambda coefficients: jnp.sum((errors @ coefficients) ** 2),
        log_det,
        data.mask.sum(),
    )


def solve_moments(
    moments: Float[Array, "1+diffuse 1+diffuse"],
    sum_of_squares: Callable[[Array], Array],
    log_det: Float[Array, ""],
    count: Float[Array, ""],
) -> DiffuseEstimate:
    root = whitener(moments[1:, 1:]) if len(moments) > 1 else moments[1:, 1:]
    coefficients = jnp.append(jnp.ones(1, moments.dtype), -root.T @ (root @ moments[1:, 0]))
    # Squaring the residuals themselves avoids the cancellation in a difference of moments.
    squares = sum_of_squares(coefficients)
    deviance = count * LOG_2PI + log_det + log_det_from(root) + squares
    # A pivot that is all rounding means that some diffuse state is not identified.
    lost = is_rounding(diagonal(root) ** -2, diagonal(moments)[1:]).any()
    inflation = jax.lax.stop_gradient(jnp.sum(root**2, 0) @ diagonal(moments)[1:])
    error = jnp.finfo(moments.dtype).eps * inflation
    return DiffuseEstimate(jnp.where(lost, -jnp.inf, -deviance / 2), coefficients, root, error)


@jax.custom_jvp
def gram(matrix: Float[Array, "rows columns"]) -> Float[Array, "columns columns"]:
    return matrix.T @ matrix


@gram.defjvp
def _gram_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    half = primals[0].T @ tangents[0]  # one product, where the product rule would take two
    return gram(primals[0]), half + half.T


def _modest_variance(
    data: Observations, design: Array, first: Stretch, moving: np.ndarray
) -> Float[Array, " moving"]:
    """For each state, a variance that would move the data by about their change in a period."""
    pairs = data.mask[1:] * data.mask[:-1]
    change = jnp.sum(pairs * jnp.diff(data.values, axis=0) ** 2, 0) / jnp.maximum(pairs.sum(0), 1)
    weight = jnp.where(change > 0, reciprocal(change, change > 0), 1)
    # A state may act at once, or through others in the periods that follow.
    direct, early = (
        jnp.abs(x).reshape(-1, len(weight), x.shape[-1]).max(0) for x in (design, first.exposure)
    )
    effect = weight @ jnp.maximum(direct[:, moving], early) ** 2
    return reciprocal(effect, effect > 0)
