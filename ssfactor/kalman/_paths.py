"""The engine's front door: check the input, choose a path, run it compiled."""

import functools
from typing import Any, Literal

from jaxtyping import Array, ArrayLike, Float

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman import square_root
from ssfactor.kalman._ar_errors import by_hand
from ssfactor.kalman._choice import task_for
from ssfactor.kalman._guard import guarded, measured, unguarded
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._quasi_differences import on_smallest_system
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._tasks import Task

Method = Literal["auto", "univariate", "collapsed", "parallel", "structured", "square-root"]
Data = Float[ArrayLike, "periods series"] | Observations

_ROUGH = 1e-4


def loglik(
    system: StateSpace, y: Data, method: Method = "auto", *, fallback: bool = True
) -> Float[Array, ""]:
    """The log-likelihood of `y`, periods by series, in which NaN means missing.

    It is -inf for data that contradict a zero variance.

    Args:
        system: The state-space system.
        y: The data.
        method: The path to take. Naming one runs its JAX scan; "auto" may run the native kernel,
            and takes quasi-differences of a system `with_ar_errors`.
        fallback: Change to the square-root path if rounding may have spoilt the result. Under a
            trace both paths are compiled; False spares that, and checks no digit.

    Raises:
        InputError: If the system is invalid, as with a negative variance, or so badly conditioned
            that no path keeps six digits. Under a trace the likelihood is -inf instead.
    """
    return _dispatch("loglik", system, y, method, fallback)


def kalman_filter(
    system: StateSpace, y: Data, method: Method = "auto", *, fallback: bool = True
) -> Filtered:
    """The predicted and filtered states of every period. The arguments are those of `loglik`.

    Raises:
        InputError: As `loglik` does.
    """
    return _dispatch("kalman_filter", system, y, method, fallback)


def kalman_smoother(
    system: StateSpace, y: Data, method: Method = "auto", *, fallback: bool = True
) -> Smoothed:
    """The states and disturbances given all the data. The arguments are those of `loglik`.

    Raises:
        InputError: As `loglik` does.
    """
    return _dispatch("kalman_smoother", system, y, method, fallback)


def lenient_smoother(system: StateSpace, y: Data, method: Method = "auto") -> Smoothed:
    """`kalman_smoother` for a fit's results: if no path keeps six digits, it only warns."""
    return _dispatch("kalman_smoother", system, y, method, True, lenient=True)


def rough_smoother(system: StateSpace, y: Data) -> Smoothed:
    """`lenient_smoother` for a picture: the fast path stands if it keeps four digits."""
    data = checked(system, y)
    whole = by_hand(system)
    found = measured(task_for("kalman_smoother", whole, data), None, whole, data)
    return found.result if float(found.error) <= _ROUGH else lenient_smoother(system, data)


def loglik_and_error(system: StateSpace, y: Data, method: Method = "auto") -> Rounded[Array]:
    """One path's likelihood, and a cautious estimate of its relative error and its gradient's.

    Args:
        system: The state-space system.
        y: The data, periods by series, with NaN where missing.
        method: The path to take.

    Returns:
        The log-likelihood as `result`, and its `error`. No other path is tried.

    Raises:
        InputError: As `loglik` does.
    """
    data = checked(system, y)
    if system.ar_errors is not None and method == "auto":
        return on_smallest_system(functools.partial(_measured, method), system, data)
    return _measured(method, system, data)


def _measured(method: str, system: StateSpace, data: Observations) -> Rounded[Array]:
    return measured(task_for("loglik", system, data, method), None, system, data)


def _dispatch(
    name: str, system: StateSpace, y: Data, method: str, fallback: bool, lenient: bool = False
) -> Any:
    data = checked(system, y)
    run = functools.partial(_run, name, method, fallback, lenient)
    if system.ar_errors is None or method == "structured":
        return run(system, data)
    if name == "loglik" and method == "auto":
        return on_smallest_system(run, system, data)
    return run(by_hand(system), data)


def _run(
    name: str, method: str, fallback: bool, lenient: bool, system: StateSpace, data: Observations
) -> Any:
    task = task_for(name, system, data, method)
    if not fallback:
        return unguarded(task, system, data)
    stable = Task(name, "square-root", task.blocks)
    explain = _require_regular if task.path == "structured" else None
    return guarded(None if task == stable else task, stable, system, data, explain, lenient)


def _require_regular(system: StateSpace, data: Observations) -> None:
    if _is_singular(system, data):
        raise InputError(
            "The structured path needs every diffuse state to be identified, and no observation "
            'to follow exactly from others. method="square-root" handles both.'
        )


@jit
def _is_singular(system: StateSpace, data: Observations) -> Array:
    return square_root.is_singular(*promoted(system, data))
