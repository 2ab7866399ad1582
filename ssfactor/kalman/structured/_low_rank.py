"""The likelihood of stretches that see a large state through a few signals, and its gradient.

A stretch that begins in the state x, with δ the diffuse unknowns, is

    signals = B x + Z δ + η,      cells = M signals + v,      end = C x + shock.

The state is `A (1, δ)` plus an error of covariance P. With U = [M, cov(v, the last shocks)],

    Σ = B P B' + var η             F = M Σ M' + var v             V = [cells, 0] - M (B A + Z)
    Γ = [B P C' + cov(η, shock); the last rows of I]              so that cov(cells, end) = U Γ
    A ← C A + Γ'U'F⁻¹ V            P ← C P C' + var shock - Γ'U'F⁻¹U Γ.

Products with P have a row for each signal, instead of one for each cell.

Let Θ be a root of the second moments of (1, δ) given the data. The likelihood has the same slope as
-(log |F| + tr Θ'V'F⁻¹VΘ) / 2, summed over the stretches with Θ held fixed (de Jong, 1991).
`_backward` is the smoother's recursion for that sum, and `_gradient` reads all slopes from it.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import outer, symmetric, turned
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman.structured._filter import Belief, DiffuseEstimate, Strain, solve_moments
from ssfactor.kalman.structured._stretches import (
    Motion,
    block_products,
    blocks_of,
    carried,
    spans,
    with_shocks,
)
from ssfactor.kalman.structured._whitening import log_det_from, whitener


class Signals(NamedTuple):
    """The terms of the equations above. The last states, which `v` may move, are signals too."""

    exposure: Float[Array, "*stretches driven wide"]  # B for the other signals and states
    effects: Float[Array, "*stretches signals 1+diffuse"]  # Z
    noise_cov: Float[Array, "*stretches signals signals"]  # var η
    noise_with_end: Float[Array, "*stretches signals moving"]  # cov(η, shock)
    cells: Float[Array, "*stretches cells"]
    mixing: Float[Array, "*stretches cells signals+last"]  # U
    cells_cov: Float[Array, "*stretches cells cells"]  # var v
    motions: list[Motion]  # C and var shock

    @property
    def last(self) -> Float[Array, "last moving"]:
        """The last rows of I."""
        wide = self.exposure.shape[-1]
        moving = self.noise_with_end.shape[-1]
        return jnp.eye(moving - wide, moving, wide, dtype=self.cells.dtype)

    @property
    def basis(self) -> Float[Array, "signals moving"]:
        """B, for one stretch."""
        return jnp.vstack([jnp.pad(self.exposure, ((0, 0), (0, len(self.last)))), self.last])


class _Forward(NamedTuple):
    """What the filter leaves of a stretch. Only the parts that a gradient needs are stored."""

    signal_cov: Float[Array, "*stretches signals signals"]  # Σ
    root: Float[Array, "*stretches cells cells"]  # whitens F
    white: Float[Array, "*stretches cells 1+signals+last"]  # root [cells, U]
    products: Float[Array, "*stretches 1+signals+last 1+signals+last"]  # of those columns
    errors: Float[Array, "*stretches 1+signals 1+diffuse"]  # V = [cells, M] errors
    with_end: Float[Array, "*stretches signals+last moving"]  # Γ
    groups: list[Belief]  # each group's rows of A and P
    strain: Strain


@jax.custom_jvp
def loglik(signals: Signals, first: Belief, count: Float[Array, ""]) -> Rounded[Float[Array, ""]]:
    """`count` is the number of observed cells."""
    return _forward(signals, first, count)[0]


@functools.partial(loglik.defjvp, symbolic_zeros=True)
def _loglik_jvp(primals: Any, tangents: Any) -> Any:
    found, forward, fit = _forward(*primals)
    moves = [None if isinstance(x, SymbolicZero) else x for x in jax.tree.leaves(tangents[:2])]

    # The checkpoint leaves the smoother to the backward pass, which a caller may then skip.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def slope(signals: Signals, forward: _Forward, fit: DiffuseEstimate, moves: list[Any]) -> Array:
        pairs = zip(jax.tree.leaves(_gradient(signals, forward, fit)), moves, strict=True)
        return sum((jnp.sum(g * t) for g, t in pairs if t is not None), jnp.zeros_like(fit.loglik))

    return found, Rounded(slope(primals[0], forward, fit, moves), jnp.zeros_like(found.error))


def _forward(
    signals: Signals, first: Belief, count: Array
) -> tuple[Any, _Forward, DiffuseEstimate]:
    def step(belief: Belief, now: Signals) -> tuple[Belief, _Forward]:
        means, cov = belief
        basis = now.basis
        motions = now.motions
        with_state = basis @ cov
        mixing = now.mixing[:, : len(basis)]
        signal_cov = with_state @ basis.T + now.noise_cov
        cells_cov = mixing @ signal_cov @ mixing.T + now.cells_cov
        root = whitener(cells_cov)
        white = root @ jnp.hstack([now.cells[:, None], now.mixing])
        products = turned(white) @ white
        errors = jnp.vstack([jnp.eye(1, means.shape[1], dtype=cov.dtype), -(basis @ means)])
        errors -= jnp.pad(now.effects, ((1, 0), (0, 0)))
        weighted_errors = products[1:, : len(errors)] @ errors  # U'F⁻¹V
        with_end = jnp.vstack([carried(motions, with_state, 1) + now.noise_with_end, now.last])
        groups = [Belief(means[rows], cov[rows]) for rows in spans(motions)]
        strain = Strain.of(cov, root, mixing**2, cells_cov, now.cells)
        strain = strain._replace(reach=strain.reach @ jax.lax.stop_gradient(basis) ** 2)
        forward = _Forward(signal_cov, root, white, products, errors, with_end, groups, strain)
        explained = turned(with_end) @ (products[1:, 1:] @ with_end)  # Γ'U'F⁻¹UΓ
        cov = with_shocks(motions, carried(motions, carried(motions, cov), 1) - explained)
        return Belief(carried(motions, means) + turned(with_end) @ weighted_errors, cov), forward

    _, forward = scan(step, first, signals)
    _, rows, columns = forward.errors.shape
    weighted = forward.products[:, :rows, :rows] @ forward.errors
    moments = turned(forward.errors.reshape(-1, columns)) @ weighted.reshape(
        -1, columns
    )  # Σ V'F⁻¹V

    def squares(coefficients: Array) -> Array:
        residuals = jnp.einsum(
            "sck,sk->sc", forward.white[..., :rows], forward.errors @ coefficients
        )
        return jnp.sum(residuals**2)

    fit = solve_moments(moments, squares, log_det_from(forward.root).sum(), count)
    return Rounded(fit.loglik, fit.error + forward.strain.error), forward, fit


class _Slopes(NamedTuple):
    """What the smoother leaves of a stretch. r and N are the slopes in the end state's AΘ and P.

    VΘ is [residuals, M] E, where E has the first row of I above the signals' errors in δ.
    """

    errors: Float[Array, "*stretches 1+signals"]  # at the estimate of δ
    squares: Float[Array, "*stretches 1+signals 1+signals"]  # E E'
    on_means: Float[Array, "*stretches signals+last 1+signals"]  # Γ r E'
    on_cov: Float[Array, "*stretches signals+last signals+last"]  # Γ N Γ'
    terms: Signals  # the slopes in those terms that do not belong to the cells


def _backward(signals: Signals, forward: _Forward, mixture: Array) -> tuple[Belief, _Slopes]:
    """The slopes in the first state's AΘ and P, and by stretch. `mixture` is Θ."""

    def step(later: Belief, inputs: tuple[Signals, _Forward]) -> tuple[Belief, _Slopes]:
        now, forward = inputs
        score, spread = later
        basis = now.basis
        motions = now.motions
        driven, wide = now.exposure.shape
        errors = forward.errors @ mixture
        products = forward.products[1 : 1 + len(basis)]
        weights = products[:, 1:]  # M'F⁻¹U
        own_score = products[:, : len(errors)] @ errors  # M'F⁻¹VΘ, from this stretch's cells
        on_means = forward.with_end @ score
        on_spread = forward.with_end @ spread
        on_cov = on_spread @ forward.with_end.T
        later_score = weights @ on_means  # M'F⁻¹UΓr, from the later stretches
        # From here on a name stands for the slope in that term of the forward step.
        signal_cov = symmetric(
            (own_score / 2 - later_score) @ own_score.T
            + weights @ on_cov @ weights.T
            - weights[:, : len(basis)] / 2
        )
        with_end = own_score @ score.T - 2 * weights @ on_spread
        effects = own_score - later_score
        with_state = carried(motions, with_end, 1, back=True) + signal_cov @ basis
        spread_back = carried(motions, spread, 1, back=True)
        blocks = [
            Motion(
                None
                if motion.carry is None
                else block_products(2 * spread_back[rows] + with_end.T[rows] @ basis, cov, motion)
                + block_products(score[rows], means @ mixture, motion),
                blocks_of(spread, rows, motion),
            )
            for motion, rows, (means, cov) in zip(
                motions, spans(motions), forward.groups, strict=True
            )
        ]
        exposure = jnp.zeros_like(now.exposure)
        if wide:
            means, cov = forward.groups[0]
            exposure = (with_state + signal_cov @ basis)[:driven] @ cov.T
            exposure += effects[:driven] @ mixture.T @ means.T
        pending: Any = None  # the cells' terms, which are done for all stretches at once
        terms = Signals(
            exposure, effects @ mixture.T, signal_cov, with_end, pending, pending, pending, blocks
        )
        earlier = Belief(
            carried(motions, score, back=True) + turned(basis) @ effects,
            carried(motions, spread_back, back=True) + symmetric(turned(basis) @ with_state),
        )
        own = errors.at[1:, 0].set(0)
        return earlier, _Slopes(errors[:, 0], own @ own.T, on_means @ own.T, on_cov, terms)

    moving = signals.noise_with_end.shape[-1]
    nothing = Belief(*(jnp.zeros((moving, n), mixture.dtype) for n in (len(mixture), moving)))
    return scan(step, nothing, (signals, forward), reverse=True)


def _gradient(signals: Signals, forward: _Forward, fit: DiffuseEstimate) -> tuple[Signals, Belief]:
    mixture = jnp.hstack([fit.coefficients[:, None], jnp.pad(fit.root.T, ((1, 0), (0, 0)))])
    first, slopes = _backward(signals, forward, mixture)
    return jax.vmap(_in_cells)(signals, forward, slopes), Belief(first.means @ mixture.T, first.cov)


def _in_cells(now: Signals, forward: _Forward, slopes: _Slopes) -> Signals:
    """Complete one stretch's slopes with those in its cells, U and var v."""
    count = len(forward.signal_cov)
    back = turned(forward.root)
    solved = back @ forward.white
    gains = solved[:, 1:]  # F⁻¹U
    # Residuals first: squaring the cells themselves would lose the digits of their level twice.
    weighted = solved[:, : 1 + count].at[:, 0].set(solved[:, : 1 + count] @ slopes.errors)
    own_score = weighted @ slopes.squares  # F⁻¹VΘE'
    later_score = gains @ slopes.on_means  # F⁻¹UΓrE'
    later = gains @ slopes.on_cov  # F⁻¹UΓNΓ'
    cells_cov = symmetric(
        (own_score / 2 - later_score) @ weighted.T + later @ gains.T - back @ forward.root / 2
    )
    cells = later_score - own_score
    mixing = cells[:, 1:] + outer(cells[:, 0], slopes.errors[1:])
    mixing += 2 * cells_cov @ now.mixing[:, :count] @ forward.signal_cov
    return slopes.terms._replace(
        cells=cells[:, 0],
        mixing=(weighted @ slopes.on_means.T - 2 * later).at[:, :count].add(mixing),
        cells_cov=cells_cov,
    )
