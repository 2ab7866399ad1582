"""Collapse many noisy series to the state's dimension (Jungbacker and Koopman, 2015).

As a function of the state a, the noisy series of one period have the log density

    constant + score'(a - centre) - (a - centre)' information (a - centre) / 2,

and those terms take a few matrix products over all periods at once. Series that may be observed
exactly cannot be weighted by their precision, so they are set aside as rows of their own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import (
    LOG_2PI,
    diagonal,
    inner,
    matvec,
    reciprocal,
    semidefinite_root,
    symmetric,
    transpose,
    turned,
)
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import net_values
from ssfactor.kalman._start import Start, start_of
from ssfactor.kalman._system import StateSpace

_CACHED_CELLS = 2**17


class Rows(NamedTuple):
    """Scalar observations that the filter takes one at a time."""

    design: Float[Array, "*periods rows states"]
    noise: Float[Array, "*periods rows"]
    value: Float[Array, "*periods rows"]
    observed: Float[Array, "*periods rows"]


class Period(NamedTuple):
    """One period of a collapsed system; or all of them, with a leading axis where they differ."""

    information: Float[Array, "*periods loaded loaded"]
    score: Float[Array, "*periods loaded"]
    centre: Float[Array, "*periods loaded"]
    exact: Rows
    transition: Float[Array, "*periods states states"]
    state_cov: Float[Array, "*periods states states"]
    state_intercept: Float[Array, "*periods states"]


RANKS = Period(2, 1, 1, Rows(2, 1, 1, 1), 2, 2, 1)  # type: ignore[arg-type]


class Collapsed(NamedTuple):
    periods: Period
    start: Start

    @property
    def n_periods(self) -> int:
        return self.periods.score.shape[0]

    def in_every_period(self) -> Period:
        count = self.n_periods
        return jax.tree.map(
            lambda x, rank: jnp.broadcast_to(x, (count, *x.shape[x.ndim - rank :])),
            self.periods,
            RANKS,
        )


def needs_check(system: StateSpace) -> bool:
    """Whether there could be more exact series than `collapse` sets aside."""
    return system.exact is None and system.n_series > system.n_states


def is_collapsible(system: StateSpace) -> Bool[Array, ""]:
    return jnp.sum(_smallest_variance(system) == 0) <= system.n_states


class Remainder(NamedTuple):
    """What the collapsed system leaves out."""

    constant: Float[Array, " #periods"]  # by period, or in total if the data have moments
    aside: Int[Array | np.ndarray, " rows"]
    weight: Float[Array, "*periods series"]  # the collapsed series' precisions
    error: Float[Array, ""]  # relative, from the constant's cancelling against the filter's terms


def collapse(system: StateSpace, data: Observations) -> tuple[Collapsed, Remainder]:
    start = start_of(system)
    values = net_values(system, data)
    aside = _set_aside(system, start)
    exact = Rows(
        system.design[..., aside, :],
        system.obs_var[..., aside],
        values[:, aside],
        jnp.ones(len(aside), values.dtype) if data.observed is None else data.observed[:, aside],
    )
    noisy = jnp.ones(system.n_series, bool).at[aside].set(False)
    noisy = jnp.broadcast_to(noisy, system.obs_var.shape)
    weight = reciprocal(system.obs_var, noisy)
    log_variance = jnp.where(noisy, LOG_2PI + jnp.log(jnp.where(noisy, system.obs_var, 1)), 0)
    design = system.design[..., : system.n_loaded if len(aside) < system.n_series else 0]
    information = _information(design, weight, data.observed)
    score = _score(design, weight, values)
    centre = jnp.zeros_like(score)

    if data.moments is not None and weight.ndim == 1 and system.obs_intercept is None:
        deviance = jnp.sum(data.moments[0] * log_variance + data.moments[1] * weight, keepdims=True)
        cancelled = data.moments[1] @ weight / data.n_periods
    else:
        # Any centre gives the same likelihood. Near the least-squares state, nothing cancels.
        root, rotated = pseudo_observations(*jax.lax.stop_gradient((information, score)))
        centre = _back_substitute(root, rotated)
        residual = (values - matvec(design, centre)) * data.mask
        score = _score(design, weight, residual)
        deviance = inner(data.mask, log_variance) + inner(residual**2, weight)
        cancelled = jnp.zeros((), values.dtype)

    intercept = (
        jnp.zeros_like(start.mean) if system.state_intercept is None else system.state_intercept
    )
    periods = Period(
        information, score, centre, exact, system.transition, symmetric(system.state_cov), intercept
    )
    error = jnp.finfo(values.dtype).eps * jax.lax.stop_gradient(cancelled)
    return Collapsed(periods, start), Remainder(-deviance / 2, aside, weight, error)


def pseudo_observations(
    information: Float[Array, "*#periods loaded loaded"], score: Float[Array, "periods loaded"]
) -> tuple[Float[Array, "*#periods loaded loaded"], Float[Array, "periods loaded"]]:
    """A design R and values x with unit noise that carry the same evidence: R'R, R'x are given."""
    if not score.size:
        return information, score
    root = semidefinite_root(information)
    return root, _back_substitute(transpose(root)[..., ::-1, ::-1], score[:, ::-1])[:, ::-1]


def _back_substitute(upper: Array, right: Float[Array, "periods loaded"]) -> Array:
    """Solve a triangular system in each period, with zero for the unknowns it does not involve."""
    if not right.size:
        return right
    upper = upper if upper.ndim == 3 else upper[None]

    def substitute(rest: Array, j: Array) -> tuple[Array, Array]:
        unknown = rest[:, j] * reciprocal(upper[:, j, j], upper[:, j, j] != 0)
        return rest - upper[:, :, j] * unknown[:, None], unknown

    size = right.shape[1]
    return scan(substitute, right, jnp.arange(size), reverse=True, unroll=size <= 4)[1].T


def _information(design: Array, weight: Array, observed: Array | None) -> Array:
    if observed is None and weight.ndim == 1 and design.ndim == 2:
        return design.T @ (design * weight[:, None])
    if observed is not None and weight.ndim == 2:
        weight = weight * observed
        observed = None
    if design.ndim == 3:
        weight = jnp.broadcast_to(weight, design.shape[:2])
        weight = weight if observed is None else weight * observed
        return transpose(design) @ (design * weight[..., None])
    # One product for all periods, over the distinct entries of the symmetric matrices.
    rows, columns = np.triu_indices(design.shape[1])
    products = design[:, rows] * design[:, columns]
    packed = (
        weight @ products
        if observed is None
        else _over_series(observed, products * weight[:, None])
    )
    position = np.zeros((design.shape[1],) * 2, int)
    position[rows, columns] = position[columns, rows] = np.arange(rows.size)
    return packed[:, position]


def _score(design: Array, weight: Array, values: Array) -> Array:
    if design.ndim == 2 and weight.ndim == 1:
        return _over_series(values, design * weight[:, None])
    weighted = values * jnp.broadcast_to(weight, values.shape)
    return weighted @ design if design.ndim == 2 else jnp.einsum("ti,tik->tk", weighted, design)


def _over_series(
    cells: Float[Array, "periods series"], columns: Float[Array, "series few"]
) -> Float[Array, "periods few"]:
    if cells.size > _CACHED_CELLS:
        return cells @ columns
    # Held this way round, neither the product nor its gradient needs the cells transposed.
    return jax.lax.optimization_barrier(turned(columns) @ cells.T).T


def _set_aside(system: StateSpace, start: Start) -> Int[Array | np.ndarray, " rows"]:
    """The declared exact series, or else the most precise ones; by default one for each state."""
    if isinstance(system.exact, tuple):
        return np.array(system.exact, int)
    count = system.n_states if system.exact is None else system.exact
    if count >= system.n_series:
        return np.arange(system.n_series)
    first = system.at(0)
    signal = first.design**2 @ (diagonal(start.cov) + diagonal(first.state_cov))
    noise = _smallest_variance(system)
    priority = jnp.where(noise == 0, jnp.inf, signal * reciprocal(noise, noise != 0))
    return jnp.sort(jax.lax.top_k(jax.lax.stop_gradient(priority), count)[1])


def _smallest_variance(system: StateSpace) -> Float[Array, " series"]:
    return system.obs_var.reshape(-1, system.n_series).min(0)
