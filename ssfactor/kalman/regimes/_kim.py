"""Kim's (1994) filter and smoother, for a state-space system whose arrays depend on the regime.

Each period has a Kalman step for each pair of regimes, i before and j now. Hamilton's filter weighs
the pairs, and those that share a j are merged into one normal law with their mean and covariance.
That merging is the approximation: the exact law has a component for every path of the regimes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman import step
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._linalg import solve_lower
from ssfactor.kalman._loops import scan
from ssfactor.kalman._numerics import outer, semidefinite_root, symmetric
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import AXES, Initial, StateSpace
from ssfactor.kalman.regimes._chain import Shares, Transition, checked_chain
from ssfactor.kalman.regimes._hamilton import Probabilities, pairs_of, probabilities_of, weighed
from ssfactor.kalman.univariate import Belief

Arrays = dict[str, Array]  # a system's, each with a leading axis of regimes


class ByRegime(NamedTuple):
    """The law of the states in each period, given that period's regime."""

    probabilities: Float[Array, "periods regimes"]
    mean: Float[Array, "periods regimes states"]
    cov: Float[Array, "periods regimes states states"]

    def merged(self) -> Belief:
        """The mean and the covariance by period, whatever the regime."""
        return jax.vmap(_merged)(self.probabilities, Belief(self.mean, self.cov))


class Switched(NamedTuple):
    """What Kim's filter finds. Under `jit`, what is not used is not computed.

    Attributes:
        regimes: The log-likelihood, and the regimes' probabilities.
        predicted, filtered, smoothed: The states given the earlier data, that period's too, or all.
    """

    regimes: Probabilities
    predicted: ByRegime
    filtered: ByRegime
    smoothed: ByRegime

    @property
    def loglik(self) -> Float[Array, ""]:
        return self.regimes.loglik


def kim_filter(
    systems: Sequence[StateSpace],
    transition: Float[ArrayLike, "*periods regimes regimes"],
    y: Float[ArrayLike, "periods series"] | Observations,
    first: Float[ArrayLike, " regimes"] | None = None,
) -> Switched:
    """The approximate likelihood and states of a system that switches between regimes.

    A period's regime governs its data, and the move of the states into that period.

    Args:
        systems: One for each regime, with the same series and states. The `initial` of each is the
            law of the first state in that regime.
        transition: From each regime to each.
        y: The data, with NaN where missing.
        first: The first period's probabilities; by default the stationary ones.

    Raises:
        InputError: If the shapes do not fit, a row is no probability law, or a system has a diffuse
            state or an `obs_cov`.
    """
    if isinstance(systems, StateSpace) or not all(isinstance(x, StateSpace) for x in systems):
        raise InputError("kim_filter takes a list with a StateSpace for each regime.")
    if len(sizes := {(system.n_series, system.n_states) for system in systems}) != 1:
        raise InputError(
            f"The regimes' systems must have one number of series and of states, not {sizes}."
        )
    if any(system.initial.has_diffuse for system in systems):
        raise InputError(
            "Under a flat prior the regimes' probabilities are not defined. Give each diffuse "
            "state a wide normal law, with Initial.known."
        )
    for system in systems:
        y = checked(system, y)
    data: Any = y
    chain = checked_chain(transition, first, data.n_periods, len(systems))
    return _filter(list(systems), data, *chain)


@jit
def _filter(
    systems: list[StateSpace], data: Observations, transition: Transition, first: Shares
) -> Switched:
    systems = [promoted(system, data)[0] for system in systems]
    data = data.masked()
    count = len(systems)
    template, constant, varying = _stacked(systems)
    transitions = jnp.broadcast_to(transition, (data.n_periods, count, count))

    def period(before: tuple[Belief, Array], row: Any) -> tuple[tuple[Belief, Array], Any]:
        beliefs, pairs = before
        arrays, moves, values = row
        now = template.replace(**constant, **arrays)
        found = jax.vmap(jax.vmap(step.update, (0, 0, None)), (None, 0, None))(now, beliefs, values)
        after, total, shift = weighed(pairs, found.loglik)
        predicted = _by_regime(pairs, beliefs)
        filtered = _by_regime(after, found.belief)
        following = _predicted(now, Belief(filtered.mean, filtered.cov))
        outputs = jnp.log(total) + shift, predicted, filtered
        return (following, filtered.probabilities[:, None] * moves), outputs

    starts = jax.tree.map(
        lambda *own: jnp.stack([jnp.stack(own)] * count), *map(step.start, systems)
    )
    rows = varying, transitions, jnp.where(data.mask > 0, data.values, jnp.nan)
    by_period, predicted, filtered = scan(period, (starts, jnp.diag(first)), rows)[1]
    regimes = probabilities_of(
        by_period, predicted.probabilities, filtered.probabilities, transition
    )
    is_seen = (data.mask > 0).any(1)
    smoothed = _smoothed(
        template.replace(**constant), varying, transitions, regimes, filtered, is_seen
    )
    return Switched(regimes, predicted, filtered, smoothed)


def _stacked(systems: list[StateSpace]) -> tuple[StateSpace, Arrays, Arrays]:
    """A system to put arrays in; those that are constant; and by period, those that are not."""
    constant = {}
    varying = {}
    for name, axes in AXES.items():
        arrays = [getattr(system, name) for system in systems]
        if (some := next((x for x in arrays if x is not None), None)) is None:
            continue
        arrays = jnp.broadcast_arrays(*(0 * some if x is None else x for x in arrays))
        if arrays[0].ndim > len(axes):
            varying[name] = jnp.stack(arrays, axis=1)
        else:
            constant[name] = jnp.stack(arrays)
    # What one regime promises need not hold in another.
    exact = () if all(system.exact == () for system in systems) else None
    template = systems[0].replace(initial=Initial(), signals=None, exact=exact, n_loaded=None)
    return template, constant, varying


def _predicted(now: StateSpace, filtered: Belief) -> Belief:
    """By this period's regime, and the next's."""
    return jax.vmap(jax.vmap(step.predict, (0, None)), (None, 0))(now, filtered)


def _merged(weights: Shares, beliefs: Belief) -> Belief:
    """One normal law for a mixture. If no component can occur, any finite law will do."""
    total = weights.sum()
    shares = jnp.where(total > 0, weights / jnp.where(total > 0, total, 1), 1 / len(weights))
    mean = shares @ beliefs.mean
    gaps = beliefs.mean - mean[None]
    return Belief(mean, jnp.einsum("i,ijk->jk", shares, beliefs.cov + outer(gaps, gaps)))


def _by_regime(pairs: Float[Array, "regimes regimes"], beliefs: Belief, axis: int = 1) -> ByRegime:
    """Merged over one regime of each pair, so that the one on this axis is left."""
    mean, cov, _ = jax.vmap(_merged, axis)(pairs, beliefs)
    return ByRegime(pairs.sum(1 - axis), mean, cov)


def _smoothed(
    constant: StateSpace,
    varying: Arrays,
    transitions: Transition,
    regimes: Probabilities,
    filtered: ByRegime,
    is_seen: Bool[Array, " periods"],
) -> ByRegime:
    """For each pair, with J = V T' P⁻¹:   a + J (later a - T a),   V + J (later V - P) J'."""

    def pair(moves: Array, own: Belief, following: Belief, later: Belief) -> Belief:
        gain = own.cov @ moves.T @ _generalized_inverse(following.cov)
        cov = own.cov + gain @ (later.cov - following.cov) @ gain.T
        return Belief(own.mean + gain @ (later.mean - following.mean), symmetric(cov))

    def period(later: ByRegime, row: Any) -> tuple[ByRegime, ByRegime]:
        arrays, moves, own, expected, has_later_data = row
        now = constant.replace(**arrays)
        belief = Belief(own.mean, own.cov)
        pairs = pairs_of(own.probabilities, moves, expected, later.probabilities)
        found = jax.vmap(jax.vmap(pair, (0, None, 0, 0)), (None, 0, 0, None))(
            now.transition, belief, _predicted(now, belief), Belief(later.mean, later.cov)
        )
        # After the last data the filter's law is the answer, which the recursion only comes near.
        smoothed = jax.tree.map(
            lambda new, old: jnp.where(has_later_data, new, old), _by_regime(pairs, found, 0), own
        )
        return smoothed, smoothed

    remaining = jnp.cumsum(is_seen[::-1])[::-1]
    earlier = jax.tree.map(lambda x: x[:-1], (varying, transitions, filtered))
    last = jax.tree.map(lambda x: x[-1], filtered)
    rows = *earlier, regimes.predicted[1:], remaining[1:] > 0
    found = scan(period, last, rows, reverse=True)[1]
    return jax.tree.map(lambda rest, end: jnp.concatenate([rest, end[None]]), found, last)


def _generalized_inverse(cov: Float[Array, "states states"]) -> Float[Array, "states states"]:
    """States without a shock, and series without noise, leave a covariance singular."""
    root = semidefinite_root(cov)
    is_used = jnp.diag(root) > 0
    identity = jnp.asarray(np.eye(len(cov)), cov.dtype)
    whitening = solve_lower(root.T + identity * ~is_used[None], identity) * is_used[:, None]
    return whitening.T @ whitening
