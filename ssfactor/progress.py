"""Progress on standard error, in a terminal or a notebook. Work inside other work shows none."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

from ssfactor.text import printable

Shown = bool | Callable[[int, int], None]  # a bar, or a function of the work done and its total
Advance = Callable[[int], None]

PATIENCE = 2.0  # seconds for which work that is usually quick shows nothing

_is_inside = ContextVar("is_inside", default=False)


@contextmanager
def progress_bar(
    what: str, total: int | None, shown: Shown = True, delay: float = 0
) -> Iterator[Advance]:
    """Yield a function that counts finished work, from any thread unless `shown` is a function.

    The bar appears after `delay` seconds. Without a `total` it shows the time alone.
    """
    is_outermost = not _is_inside.get()
    token = _is_inside.set(True)
    try:
        if callable(shown):
            yield _counter(shown, total or 0)
        elif shown and is_outermost:
            with _bar(what, total, delay) as advance:
                yield advance
        else:
            yield lambda _: None
    finally:
        _is_inside.reset(token)


def _counter(report: Callable[[int, int], None], total: int) -> Advance:
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        report(done, total)

    return advance


@contextmanager
def _bar(what: str, total: int | None, delay: float) -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_interactive or console.is_jupyter):
        yield lambda _: None
        return
    name = progress.TextColumn("{task.description}", markup=False)
    columns = [progress.SpinnerColumn(), name, progress.TimeElapsedColumn()]
    if total is not None:
        columns = [*progress.Progress.get_default_columns(), progress.MofNCompleteColumn()]
    bar = progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
    timer = threading.Timer(delay, bar.start)
    advance = partial(bar.advance, bar.add_task(printable(what), total=total))
    if delay:
        timer.start()
    else:
        bar.start()
    try:
        yield advance
    finally:
        if delay:
            timer.cancel()
            timer.join()
        if bar.live.is_started:
            bar.stop()
