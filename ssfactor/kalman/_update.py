"""One period of a collapsed system: condition on its data, then step forward or back.

Conditioning sweeps scalar observations through one symmetric table,

    [ P   L   a ]     P, a: the state's covariance and mean so far
    [ L' -J   s ]     L: how that mean depends on the predicted mean
    [ a'  s'  q ]     s, J: the period's score and information about the predicted mean

so that each observation costs one rank-one update. q collects minus the squared standardised
errors. Up to `UNROLLED` states, all but `absorb_by_solving` is element-wise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._collapse import Period, Rows
from ssfactor.kalman._numerics import (
    LOG_2PI,
    UNROLLED,
    flush,
    inner,
    is_contradiction,
    is_informative,
    is_rounding,
    matvec,
    outer,
    reciprocal,
    sandwich,
    symmetric,
    transpose,
)
from ssfactor.kalman._start import Start


class Table(NamedTuple):
    entries: Float[Array, "*periods size size"]

    @classmethod
    def of(
        cls, cov: Array, link: Array, mean: Array, information: Array, score: Array, fit: Array
    ) -> "Table":
        rows = [
            [cov, link, mean[:, None]],
            [link.T, -information, score[:, None]],
            [mean[None], score[None], fit[None, None]],
        ]
        return cls(jnp.block(rows))

    @property
    def states(self) -> int:
        return self.entries.shape[-1] // 2

    @property
    def mean(self) -> Float[Array, "*periods states"]:
        return self.entries[..., -1, : self.states]

    @property
    def cov(self) -> Float[Array, "*periods states states"]:
        return self.entries[..., : self.states, : self.states]

    @property
    def link(self) -> Float[Array, "*periods states states"]:
        return self.entries[..., : self.states, self.states : -1]

    @property
    def score(self) -> Float[Array, "*periods states"]:
        return self.entries[..., -1, self.states : -1]

    @property
    def information(self) -> Float[Array, "*periods states states"]:
        return -self.entries[..., self.states : -1, self.states : -1]


class Swept(NamedTuple):
    """What each exact row met. A row that was missing or redundant has zero precision."""

    covariance: Float[Array, "*periods rows states"]
    error: Float[Array, "*periods rows"]
    precision: Float[Array, "*periods rows"]
    veto: Float[Array, "*periods rows"]  # -inf where a redundant row contradicts the others


class Update(NamedTuple):
    table: Table
    exact: Swept
    offset: Float[Array, " *periods"]  # the log-likelihood's terms that are not kept above

    @property
    def loglik(self) -> Float[Array, " *periods"]:
        used = self.exact.precision != 0
        logs = jnp.where(used, jnp.log(jnp.where(used, self.exact.precision, 1)) - LOG_2PI, 0)
        return (
            self.offset + (self.table.entries[..., -1, -1] + (logs + self.exact.veto).sum(-1)) / 2
        )


class Evidence(NamedTuple):
    """The score and information that later data hold about a state's mean: r and N."""

    score: Float[Array, "*periods states"]
    information: Float[Array, "*periods states states"]

    def through(self, link: Float[Array, "*#periods states states"]) -> "Evidence":
        back = transpose(link)
        return Evidence(matvec(back, self.score), sandwich(back, self.information))


def absorb_by_solving(prior: Start, now: Period) -> tuple[Table, Float[Array, ""]]:
    """Condition on the collapsed series. Smooth even where their information is singular."""
    mean, cov = prior
    extra = mean.size - now.score.size
    information = jnp.pad(symmetric(now.information), (0, extra))
    score, centre = jnp.pad(now.score, (0, extra)), jnp.pad(now.centre, (0, extra))
    identity = jnp.eye(mean.size, dtype=mean.dtype)
    # Balancing makes the choice of pivots independent of the states' units.
    spread = jax.lax.stop_gradient(jnp.diag(cov))
    scale = jnp.sqrt(jnp.where(spread > 0, spread, 1))
    balance = outer(scale, 1 / scale)
    factors = jax.scipy.linalg.lu_factor((identity + information @ cov) * balance)
    shrink = jax.scipy.linalg.lu_solve(factors, identity) / balance
    pull = shrink @ (score - information @ (mean - centre))
    step = cov @ pull
    gap = mean + step - centre
    fit = 2 * score @ gap - gap @ information @ gap - pull @ step
    table = Table.of(
        symmetric(cov @ shrink), shrink.T, mean + step, symmetric(shrink @ information), pull, fit
    )
    return table, -jnp.log(jnp.abs(jnp.diag(factors[0]))).sum() / 2


def absorb_by_sweeping(
    prior: Start, design: Float[Array, "loaded loaded"], values: Float[Array, " loaded"]
) -> tuple[Table, Float[Array, " loaded"]]:
    """Condition on pseudo-observations of unit noise. Also returns their precisions."""
    mean, cov = prior
    identity = jnp.eye(mean.size, dtype=mean.dtype)
    zero = jnp.zeros_like(identity)

    def sweep(entries: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        column = _column(entries, *cell)
        precision = 1 / (1 + inner(column[: values.size], cell[0]))
        return entries - outer(column, column) * precision, precision

    table = Table.of(cov, identity, mean, zero, zero[0], zero[0, 0])
    entries, precisions = _each_row(sweep, table, (design, values))
    return Table(entries), precisions


def absorb_exact(table: Table, prior: Start, rows: Rows) -> tuple[Table, Swept]:
    """Condition on the series that may have no noise."""
    states = table.states

    def sweep(entries: Array, row: Rows) -> tuple[Array, Swept]:
        column = _column(entries, row.design, row.value)
        error, variance = -column[-1], inner(column[:states], row.design) + row.noise
        seen = row.observed > 0
        regular = seen & is_informative(variance, row.noise, row.design, prior.cov)
        precision = reciprocal(variance, regular)
        swept = entries - outer(column, column) * precision
        swept = flush(swept, (row.noise == 0) & is_rounding(swept, jnp.abs(entries)))
        impossible = (
            seen & ~regular & is_contradiction(error, row.value, row.design, Table(entries).mean)
        )
        return swept, Swept(
            column[:states], error, precision, jnp.where(impossible, -jnp.inf, 0 * error)
        )

    entries, swept = _each_row(sweep, table, rows)
    return Table(entries), swept


def predict(table: Table, now: Period) -> Start:
    mean = matvec(now.transition, table.mean)
    cov = symmetric(sandwich(now.transition, table.cov))
    return Start(
        mean + jnp.broadcast_to(now.state_intercept, mean.shape),
        cov + jnp.broadcast_to(now.state_cov, cov.shape),
    )


def _column(entries: Array, row: Array, value: Array) -> Array:
    last = jnp.arange(entries.shape[0]) == entries.shape[0] - 1
    return matvec(entries[: row.size].T, row) - jnp.where(last, value, 0)


def _each_row(sweep: Callable[..., Any], table: Table, rows: Any) -> Any:
    # A loop inside a fused loop aborts XLA, so small systems have none.
    return jax.lax.scan(sweep, table.entries, rows, unroll=is_small(table.states, len(rows[0])))


def is_small(states: int, rows: int = 0) -> bool:
    return max(states, rows) <= UNROLLED
