"""Which path of the filter a call takes, and whether the CPU's kernel runs it."""

from typing import Literal

import jax

from ssfactor.errors import InputError
from ssfactor.kalman import native, structured
from ssfactor.kalman._covariances import is_kept_whole
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._tasks import PATHS, Task

_FEW_SERIES = 48
_FEW_STATES = 32
_FEW_CORRELATED = 24
# With more cells, collapsing the series is nearly all the work, and XLA's products use every core.
_MOST_NATIVE_CELLS = 2**23


def choose_method(system: StateSpace) -> str:
    """The name of the path that `method="auto"` tries first on `system`.

    Its shapes, its promises and the device decide.

    The collapsed path hands three cases to the univariate one: more zero variances than states,
    unless `exact` declares them; the filter and smoother with diffuse states or an `obs_cov`; and a
    likelihood with a singular `obs_cov`, or a diffuse start that the first periods do not resolve.

    On a CPU the native kernel runs the chosen path, except for:

    - float32, `shard_map`, second derivatives, and derivatives of the filter's and smoother's
      results;
    - the structured path's smoother and fallback, and its likelihood if there is a
      `state_intercept` or no state moves;
    - an `obs_cov` that varies over time beside a stationary start;
    - sizes at which XLA's matrix products are faster: over 8 million cells and 48 series; an
      `obs_cov` of over 24 series; the filter of over 32 states, some of them diffuse.
    """
    if structured.applies(system) and system.n_series <= max(system.n_states, _FEW_SERIES):
        return "structured"
    if jax.default_backend() != "cpu" and system.n_states <= _FEW_STATES:
        return "parallel"
    many_series = system.n_series > system.n_states
    return "collapsed" if many_series or system.exact is not None else "univariate"


def task_for(name: str, system: StateSpace, data: Observations, method: str = "auto") -> Task:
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
    return Task(name, path, blocks, method == "auto" and _suits_a_kernel(name, path, system, data))


def _suits_a_kernel(name: str, path: str, system: StateSpace, data: Observations) -> bool:
    if not native.can_run(system, data):
        return False
    if path == "structured":
        moves = structured.moving_states(structured.groups_of(system)).any()
        return name == "loglik" and system.state_intercept is None and bool(moves)
    if system.n_series > _FEW_SERIES and data.values.size > _MOST_NATIVE_CELLS:
        return False
    if system.obs_cov is not None:
        # The kernel carries correlated errors as states, whose start must be of the others' kind.
        has_start = system.initial.mean is not None or system.obs_cov.ndim == 2
        if system.n_series > _FEW_CORRELATED or not has_start:
            return False
    # Its filter of a state that is still flat is the square-root one, whose cost is cubic.
    is_flat = name == "kalman_filter" and system.initial.has_diffuse
    return not is_flat or system.n_states <= _FEW_STATES


def runs_natively(system: StateSpace, data: Observations) -> bool:
    """Whether the CPU's kernel computes this system's likelihood, unless a `method` is named."""
    return task_for("loglik", system, data).native
