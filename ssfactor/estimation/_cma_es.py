"""A search for starting values by CMA-ES (Hansen and Ostermeier, 2001)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ssfactor.estimation._devices import map_over_devices
from ssfactor.kalman import Routine, one_by_one
from ssfactor.keys import key_of

# Beyond this, adapt variances alone (Ros and Hansen, 2008).
_MAX_FULL_SIZE = 50
_PATIENCE = 20  # generations without progress before the search stops
_PROGRESS = 1e-4  # the share of the whole gain so far that counts as progress
_COLLAPSED = 1e-3  # a spread, in first steps, at which gradients do better


class Search(NamedTuple):
    """The best point that `cma_es` saw. `value` is -inf if none was finite."""

    point: Float[Array, " size"]
    value: Float[Array, ""]
    generations: Int[Array, ""]
    evaluations: Int[Array, ""]


class Plan(NamedTuple):
    """What stays the same during a search."""

    origin: Float[Array, " size"]
    step: Float[Array, "#size"]
    seed: Int[Array, ""]
    generations: Int[Array, ""]


class State(NamedTuple):
    points: Float[Array, "1+population size"]  # to evaluate next: the mean, then the samples
    offsets: Float[Array, "population size"]  # the samples as the strategy has them
    running: Bool[Array, ""]
    strategy: list[Array]  # the leaves of evosax's state
    best: Search
    first: Float[Array, "2"]  # the top and average of the first finite samples
    record: Float[Array, "2"]  # the same when each last made progress
    idle: Int[Array, ""]


def cma_es(
    function: Callable[[Float[Array, " size"]], Float[Array, ""]],
    start: Float[ArrayLike, " size"],
    *,
    step: Float[ArrayLike, "#size"] = 0.5,
    seed: Int[ArrayLike, ""] = 0,
    generations: Int[ArrayLike, ""] = 100,
    population: int | None = None,
) -> Search:
    """Look for a high value of a function of a vector. Pure: it works under `jit` and `vmap`.

    Args:
        function: the objective, which may be non-finite in places.
        start: the first generation's centre. It is returned if nothing beats it.
        step: the first generation's standard deviation in each entry.
        seed: of the random draws.
        generations: the most generations to run.
        population: the points in a generation; by default it grows with log(size).
    """
    plan = Plan(jnp.asarray(start), *map(jnp.asarray, (step, seed, generations)))

    def generation(state: State) -> State:
        return advance(plan, state, map_over_devices(function, state.points))

    state = begin(plan, population)
    state = advance(plan, state, jnp.zeros_like(state.points[:, 0]))
    return jax.lax.while_loop(lambda state: state.running, generation, state).best


def begin(plan: Plan, population: int | None) -> State:
    """A state without points yet. The first `advance` draws them, and ignores its values."""
    size = len(plan.origin)
    dtype = plan.origin.dtype
    members = population or max(16, 4 + int(3 * math.log(size)))
    _, _, strategy = _algorithm(size, members)
    worst = jnp.full((), -jnp.inf, dtype)
    none = jnp.int32(0)
    unscored = jnp.full(2, worst)
    return State(
        jnp.zeros((members + 1, size), dtype),
        jnp.zeros((members, size)),
        jnp.bool_(False),
        # A weakly typed carry would have the loop, and so the objective, traced twice.
        [jnp.asarray(leaf, leaf.dtype) for leaf in jax.tree.leaves(strategy)],
        Search(plan.origin, worst, none, none),
        unscored,
        unscored,
        none,
    )


def advance(plan: Plan, state: State, values: Float[Array, " 1+population"]) -> State:
    """Take in the objective at `state.points`, and draw the next generation."""
    algorithm, settings, template = _algorithm(*state.offsets.shape[::-1])
    layout: Any = jax.tree.structure(template)
    dtype = plan.origin.dtype

    values = jnp.where(jnp.isfinite(values), values, -jnp.inf).astype(dtype)
    before = layout.unflatten(state.strategy)
    losses = -values[1:].astype(state.offsets.dtype)
    strategy, _ = algorithm.tell(
        _key(plan.seed, state.best.generations), state.offsets, losses, before, settings
    )
    told = _scored(state, values)
    # With nothing finite in sight, look wider; if only the samples fail, look closer.
    rescue = before.std * jnp.where(jnp.isfinite(told.best.value), 0.5, 1.5)
    strategy = strategy.replace(std=jnp.where(jnp.isfinite(values[1:].max()), strategy.std, rescue))
    told = told._replace(strategy=jax.tree.leaves(strategy))
    state = jax.tree.map(lambda new, old: jnp.where(state.running, new, old), told, state)

    strategy = layout.unflatten(state.strategy)
    searching = (state.idle < _PATIENCE) & (strategy.std * jnp.max(strategy.D) > _COLLAPSED)
    given, form = jax.tree.flatten((state.best.generations, plan.seed, strategy, settings))

    def ask(*leaves: Array) -> list[Array]:
        generation, seed, strategy, settings = jax.tree.unflatten(form, leaves)
        return jax.tree.leaves(algorithm.ask(_key(seed, generation), strategy, settings))

    # evosax decomposes its covariance here, and `vmap` would make a batch of that.
    given = jax.lax.stop_gradient([jnp.asarray(leaf) for leaf in given])
    offsets, *leaves = one_by_one(Routine(ask), *given)
    return state._replace(
        points=plan.origin + (plan.step * jnp.vstack([strategy.mean, offsets])).astype(dtype),
        offsets=offsets,
        running=searching & (state.best.generations < plan.generations),
        strategy=leaves,
    )


def _key(seed: Int[Array, ""], generation: Int[Array, ""]) -> Array:
    # Threefry keys need only be distinct, and splitting would compile a second generator.
    words = jnp.stack([seed.astype(jnp.uint32), generation.astype(jnp.uint32)])
    return key_of(words)


def _algorithm(size: int, members: int) -> tuple[Any, Any, Any]:
    """It works on offsets from the start in steps, since evosax has floors on its covariance."""
    from evosax.algorithms import CMA_ES, Sep_CMA_ES

    centre = jnp.zeros(size)
    algorithm = (CMA_ES if size <= _MAX_FULL_SIZE else Sep_CMA_ES)(
        members, centre, fitness_shaping_fn=_rank_weights, metrics_fn=lambda *_: {}
    )
    settings = algorithm.default_params
    if size > _MAX_FULL_SIZE:
        # With n variances to learn and not n²/2 covariances, they allow rates (n + 2) / 3 times as
        # high. evosax keeps the full method's.
        rank_one = settings.c_1 * (size + 2) / 3
        rank_mu = jnp.minimum(settings.c_mu * (size + 2) / 3, 1 - rank_one)
        settings = settings.replace(c_1=rank_one, c_mu=rank_mu)
    key = key_of(jnp.zeros(2, jnp.uint32))
    return algorithm, settings, algorithm.init(key, centre, settings)


def _scored(state: State, values: Float[Array, " 1+population"]) -> State:
    """With the best point so far, and the generations since the last progress."""
    best = state.best
    top = jnp.argmax(values)
    best = Search(
        jnp.where(values[top] > best.value, state.points[top], best.point),
        jnp.maximum(values[top], best.value),
        best.generations + 1,
        best.evaluations + len(values),
    )
    # Progress is that of the samples, which may need a while to overtake a good start. Their
    # average counts too, since one lucky sample can stand unbeaten for long.
    samples = values[1:]
    scores = jnp.stack([samples.max(), jnp.mean(samples, where=jnp.isfinite(samples))])
    first = jnp.where(jnp.isfinite(state.first), state.first, scores)
    progress = scores - state.record > _PROGRESS * jnp.abs(scores - first)
    return state._replace(
        best=best,
        first=first,
        record=jnp.where(progress, scores, state.record),
        idle=jnp.where(progress.any(), 0, state.idle + 1),
    )


def _rank_weights(
    population: Float[Array, "population size"],
    losses: Float[Array, " population"],
    state: Any,
    settings: Any,
) -> Float[Array, " population"]:
    """Recombination weights by rank. A failed point never attracts the mean."""
    order = jnp.arange(len(losses))
    ahead = (losses < losses[:, None]) | ((losses == losses[:, None]) & (order < order[:, None]))
    weights = settings.weights[jnp.sum(ahead, axis=1)]
    return jnp.where(jnp.isfinite(losses), weights, jnp.minimum(weights, 0))
