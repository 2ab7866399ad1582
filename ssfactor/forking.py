"""Notice a process that was forked while JAX was running. It has none of JAX's threads."""

import os
import sys

from ssfactor.errors import ForkError

_lost_its_threads = False


def require_working_jax() -> None:
    """Raise where JAX would wait for ever."""
    if _lost_its_threads:
        raise ForkError(
            "This process was forked from one in which JAX had already run, so JAX would hang "
            'here. Start processes with `spawn`: multiprocessing.get_context("spawn").Pool(), or '
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


def _in_child() -> None:
    global _lost_its_threads
    # JAX has no public way to ask without starting, and its private one takes a lock that the
    # parent may have held.
    _lost_its_threads = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def watch_for_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_in_child)
