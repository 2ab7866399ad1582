"""The time to trace and compile a likelihood with its gradient, by the number of states."""

from pathlib import Path
from time import perf_counter

import jax
import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration
from ssfactor.estimation import Evaluator, FlatObjective, flatten

STATES = (2, 4, 6, 8, 9, 10, 12, 13, 16, 24, 40)


def _seconds(states: int, values: np.ndarray) -> tuple[float, float]:
    """Of the first call and of a later one, to the program that a fit uses."""
    likelihood = ssf.SupervisedFactor(states - 1).likelihood(values, "x1")
    point, layout = flatten(likelihood.start)
    jax.clear_caches()
    began = perf_counter()
    evaluate = Evaluator(FlatObjective.of(likelihood, layout), point)
    jax.block_until_ready(evaluate(point))
    first = perf_counter()
    for _ in range(10):
        jax.block_until_ready(evaluate(point))
    return first - began, (perf_counter() - first) / 10


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    rng = np.random.default_rng(0)
    values = np.where(rng.random((400, 100)) < 0.02, np.nan, rng.normal(size=(400, 100)))
    print_table(
        ("states", "first call", "later calls"),
        ((str(states), *map(duration, _seconds(states, values))) for states in STATES),
    )
