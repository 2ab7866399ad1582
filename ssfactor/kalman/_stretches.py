"""Rewrite a block-structured system as one that takes a stretch of periods at each step.

Given the state x at its beginning, a stretch's stacked observations and its end state are

    y = known + effects @ δ + exposure @ x + noise,      end = drift + carry @ x + shock,

where noise and shock are correlated. δ holds the constant diffuse states. They are regression
coefficients and need no covariance, so x leaves them out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.kalman._blocks import Run, joined, spread_out
from ssfactor.kalman._numerics import matmul, matvec, sandwich, transpose
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import net_values
from ssfactor.kalman._system import StateSpace

# Entries of the largest temporary array that is formed for several stretches at once.
_BATCH_ENTRIES = 2**19


class Group(NamedTuple):
    """States that share one run of blocks."""

    states: slice
    transition: Run
    state_cov: Run
    is_effect: bool


class Motion(NamedTuple):
    """How one group moves over a stretch. An identity `carry` is None."""

    carry: Any
    shock_cov: Float[Array, "*stretches count size size"]


class Stretch(NamedTuple):
    net: Float[Array, "*stretches cells"]  # y less what is known; zero where missing
    effects: Float[Array, "*stretches cells effects"]
    exposure: Float[Array, "*stretches cells moving"]
    noise_cov: Float[Array, "*stretches cells cells"]  # one on the diagonal where missing
    noise_with_end: Float[Array, "*stretches cells moving"]
    drift: Float[Array, "*stretches moving"]
    motions: list[Motion]


def groups_of(system: StateSpace, separate_effects: bool = True) -> list[Group]:
    diffuse, first, groups = system.initial.mask(system.n_states), 0, []
    for transition, state_cov in zip(system.transition.runs, system.state_cov.runs, strict=True):
        states = slice(first, first + transition.width)
        constant = transition.is_identity and state_cov.is_zero and system.state_intercept is None
        groups.append(
            Group(
                states,
                transition,
                state_cov,
                separate_effects and constant and bool(diffuse[states].all()),
            )
        )
        first = states.stop
    return groups


def moving_states(groups: list[Group]) -> np.ndarray:
    return np.concatenate([np.full(g.transition.width, not g.is_effect) for g in groups])


def stretches(system: StateSpace, data: Observations, groups: list[Group], length: int) -> Stretch:
    """Every stretch of `length` periods. The last is filled up with missing rows."""
    periods, series = data.values.shape
    count, dtype = -(-periods // length), data.values.dtype

    def cut(array: Array, rank: int) -> Array:
        """By stretch and period, with one stretch standing for all if nothing varies."""
        if array.ndim == rank:
            return jnp.broadcast_to(array, (1, length, *array.shape))
        padded = jnp.pad(array, [(0, count * length - periods)] + [(0, 0)] * rank)
        return padded.reshape(count, length, *array.shape[1:])

    seen = cut(data.mask, 1)
    errors = system.obs_cov
    if errors is None:
        errors = (
            system.obs_var[..., None]
            * jnp.eye(series, dtype=dtype)[(None,) * (system.obs_var.ndim - 1)]
        )
    flat = seen.reshape(count, -1)
    noise_cov = spread_out(cut(errors, 2)) * flat[:, :, None] * flat[:, None, :] + jax.vmap(
        jnp.diag
    )(1 - flat)
    net = cut(net_values(system, data), 1).reshape(count, -1)
    nothing = jnp.zeros((count, length * series, 0), dtype)
    effects, exposure, with_end, drift, motions = (
        [nothing],
        [nothing],
        [nothing],
        [nothing[:, 0]],
        [],
    )
    for group in groups:
        design = cut(system.design[..., group.states], 2) * seen[..., None]
        if group.is_effect:
            effects.append(design.reshape(count, length * series, -1))
            continue
        intercept = system.state_intercept
        intercept = None if intercept is None else cut(intercept[..., group.states], 1)
        transition = None if group.transition.is_identity else cut(group.transition.array(dtype), 3)
        part = _group_terms(design, transition, cut(group.state_cov.array(dtype), 3), intercept)
        net, noise_cov = net - part.known, noise_cov + part.noise_cov
        exposure.append(part.exposure)
        with_end.append(part.noise_with_end)
        drift.append(part.drift)
        motions.append(part.motion)
    effects, exposure, with_end, drift = (
        jnp.concatenate(x, -1) for x in (effects, exposure, with_end, drift)
    )
    return Stretch(net, effects, exposure, noise_cov, with_end, drift, motions)  # type: ignore[arg-type]


def carried(
    motions: list[Motion], matrix: Float[Array, "moving columns"], back: bool = False
) -> Array:
    """`carry @ matrix`, or with `back` its transpose's product, block by block."""
    parts, first = [matrix[:0]], 0
    for carry, shock_cov in motions:
        count, size, _ = shock_cov.shape
        part, first = matrix[first : first + count * size], first + count * size
        if carry is not None:
            blocks = transpose(carry) if back else carry
            part = matmul(blocks, part.reshape(count, size, -1)).reshape(part.shape)
        parts.append(part)
    return jnp.concatenate(parts)


def shock_cov(
    motions: list[Motion], like: Float[Array, "moving moving"]
) -> Float[Array, "moving moving"]:
    return joined([spread_out(motion.shock_cov) for motion in motions]) if motions else like


class _Terms(NamedTuple):
    known: Array
    exposure: Array
    noise_cov: Array
    noise_with_end: Array
    drift: Array
    motion: Motion


def _group_terms(design: Array, transition: Any, state_cov: Array, intercept: Any) -> _Terms:
    """One group's part in every stretch. An input whose first axis is one holds for them all."""
    count, length, series, width = design.shape
    inputs = design, transition, state_cov, intercept
    varying = [x if x is not None and len(x) == count else None for x in inputs]

    def one(parts: Any) -> _Terms:
        arrays = (
            p if p is not None or x is None else x[0] for p, x in zip(parts, inputs, strict=True)
        )
        return _one_stretch(*arrays)

    batch = max(1, _BATCH_ENTRIES // (length**2 * series * width))
    if transition is None or batch >= count:
        return jax.vmap(one)(varying)
    return jax.lax.map(jax.checkpoint(one), varying)


def _one_stretch(design: Array, transition: Any, state_cov: Array, intercept: Any) -> _Terms:
    length, series, width = design.shape
    _, count, size, _ = state_cov.shape
    cells, rows = length * series, design.reshape(length, series, count, size)
    shift = (
        jnp.zeros_like(state_cov[..., 0])
        if intercept is None
        else intercept.reshape(length, count, size)
    )

    def times(rows: Array, blocks: Array) -> Array:
        return matvec(transpose(blocks)[..., None, :, :, :], rows)

    # What the shocks and intercepts have added by each period, and by the end.
    if transition is None:
        before = jnp.tri(length + 1, length, -1, dtype=design.dtype)
        added, drift = (jnp.tensordot(before, x, 1) for x in (state_cov, shift))
        with_state = times(rows, added[:-1])
        carry, exposure, with_end = None, rows, with_state
        noise_cov = design.reshape(cells, width) @ with_state.reshape(cells, width).T
    else:
        powers, added, drift = _accumulate(transition, state_cov, shift)
        with_state = times(rows, added[:-1])
        reach = times(rows[:, None], powers[:-1])  # of period k's state into period l's series
        carry, exposure = powers[-1, 0], reach[:, 0]
        with_end = times(with_state, transpose(powers[-1]))
        noise_cov = jnp.einsum("lkics,kjcs->likj", reach, with_state).reshape(cells, cells)
    lower = np.tri(cells, dtype=bool)
    known = (
        jnp.zeros(cells, design.dtype)
        if intercept is None
        else matvec(design, drift[:-1].reshape(length, width))
    )
    return _Terms(
        known.ravel(),
        exposure.reshape(cells, width),
        jnp.where(lower, noise_cov, noise_cov.T),
        with_end.reshape(cells, width),
        drift[-1].ravel(),
        Motion(carry, added[-1]),
    )


def _accumulate(transition: Array, state_cov: Array, shift: Array) -> tuple[Array, Array, Array]:
    """The transitions from each period k to each l (zero if l < k), and the sums of the shocks."""
    length, count, size, _ = transition.shape
    identity = jnp.broadcast_to(jnp.eye(size, dtype=transition.dtype), (1, count, size, size))

    def begun(period: Any) -> Array:
        return jnp.where((jnp.arange(length) == period)[:, None, None, None], identity, 0)

    def period(state: Any, inputs: Any) -> Any:
        (powers, added, drift), (index, step, shocks, shift) = state, inputs
        after = (
            matmul(step, powers) + begun(index + 1),
            sandwich(step, added) + shocks,
            matvec(step, drift) + shift,
        )
        return after, state

    first = begun(0), jnp.zeros_like(state_cov[0]), jnp.zeros_like(shift[0])
    last, history = jax.lax.scan(period, first, (jnp.arange(length), transition, state_cov, shift))
    return jax.tree.map(lambda rows, end: jnp.concatenate([rows, end[None]]), history, last)
