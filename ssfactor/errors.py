"""The exceptions and the warnings that ssfactor raises on purpose."""

import inspect
import warnings


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause."""


class PrecisionError(InputError):
    """A system so badly conditioned that no path of the filter keeps its digits."""


class ForkError(InputError):
    """JAX was needed in a forked process, where it cannot run."""


class DataWarning(UserWarning):
    """The data were usable, but something about them may change the answer."""


class ConvergenceWarning(UserWarning):
    """An estimate stopped short of its optimum."""


class PrecisionWarning(UserWarning):
    """A result has fewer digits than expected, as when float64 input is cut to float32."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the caller's own line, since Python shows a warning once for each line."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "ssfactor",
        "equinox",
    ):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
