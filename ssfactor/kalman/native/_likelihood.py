"""The likelihood, whose derivative is the kernel's gradient times the direction.

That rule is linear in the direction, so it serves forward and reverse mode alike. The gradient is
differentiated through the scan in turn, which gives Hessians.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._twins import twins
from ssfactor.kalman.native._calls import (
    Arrays,
    Scan,
    arrays_of,
    by_period,
    call,
    prepared,
    with_arrays,
)

Value = Rounded[Float[Array, ""]]
Inputs = tuple[StateSpace, Observations]


def loglik(scan: Scan[Array], system: StateSpace, data: Observations, fallback: bool) -> Value:
    return _loglik(scan, fallback, *prepared(system, data))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _loglik(scan: Scan[Array], fallback: bool, system: StateSpace, data: Observations) -> Value:
    def by_kernel(system: StateSpace, data: Observations) -> Value:
        return _by_kernel(fallback, [], system, data)[0]

    return twins(by_kernel, scan, system, data, cpu_only=True)


@partial(_loglik.defjvp, symbolic_zeros=True)
def _loglik_jvp(
    scan: Scan[Array], fallback: bool, primals: Inputs, tangents: Inputs
) -> tuple[Value, Value]:
    moves = {
        name: move
        for name, move in arrays_of(*tangents).items()
        if move is not None and not isinstance(move, SymbolicZero)
    }
    ways = partial(_by_kernel, fallback, list(moves)), partial(_by_scan, scan, list(moves))
    value, gradient = twins(*ways, *primals, cpu_only=True)
    zero = jnp.zeros_like(value.result)
    slope = sum((jnp.sum(gradient[name] * move) for name, move in moves.items()), zero)
    return value, Rounded(slope, zero)


def _by_kernel(
    fallback: bool, wanted: list[str], system: StateSpace, data: Observations
) -> tuple[Value, Arrays]:
    arrays = arrays_of(system, data)
    shapes = [
        by_period(system, name, array).shape if name in wanted else (0,)
        for name, array in arrays.items()
    ]
    value, slopes = call("loglik", system, data, shapes, fallback)
    return value, {
        name: slope.reshape(array.shape)
        for (name, array), slope in zip(arrays.items(), slopes, strict=True)
        if array is not None and name in wanted
    }


def _by_scan(
    scan: Scan[Array], wanted: list[str], system: StateSpace, data: Observations
) -> tuple[Value, Arrays]:
    point = {name: arrays_of(system, data)[name] for name in wanted}
    value, gradient = jax.value_and_grad(
        lambda arrays: tuple(scan(*with_arrays(system, data, arrays))), has_aux=True
    )(point)
    return Rounded(*value), gradient
