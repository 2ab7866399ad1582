"""The options that the forecast replications share."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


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


@contextmanager
def executor(workers: int) -> Iterator[Any]:
    """A client of that many local processes, or None to work in this one."""
    if workers <= 1:
        yield None
        return
    from dask.distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
