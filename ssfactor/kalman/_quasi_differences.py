"""The small system that has the likelihood of one `with_ar_errors`.

Its series are the columns of `Gaps`. With b the states that the series load on, its state is

    (b[t], b[t-1], ..., b[t-longest], the slots, the system's other states, the carried errors).

No quasi-difference reaches back before the first row, so the lags may start anywhere.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.compiling import jit
from ssfactor.kalman._ar_errors import (
    Parts,
    by_hand,
    carrying,
    in_one_precision,
    is_as_declared,
    separated,
)
from ssfactor.kalman._bridging import gaps_for, saves_states
from ssfactor.kalman._gaps import SHORT_GAP, Gaps, SerialErrors, bridged_errors
from ssfactor.kalman._numerics import is_concrete, matvec
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import ARErrors, Initial, StateSpace

T = TypeVar("T")


def on_smallest_system(
    run: Callable[[StateSpace, Observations], T], system: StateSpace, data: Observations
) -> T:
    """A likelihood, from the quasi-differences if those need fewer states than the errors.

    If the missing cells are traced, their gaps are found when the program runs. Short ones are
    bridged, and a longer one leads to the whole system.
    """
    promise: Any = system.ar_errors
    is_known = is_concrete((data.observed, data.present))
    if data.observed is None:
        plans = [Gaps.up_to(1, promise.listed)]
    elif is_known:
        plans = [gaps_for(promise, [np.asarray(data.observed) > 0])]
    else:
        plans = [Gaps.up_to(longest, promise.listed) for longest in (1, SHORT_GAP)]
    plans = [gaps for gaps in plans if saves_states(promise, gaps, system.n_series)]

    def by_plan(gaps: Gaps | None, system: StateSpace, data: Observations) -> T:
        return run(by_hand(system), data) if gaps is None else run(*_verified(system, gaps, data))

    if not plans or is_known or data.observed is None:
        return by_plan(plans[0] if plans else None, system, data)
    # One decision for a whole batch, or vmap would run every branch.
    unfit = sum(eqxi.unvmap_any(~gaps.covers(data)).astype(np.int32) for gaps in plans)
    branches = [functools.partial(by_plan, gaps) for gaps in [*plans, None]]
    return jax.lax.switch(unfit, branches, system, data)


@jit
def _verified(
    system: StateSpace, gaps: Gaps, data: Observations
) -> tuple[StateSpace, Observations]:
    """With a negative variance, and so no likelihood, if a promise that it rests on is false."""
    small, columns = quasi_differenced(system, gaps, data)
    noise = jnp.where(is_as_declared(system), small.obs_var, -1)
    return small.replace(obs_var=noise), columns


def quasi_differenced(
    system: StateSpace, gaps: Gaps, data: Observations
) -> tuple[StateSpace, Observations]:
    """A system and data with the same likelihood. `gaps` must come from `gaps_for` these data."""
    promise: Any = system.ar_errors
    parts, data = in_one_precision((separated(system), data))
    own, persistence, _ = parts
    loaded = promise.n_loaded
    loadings = own.design[..., :loaded]
    width = loaded + gaps.added_states(loaded)
    small = _spaced(carrying(parts, gaps.carried), loaded, width - loaded)
    shift = np.zeros((small.n_states,) * 2, loadings.dtype)
    lags = np.arange(loaded * gaps.longest)
    shift[loaded + lags, lags] = 1
    transition = small.transition + jnp.broadcast_to(shift, small.transition.shape)

    design = _filled(gaps.design(loadings, persistence), small.n_states)
    # Column 0 has all of a series' loadings. Beyond the loaded states, only a carried one has any.
    design = design.at[..., : own.n_series, width:].set(small.design[..., width:])
    noise = gaps.noise(own.obs_var, _unconditional_var(parts), persistence)
    intercept = own.obs_intercept
    if intercept is not None:
        intercept = gaps.differenced(intercept, persistence)

    if (long := gaps.long) is not None:
        variances = long.noise(own.obs_var, persistence)
        rows = _filled(long.design(loadings, variances, gaps.longest), small.n_states)
        design = _followed(design, rows)
        noise = _followed(noise, variances)
        if intercept is not None:
            intercept = _followed(intercept, long.differenced(own.obs_intercept, persistence))
        taken, keeps = long.transition(loadings, persistence, variances, data.n_periods)
        first = width - long.n_slots
        held = keeps[..., None] * np.eye(long.n_slots, small.n_states, first, keeps.dtype)[None]
        slots = jnp.pad(
            _filled(taken, small.n_states) + held, ((0, 0), (first, small.n_states - width), (0, 0))
        )
        transition = jnp.broadcast_to(transition, slots.shape) + slots

    # A false `n_loaded` leaves no likelihood, rather than a wrong one.
    strays = (own.design[..., loaded:] != 0).any(-1).reshape(-1, own.n_series).any(0)
    small = small.replace(
        design=design,
        obs_var=jnp.where(strays.at[gaps.carried].set(False).any(), -1, noise),
        obs_intercept=intercept,
        transition=transition,
        exact=_most_exact(promise, gaps),
        n_loaded=width,
    )
    return small, gaps.columns(data, persistence)


def serial_errors(system: StateSpace, gaps: Gaps) -> SerialErrors:
    """What `quasi_differenced` leaves out of the small system."""
    own, persistence, _ = in_one_precision(separated(system))
    return SerialErrors(gaps, persistence, own.obs_var, jnp.zeros_like(persistence))


def states_from(
    system: StateSpace, gaps: Gaps, data: Observations, means: Float[Array, "periods small"]
) -> tuple[Float[Array, "periods states"], Float[Array, "periods series"]]:
    """From the smoothed states of the small system, those of the whole, and every cell's mean."""
    parts, data = in_one_precision((separated(system), data))
    own, persistence, first = parts
    loaded = system.ar_errors.n_loaded  # type: ignore[union-attr]
    without_lags = jnp.hstack([means[:, :loaded], means[:, loaded + gaps.added_states(loaded) :]])
    states, carried = jnp.split(without_lags, [own.n_states], axis=1)
    signal = matvec(own.design, states)
    if own.obs_intercept is not None:
        signal = signal + jnp.broadcast_to(own.obs_intercept, signal.shape)
    variances = jnp.broadcast_to(own.obs_var, signal.shape).at[0].set(first)
    laws = variances, persistence, jnp.zeros_like(signal)
    errors = bridged_errors(data.values - signal, data.mask > 0, *laws)
    errors = errors.at[:, gaps.carried].set(carried)
    return jnp.hstack([states, errors]), signal + errors


def _unconditional_var(parts: Parts) -> Float[Array, "*periods series"]:
    """The errors' variances in each row, v[t] = ρ² v[t-1] + h[t], for series that start late."""
    own, persistence, first = parts
    if own.obs_var.ndim == 1:
        return first

    def step(variance: Array, shock: Array) -> tuple[Array, Array]:
        variance = persistence**2 * variance + shock
        return variance, variance

    return jax.lax.scan(step, jnp.zeros_like(first), own.obs_var)[1]


def _filled(rows: Float[Array, "... some"], size: int) -> Float[Array, "... size"]:
    return jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, size - rows.shape[-1])])


def _followed(array: Array, more: Array) -> Array:
    """An array by column, which may vary over time, and then more columns, which do not."""
    periods = array.shape[: array.ndim - more.ndim]
    return jnp.concatenate([array, jnp.broadcast_to(more, periods + more.shape)], len(periods))


def _spaced(system: StateSpace, loaded: int, added: int) -> StateSpace:
    """A dense system, with more states after the first `loaded`. So far they are always zero."""

    def spaced(array: Any, axes: int) -> Any:
        xp: Any = np if isinstance(array, np.ndarray) else jnp
        for axis in range(array.ndim - axes, array.ndim):
            before, after = xp.split(array, [loaded], axis)
            widths = [(0, added * (i == axis)) for i in range(array.ndim)]
            array = xp.concatenate([xp.pad(before, widths), after], axis)
        return array

    start = system.initial
    mask = spaced(start.mask(system.n_states), 1) if start.has_diffuse else None
    if start.mean is None:
        initial = Initial.stationary(mask)
    else:
        initial = Initial.known(spaced(start.mean, 1), spaced(start.cov, 2), mask)
    drift = system.state_intercept
    return system.replace(
        design=spaced(system.design, 1),
        transition=spaced(system.transition, 2),
        state_cov=spaced(system.state_cov, 2),
        state_intercept=None if drift is None else spaced(drift, 1),
        initial=initial,
    )


def _most_exact(promise: ARErrors, gaps: Gaps) -> tuple[int, ...] | int | None:
    """The promise `exact` for the columns. A carried series has no noise in column 0."""
    if promise.exact is None:
        return None
    unlisted = promise.exact if isinstance(promise.exact, int) else 0
    if unlisted and gaps.long is not None:  # any number of the long gaps may be theirs
        return None
    return len(gaps.carried) + unlisted * (1 + len(gaps.bridged)) or ()
