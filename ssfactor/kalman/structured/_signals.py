"""Cut a system into the stretches that `_low_rank` filters.

That saves most when the first run of states acts through a few signals.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ssfactor.kalman._loops import scan
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.structured import _low_rank
from ssfactor.kalman.structured._filter import Belief, first_belief, stretch_length
from ssfactor.kalman.structured._stretches import Stretches, groups_of


def as_signals(
    system: StateSpace, data: Observations
) -> tuple[_low_rank.Signals, Belief, Float[Array, ""]]:
    """The arguments of `_low_rank.loglik`, for a system without a `state_intercept`."""
    length = stretch_length(system, data)
    if applies(system):
        first = _first_belief(system, data, length)
        return _signals(system, data, length, first.means.shape[1]), first, data.mask.sum()
    pieces = Stretches(system, data, groups_of(system), length)
    first = first_belief(system, data, pieces)

    def one(inputs: Any) -> _low_rank.Signals:
        """Each cell is a signal."""
        own = pieces.build(inputs)
        identity = jnp.eye(len(own.net), dtype=own.net.dtype)
        before = first.means.shape[1] - own.effects.shape[1]
        return _low_rank.Signals(
            exposure=own.exposure,
            effects=jnp.pad(own.effects, ((0, 0), (before, 0))),
            noise_cov=jnp.zeros_like(identity),
            noise_with_end=own.noise_with_end,
            cells=own.net,
            mixing=identity,
            cells_cov=own.noise_cov,
            motions=own.motions,
        )

    return _by_stretch(one, pieces.inputs, pieces.is_light), first, data.mask.sum()


def applies(system: StateSpace) -> bool:
    if system.signals is None or system.state_intercept is not None:
        return False
    groups = groups_of(system)
    return system.signals[1].shape[-1] == groups[0].transition.width and not any(
        g.is_effect for g in groups[1:]
    )


def _signals(
    system: StateSpace, data: Observations, length: int, columns: int
) -> _low_rank.Signals:
    """The signals are series of their own, without noise; the other states keep the real series."""
    weights, rows = system.signals
    groups = groups_of(system)
    blank = Observations(jnp.zeros(rows.shape[:2], rows.dtype), None, None)
    apart = system.replace(
        design=rows, obs_var=jnp.zeros_like(rows[0, :, 0]), obs_cov=None, obs_intercept=None
    )
    driven = Stretches(apart, blank, groups[:1], length)
    others = Stretches(system, data, groups[1:], length)
    all_weights = jnp.kron(jnp.eye(length, dtype=rows.dtype), weights)

    def one(inputs: Any) -> _low_rank.Signals:
        wide = driven.build(inputs[0])
        rest = others.build(inputs[1])
        last = rest.exposure.shape[1]
        seen_weights = all_weights * rest.seen[:, None]
        return _low_rank.Signals(
            exposure=wide.exposure,
            effects=jnp.pad(wide.effects, ((0, last), (columns - wide.effects.shape[1], 0))),
            noise_cov=jnp.pad(wide.noise_cov, (0, last)),
            noise_with_end=jnp.pad(wide.noise_with_end, (0, last)),
            cells=rest.net,
            mixing=jnp.hstack([seen_weights, rest.exposure, rest.noise_with_end]),
            cells_cov=rest.noise_cov,
            motions=wide.motions + rest.motions,
        )

    return _by_stretch(one, (driven.inputs, others.inputs), driven.is_light and others.is_light)


def _by_stretch(
    one: Callable[[PyTree], _low_rank.Signals], inputs: PyTree, is_light: bool
) -> _low_rank.Signals:
    if is_light:
        return jax.vmap(one)(inputs)
    lean = jax.checkpoint(one, prevent_cse=False)
    return scan(lambda _, row: (None, lean(row)), None, inputs)[1]


def _first_belief(system: StateSpace, data: Observations, length: int) -> Belief:
    # Only the design's largest entries matter to the start, so spare forming all of it.
    weights, rows = system.signals
    largest = jnp.abs(weights) @ jnp.abs(rows).max(0)
    largest = jnp.pad(largest, ((0, 0), (0, system.n_states - rows.shape[2])))
    brief = system.at(slice(length))
    brief = brief.replace(design=jnp.maximum(jnp.abs(brief.design), largest[None]))
    pieces = Stretches(brief, data.at(slice(length)), groups_of(brief), length)
    return first_belief(brief, data, pieces)
