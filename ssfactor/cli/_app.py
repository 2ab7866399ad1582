"""The list of commands, and how a run ends."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from ssfactor.cli._backtest import backtest
from ssfactor.cli._demo import demo
from ssfactor.cli._factors import factors
from ssfactor.cli._forecast import forecast
from ssfactor.cli._inspect import inspect
from ssfactor.cli._nowcast import nowcast
from ssfactor.cli._terminal import plain_warnings, tell
from ssfactor.cli.round._command import outlook
from ssfactor.errors import InputError


def _version() -> str:
    from ssfactor.compiling import native_kernels

    return f"{version('ssfactor')}\nKalman filter: {native_kernels()}"


app = App(
    name="ssfactor",
    help="Forecast from large macroeconomic panels with state-space factor models.",
    version=_version,
    version_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
app.command(backtest)
app.command(demo)
app.command(factors)
app.command(forecast)
app.command(inspect)
app.command(nowcast)
app.command(outlook)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for a mistake in its arguments or data."""
    if arguments is None:
        atexit.register(gc.freeze)  # the process is ending, so nothing needs collecting
    try:
        with plain_warnings(sys.argv[1:] if arguments is None else arguments):
            app(arguments, exit_on_error=False, print_error=False)
        sys.stdout.flush()
    except (CycloptsError, InputError) as error:
        tell(f"Error: {error}")
        return 2
    except BrokenPipeError:
        # The reader has left, as `head` does. Python flushes again at exit, which must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
