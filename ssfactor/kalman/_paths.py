"""The engine's front door: check the input, choose a path, run it compiled."""

import dataclasses
import functools
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ssfactor.errors import InputError
from ssfactor.kalman import _collapsed, _plain, _sequential
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import StateSpace

Method = Literal["auto", "univariate", "collapsed"]
Data = Float[ArrayLike, "periods series"] | Observations

_PATHS: dict[str, Any] = {
    "univariate": _plain,
    "collapsed": _collapsed.Path(_sequential.forward, _sequential.backward),
}


def choose_method(system: StateSpace) -> str:
    """The path that `method="auto"` takes. It depends on shapes and declarations, not on values."""
    return (
        "collapsed"
        if system.n_series > system.n_states or system.exact is not None
        else "univariate"
    )


def loglik(system: StateSpace, y: Data, method: Method = "auto") -> Float[Array, ""]:
    """The log-likelihood of `y`, periods by series, in which NaN means missing.

    It is -inf for data that contradict a zero variance. An invalid system, such as one with a
    negative variance, is an error if its values are known at the call, and -inf under a trace.
    """
    return _run("loglik", _resolve(system, method), system, checked(system, y))


def kalman_filter(system: StateSpace, y: Data, method: Method = "auto") -> Filtered:
    """The predicted and filtered states of every period, and the log-likelihood."""
    return _run("kalman_filter", _resolve(system, method), system, checked(system, y))


def kalman_smoother(system: StateSpace, y: Data, method: Method = "auto") -> Smoothed:
    """The states and disturbances of every period, given all the data."""
    return _run("kalman_smoother", _resolve(system, method), system, checked(system, y))


def _resolve(system: StateSpace, method: str) -> str:
    if method == "auto":
        return choose_method(system)
    if method not in _PATHS:
        raise InputError(f"Unknown method {method!r}; choose from {['auto', *_PATHS]}.")
    return method


@functools.partial(jax.jit, static_argnums=(0, 1))
def _run(task: str, method: str, system: StateSpace, data: Observations) -> Any:
    result = getattr(_PATHS[method], task)(*promoted(system, data))
    if task == "loglik":
        return _ruled_out_if_undefined(result)
    return dataclasses.replace(result, loglik=_ruled_out_if_undefined(result.loglik))


def _ruled_out_if_undefined(value: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.where(jnp.isnan(value), -jnp.inf, value)
