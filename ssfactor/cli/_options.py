"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, validators

if TYPE_CHECKING:
    from ssfactor.data import Panel

Count = Annotated[int, Parameter(validator=validators.Number(gte=1))]
Lags = Annotated[int, Parameter(validator=validators.Number(gte=0))]
Seed = Annotated[int, Parameter(validator=validators.Number(gte=0, lt=2**32))]


def _probability(_: type, value: float) -> None:
    if not 0 < value < 1:
        raise ValueError("Must be between 0 and 1, such as 0.95.")


Probability = Annotated[float, Parameter(validator=_probability)]


def read_sample(file: Path, start: str | None, end: str | None, drop: Sequence[str]) -> Panel:
    """The panel that FILE, --start, --end and --drop describe."""
    from ssfactor.data import read_panel

    return read_panel(file).drop(drop).between(start, end)
