"""Record the warnings of one thread.

`warnings.catch_warnings` swaps the state of the whole process. Threads that leave it in another
order than they came swallow every later warning, so all threads here share one such context.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ssfactor.errors import ConvergenceWarning, DataWarning

_lock = threading.Lock()
_shared = ExitStack()
_records: dict[int, list[list[Warning | str]]] = {}  # by thread, the innermost last


@contextmanager
def recorded_warnings() -> Iterator[list[Warning | str]]:
    """Yield a list that receives this thread's warnings, which are then not shown."""
    thread = threading.get_ident()
    record: list[Warning | str] = []
    with _lock:
        if not _records:
            _divert()
        _records.setdefault(thread, []).append(record)
    try:
        yield record
    finally:
        with _lock:
            _records[thread].pop()
            if not _records[thread]:
                del _records[thread]
            if not _records:
                _shared.close()


def _divert() -> None:
    show = warnings.showwarning

    def record_or_show(message: Warning | str, *details: object) -> None:
        if nested := _records.get(threading.get_ident()):
            nested[-1].append(message)
        else:
            show(message, *details)  # type: ignore[arg-type]

    _shared.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", DataWarning)
    warnings.simplefilter("always", ConvergenceWarning)
    warnings.showwarning = record_or_show  # type: ignore[assignment]
