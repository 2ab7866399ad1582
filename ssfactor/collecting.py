"""Python's garbage collector, held back while many lasting objects are made."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY = 2_000_000
_MANY_MODULES = 50
_FROZEN = 1000  # objects; Python 3.12 starts with a few hundred, and a user's `gc.freeze` adds more


@contextmanager
def rarely() -> Iterator[None]:
    """Importing and tracing leave little garbage, but its search takes a quarter of their time."""
    before = gc.get_threshold()
    if not 0 < before[0] < _RARELY:
        yield
        return
    modules = len(sys.modules)
    gc.set_threshold(_RARELY, *before[1:])
    try:
        yield
    finally:
        if len(sys.modules) - modules >= _MANY_MODULES and gc.get_freeze_count() < _FROZEN:
            # What imports make lasts. This moves it to the oldest generation without the searches
            # of the two younger ones. Nothing stays frozen, so all garbage is still collected.
            gc.freeze()
            gc.unfreeze()
        gc.set_threshold(*before)
