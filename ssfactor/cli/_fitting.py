"""What the commands do around a fit of any model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._terminal import progress

if TYPE_CHECKING:
    from ssfactor.data import Panel


def get_ready() -> None:
    """Keep compiled programs, and load the last run's while the data are read."""
    from ssfactor.compiling import load_ahead

    keep_compiled_programs()
    load_ahead()


@contextmanager
def fitting(panel: Panel, verb: str = "Fitting") -> Iterator[Callable[[str], None]]:
    """Show progress. Yields a function that names the stage."""
    with progress(f"{verb} {len(panel.names)} series over {len(panel.index)} periods") as stage:
        yield stage
