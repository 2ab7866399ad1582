"""The structured likelihood when the first run of states acts through a few signals.

A stretch then sees the state only through those signals and the few other states. The products
with the large covariance have that many rows, instead of one for each cell.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.kalman._loops import scan
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.structured._filter import (
    Belief,
    Strain,
    first_belief,
    solve_moments,
    stretch_length,
)
from ssfactor.kalman.structured._stretches import Stretches, carried, groups_of, with_shocks
from ssfactor.kalman.structured._whitening import log_det_from, whitener


def loglik(system: StateSpace, data: Observations) -> Rounded[Float[Array, ""]]:
    weights, rows = system.signals
    groups, length, dtype = groups_of(system), stretch_length(system, data), weights.dtype
    # The signals are series of their own, without noise; the other states keep the real series.
    blank = Observations(jnp.zeros(rows.shape[:2], dtype), None, None)
    apart = system.replace(
        design=rows, obs_var=jnp.zeros(rows.shape[1], dtype), obs_cov=None, obs_intercept=None
    )
    signals, others = (
        Stretches(apart, blank, groups[:1], length),
        Stretches(system, data, groups[1:], length),
    )
    all_weights = jnp.kron(jnp.eye(length, dtype=dtype), weights)

    def step(belief: Belief, inputs: Any) -> tuple[Belief, Any]:
        (means, cov), wide, rest = belief, signals.build(inputs[0]), others.build(inputs[1])
        width, count = wide.exposure.shape[1], rest.exposure.shape[1]
        seen_weights = all_weights * rest.seen[:, None]
        own = jnp.eye(count, width + count, width, dtype=dtype)
        basis = jnp.vstack([jnp.pad(wide.exposure, ((0, 0), (0, count))), own])
        mixing, motions = jnp.hstack([seen_weights, rest.exposure]), wide.motions + rest.motions

        with_state = basis @ cov
        signal_cov = with_state @ basis.T + jnp.pad(wide.noise_cov, (0, count))
        cells = mixing @ signal_cov @ mixing.T + rest.noise_cov
        root = whitener(cells)
        strain = Strain.of(cov, root, mixing**2, cells, rest.net)
        strain = strain._replace(reach=strain.reach @ jax.lax.stop_gradient(basis) ** 2)
        # Columns of `white` turn `errors` into the whitened errors, and `with_end` into their
        # covariance with the end state.
        white = root @ jnp.hstack([rest.net[:, None], mixing, rest.noise_with_end])
        products = white.T @ white
        effects = jnp.pad(wide.effects, ((0, count), (means.shape[1] - wide.effects.shape[1], 0)))
        errors = jnp.vstack([jnp.eye(1, means.shape[1], dtype=dtype), -(basis @ means) - effects])
        shocks = jnp.pad(wide.noise_with_end, ((0, count), (0, count)))
        with_end = jnp.vstack([carried(motions, with_state, axis=1) + shocks, own])

        pulled = products[:, : len(errors)] @ errors
        means = carried(motions, means) + with_end.T @ pulled[1:]
        cov = carried(motions, carried(motions, cov), axis=1) - with_end.T @ (
            products[1:, 1:] @ with_end
        )
        outputs = log_det_from(root), errors, pulled[: len(errors)], white[:, : len(errors)]
        return Belief(means, with_shocks(motions, cov)), (*outputs, strain)

    # Only the design's largest entries matter to the start, so spare forming all of it.
    largest = jnp.abs(weights) @ jnp.abs(rows).max(0)
    brief = system.at(slice(length))
    brief = brief.replace(
        design=jnp.maximum(
            jnp.abs(brief.design),
            jnp.pad(largest, ((0, 0), (0, system.n_states - rows.shape[2])))[None],
        )
    )
    first = first_belief(
        brief, data, Stretches(brief, data.at(slice(length)), groups_of(brief), length)
    )
    _, (log_dets, errors, pulled, white, strain) = scan(
        step, first, (signals.inputs, others.inputs)
    )
    moments = jnp.einsum("ski,skj->ij", errors, pulled)

    def squares(coefficients: Array) -> Array:
        return jnp.sum(jnp.einsum("sck,sk->sc", white, errors @ coefficients) ** 2)

    fit = solve_moments(moments, squares, log_dets.sum(), data)
    return Rounded(fit.loglik, fit.error + strain.error)


def applies(system: StateSpace) -> bool:
    if system.signals is None or system.state_intercept is not None:
        return False
    groups = groups_of(system)
    return system.signals[1].shape[-1] == groups[0].transition.width and not any(
        g.is_effect for g in groups[1:]
    )
