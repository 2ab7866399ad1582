"""Check what a caller passed to a pure function, and settle its precision."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ssfactor.errors import InputError, PrecisionWarning
from ssfactor.kalman import structured
from ssfactor.kalman._numerics import symmetric
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import AXES, StateSpace


def checked(system: StateSpace, y: Any, extra_periods: int = 0) -> Observations:
    """The data as `Observations`, once they are known to fit the system."""
    data = Observations.of(y)
    if data.values.shape[1] != system.n_series:
        raise InputError(
            f"`y` has {data.values.shape[1]} series, but `design` has {system.n_series}."
        )
    check_system(system, data.n_periods + extra_periods)
    warn_if_cut(data)
    return data


def check_system(system: StateSpace, n_periods: int) -> None:
    for name, array in system.varying().items():
        if array.shape[0] != n_periods:
            raise InputError(
                f"`{name}` varies over {array.shape[0]} periods, but {n_periods} are needed."
            )
    warn_if_cut(system)
    if is_concrete(system):
        _check_values(system)


def is_concrete(tree: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def warn_if_cut(tree: Any) -> None:
    double = any(getattr(leaf, "dtype", None) == np.float64 for leaf in jax.tree.leaves(tree))
    if double and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        _warn_once()


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "float64 input is being cut to float32. Work inside `with jax.enable_x64():` to keep it.",
        PrecisionWarning,
        stacklevel=5,
    )


def promoted(
    system: StateSpace, data: Any = None, keep_blocks: bool = False
) -> tuple[StateSpace, Any]:
    """All arrays in their common floating type, with symmetric covariances."""
    dtype = jnp.result_type(jnp.float32, *(x.dtype for x in jax.tree.leaves((system, data))))
    system, data = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(dtype), (system, data))
    system = system if keep_blocks else system.dense()
    covs = {"state_cov": system.state_cov, "obs_cov": system.obs_cov}
    return system.replace(**jax.tree.map(symmetric, covs)), data


def _check_values(system: StateSpace) -> None:
    initial = system.initial
    arrays = {name: getattr(system, name) for name in AXES}
    arrays |= {"initial mean": initial.mean, "initial cov": initial.cov}
    for name, array in arrays.items():
        for leaf in map(np.asarray, jax.tree.leaves(array)):
            if not np.isfinite(leaf).all():
                raise InputError(f"`{name}` holds a value that is not finite.")
            if name.endswith("cov") and not _is_semidefinite(leaf):
                raise InputError(f"`{name}` is not positive semidefinite.")
    if system.obs_var is not None:
        smallest = np.asarray(system.obs_var).reshape(-1, system.n_series).min(0)
        if (smallest < 0).any():
            raise InputError(f"`obs_var` is negative for series {smallest.argmin()}.")
        zeros, exact = np.flatnonzero(smallest == 0).tolist(), system.exact
        if exact is not None and (
            len(zeros) > exact if isinstance(exact, int) else set(zeros) - set(exact)
        ):
            raise InputError(f"Series {zeros} have zero variance, but `exact` is {exact}.")
    if initial.mean is None:
        with jax.ensure_compile_time_eval():
            stable = _has_stationary_law(system)
        if not stable:
            raise InputError(
                "`transition` is not stable, so there is no stationary start. Mark the trending "
                "states with Initial.stationary(diffuse=...), or use Initial.diffuse()."
            )


@jax.jit
def _has_stationary_law(system: StateSpace) -> Any:
    leaves = jax.tree.leaves(start_of(promoted(system, keep_blocks=structured.applies(system))[0]))
    return jnp.all(jnp.stack([jnp.isfinite(leaf).all() for leaf in leaves]))


def _is_semidefinite(cov: np.ndarray) -> bool:
    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    # A variance that is negative by rounding alone is as good as zero.
    slack = np.finfo(cov.dtype).eps ** 0.5
    scale = np.sqrt(np.maximum(variances, slack * np.abs(variances).max(-1, keepdims=True)))
    scale = np.where(scale > 0, scale, 1)
    scaled = (cov + np.swapaxes(cov, -1, -2)) / (2 * scale[..., :, None] * scale[..., None, :])
    return bool(np.linalg.eigvalsh(scaled).min() >= -100 * slack)
