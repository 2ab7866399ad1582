"""Geweke's (2004) test of a sampler, on many short chains.

Each chain starts at a draw from the prior, and then takes turns at new data and a sweep. If the
sweep is right, every statistic of the state and the data keeps its mean.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from ssfactor.sampling import Posterior

LIMIT = 4.0  # for the largest of some twenty z scores


def z_scores(first, simulate, sweep, statistics, steps=6):
    """`first` has a leading axis of chains. `simulate` gives data, and the state that has them."""

    def chain(item):
        key, state = item

        def step(number, carry):
            one, two = jax.random.split(jax.random.fold_in(key, number))
            data, state = simulate(one, carry[1])
            return data, sweep(two, state, data)

        start = simulate(jax.random.fold_in(key, steps), state)
        last = jax.lax.fori_loop(0, steps, step, start)
        before, after = (statistics(state, data) for data, state in (start, last))
        return jnp.hstack(after) - jnp.hstack(before)

    with jax.enable_x64():
        keys = jax.random.split(jax.random.key(0), len(jax.tree.leaves(first)[0]))
        changes = np.asarray(jax.jit(lambda *items: jax.lax.map(chain, items))(keys, first))
    assert np.isfinite(changes).all() and (changes.std(0) > 0).all(), "a statistic never moves"
    return np.abs(changes.mean(0)) / stats.sem(changes)


def both_moments(*values):
    return [jnp.ravel(x) ** power for x in values for power in (1, 2)]


def sampler_of(call, monkeypatch):
    """The sampler that a call of `posterior` would run, and its first state."""
    with monkeypatch.context() as patch:
        found = classmethod(lambda _, sampler, starts, run, **fields: (sampler, starts[0]))
        patch.setattr(Posterior, "_sampled", found)
        return call()


def log_variances(rng, persistence, shock_sd, periods):
    """Stationary AR(1) paths, with the periods as their second axis."""
    path = [shock_sd / np.sqrt(1 - persistence**2) * rng.normal(size=shock_sd.shape)]
    for _ in range(periods - 1):
        path.append(persistence * path[-1] + shock_sd * rng.normal(size=shock_sd.shape))
    return np.stack(path, axis=1)
