"""Replications of a study, run here or on a cluster, with a progress bar."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ssfactor.data import whole_number
from ssfactor.progress import Shown, progress_bar
from ssfactor.tasks import completed

Result = TypeVar("Result")

_REPLICATIONS_IN_A_TASK = 10


def monte_carlo(
    study: Callable[[int], Result],
    replications: int,
    *,
    seed: int = 0,
    executor: Any = None,
    progress: Shown = True,
) -> list[Result]:
    """Call `study` with a seed for each replication, and return its results in order.

    The seeds follow from `seed` alone, so results do not depend on the executor or its workers.

    Args:
        study: A function of a seed.
        replications: How often to call it.
        seed: Of the random draws.
        executor: A Dask client; by default the work is done here.
        progress: As for `backtest`.
    """
    count = whole_number("replications", replications)
    seeds = np.random.SeedSequence(whole_number("seed", seed, 0)).generate_state(count).tolist()
    size = 1 if executor is None else _REPLICATIONS_IN_A_TASK
    tasks = {
        first: partial(_replicate, study, seeds[first : first + size])
        for first in range(0, count, size)
    }
    results = {}
    with progress_bar("Replications", count, progress) as advance:
        for first, batch in completed(tasks, executor):
            results[first] = batch
            advance(len(batch))
    return [result for first in sorted(results) for result in results[first]]


def _replicate(study: Callable[[int], Result], seeds: list[int]) -> list[Result]:
    return [study(seed) for seed in seeds]
