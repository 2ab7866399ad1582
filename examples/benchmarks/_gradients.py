"""Print the times of likelihoods with their gradients, as JSON. Any release can run this file."""

import json
import sys
import time
from statistics import mean, median

import jax
import numpy as np

import ssfactor as ssf
from ssfactor.kalman import Observations

PERIODS = 400


def _loglik(arrays: tuple[jax.Array, ...], data: Observations) -> jax.Array:
    design, noise, transition, shocks, first = arrays
    series, states = design.shape
    system = ssf.StateSpace(
        design=design,
        obs_var=noise,
        transition=transition,
        state_cov=shocks,
        initial=ssf.Initial.known(np.zeros(states), first),
        exact=0 if series > 2 * states else None,
    )
    return ssf.loglik(system, data)


def _timed(series: int, states: int, missing: float) -> list[float]:
    """The likelihood, and the seconds of the first call, and the median and mean of later ones."""
    rng = np.random.default_rng(0)
    transition = 0.7 * np.eye(states) + 0.15 * rng.normal(size=(states, states)) / states**0.5
    design = rng.normal(size=(series, states)) / states**0.5
    arrays = design, rng.uniform(0.5, 2, series), transition, np.eye(states), np.eye(states)
    y = rng.normal(size=(PERIODS, series))
    y[rng.random(y.shape) < missing] = np.nan
    arguments = jax.device_put((arrays, Observations.of(y)))
    function = jax.jit(jax.value_and_grad(_loglik))
    times: list[float] = []
    while len(times) < 12 or sum(times[1:]) < 0.5:
        began = time.perf_counter()
        value, _ = jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - began)
    return [float(value), times[0], median(times[1:]), mean(times[1:])]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(json.dumps([_timed(*size) for size in json.loads(sys.argv[1])]))
