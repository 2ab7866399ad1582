"""The built-in laws as the commands name them."""

import re
from typing import Any

from ssfactor.data import one_of
from ssfactor.errors import InputError
from ssfactor.models.dynamics._law import LoadingDynamics
from ssfactor.models.dynamics._linear import Break, Constant, MeanReverting, RandomWalk
from ssfactor.models.dynamics._nonlinear import (
    ScoreDriven,
    SmoothTransition,
    Switching,
    UnknownBreak,
)

# Each law's options, with the arguments that they stand for.
_LAWS: dict[str, tuple[Any, dict[str, str]]] = {
    "constant": (Constant, {}),
    "random-walk": (RandomWalk, {"groups": "groups"}),
    "mean-reverting": (MeanReverting, {"groups": "groups"}),
    "break": (Break, {"break_date": "date", "groups": "groups"}),
    "smooth-transition": (SmoothTransition, {"driver": "driver", "driver_lag": "lag"}),
    "unknown-break": (UnknownBreak, {"common_break": "common"}),
    "score-driven": (ScoreDriven, {"errors": "errors"}),
    "switching": (Switching, {"regimes": "n"}),
}
_NEEDS = {"break": "break_date", "smooth-transition": "driver"}


def named_dynamics(name: str, **options: Any) -> LoadingDynamics:
    """From the options of a command, of which those that were not given are None."""
    given = {option: value for option, value in options.items() if value is not None}
    for law, option in _NEEDS.items():
        if (name == law) != (option in given):
            raise InputError(f"--dynamics {law} and {_flag(option)} need each other.")
    kind, arguments = _LAWS[one_of("dynamics", name, _LAWS)]
    for option in given.keys() - arguments.keys():
        laws = " or ".join(law for law, (_, own) in _LAWS.items() if option in own)
        raise InputError(f"{_flag(option)} goes with --dynamics {laws}, and not with {name}.")
    return kind(**{arguments[option]: value for option, value in given.items()})


def options_of(dynamics: LoadingDynamics) -> dict[str, Any]:
    """The other way round, for a summary. The groups are left out."""
    options: dict[str, Any] = {"dynamics": dynamics_name(dynamics)}
    match dynamics:
        case Break():
            options["break_date"] = dynamics.date
        case SmoothTransition():
            options |= {"driver": dynamics.driver.name, "driver_lag": dynamics.driver.lag}
        case UnknownBreak():
            options["common_break"] = dynamics.common
        case ScoreDriven():
            options["errors"] = dynamics.errors
        case Switching():
            options["regimes"] = dynamics.n
    return options


def dynamics_name(dynamics: LoadingDynamics) -> str:
    """As the commands write it, such as random-walk."""
    return re.sub("(?<=.)(?=[A-Z])", "-", type(dynamics).__name__).lower()


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")
