"""The Dask client that --workers or --scheduler asks for."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ssfactor.cli._terminal import tell
from ssfactor.errors import InputError

_LOOPBACK = "127.0.0.1"


@contextmanager
def executor(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield a client, or None if neither option is given."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers or --scheduler, not both.")
    try:
        import dask.config
        import distributed
    except ImportError:
        raise InputError(
            "--workers and --scheduler need Dask. Install ssfactor with its `cluster` extra: "
            "pip install 'ssfactor[cluster]'."
        ) from None
    with ExitStack() as stack:
        if scheduler is None:
            # Dask gives up for good on a worker that is absent 15 seconds after it died: one that
            # is slow to restart on a busy machine, or that has died again.
            stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "365d"}))
            # Whoever reaches a Dask port can run code, so none is opened to the network.
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                silence_logs=logging.ERROR,
                env={"SSFACTOR_KEEP_COMPILED": "1"},  # which a restarted worker has too
            )
            client = stack.enter_context(distributed.Client(stack.enter_context(cluster)))
        else:
            # The client logs a traceback for each try to reach a lost scheduler.
            log = logging.getLogger("distributed.client")
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
            try:
                client = stack.enter_context(distributed.Client(scheduler))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot use the scheduler {scheduler!r}: {error}") from None
            if not client.nthreads():
                tell("The scheduler has no workers yet. Waiting for one.")
        try:
            yield client
        except distributed.KilledWorker:
            raise InputError(
                "Several workers died on one block of origins, perhaps for lack of memory. "
                "Give each worker more, and use --checkpoint to keep finished work."
            ) from None
