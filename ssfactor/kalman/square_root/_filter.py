"""The forward pass of the square-root path.

The state is `means @ (1, δ) + root @ z`, where z is standard normal and δ holds the unknown first
values of the diffuse states (de Jong, 1991). No covariance is formed, so none is subtracted.

A cell with design row x and noise h is exposed to z by f = x'root, and has variance F = f'f + h.
A reflection turns f into one coordinate of z, and only that column of the root then changes: it
shrinks by √(h / F). This is Potter's update (Bierman, 1977), arranged to have no difference in it.
Between periods, [T root, √Q] is rotated back to a square.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import flush, inner, is_rounding, outer, reciprocal
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import net_values
from ssfactor.kalman._roots import Rotation, pivoted_root, rotate, safe_sqrt, triangle
from ssfactor.kalman._start import BalancedStart
from ssfactor.kalman._system import StateSpace


class Belief(NamedTuple):
    means: Float[Array, "*periods states 1+diffuse"]
    root: Float[Array, "*periods states states"]


class Cell(NamedTuple):
    """One scalar observation. A missing or redundant one has no exposure, precision or gain."""

    exposure: Float[Array, "*cells states"]
    gain: Float[Array, "*cells states"]
    errors: Float[Array, "*cells 1+diffuse"]
    precision: Float[Array, " *cells"]
    size: Float[Array, " *cells"]  # of the terms that were summed to the exposure


class Pass(NamedTuple):
    """The forward pass. Row t of `rotations` leads from period t's z and shocks to the next z."""

    predicted: Belief
    filtered: Belief
    cells: Cell
    rotations: Rotation
    shock_root: Float[Array, "*periods states states"]
    cushion: Float[Array, " diffuse"]  # the standard deviation added to each diffuse state
    doubt: Float[Array, "periods states"]  # variance that the roots of the inputs may have wrong


class Reflection(NamedTuple):
    """The map Θ from z after a cell to z before it: z = Θ z⁺ + f · error / F."""

    mirror: Float[Array, " states"]
    pivot: Bool[Array, " states"]
    shrunk: Float[Array, " states"]  # the pivot's column of Θ

    @classmethod
    def of(cls, exposure: Array, noise: Array, precision: Array) -> "Reflection":
        length = safe_sqrt(exposure @ exposure)
        unit = exposure * reciprocal(length, length > 0)
        # Reflecting onto the largest entry leaves the small columns their relative accuracy.
        largest = jnp.argmax(jnp.abs(exposure))
        pivot = (jnp.arange(exposure.size) == largest) & (length > 0)
        mirror = unit + jnp.where(pivot, jnp.sign(unit), 0)
        mirror = mirror * jax.lax.rsqrt(1 + jnp.abs(unit[largest]))
        return cls(mirror, pivot, unit * safe_sqrt(noise * precision))

    def after(self, matrix: Float[Array, "rows states"]) -> Float[Array, "rows states"]:
        """matrix @ Θ, with exact zeros where its terms cancel."""
        reflected = matrix - outer(matrix @ self.mirror, self.mirror)
        reflected = flush(reflected, _cancelled(reflected, jnp.abs(matrix)))
        return jnp.where(self.pivot[None], (matrix @ self.shrunk)[:, None], reflected)

    def before(self, matrix: Float[Array, "states columns"]) -> Float[Array, "states columns"]:
        """Θ @ matrix."""
        others = jnp.where(self.pivot[:, None], 0, matrix)
        own = self.pivot.astype(matrix.dtype) @ matrix
        return others - outer(self.mirror, self.mirror @ others) + outer(self.shrunk, own)


def forward(
    system: StateSpace, start: BalancedStart, data: Observations, complete: bool = False
) -> Pass:
    """With `complete`, the rotations keep what the smoother's covariances need."""
    dtype = system.design.dtype
    states = system.n_states
    unknown = diffuse_columns(system)
    cushion = _cushion(system) @ unknown
    root, first_doubt = pivoted_root(
        start.cov, None if start.basis is None else jnp.ones(states, dtype)
    )
    root = root if start.basis is None else start.basis @ root
    if unknown.size:
        # A flat prior plus a normal one is still flat. The normal part keeps F above zero where a
        # diffuse state is observed without noise, and the filter stable where it has no shock.
        root = triangle(jnp.hstack([root, unknown * cushion[None]]))
    varies = system.state_cov.ndim == 3
    shock_root, doubt = (jax.vmap(pivoted_root) if varies else pivoted_root)(system.state_cov)
    rooted = system.replace(state_cov=shock_root)

    def period(predicted: Belief, inputs: Any) -> tuple[Belief, Any]:
        varying, values, observed = inputs
        now = rooted.replace(**varying)
        filtered, cells = scan(_observe, predicted, (now.design, now.obs_var, values, observed > 0))
        means, moved = (product(now.transition, x) for x in filtered)
        if now.state_intercept is not None:
            means = means.at[:, 0].add(now.state_intercept)
        rotation = rotate(jnp.hstack([moved, now.state_cov]), complete)
        return Belief(means, rotation.root), (predicted, filtered, cells, rotation)

    first = Belief(jnp.hstack([start.mean[:, None], unknown]), root)
    inputs = rooted.varying(), net_values(system, data), data.mask
    doubt = jnp.broadcast_to(doubt, (data.n_periods, states))
    doubt = jnp.vstack([first_doubt * (start.basis is None), doubt[:-1]])
    predicted, filtered, cells, rotations = scan(period, first, inputs)[1]
    return Pass(predicted, filtered, cells, rotations, shock_root, cushion, doubt)


def diffuse_columns(system: StateSpace) -> Float[Array, "states diffuse"]:
    """The first state's slope on δ. A traced mask gives every state a column, perhaps of zeros."""
    mask = system.initial.mask(system.n_states)
    dtype = system.design.dtype
    columns = jnp.diag(jnp.asarray(mask, dtype))
    return columns[:, np.flatnonzero(mask)] if system.initial.traced_mask is None else columns


def _observe(belief: Belief, cell: tuple[Array, Array, Array, Array]) -> tuple[Belief, Cell]:
    means, root = belief
    row, noise, value, seen = cell
    exposure = row @ root
    sizes = jax.lax.stop_gradient(jnp.abs(row) @ jnp.abs(root))
    exposure = flush(exposure, _cancelled(exposure, sizes))
    size = jnp.sqrt(jnp.sum(jnp.where(exposure == 0, 0, sizes) ** 2))
    variance = exposure @ exposure + noise
    used = seen & ((noise != 0) | ~is_rounding(jnp.sqrt(variance), size, power=0.7))
    exposure = jnp.where(used, exposure, 0)
    precision = reciprocal(variance, used)
    gain = root @ exposure * precision
    errors = jnp.zeros_like(means[0]).at[0].set(value) - row @ means
    root = Reflection.of(exposure, noise, precision).after(root)
    return Belief(means + outer(gain, errors), root), Cell(exposure, gain, errors, precision, size)


def product(left: Array, right: Array) -> Array:
    """With exact zeros where the terms cancel."""
    result = left @ right
    return flush(result, _cancelled(result, jnp.abs(left) @ jnp.abs(right)))


def _cancelled(value: Array, size: Array) -> Array:
    return jnp.abs(value) < 32 * jnp.finfo(value.dtype).eps * size


def _cushion(system: StateSpace) -> Float[Array, " states"]:
    """For each state, a standard deviation that moves the series about as far as the shocks do.

    Results do not depend on it, but their rounding errors do.
    """
    system = jax.lax.stop_gradient(system)
    states = system.n_states
    links = (system.transition**2).reshape(-1, states, states).max(0)
    loads = (system.design**2).reshape(-1, system.n_series, states).max(0)
    shocks = jnp.diagonal(system.state_cov, axis1=-2, axis2=-1).reshape(-1, states).mean(0)

    def spread(first: Array, links: Array) -> Array:
        return jax.lax.fori_loop(1, states, lambda _, v: jnp.where(v > 0, v, links @ v), first)

    noise = system.obs_var.reshape(-1, system.n_series).mean(0)
    noise = noise + inner(loads, spread(shocks, links))
    effect = spread(reciprocal(noise, noise > 0) @ loads, links.T)
    effect = jnp.where(effect > 0, effect, spread(loads.sum(0), links.T))
    return jax.lax.rsqrt(jnp.where(effect > 0, effect, 1))
