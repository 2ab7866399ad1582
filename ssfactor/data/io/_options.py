"""What the user has settled about a file, and a record of what the reader guessed."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ssfactor.errors import DataWarning, warn

LAYOUTS = ("wide", "long", "across")


class Options(NamedTuple):
    """Those of `read_panel`. None leaves a matter to the reader."""

    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[float | str, ...] | None = None
    table: int | str | None = None
    layout: str | None = None


class Guess(NamedTuple):
    """What was decided, and the option that would decide otherwise, if there is one."""

    about: str
    guess: str
    option: str


_record: ContextVar[list[tuple[Guess, bool]] | None] = ContextVar("guesses", default=None)


def guess(about: str, text: str, option: str = "", loud: bool = False) -> None:
    """Record a decision. A loud one may change the answer, and is a warning too."""
    if (record := _record.get()) is not None:
        record.append((Guess(about, text, option), loud))
    elif loud:
        warn(text + (f" To choose otherwise, pass {option}=." if option else ""), DataWarning)


@contextmanager
def quietly() -> Iterator[None]:
    """Guesses made inside do not count."""
    token = _record.set([])
    try:
        yield
    finally:
        _record.reset(token)


@contextmanager
def tentatively() -> Iterator[list[Guess]]:
    """Guesses made inside count only if it ends without an error. Yields a list of them."""
    record: list[tuple[Guess, bool]] = []
    made: list[Guess] = []
    token = _record.set(record)
    try:
        yield made
    finally:
        _record.reset(token)
    for one, loud in dict.fromkeys(record):
        made.append(one)
        guess(*one, loud)
