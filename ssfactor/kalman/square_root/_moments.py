"""The square-root path's filtered, smoothed and forecast moments.

Each covariance is a root times its transpose, so no variance is negative. The smoother takes the
law of z back through the forward pass's rotations, which needs no inverse.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import outer, shifted, transpose
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import Filtered, Smoothed, obs_disturbances
from ssfactor.kalman._roots import row_norms, triangle
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.square_root._filter import Belief, Cell, Reflection, diffuse_columns, product
from ssfactor.kalman.square_root._likelihood import Solution
from ssfactor.kalman.square_root._regression import Estimate, estimate, flat_root


class Law(NamedTuple):
    """A normal law, with covariance root root' - excess excess' + κ flat flat'.

    `excess` takes the forward pass's cushion out of the directions that are still flat.
    """

    mean: Float[Array, "periods size"]
    root: Float[Array, "periods size shocks"]
    excess: Float[Array, "periods size diffuse"]
    flat: Float[Array, "periods size diffuse"]

    @property
    def cov(self) -> Float[Array, "periods size size"]:
        return _gram(self.root) - _gram(self.excess)

    def variance_of(self, rows: Float[Array, "*periods rows size"]) -> Float[Array, "periods rows"]:
        rows = rows if rows.ndim == 3 else rows[None]
        return jnp.sum((rows @ self.root) ** 2, -1) - jnp.sum((rows @ self.excess) ** 2, -1)


def filtered(system: StateSpace, solution: Solution) -> tuple[Filtered, Float[Array, ""]]:
    """The result, and the further error of its first periods."""
    run = solution.run
    terms = solution.terms
    lengths = jnp.sqrt(jnp.cumsum(jnp.sum(terms.sizes[..., 1:] ** 2, 1), 0))

    def period(earlier: Array, inputs: tuple[Array, Array]) -> tuple[Array, Estimate]:
        errors = triangle(jnp.hstack([earlier, jnp.roll(inputs[0].T, -1, 0)]))
        return errors, estimate(jnp.roll(errors, 1, 0), inputs[1])

    nothing = jnp.zeros_like(solution.unknown.weights)
    after = scan(period, nothing, (terms.errors, lengths))[1]
    flat = jnp.eye(lengths.shape[1], dtype=lengths.dtype)
    before = shifted(Estimate(nothing[0, 0], nothing.at[0, 0].set(1), flat), after)
    by_period = terms.constant.sum(1) - (after.deviance - before.deviance) / 2
    laws = (
        law_of(system, solution, run.predicted, before),
        law_of(system, solution, run.filtered, after),
    )
    diffuse = [_gram(law.flat) if system.initial.has_diffuse else None for law in laws]
    # The first few periods may say far less about δ than all of them do.
    early = row_norms(lengths * row_norms(after.weights[:, 1:, 1:])).max()
    error = jnp.finfo(early.dtype).eps * jax.lax.stop_gradient(early) / 4
    moments = (x for law in laws for x in (law.mean, law.cov))
    return Filtered(solution.loglik, by_period, *moments, *diffuse), error


def smoothed(system: StateSpace, data: Observations, solution: Solution) -> Smoothed:
    run = solution.run
    states = system.n_states

    def unobserve(later: Array, inputs: tuple[Array, Cell]) -> tuple[Array, None]:
        noise, cell = inputs
        earlier = Reflection.of(cell.exposure, noise, cell.precision).before(later)
        surprise = jnp.pad(cell.errors * cell.precision, (0, states))
        return earlier + outer(cell.exposure, surprise), None

    def period(later: Array, inputs: Any) -> Any:
        """`later` is the law of the next z: its mean's slopes on (1, δ), then its root."""
        noise, cells, rotation = inputs
        both = jnp.hstack([rotation.kept @ later, rotation.dropped])
        own = jnp.hstack([both[:states, :columns], triangle(both[:states, columns:])])
        return scan(unobserve, own, (noise, cells), reverse=True)[0], (own, both[states:])

    columns = run.cells.errors.shape[-1]
    dtype = system.design.dtype
    last = jnp.eye(states, columns + states, columns, dtype=dtype)
    noise = jnp.broadcast_to(system.obs_var, data.values.shape)
    _, (own, shocks) = scan(period, last, (noise, run.cells, run.rotations), reverse=True)
    own = run.filtered.root @ own
    belief = Belief(run.filtered.means + own[..., :columns], own[..., columns:])
    state = law_of(system, solution, belief, solution.unknown)
    shocks = (run.shock_root if run.shock_root.ndim == 3 else run.shock_root[None]) @ shocks
    shock, shock_root = _averaged(
        Belief(shocks[..., :columns], shocks[..., columns:]), solution.unknown
    )
    identified = jnp.all(state.flat == 0, -1)
    unknown = jnp.eye(states, dtype=bool)[None] & ~identified[:, None, :]
    return Smoothed(
        solution.loglik,
        state.mean,
        jnp.where(unknown, jnp.inf, state.cov),
        identified,
        *obs_disturbances(system, data, state.mean, state.variance_of(system.design)),
        shock,
        _gram(shock_root),
    )


def law_of(system: StateSpace, solution: Solution, belief: Belief, unknown: Estimate) -> Law:
    """The state's law in each period, from its law given δ and the law of δ."""

    def period(slopes: Array, varying: Any) -> tuple[Array, Array]:
        return product(system.replace(**varying).transition, slopes), slopes

    flat = belief.means[..., 1:]
    if system.initial.has_diffuse:
        # No cell responds to a flat direction, so the transition alone carries it.
        slopes = scan(period, diffuse_columns(system), system.varying(), length=len(flat))[1]
        flat = flat_root(slopes, unknown.open.reshape(-1, *unknown.open.shape[-2:]))
    return Law(*_averaged(belief, unknown), flat * solution.run.cushion[None, None], flat)


def _averaged(belief: Belief, unknown: Estimate) -> tuple[Array, Array]:
    columns = belief.means @ unknown.weights.reshape(-1, *unknown.weights.shape[-2:])
    return columns[..., 0], jnp.concatenate([belief.root, columns[..., 1:]], -1)


def _gram(root: Float[Array, "periods size shocks"]) -> Float[Array, "periods size size"]:
    return root @ transpose(root)
