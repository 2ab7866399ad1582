"""The gradient of the square-root path's likelihood.

It is that of Koopman and Shephard (1992), averaged over the law of δ. With the smoother's r and N
for the next period, a cell's gain K and residual u, and the smoothed state â, the slopes are

    transition: r â' - N T P      state_cov: (r r' - N) / 2      state_intercept: r
    design row: u â - K + P N K   obs_var: (u² - 1/F - K'N K) / 2      value: -u

None needs the derivative of a root, so all hold at zero variances too. To keep them from
cancelling, N is carried as a root, and root'N by itself through the forward pass's rotations.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import inner, matvec, outer, symmetric
from ssfactor.kalman._roots import safe_sqrt, triangle
from ssfactor.kalman._start import BalancedStart
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.square_root._filter import Cell, Pass, Reflection
from ssfactor.kalman.square_root._regression import Estimate


class _Later(NamedTuple):
    """What later data say. Columns are the mean, then the parts due to δ's uncertainty."""

    score: Float[Array, "states 1+diffuse"]  # r
    shocks: Float[Array, "states 1+diffuse"]  # the expectation of z
    cross: Float[Array, "states states"]  # root'N


def gradient(
    system: StateSpace, start: BalancedStart, run: Pass, unknown: Estimate
) -> dict[str, Array]:
    """The slopes on the arrays of the system, the start's `mean` and `cov`, and the `values`."""
    names = ("design", "obs_var", "transition", "state_cov", "state_intercept")
    summed = [x for x in names if getattr(system, x) is not None and x not in system.varying()]

    def period(carry: Any, inputs: Any) -> Any:
        later, informed, totals = carry
        varying, (means, root), cells, kept, link, own = inputs
        now = system.replace(**varying)
        back = now.transition.T
        shocks = kept @ later.shocks
        cross = kept @ later.cross
        smoothed = means + root @ shocks
        parts = {
            "transition": later.score @ smoothed.T - (root @ cross).T,
            "state_cov": _of_cov(later.score, informed),
            "state_intercept": later.score[:, 0],
        }
        later = _Later(back @ later.score, shocks, cross @ back.T)
        informed = back @ informed
        (later, _, _), (parts["design"], parts["obs_var"], parts["values"]) = scan(
            functools.partial(_unobserve, smoothed),
            (later, root @ later.cross, informed @ informed.T),
            (now.design, now.obs_var, cells),
            reverse=True,
        )
        informed = triangle(jnp.hstack([link @ informed, own.T]))
        totals = {name: total + parts[name] for name, total in totals.items()}
        return (later, informed, totals), {x: parts[x] for x in (*varying, "values")}

    cells = run.cells._replace(errors=run.cells.errors @ unknown.weights)
    polish = _polish(cells)
    cells = cells._replace(errors=cells.errors @ polish)
    filtered = run.filtered._replace(means=run.filtered.means @ unknown.weights @ polish)
    kept = run.rotations.kept[:, : system.n_states]
    columns, square = (jnp.zeros_like(x[0]) for x in filtered)
    totals = {name: jnp.zeros_like(getattr(system, name)) for name in summed}
    (first, informed, totals), by_period = scan(
        period,
        (_Later(columns, columns, square), square, totals),
        (system.varying(), filtered, cells, kept, *_within_periods(system, cells)),
        reverse=True,
    )
    roots = (x if start.basis is None else start.basis.T @ x for x in (first.score, informed))
    return totals | by_period | {"mean": first.score[:, 0], "cov": _of_cov(*roots)}


def _polish(cells: Cell) -> Float[Array, "1+diffuse 1+diffuse"]:
    """One step of refinement of δ's law, since r magnifies what the residuals share with δ."""
    moments = jnp.einsum("tij,ti,tik->jk", cells.errors, cells.precision, cells.errors)
    identity = jnp.eye(len(moments), dtype=moments.dtype)
    excess = ((moments - identity) / 2).at[:, 0].set(moments[:, 0])
    return identity - excess.at[0].set(0)


def _within_periods(
    system: StateSpace, cells: Cell
) -> tuple[Float[Array, "periods states states"], Float[Array, "periods series states"]]:
    """The slopes on the predicted mean: of the filtered one, transposed, and of each error."""
    periods, _, states = cells.gain.shape

    def observe(link: Array, cell: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        row, gain, precision = cell
        slope = matvec(link, row)
        return link - outer(slope, gain), slope * safe_sqrt(precision)[:, None]

    identity = jnp.broadcast_to(jnp.eye(states, dtype=cells.gain.dtype), (periods, states, states))
    rows = jnp.moveaxis(system.design, -2, 0), jnp.swapaxes(cells.gain, 0, 1), cells.precision.T
    link, slopes = scan(observe, identity, rows)
    return link, jnp.swapaxes(slopes, 0, 1)


def _unobserve(
    smoothed: Float[Array, "states 1+diffuse"], carry: Any, inputs: tuple[Array, Array, Cell]
) -> Any:
    """Step back over one cell, with P N and N. Gives the slopes on its row, noise and value."""
    later, pull, information = carry
    row, noise, cell = inputs
    gain = cell.gain
    precision = cell.precision
    reflection = Reflection.of(cell.exposure, noise, precision)
    residual = cell.errors * precision - gain @ later.score
    informed = information @ gain
    crossed = later.cross @ gain
    unpulled = gain - pull @ gain
    # Unless the noise is next to nothing, the gain is a modest multiple of the root's new column,
    # and `cross` gives K'N K more accurately than N does.
    plain = precision + gain @ informed
    noisy = noise * precision > jnp.finfo(noise.dtype).eps
    multiple = cell.exposure @ reflection.shrunk / jnp.where(noisy, noise, 1)
    curvature = jnp.where(noisy, precision + multiple * inner(reflection.pivot, crossed), plain)
    shocks, cross = jnp.split(
        reflection.before(jnp.hstack([later.shocks, later.cross - outer(crossed, row)]))
        + outer(cell.exposure * precision, jnp.concatenate([cell.errors, row])),
        [len(residual)],
        axis=1,
    )
    earlier = _Later(later.score + outer(row, residual), shocks, cross)
    information = information + symmetric(outer(row * plain - 2 * informed, row))
    slopes = smoothed @ residual - unpulled, (residual @ residual - curvature) / 2, -residual[0]
    return (earlier, pull + outer(unpulled, row), information), slopes


def _of_cov(score: Array, informed: Array) -> Float[Array, "states states"]:
    return (score @ score.T - informed @ informed.T) / 2
