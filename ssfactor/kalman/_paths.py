"""The engine's front door: check the input, choose a path, run it compiled."""

import dataclasses
from typing import Any, Literal, Protocol

import jax
from jaxtyping import Array, ArrayLike, Float

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman import collapsed, square_root, structured, univariate
from ssfactor.kalman._covariances import BlockCovariance, is_kept_whole
from ssfactor.kalman._guard import guarded, measured, unguarded
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import StateSpace

Method = Literal["auto", "univariate", "collapsed", "parallel", "structured", "square-root"]
Data = Float[ArrayLike, "periods series"] | Observations

_FEW_SERIES = 48
_FEW_STATES = 32


class Path(Protocol):
    """One way to run the filter. Given checked input of one precision, all give the same."""

    def loglik(self, system: StateSpace, data: Observations) -> Rounded[Float[Array, ""]]: ...

    def kalman_filter(self, system: StateSpace, data: Observations) -> Rounded[Filtered]: ...

    def kalman_smoother(self, system: StateSpace, data: Observations) -> Rounded[Smoothed]: ...


_PATHS: dict[str, Path] = {
    "univariate": univariate,
    "collapsed": collapsed.SEQUENTIAL,
    "parallel": collapsed.PARALLEL,
    "structured": structured,
    "square-root": square_root,
}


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
        method: The path to take.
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
    return measured(Task("loglik", _path("loglik", system, method)), system, data)


@dataclasses.dataclass(frozen=True)
class Task:
    """One function of one path. `blocks` says how a smoother returns its covariances."""

    name: str
    path: str
    blocks: Literal["no", "with whole", "alone"] = "no"

    def __call__(self, system: StateSpace, data: Observations) -> Rounded[Any]:
        collapses = self.name == "loglik" and self.path in ("collapsed", "parallel")
        inputs = promoted(system, data, self.path == "structured", keep_padding=collapses)
        result, error = getattr(_PATHS[self.path], self.name)(*inputs)
        if self.blocks != "no" and self.path != "structured":
            covs = {
                name: BlockCovariance.of(cov, system.transition, self.blocks == "with whole")
                for name, cov in vars(result).items()
                if name.endswith("cov")
            }
            result = dataclasses.replace(result, **covs)
        return Rounded(result, error)


def _dispatch(
    name: str, system: StateSpace, y: Data, method: str, fallback: bool, lenient: bool = False
) -> Any:
    data = checked(system, y)
    path = _path(name, system, method)
    blocks: Any = "no"
    if (
        name == "kalman_smoother"
        and structured.applies(system)
        and method in ("auto", "structured")
    ):
        whole = path != "structured" or is_kept_whole(data.n_periods, system.n_states)
        blocks = "with whole" if whole else "alone"
    task, stable = Task(name, path, blocks), Task(name, "square-root", blocks)
    if not fallback:
        return unguarded(task, system, data)
    explain = _require_regular if path == "structured" else None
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


def _path(name: str, system: StateSpace, method: str) -> str:
    if method not in ("auto", *_PATHS):
        raise InputError(f"Unknown method {method!r}; choose from {['auto', *_PATHS]}.")
    if method == "structured" and not structured.applies(system):
        raise InputError("The structured path needs a BlockDiagonal `transition` and `state_cov`.")
    path = choose_method(system) if method == "auto" else method
    # Filtered covariances, and smoothed errors that are correlated, exist only as dense matrices.
    dense = name == "kalman_filter" or (name == "kalman_smoother" and system.obs_cov is not None)
    return "univariate" if path == "structured" and dense else path
