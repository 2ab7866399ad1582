"""A refusal, before the allocation, of work that would need too much memory."""

import os

from ssfactor.errors import InputError

_DEFAULT_GIB = 16.0
_VARIABLE = "SSFACTOR_MAX_MEMORY"


def require_memory(numbers: float, what: str) -> None:
    """Refuse if `what` would hold about this many float64 numbers and that is over the limit."""
    try:
        limit = float(os.environ.get(_VARIABLE, _DEFAULT_GIB))
    except ValueError:
        raise InputError(
            f"{_VARIABLE} must be a number of GiB, not {os.environ[_VARIABLE]!r}."
        ) from None
    needed = 8 * numbers / 2**30
    if needed > limit:
        raise InputError(
            f"{what} would need about {needed:,.1f} GiB of memory, and the limit is {limit:g} GiB. "
            f"Make it smaller, or set {_VARIABLE} to a larger number of GiB."
        )


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
