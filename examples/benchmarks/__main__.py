"""Time ssfactor beside its peers, on JAX's default device."""

import argparse
import compileall
import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import jax

import ssfactor
from examples.benchmarks._report import describe_machine
from ssfactor.errors import InputError

WORKLOADS = (
    "waiting",
    "jobs",
    "kernel",
    "supervised",
    "bootstrap",
    "backtest",
    "reduced_rank",
    "square_root",
    "lad",
    "sparse",
    "dynamic_factor",
    "own_model",
    "nowcast",
    "outlook",
    "factor_var",
    "time_varying",
    "loading_laws",
    "volatility",
    "quantile",
    "large",
    "large_dynamic_factor",
    "reading",
)
COMPARED = ("waiting", "kernel", "reduced_rank")
PEERS = ("statsmodels", "dynamax", "cuthbert")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(WORKLOADS)}")
    parser.add_argument(
        "--data",
        type=Path,
        metavar="DIR",
        default=os.environ.get("SSFACTOR_DATA") or None,
        help="the directory of the panels (default: $SSFACTOR_DATA)",
    )
    parser.add_argument(
        "--against",
        action="append",
        default=[],
        metavar="PYTHON",
        help=f"for {', '.join(COMPARED)}: a Python with another release of ssfactor or JAX",
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in WORKLOADS]:
        parser.error(f"no workload {unknown[0]!r}; choose from {', '.join(WORKLOADS)}")
    if arguments.data is None:
        parser.error("give --data DIR or set SSFACTOR_DATA")
    if absent := [peer for peer in PEERS if find_spec(peer) is None]:
        parser.error(f"install {' and '.join(absent)}: pip install -e '.[benchmarks]'")

    # Compile times must be real, and a child process needs its share of a GPU's memory.
    jax.config.update("jax_enable_compilation_cache", False)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # As an install does. Otherwise new processes may spend their time on Python's own compiler.
    compileall.compile_dir(Path(ssfactor.__file__).parent, quiet=1)
    describe_machine(PEERS)
    for name in arguments.names or WORKLOADS:
        try:
            with jax.enable_x64():
                more = [tuple(arguments.against)] if name in COMPARED else []
                import_module(f"examples.benchmarks.{name}").run(arguments.data, *more)
        except InputError as error:
            parser.error(str(error))


if __name__ == "__main__":
    main()
