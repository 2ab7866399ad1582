"""Python's garbage collector, held back while many lasting objects are made."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY = 2_000_000


@contextmanager
def rarely() -> Iterator[None]:
    """Importing and tracing leave little garbage, but its search takes a quarter of their time."""
    before = gc.get_threshold()
    if not 0 < before[0] < _RARELY:
        yield
        return
    gc.set_threshold(_RARELY, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
