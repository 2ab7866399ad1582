"""The smoother of a collapsed system, and the gradient of its likelihood, which is the same sum.

The formulas are those of Koopman and Shephard (1992). They involve no inverse of a variance, so
they hold at zero variances too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._collapse import Collapsed, Period, Rows
from ssfactor.kalman._numerics import inner, matmul, matvec, outer, sandwich, symmetric
from ssfactor.kalman._start import Start
from ssfactor.kalman._update import Evidence, Swept, Update


class Posterior(NamedTuple):
    mean: Float[Array, "periods states"]
    cov: Float[Array, "periods states states"]
    about_next: Evidence  # from later periods, about the next period's predicted mean
    about_filtered: Evidence  # the same, about this period's filtered mean


def posterior(system: Collapsed, updates: Update, evidence: Evidence) -> Posterior:
    about_next = jax.tree.map(lambda x: jnp.concatenate([x[1:], jnp.zeros_like(x[:1])]), evidence)
    later, table = about_next.through(system.periods.transition), updates.table
    mean = table.mean + matvec(table.cov, later.score)
    return Posterior(mean, table.cov - sandwich(table.cov, later.information), about_next, later)


def gradient(system: Collapsed, updates: Update, evidence: Evidence) -> Collapsed:
    periods, smoothed = system.periods, posterior(system, updates, evidence)
    loaded, (score, information) = periods.score.shape[1], smoothed.about_next
    gap = smoothed.mean[:, :loaded] - periods.centre
    by_period = Period(
        information=-(outer(gap, gap) + smoothed.cov[:, :loaded, :loaded]) / 2,
        score=gap,
        centre=jnp.zeros_like(gap),
        exact=_exact_gradient(system.in_every_period().exact, updates, smoothed),
        transition=outer(score, smoothed.mean)
        - matmul(matmul(information, periods.transition), updates.table.cov),
        state_cov=(outer(score, score) - information) / 2,
        state_intercept=score,
    )
    first = jax.tree.map(lambda x: x[0], evidence)
    return Collapsed(
        jax.tree.map(
            lambda part, x: part if part.ndim == x.ndim else part.sum(0), by_period, periods
        ),
        Start(first.score, (outer(first.score, first.score) - first.information) / 2),
    )


def _exact_gradient(rows: Rows, updates: Update, smoothed: Posterior) -> Rows:
    """Undo the exact rows from last to first, in all periods at once."""

    def undo(
        state: tuple[Evidence, Array], cell: tuple[Array, Swept]
    ) -> tuple[tuple[Evidence, Array], Rows]:
        ((score, information), cov), (row, swept) = state, cell
        gain = swept.covariance * swept.precision[:, None]
        pulled = matvec(information, gain)
        residual = swept.error * swept.precision - inner(gain, score)
        curvature = swept.precision + inner(gain, pulled)
        derivative = Rows(
            design=smoothed.mean * residual[:, None] - gain + matvec(cov, pulled),
            noise=(residual**2 - curvature) / 2,
            value=-residual,
            observed=jnp.zeros_like(residual),
        )
        change = outer(row * curvature[:, None] - 2 * pulled, row)
        earlier = Evidence(score + row * residual[:, None], information + symmetric(change))
        return (earlier, cov + outer(gain, swept.covariance)), derivative

    cells = jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1), (rows.design, updates.exact))
    _, derivatives = jax.lax.scan(
        undo, (smoothed.about_filtered, updates.table.cov), cells, reverse=True
    )
    return jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1), derivatives)
