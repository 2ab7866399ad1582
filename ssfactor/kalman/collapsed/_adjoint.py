"""The smoother of a collapsed system, and the gradient of its likelihood, which is the same sum.

The formulas are those of Koopman and Shephard (1992). They involve no inverse of a variance, so
they hold at zero variances too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import (
    UNROLLED,
    inner,
    matmul,
    matvec,
    outer,
    reciprocal,
    sum_over_periods,
    symmetric,
    transpose,
)
from ssfactor.kalman._start import Start
from ssfactor.kalman.collapsed._collapse import Collapsed, Period, Rows
from ssfactor.kalman.collapsed._update import Evidence, Swept, Update


class StateMoments(NamedTuple):
    mean: Float[Array, "periods states"]
    cov: Float[Array, "periods states states"]
    pull: Float[Array, "periods states states"]  # N T P, in the textbook's letters


def posterior(system: Collapsed, updates: Update, later: Evidence) -> StateMoments:
    state = updates.state
    with_next = matmul(system.periods.transition, state.cov)
    pull = matmul(later.information, with_next)
    back = transpose(with_next)
    return StateMoments(
        state.mean + matvec(back, later.score), state.cov - matmul(back, pull), pull
    )


def where_present(present: Float[Array, " periods"] | None, rows: PyTree) -> PyTree:
    """Zero in the periods that only fill up a shape. The filter runs over them as if on zeros."""
    if present is None:
        return rows
    return jax.tree.map(
        lambda x: jnp.where(present.reshape(-1, *[1] * (x.ndim - 1)) > 0, x, 0), rows
    )


def gradient(
    system: Collapsed, updates: Update, later: Evidence, present: Float[Array, " periods"] | None
) -> Collapsed:
    periods = system.periods
    smoothed = posterior(system, updates, later)
    loaded = periods.score.shape[1]
    about_filtered = later.through(periods.transition)
    gap = smoothed.mean[:, :loaded] - periods.centre

    def total(like: Array, left: Array, right: Array, matrices: Array) -> Array:
        """left right' + matrices: by period, or summed if `like` does not vary."""
        if like.ndim == 3:
            return outer(left, right) + matrices
        if max(matrices.shape[1:]) <= UNROLLED:
            return sum_over_periods(outer(left, right) + matrices)
        return left.T @ right + sum_over_periods(matrices)

    exact = _exact_gradient(system.in_every_period().exact, updates, smoothed.mean, about_filtered)
    gap, spread, exact = where_present(present, (gap, smoothed.cov[:, :loaded, :loaded], exact))
    exact, state_intercept = jax.tree.map(
        lambda part, x: part if part.ndim == x.ndim else sum_over_periods(part),
        (exact, later.score),
        (periods.exact, periods.state_intercept),
    )
    first = jax.tree.map(lambda x: x[0], (later, updates.state))
    transition = periods.transition if periods.transition.ndim == 2 else periods.transition[0]
    score, information = first[0].through(matmul(transition, first[1].link)).plus(first[1].evidence)
    return Collapsed(
        Period(
            information=-total(periods.information, gap, gap, spread) / 2,
            score=gap,
            centre=jnp.zeros_like(gap),
            exact=exact,
            transition=-total(periods.transition, -later.score, smoothed.mean, smoothed.pull),
            state_cov=-total(periods.state_cov, -later.score, later.score, later.information) / 2,
            state_intercept=state_intercept,
        ),
        Start(score, (outer(score, score) - information) / 2),
    )


def _exact_gradient(
    rows: Rows, updates: Update, mean: Float[Array, "periods states"], about_filtered: Evidence
) -> Rows:
    """Undo the exact rows from last to first, in all periods at once."""

    def undo(
        state: tuple[Evidence, Array], cell: tuple[Array, Swept]
    ) -> tuple[tuple[Evidence, Array], Rows]:
        (score, information), cov = state
        row, swept = cell
        gain = swept.gain
        used = ~jnp.isinf(swept.variance)
        precision = reciprocal(swept.variance, used)
        pulled = matvec(information, gain)
        residual = swept.error * precision - inner(gain, score)
        curvature = precision + inner(gain, pulled)
        derivative = Rows(
            design=mean * residual[:, None] - gain + matvec(cov, pulled),
            noise=(residual**2 - curvature) / 2,
            value=-residual,
            observed=jnp.zeros_like(residual),
        )
        change = outer(row * curvature[:, None] - 2 * pulled, row)
        earlier = Evidence(score + row * residual[:, None], information + symmetric(change))
        return (
            earlier,
            cov + outer(gain, gain * jnp.where(used, swept.variance, 0)[:, None]),
        ), derivative

    cells = jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1), (rows.design, updates.exact))
    _, derivatives = scan(undo, (about_filtered, updates.state.cov), cells, reverse=True)
    return jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1), derivatives)
