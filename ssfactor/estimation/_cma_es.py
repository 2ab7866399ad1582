"""A search for starting values by CMA-ES (Hansen and Ostermeier, 2001), as one loop."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from ssfactor.estimation._devices import map_over_devices

_MAX_FULL_SIZE = 50  # beyond this, adapt variances alone (Ros and Hansen, 2008)
_PATIENCE = 20  # generations without progress before the search stops
_PROGRESS = 1e-4  # the share of the whole gain so far that counts as progress
_COLLAPSED = 1e-3  # a spread, in first steps, at which gradients do better


class Search(NamedTuple):
    """The best point that `cma_es` saw. `value` is -inf if none was finite."""

    point: Float[Array, " size"]
    value: Float[Array, ""]
    generations: Int[Array, ""]
    evaluations: Int[Array, ""]


class _State(NamedTuple):
    strategy: Any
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
    from evosax.algorithms import CMA_ES, Sep_CMA_ES

    origin = jnp.asarray(start)
    size, dtype = len(origin), origin.dtype
    members = population or max(16, 4 + int(3 * math.log(size)))
    # The strategy works on offsets from the start in units of the step, since evosax has
    # absolute floors on its covariance.
    centre = jnp.zeros(size)
    algorithm = (CMA_ES if size <= _MAX_FULL_SIZE else Sep_CMA_ES)(
        members, centre, fitness_shaping_fn=_rank_weights, metrics_fn=lambda *_: {}
    )
    settings = algorithm.default_params

    def key(generation: Int[Array, ""]) -> Array:
        # Threefry keys need only be distinct, and splitting would compile a second generator.
        words = jnp.stack([jnp.asarray(seed, jnp.uint32), generation.astype(jnp.uint32)])
        return jax.random.wrap_key_data(words, impl="threefry2x32")

    def generation(state: _State) -> _State:
        best, draw = state.best, key(state.best.generations)
        offsets, strategy = algorithm.ask(draw, state.strategy, settings)
        # The mean is evaluated too. In the first generation it is the start.
        points = origin + (step * jnp.vstack([strategy.mean, offsets])).astype(dtype)
        values = map_over_devices(function, points).astype(dtype)
        values = jnp.where(jnp.isfinite(values), values, -jnp.inf)
        strategy, _ = algorithm.tell(
            draw, offsets, -values[1:].astype(centre.dtype), strategy, settings
        )
        top = jnp.argmax(values)
        best = Search(
            jnp.where(values[top] > best.value, points[top], best.point),
            jnp.maximum(values[top], best.value),
            best.generations + 1,
            best.evaluations + members + 1,
        )
        # With nothing finite in sight, look wider; if only the samples fail, look closer.
        sampled = jnp.max(values[1:])
        rescue = state.strategy.std * jnp.where(jnp.isfinite(best.value), 0.5, 1.5)
        strategy = strategy.replace(std=jnp.where(jnp.isfinite(sampled), strategy.std, rescue))

        # Progress is that of the samples, which may need a while to overtake a good start.
        # Their average counts too, since one lucky sample can stand unbeaten for long.
        scores = jnp.stack([sampled, jnp.mean(values[1:], where=jnp.isfinite(values[1:]))])
        first = jnp.where(jnp.isfinite(state.first), state.first, scores)
        progress = scores - state.record > _PROGRESS * jnp.abs(scores - first)
        record = jnp.where(progress, scores, state.record)
        return _State(strategy, best, first, record, jnp.where(progress.any(), 0, state.idle + 1))

    def unfinished(state: _State) -> Array:
        spread = state.strategy.std * jnp.max(state.strategy.D)
        searching = (state.idle < _PATIENCE) & (spread > _COLLAPSED)
        return searching & (state.best.generations < generations)

    worst, none = jnp.full((), -jnp.inf, dtype), jnp.int32(0)
    strategy = algorithm.init(key(none), centre, settings)
    # A weakly typed carry would have the loop, and so the objective, traced twice.
    strategy = jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), strategy)
    unscored = jnp.full(2, worst)
    initial = _State(strategy, Search(origin, worst, none, none), unscored, unscored, none)
    return jax.lax.while_loop(unfinished, generation, initial).best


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
