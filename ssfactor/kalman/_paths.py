"""The engine's front door: check the input, choose a path, run it compiled."""

from typing import Any, Literal

import jax
from jaxtyping import Array, ArrayLike, Float

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman import native, square_root, structured
from ssfactor.kalman._covariances import is_kept_whole
from ssfactor.kalman._guard import guarded, measured, unguarded
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._tasks import PATHS, Task

Method = Literal["auto", "univariate", "collapsed", "parallel", "structured", "square-root"]
Data = Float[ArrayLike, "periods series"] | Observations

_FEW_SERIES = 48
_FEW_STATES = 32
# With more cells, collapsing the series is nearly all the work, and XLA's products use every core.
_MOST_NATIVE_CELLS = 2**23


def choose_method(system: StateSpace) -> str:
    """The name of the path that `method="auto"` tries first on `system`.

    Its shapes, its promises and the device decide.
    """
    if structured.applies(system) and system.n_series <= max(system.n_states, _FEW_SERIES):
        return "structured"
    if jax.default_backend() != "cpu" and system.n_states <= _FEW_STATES:
        return "parallel"
    many_series = system.n_series > system.n_states
    return "collapsed" if many_series or system.exact is not None else "univariate"


def loglik(
    system: StateSpace, y: Data, method: Method = "auto", *, fallback: bool = True
) -> Float[Array, ""]:
    """The log-likelihood of `y`, periods by series, in which NaN means missing.

    It is -inf for data that contradict a zero variance.

    Args:
        system: The state-space system.
        y: The data.
        method: The path to take. Naming one runs its JAX scan; "auto" may run the native kernel.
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
    return measured(task_for("loglik", system, data, method, False), None, system, data)


def runs_natively(system: StateSpace, data: Observations) -> bool:
    """Whether the CPU's kernel computes this system's likelihood, unless a `method` is named."""
    return task_for("loglik", system, data).native


def _dispatch(
    name: str, system: StateSpace, y: Data, method: str, fallback: bool, lenient: bool = False
) -> Any:
    data = checked(system, y)
    task = task_for(name, system, data, method, fallback)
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


def task_for(
    name: str, system: StateSpace, data: Observations, method: str = "auto", fallback: bool = True
) -> Task:
    """The one place that decides what a call runs first."""
    if method not in ("auto", *PATHS):
        raise InputError(f"Unknown method {method!r}; choose from {['auto', *PATHS]}.")
    if method == "structured" and not structured.applies(system):
        raise InputError("The structured path needs a BlockDiagonal `transition` and `state_cov`.")
    path = choose_method(system) if method == "auto" else method
    smooths = name == "kalman_smoother"
    # Filtered covariances, and smoothed errors that are correlated, exist only as dense matrices.
    if path == "structured" and (
        name == "kalman_filter" or (smooths and system.obs_cov is not None)
    ):
        path = "univariate"
    blocks: Literal["no", "with whole", "alone"] = "no"
    if smooths and structured.applies(system) and method in ("auto", "structured"):
        whole = path != "structured" or is_kept_whole(data.n_periods, system.n_states)
        blocks = "with whole" if whole else "alone"
    # The kernel has no moments of a state that is still flat. The filter's first ones always are,
    # and the smoother's may be, which only the fallback would put right.
    may_be_flat = system.initial.has_diffuse and name != "loglik" and not (smooths and fallback)
    is_huge = system.n_series > _FEW_SERIES and data.values.size > _MOST_NATIVE_CELLS
    suits = method == "auto" and path != "structured" and not (may_be_flat or is_huge)
    return Task(name, path, blocks, suits and native.applies(system, data))
