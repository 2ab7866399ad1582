"""Options that several commands share."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from ssfactor.errors import InputError

Count = Annotated[int, Parameter(validator=validators.Number(gte=1))]
Lags = Annotated[int, Parameter(validator=validators.Number(gte=0))]
Seed = Annotated[int, Parameter(validator=validators.Number(gte=0, lt=2**32))]
# Those of `ssfactor.data`, which --help must not wait for.
Units = Literal["stationary", "level", "change", "growth", "annualized", "yoy", "q4q4"]
Outcome = Literal["point", "growth", "mean-growth", "level", "change", "annualized", "yoy"]


def _probability(_: type, value: float | None) -> None:
    if value is not None and not 0 < value < 1:
        raise ValueError("Must be between 0 and 1, such as 0.95.")


Probability = Annotated[float, Parameter(validator=_probability)]


def require_writable(option: str, path: Path, inputs: Sequence[str | Path | None]) -> None:
    """Refuse a place for output now, and not once the long run is over."""
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path) or not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: it must be a file in a folder that you can write.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"Cannot write {path}: it is not a regular file.")
    if os.path.realpath(path) in [
        os.path.realpath(os.path.expanduser(other)) for other in inputs if other
    ]:
        raise InputError(f"{option} would overwrite the input {path}.")
