"""The options that the forecast replications share."""

import argparse
import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from ssfactor.cli import _cluster


def option_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with `--data` and `--workers`, to which a script adds its own options."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    folder = os.environ.get("SSFACTOR_DATA") or None
    parser.add_argument(
        "--data",
        type=Path,
        default=folder,
        required=folder is None,
        help="the folder of real panels (default: SSFACTOR_DATA)",
    )
    parser.add_argument("--workers", type=int, default=1, help="local Dask processes, if over one")
    return parser


def executor(workers: int) -> AbstractContextManager[Any]:
    """A client of that many local processes, or None to work in this one."""
    return _cluster.executor(workers if workers > 1 else None, None)
