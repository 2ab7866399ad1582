"""Progress, warnings and errors, all on standard error."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from ssfactor.text import printable


def tell(message: str) -> None:
    """Write one message to standard error."""
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Transcript:
    """The running command's arguments and its warnings so far, for a report."""

    arguments: list[str]
    warnings: list[str]


_transcript: ContextVar[Transcript] = ContextVar("transcript")
transcript = _transcript.get


@contextmanager
def plain_warnings(arguments: Sequence[str] = ()) -> Iterator[None]:
    """Show each distinct warning once, without the line of source code that raised it."""
    seen: list[str] = []
    _transcript.set(Transcript(list(arguments), seen))

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def progress(first_stage: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that names the current stage: a spinner in a terminal, lines in a log."""
    console = Console(stderr=True)
    if not console.is_interactive:
        tell(first_stage)
        yield tell
        return
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task(printable(first_stage), total=None)
        yield lambda stage: display.update(task, description=printable(stage))


def counting(what: str) -> bool | Callable[[int, int], None]:
    """A backtest's `progress`: its own bar in a terminal, and a line for each tenth in a log."""
    if Console(stderr=True).is_interactive:
        return True
    told = set()

    def count(done: int, total: int) -> None:
        if (tenth := 10 * done // total) not in told:
            told.add(tenth)
            tell(f"{done} of {total} {what} done")

    return count
