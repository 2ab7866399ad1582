"""A system as the arguments of a kernel, in the form that `src/handlers.cc` describes."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.compiling import native_kernels
from ssfactor.kalman._correlated import errors_as_states
from ssfactor.kalman._loops import is_on_one_device
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._system import AXES, Initial, StateSpace
from ssfactor.kalman.native._gradient import Arrays

T = TypeVar("T")
Scan: TypeAlias = Callable[[StateSpace, Observations], Rounded[T]]

# In the kernels' order, with the axes that each has in one period.
_AXES = {
    "values": ("series",),
    **{name: AXES[name] for name in ("design", "obs_var", "obs_intercept")},
    **{name: AXES[name] for name in ("transition", "state_cov", "state_intercept")},
    "mean": ("states",),
    "cov": ("states", "states"),
}


def can_run(system: StateSpace, data: Observations) -> bool:
    """Whether the kernels can take this system, here."""
    dtypes = {jax.dtypes.canonicalize_dtype(x.dtype) for x in jax.tree.leaves((system, data))}
    return (
        np.dtype(np.float64) in dtypes
        and min(system.n_series, system.n_states) > 0
        and jax.default_backend() == "cpu"
        and is_on_one_device((system, data))
        and native_kernels().are_loaded
    )


def prepared(system: StateSpace, data: Observations) -> tuple[StateSpace, Observations]:
    """With dense arrays of float64, and any correlated errors as further states."""
    inputs = system.replace(signals=None), data
    system, data = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(np.float64), inputs)
    system = system.dense()
    if system.obs_cov is None or system.initial.mean is not None:
        return errors_as_states(system), data
    # The errors are stationary too, so the kernel finds the whole start.
    size = system.n_states
    flat = system.initial.mask(size) if system.initial.has_diffuse else None
    blank = Initial.known(np.zeros(size), np.zeros((size, size)), flat)
    whole = errors_as_states(system.replace(initial=blank))
    return whole.replace(initial=dataclasses.replace(whole.initial, mean=None, cov=None)), data


def arrays_of(system: StateSpace, data: Observations) -> Arrays:
    """Those that a likelihood can be differentiated in, in the kernels' order."""
    found = vars(system) | vars(system.initial) | {"values": data.values}
    return {name: found[name] for name in _AXES}


def with_arrays(
    system: StateSpace, data: Observations, arrays: Arrays
) -> tuple[StateSpace, Observations]:
    """The inverse of `arrays_of`."""
    rest = dict(arrays)
    initial = dataclasses.replace(system.initial, mean=rest.pop("mean"), cov=rest.pop("cov"))
    # The data's moments would not follow a change of their values.
    data = dataclasses.replace(data, values=rest.pop("values"), moments=None)
    return system.replace(**rest, initial=initial), data


def by_period(system: StateSpace, name: str, array: Array | None) -> Float[Array, "periods ..."]:
    """With an axis for the periods, of length one if it does not vary. Zeros stand for None."""
    shape = [getattr(system, f"n_{axis}") for axis in _AXES[name]]
    return jnp.zeros((1, *shape)) if array is None else array.reshape(-1, *shape)


def call(
    name: str,
    system: StateSpace,
    data: Observations,
    shapes: Sequence[tuple[int, ...]],
    fallback: bool,
    *further: Array,
) -> tuple[Rounded[Float[Array, ""]], list[Array]]:
    """The likelihood with its error, and the kernel's further results, which have these shapes."""
    arrays = [by_period(system, *item) for item in arrays_of(system, data).items()]
    observed = data.observed
    if observed is None:
        observed = jnp.ones((1, 1)) if data.present is None else data.present[:, None]
    diffuse = jnp.asarray(system.initial.mask(system.n_states), np.float64)[None]
    results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in [(2,), *shapes]]
    value, *others = jax.ffi.ffi_call(f"ssfactor_{name}", results, vmap_method="expand_dims")(
        *arrays,
        observed.astype(np.float64),
        diffuse,
        *further,
        stationary=system.initial.mean is None,
        loaded=np.int64(system.n_loaded or system.n_states),
        fallback=fallback,
    )
    return Rounded(value[0], value[1]), others
