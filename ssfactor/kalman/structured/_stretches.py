"""Rewrite a block-structured system as one that takes a stretch of periods at each step.

Given the state x at its beginning, a stretch's stacked observations and its end state are

    y = known + effects @ δ + exposure @ x + noise,      end = drift + carry @ x + shock,

where noise and shock are correlated. δ holds the constant diffuse states. They are regression
coefficients and need no covariance, so x leaves them out.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.kalman import _loops
from ssfactor.kalman._blocks import Run, spread_out
from ssfactor.kalman._numerics import matmul, matvec, outer, sandwich, symmetric, transpose
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import net_values
from ssfactor.kalman._system import StateSpace

# Groups up to this wide are worked out for all stretches at once, to save many tiny operations.
_NARROW = 16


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
    drift: Float[Array, "*stretches moving"] | None
    motions: list[Motion]
    seen: Float[Array, "*stretches cells"]


def groups_of(system: StateSpace, separate_effects: bool = True) -> list[Group]:
    diffuse = system.initial.mask(system.n_states)
    first = 0
    groups = []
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


class Stretches:
    """The system cut into stretches of `length` periods. The last is filled up with missing rows.

    A wide group's terms are built only when their stretch comes up, while they fit in the cache.
    """

    def __init__(
        self, system: StateSpace, data: Observations, groups: list[Group], length: int
    ) -> None:
        periods = data.n_periods
        count = -(-periods // length)
        dtype = data.values.dtype
        self.groups = groups
        self._length = length

        def cut(array: Any, rank: int) -> Any:
            """By stretch and period, or None if the array does not vary."""
            if array is None or array.ndim == rank:
                return None
            padded = jnp.pad(array, [(0, count * length - periods)] + [(0, 0)] * rank)
            return padded.reshape(count, length, *array.shape[1:])

        noise = system.obs_cov
        if noise is None:
            noise = spread_out(system.obs_var[..., None, None])
        moves = [
            (
                None if g.transition.is_identity else g.transition.array(dtype),
                g.state_cov.array(dtype),
            )
            for g in groups
        ]
        designs = [system.design[..., g.states] for g in groups]
        self._whole = _Inputs(
            designs, noise, system.state_intercept, moves, net_values(system, data), data.mask
        )
        ranks = _Inputs([2] * len(groups), 2, 1, [(3, 3)] * len(groups), 1, 1)
        varying = jax.tree.map(cut, self._whole, ranks, is_leaf=lambda x: x is None)
        narrow = {
            i: jax.vmap(functools.partial(self._narrow_terms, position=i))(varying)
            for i, group in enumerate(groups)
            if group.transition.width <= _NARROW and not group.is_effect
        }
        self.inputs = varying, narrow
        # The powers of a wide transition, for all stretches at once, would not fit in the cache.
        self.is_light = all(i in narrow or g.transition.is_identity for i, g in enumerate(groups))

    def build(self, inputs: Any) -> Stretch:
        """One stretch, from its row of `self.inputs`."""
        now = self._filled(inputs[0])
        narrow = inputs[1]
        seen = now.seen.ravel()
        net = now.net.ravel()
        noise_cov = spread_out(now.noise) * outer(seen, seen) + jnp.diag(1 - seen)
        nothing = jnp.zeros((len(seen), 0), net.dtype)
        effects = [nothing]
        exposure = [nothing]
        with_end = [nothing]
        drift = [nothing[0]]
        motions = []
        for i, group in enumerate(self.groups):
            if group.is_effect:
                effects.append(now.designs[i].reshape(len(seen), -1) * seen[:, None])
                continue
            part = narrow[i] if i in narrow else self._terms(now, i)
            net = net - part.known
            noise_cov = noise_cov + part.noise_cov
            exposure.append(part.exposure)
            with_end.append(part.noise_with_end)
            drift.append(part.drift)
            motions.append(part.motion)
        return Stretch(
            net,
            jnp.hstack(effects),
            jnp.hstack(exposure),
            noise_cov,
            jnp.hstack(with_end),
            None if now.intercept is None else jnp.hstack(drift),
            motions,
            seen,
        )

    def scan(self, step: Callable[[Any, Stretch], Any], carry: Any) -> Any:
        """A scan over the stretches. Its gradient keeps the carry and the matrix products only."""
        policy = jax.checkpoint_policies.dots_with_no_batch_dims_saveable
        body = jax.checkpoint(lambda c, x: step(c, self.build(x)), policy=policy, prevent_cse=False)
        return _loops.scan(body, carry, self.inputs)

    def first(self) -> Stretch:
        return self.build(jax.tree.map(lambda x: x[0], self.inputs))

    def _filled(self, varying: "_Inputs") -> "_Inputs":
        def fill(part: Any, whole: Any) -> Any:
            if part is not None or whole is None:
                return part
            return jnp.broadcast_to(whole, (self._length, *whole.shape))

        return jax.tree.map(fill, varying, self._whole, is_leaf=lambda x: x is None)

    def _narrow_terms(self, varying: "_Inputs", position: int) -> "_Terms":
        now = self._filled(varying)
        states = self.groups[position].states
        if jax.tree.leaves((varying.moves[position], varying.intercept)):
            return self._terms(now, position)
        # The states' own law is then the same in every stretch, so it is worked out once.
        width = states.stop - states.start
        identity = jnp.tile(jnp.eye(width, dtype=now.net.dtype), (self._length, 1, 1))
        intercept = None if now.intercept is None else now.intercept[:, states]
        own = _one_stretch(identity, *now.moves[position], intercept)
        blocks = now.designs[position] * now.seen[..., None]
        same = jnp.eye(self._length, dtype=bool)[:, None, :, None]
        design = jnp.where(same, blocks[:, :, None], 0).reshape(now.net.size, -1)
        return own._replace(
            known=design @ own.known,
            exposure=design @ own.exposure,
            noise_cov=design @ own.noise_cov @ design.T,
            noise_with_end=design @ own.noise_with_end,
        )

    def _terms(self, now: "_Inputs", position: int) -> "_Terms":
        states = self.groups[position].states
        intercept = None if now.intercept is None else now.intercept[:, states]
        return _one_stretch(
            now.designs[position] * now.seen[..., None],
            now.moves[position][0],
            now.moves[position][1],
            intercept,
        )


class _Inputs(NamedTuple):
    designs: list[Any]  # of each group
    noise: Any
    intercept: Any
    moves: list[tuple[Any, Any]]  # each group's transition and shock covariance
    net: Any
    seen: Any


def carried(motions: list[Motion], matrix: Array, axis: int = 0, back: bool = False) -> Array:
    """Multiply one axis by `carry`, or with `back` by its transpose. Identities cost nothing."""
    for (carry, shocks), rows in zip(motions, spans(motions), strict=True):
        if carry is not None:
            count, size, _ = shocks.shape
            first = rows.start
            part = jax.lax.slice_in_dim(matrix, first, rows.stop, axis=axis).swapaxes(0, axis)
            blocks = transpose(carry) if back else carry
            columns = part.reshape(count, size, -1)
            moved = blocks @ columns if count == 1 else matmul(blocks, columns)
            matrix = jax.lax.dynamic_update_slice_in_dim(
                matrix, moved.reshape(part.shape).swapaxes(0, axis), first, axis
            )
    return matrix


def with_shocks(
    motions: list[Motion], cov: Float[Array, "moving moving"]
) -> Float[Array, "moving moving"]:
    # No observation damps what rounding leaves asymmetric, so an explosive block would magnify it.
    cov = symmetric(cov)
    for motion, rows in zip(motions, spans(motions), strict=True):
        cov = cov.at[_on_blocks(rows, motion)].add(
            motion.shock_cov, unique_indices=True, mode="promise_in_bounds"
        )
    return cov


def spans(motions: list[Motion]) -> list[slice]:
    """The states of each group."""
    ends = np.cumsum(
        [0] + [m.shock_cov.shape[-3] * m.shock_cov.shape[-2] for m in motions]
    ).tolist()
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def blocks_of(
    matrix: Float[Array, "moving moving"], rows: slice, like: Motion
) -> Float[Array, "count size size"]:
    """One group's blocks on the diagonal."""
    return matrix.at[_on_blocks(rows, like)].get(unique_indices=True, mode="promise_in_bounds")


def block_products(
    left: Float[Array, "width any"], right: Float[Array, "width any"], like: Motion
) -> Float[Array, "count size size"]:
    """The blocks on the diagonal of left right'."""
    shape = (*like.shock_cov.shape[:2], -1)
    return left.reshape(shape) @ transpose(right.reshape(shape))


def _on_blocks(rows: slice, like: Motion) -> tuple[np.ndarray, np.ndarray]:
    states = np.arange(rows.start, rows.stop).reshape(like.shock_cov.shape[:2])
    return states[:, :, None], states[:, None, :]


class _Terms(NamedTuple):
    known: Array
    exposure: Array
    noise_cov: Array
    noise_with_end: Array
    drift: Array
    motion: Motion


def _one_stretch(design: Array, transition: Any, state_cov: Array, intercept: Any) -> _Terms:
    length, series, width = design.shape
    _, count, size, _ = state_cov.shape
    cells = length * series
    rows = design.reshape(length, series, count, size)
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
        carry = None
        exposure = rows
        with_end = with_state
        noise_cov = design.reshape(cells, width) @ with_state.reshape(cells, width).T
    else:
        powers, added, drift = _accumulate(transition, state_cov, shift)
        with_state = times(rows, added[:-1])
        reach = times(rows[:, None], powers[:-1])  # of period k's state into period l's series
        carry = powers[-1, 0]
        exposure = reach[:, 0]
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
        powers, added, drift = state
        index, step, shocks, shift = inputs
        after = (
            matmul(step, powers) + begun(index + 1),
            sandwich(step, added) + shocks,
            matvec(step, drift) + shift,
        )
        return after, state

    first = begun(0), jnp.zeros_like(state_cov[0]), jnp.zeros_like(shift[0])
    last, history = _loops.scan(period, first, (jnp.arange(length), transition, state_cov, shift))
    return jax.tree.map(lambda rows, end: jnp.concatenate([rows, end[None]]), history, last)
