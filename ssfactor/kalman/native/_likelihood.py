"""The likelihood of a dense system."""

from functools import partial

import jax
from jaxtyping import Array

from ssfactor.kalman._observations import Observations
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.native._calls import Scan, arrays_of, by_period, call, prepared, with_arrays
from ssfactor.kalman.native._gradient import Arrays, Value, differentiable

Inputs = tuple[StateSpace, Observations]


def loglik(scan: Scan[Array], system: StateSpace, data: Observations, fallback: bool) -> Value:
    system, data = prepared(system, data)
    rest = jax.lax.stop_gradient((system, data))
    ways = partial(_by_kernel, fallback), partial(_by_scan, scan)
    return differentiable(*ways, arrays_of(system, data), rest)


def _by_kernel(
    fallback: bool, wanted: list[str], arrays: Arrays, rest: Inputs
) -> tuple[Value, Arrays]:
    system, data = with_arrays(*rest, arrays)
    ordered = arrays_of(system, data)
    shapes = [
        by_period(system, name, array).shape if name in wanted else (0,)
        for name, array in ordered.items()
    ]
    value, slopes = call("loglik", system, data, shapes, fallback)
    found = dict(zip(ordered, slopes, strict=True))
    return value, {name: found[name].reshape(arrays[name].shape) for name in wanted}


def _by_scan(scan: Scan[Array], arrays: Arrays, rest: Inputs) -> Value:
    return scan(*with_arrays(*rest, arrays))
