"""Independent tasks, run here, on threads or on a cluster."""

import concurrent.futures
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from ssfactor.errors import InputError

Result = TypeVar("Result")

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


def on_threads(
    tasks: Mapping[int, Callable[[], Result]], threads: int, stop: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Result]]:
    """`completed`, for tasks that spend their time in compiled code.

    `stop` is called at the end, or after a failure, before the wait for tasks that still run.
    """
    if threads < 2 or len(tasks) < 2:
        yield from completed(tasks, None)
        return
    pool = concurrent.futures.ThreadPoolExecutor(threads, "ssfactor tasks")
    try:
        yield from completed(tasks, pool)
    finally:
        stop()
        pool.shutdown(cancel_futures=True)
