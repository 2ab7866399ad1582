"""The engine's front door: check the input, choose a path, run it compiled."""

import dataclasses
import functools
from typing import Any, Literal, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssfactor.errors import InputError
from ssfactor.kalman import collapsed, structured, univariate
from ssfactor.kalman._inputs import checked, is_concrete, promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import StateSpace

Method = Literal["auto", "univariate", "collapsed", "parallel", "structured"]
Data = Float[ArrayLike, "periods series"] | Observations

_FEW_SERIES = 48
_FEW_STATES = 32


class Path(Protocol):
    """One way to run the filter. Given checked input of one precision, all give the same."""

    def loglik(self, system: StateSpace, data: Observations) -> Float[Array, ""]: ...

    def kalman_filter(self, system: StateSpace, data: Observations) -> Filtered: ...

    def kalman_smoother(self, system: StateSpace, data: Observations) -> Smoothed: ...


_PATHS: dict[str, Path] = {
    "univariate": univariate,
    "collapsed": collapsed.SEQUENTIAL,
    "parallel": collapsed.PARALLEL,
    "structured": structured,
}


def choose_method(system: StateSpace) -> str:
    """The path that `method="auto"` takes. It follows from shapes, promises and the device."""
    if structured.applies(system) and system.n_series <= max(system.n_states, _FEW_SERIES):
        return "structured"
    if jax.default_backend() != "cpu" and system.n_states <= _FEW_STATES:
        return "parallel"
    many_series = system.n_series > system.n_states
    return "collapsed" if many_series or system.exact is not None else "univariate"


def loglik(system: StateSpace, y: Data, method: Method = "auto") -> Float[Array, ""]:
    """The log-likelihood of `y`, periods by series, in which NaN means missing.

    It is -inf for data that contradict a zero variance. An invalid system, such as one with a
    negative variance, is an error if its values are known at the call, and -inf under a trace.
    """
    return _dispatch("loglik", system, y, method)


def kalman_filter(system: StateSpace, y: Data, method: Method = "auto") -> Filtered:
    """The predicted and filtered states of every period, and the log-likelihood."""
    return _dispatch("kalman_filter", system, y, method)


def kalman_smoother(system: StateSpace, y: Data, method: Method = "auto") -> Smoothed:
    """The states and disturbances of every period, given all the data."""
    return _dispatch("kalman_smoother", system, y, method)


def _dispatch(task: str, system: StateSpace, y: Data, method: str) -> Any:
    data = checked(system, y)
    if method not in ("auto", *_PATHS):
        raise InputError(f"Unknown method {method!r}; choose from {['auto', *_PATHS]}.")
    if method == "structured" and not structured.applies(system):
        raise InputError("The structured path needs a BlockDiagonal `transition` and `state_cov`.")
    path = choose_method(system) if method == "auto" else method
    if path != "structured" or task == "kalman_filter":
        return _run(task, path, system, data)
    # Smoothed errors that are correlated exist only as dense matrices.
    if task == "kalman_smoother" and system.obs_cov is not None:
        return _run(task, "univariate", system, data)
    result = _run(task, path, system, data)
    value = result if task == "loglik" else result.loglik
    if is_concrete(value) and not np.isfinite(np.asarray(value)):
        raise InputError(
            "The structured path needs every diffuse state to be identified, and no observation "
            'to follow exactly from others. method="univariate" handles both.'
        )
    return result


@functools.partial(jax.jit, static_argnums=(0, 1))
def _run(task: str, path: str, system: StateSpace, data: Observations) -> Any:
    result = getattr(_PATHS[path], task)(*promoted(system, data, keep_blocks=path == "structured"))
    if task == "loglik":
        return _ruled_out_if_undefined(result)
    return dataclasses.replace(result, loglik=_ruled_out_if_undefined(result.loglik))


def _ruled_out_if_undefined(value: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.where(jnp.isnan(value), -jnp.inf, value)
