"""The smoother as a linear map, with gains that depend on which cells are seen and on no value.

In each row, with v the values less their predictions from the state's mean a,

    filtered = a + gain v,                   a[t+1] = T filtered + shift,
    smoothed = filtered + spread T'r,        r[t-1] = score v + carry T'r.

These are the univariate recursions of Durbin and Koopman (2012, sections 5.3 and 6.4), with the
cells of a row multiplied out. Under a diffuse start r has a second half, its term of order 1/κ.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.univariate import Innovation, Pass, diffuse_cov, earlier_scores


class Gains(NamedTuple):
    """For each of the first rows, which hold all the data."""

    gain: Float[Array, "past states columns"]
    score: Float[Array, "past scores columns"]
    carry: Float[Array, "past scores scores"]
    spread: Float[Array, "past states scores"]


def gains_of(system: StateSpace, run: Pass) -> Gains:
    """From the plain filter's pass over those rows."""

    def row(inputs: tuple[dict[str, Array], Innovation]) -> tuple[Array, Array, Array]:
        varying, steps = inputs
        return _multiplied_out(system.replace(**varying).design, steps)

    gain, score, carry = jax.lax.map(row, (system.varying(), run.innovations))
    spread = run.filtered.cov
    if (flat := diffuse_cov(run.filtered)) is not None:
        spread = jnp.concatenate([spread, flat], axis=-1)
    return Gains(gain, score, carry, spread)


def _multiplied_out(
    design: Float[Array, "columns states"], steps: Innovation
) -> tuple[Array, Array, Array]:
    columns, states = design.shape
    terms = 1 if steps.diffuse_precision is None else 2

    def observe(move: Array, cell: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        row, gain, error = cell
        left = error - row @ move
        return move + gain * left, left

    def unobserve(later: list[Array], cell: tuple[Array, Innovation]) -> tuple[list[Array], None]:
        return earlier_scores(later, *cell), None

    def linear(errors: Array, later: Array) -> tuple[Array, Array]:
        move, left = scan(observe, jnp.zeros(states, design.dtype), (design, steps.gain, errors))
        cells = design, steps._replace(error=left)
        earlier, _ = scan(unobserve, jnp.split(later, terms), cells, reverse=True)
        return move, jnp.concatenate(earlier)

    zeros = jnp.zeros(columns, design.dtype), jnp.zeros(terms * states, design.dtype)
    (gain, _), (score, carry) = jax.jacrev(linear, argnums=(0, 1))(*zeros)
    return gain, score, carry


def smoothed(
    system: StateSpace,
    gains: Gains | None,
    first: Float[Array, " states"],
    shifts: Float[Array, "rows states"],
    values: Float[Array, "past columns"],
) -> Float[Array, "rows states"]:
    """The states' means, if the first had the mean `first`, and the intercepts were `shifts`."""
    past = 0 if gains is None else len(gains.gain)

    def observe(mean: Array, inputs: Any) -> tuple[Array, tuple[Array, Array]]:
        varying, gain, shift, row = inputs
        now = system.replace(**varying)
        errors = row - now.design @ mean
        filtered = mean + gain @ errors
        return now.transition @ filtered + shift, (filtered, errors)

    def look_back(later: Array, inputs: Any) -> tuple[Array, Array]:
        varying, own, filtered, errors = inputs
        transition = system.replace(**varying).transition
        carried = (later.reshape(-1, len(transition)) @ transition).ravel()
        return own.score @ errors + own.carry @ carried, filtered + own.spread @ carried

    def go_on(mean: Array, inputs: Any) -> tuple[Array, Array]:
        varying, shift = inputs
        return system.replace(**varying).transition @ mean + shift, mean

    early = jnp.zeros((0, len(first)), first.dtype)
    if gains is not None:
        varying = system.at(slice(past)).varying()
        first, seen = scan(observe, first, (varying, gains.gain, shifts[:past], values))
        nothing = jnp.zeros(gains.carry.shape[-1], first.dtype)
        _, early = scan(look_back, nothing, (varying, gains, *seen), reverse=True)
    _, late = scan(go_on, first, (system.at(slice(past, None)).varying(), shifts[past:]))
    return jnp.concatenate([early, late])
