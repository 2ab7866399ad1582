"""Independent tasks, run here or on a cluster, with a progress bar."""

import concurrent.futures
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ssfactor.data import whole_number
from ssfactor.errors import InputError
from ssfactor.progress import Shown, progress_bar

Result = TypeVar("Result")

_REPLICATIONS_IN_A_TASK = 10
_PATIENCE = 1  # seconds between looks at the connection


def completed(
    tasks: Mapping[int, Callable[[], Result]], executor: Any
) -> Iterator[tuple[int, Result]]:
    """Each task's key and result, as it finishes."""
    if executor is None:
        yield from ((key, task()) for key, task in tasks.items())
        return
    # Tasks carry their own data, so Dask can rerun those of a worker that dies.
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not hasattr(pool, "submit"):
        raise InputError(f"executor must be a Dask client or None, not {executor!r}.")
    futures: dict[concurrent.futures.Future[Result], int] = {}
    try:
        for key, task in tasks.items():
            _require_connected(executor)
            futures[pool.submit(task)] = key
        while futures:
            # Futures that a lost client leaves behind never wake a waiting thread.
            concurrent.futures.wait(futures, _PATIENCE, concurrent.futures.FIRST_COMPLETED)
            ended = [future for future in futures if future.done()]
            for future in sorted(ended, key=_has_failed):  # finished work is handed over first
                if _has_failed(future):
                    _require_connected(executor, future.cancelled())
                yield futures.pop(future), future.result()
            if futures:
                _require_connected(executor)
    finally:
        for future in futures:
            future.cancel()


def _has_failed(future: concurrent.futures.Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None


def _require_connected(executor: Any, cancelled: bool = False) -> None:
    if cancelled or getattr(executor, "status", None) in ("connecting", "closing", "closed"):
        raise InputError(
            "The Dask scheduler was lost, or cancelled the work. With a checkpoint, finished work "
            "is kept: start a scheduler, and run the same again to resume."
        )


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
