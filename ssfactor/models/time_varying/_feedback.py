"""One series whose loadings react to its past prediction errors.

Given the data, each reaction is a known intercept or variance. The system is then conditionally
Gaussian (Harvey, 1989, section 3.7), so the usual smoother is exact. After the last value the
reactions are unknown, and count as shocks of the size that they had in the sample.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array, Float, PRNGKeyArray

from ssfactor import kalman
from ssfactor.errors import InputError
from ssfactor.kalman import Belief, StateSpace, step
from ssfactor.models.dynamics import Reaction, is_certain
from ssfactor.models.time_varying._gaussian import ByPeriod, Linear, Moments, Predictions, Tracker

# From a period's system, its belief and its row of some input, to its value or NaN.
Value = Callable[[StateSpace, Belief, Array], Float[Array, " 1"]]


class _Steps(NamedTuple):
    """By period. The beliefs are predictions, and the reactions have no memory."""

    error: ByPeriod
    variance: ByPeriod
    values: ByPeriod
    beliefs: Belief
    reactions: Reaction


class FeedbackTracker(Tracker):
    def linear(self) -> Linear:
        plain = super().linear()
        reactions = self._steps(self._observed).reactions
        size = plain.system.n_states
        shifts = jnp.zeros((len(self.factors), size)) + (
            0 if reactions.shift is None else reactions.shift
        )
        usual = jnp.einsum("t,ti,tj->ij", self.seen, shifts, shifts) / self.seen.sum()
        is_ahead = ~self.has_later_data & (self.seen == 0)
        state_cov = jnp.broadcast_to(plain.system.state_cov, (len(shifts), size, size))
        state_cov += is_ahead[:, None, None] * usual[None]
        state_cov += 0 if reactions.shock_cov is None else reactions.shock_cov
        return plain._replace(
            system=plain.system.replace(state_intercept=shifts, state_cov=state_cov)
        )

    def loglik(self) -> kalman.Rounded[Array]:
        return kalman.Rounded(self.predictions().loglik.sum(), jnp.zeros(()))

    def predictions(self) -> Predictions:
        error, variance, *_ = self._steps(self._observed)
        freedom = self.law.feedback.freedom
        if freedom is None:
            density = stats.norm.logpdf(error, 0, jnp.sqrt(variance))
        else:
            density = stats.t.logpdf(error, freedom, 0, jnp.sqrt(variance * (1 - 2 / freedom)))
        return Predictions(self.seen * density, error, variance)

    def smoothed_states(self) -> Moments:
        steps = self._steps(self._observed)
        if steps.beliefs.cov is not None:
            return super().smoothed_states()
        # Known up to the last value, so only the shocks after it are left to add up.
        system = self.linear().system

        def period(cov: Array, row: dict[str, Array]) -> tuple[Array, Array]:
            moves = row.get("transition", system.transition)
            return _product(_product(moves, cov), moves.T) + row["state_cov"], cov

        covs = jax.lax.scan(period, system.initial.cov, system.varying())[1]
        return Moments(steps.beliefs.mean, covs)

    def simulated(self, key: PRNGKeyArray) -> ByPeriod:
        shape = (len(self.factors),)
        freedom = self.law.feedback.freedom
        if freedom is None:
            sizes = jax.random.normal(key, shape)
        else:
            sizes = jax.random.t(key, freedom, shape) * jnp.sqrt(1 - 2 / freedom)

        def drawn(now: StateSpace, belief: Belief, size: Array) -> Array:
            at_zero = self._update(now, belief, jnp.zeros(1))
            return size * jnp.sqrt(at_zero.variance) - at_zero.error

        return self._steps(sizes, drawn).values

    @property
    def _observed(self) -> ByPeriod:
        return jnp.where(self.seen > 0, self.values, jnp.nan)

    def _update(self, now: StateSpace, belief: Belief, y: Float[Array, " 1"]) -> step.Update:
        return _known_update(now, belief, y) if belief.cov is None else step.update(now, belief, y)

    def _steps(self, inputs: ByPeriod, value: Value = lambda now, belief, y: y[None]) -> _Steps:
        system = Tracker.linear(self).system
        feedback = self.law.feedback

        def period(before: tuple[Belief, Any], row: Any) -> tuple[tuple[Belief, Any], Any]:
            belief, memory = before
            now = system.replace(**row[0])
            y = value(now, belief, row[1])
            found = self._update(now, belief, y)
            reaction = _checked(feedback.react(found, memory), system.n_states)
            following = _moved(now, belief if belief.cov is None else found.belief, reaction)
            outputs = _Steps(
                found.error[0], found.variance[0], y[0], belief, reaction._replace(memory=None)
            )
            return (following, reaction.memory), outputs

        first = step.start(system)
        memory = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), feedback.memory)
        rows = system.varying(), inputs
        if is_certain(self.law):
            row = jax.tree.map(lambda x: x[0], rows)
            if jax.eval_shape(period, (first, memory), row)[1].reactions.shock_cov is None:
                first = first._replace(cov=None)  # no state ever has a variance
        return jax.lax.scan(period, (first, memory), rows)[1]


def _known_update(now: StateSpace, belief: Belief, y: Float[Array, " 1"]) -> step.Update:
    """`step.update` for states that are known, in few enough operations to be one compiled loop."""
    row = now.design[0]
    is_seen = ~jnp.isnan(y)
    signal = jnp.sum(row * belief.mean) + (0 if now.obs_intercept is None else now.obs_intercept)
    error = jnp.where(is_seen, jnp.nan_to_num(y) - signal, 0)
    precision = is_seen / now.obs_var
    return step.Update(
        Belief(belief.mean, jnp.zeros((len(row), len(row)))),
        jnp.sum(is_seen * stats.norm.logpdf(error, 0, jnp.sqrt(now.obs_var))),
        error,
        now.obs_var,
        row * error * precision,
        row[:, None] * row[None] * precision[0],
        error * precision,
        precision,
    )


def _product(left: Float[Array, "a b"], right: Float[Array, "b c"]) -> Float[Array, "a c"]:
    return jnp.sum(left[:, :, None] * right[None], axis=1)


def _moved(now: StateSpace, belief: Belief, reaction: Reaction) -> Belief:
    cov: Any
    if belief.cov is None:
        mean = jnp.sum(now.transition * belief.mean[None], axis=1)
        cov = None
    else:
        mean, cov, _ = step.predict(now, belief)
    return Belief(
        mean if reaction.shift is None else mean + reaction.shift,
        cov if reaction.shock_cov is None else cov + reaction.shock_cov,
    )


def _checked(reaction: Any, size: int) -> Reaction:
    if not isinstance(reaction, Reaction):
        raise InputError(f"`react` must return a Reaction, not a {type(reaction).__name__}.")
    for name, shape in (("shift", (size,)), ("shock_cov", (size, size))):
        if (given := getattr(reaction, name)) is not None and jnp.shape(given) != shape:
            raise InputError(
                f"A reaction's `{name}` must have the shape {shape}, for the states of all the "
                f"loadings; not {jnp.shape(given)}."
            )
    return reaction
