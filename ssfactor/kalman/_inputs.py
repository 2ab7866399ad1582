"""Check what a caller passed to a pure function, and settle its precision."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ssfactor.compiling import jit
from ssfactor.errors import InputError, PrecisionWarning
from ssfactor.kalman import structured
from ssfactor.kalman._ar_errors import (
    NO_STATIONARY_START,
    is_as_declared,
    require_stationary,
    separated,
)
from ssfactor.kalman._numerics import common_dtype, is_concrete, symmetric
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._start import start_of
from ssfactor.kalman._system import AXES, StateSpace
from ssfactor.kalman._validity import first_covs, misdescribed, overloaded, slackened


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
    if system.ar_errors is not None:
        system = _without_errors(system)
    _check_values(system)
    _check_promises(system)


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
    system: StateSpace, data: Any = None, keep_blocks: bool = False, keep_padding: bool = False
) -> tuple[StateSpace, Any]:
    """All arrays in their common floating type, with symmetric covariances."""
    data = data if data is None or keep_padding else data.masked()
    dtype = common_dtype((system, data))
    system, data = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(dtype), (system, data))
    system = system if keep_blocks else system.dense()
    covs = {"state_cov": system.state_cov, "obs_cov": system.obs_cov}
    return system.replace(**jax.tree.map(symmetric, covs)), data


def _without_errors(system: StateSpace) -> StateSpace:
    """Check what concerns a system's AR errors, and return the rest as its author wrote it."""
    system = jax.tree.map(lambda x: np.asarray(x) if is_concrete(x) else x, system)
    own, persistence, _ = separated(system)
    require_stationary(persistence)
    if is_concrete(system) and not is_as_declared(system):
        raise InputError(
            "The states of the errors were changed after `with_ar_errors`. Change the system "
            "first, or use its `replace`."
        )
    return own


def _check_values(system: StateSpace) -> None:
    """Under a trace, some of the arrays may still be known."""
    initial = system.initial
    arrays = {name: getattr(system, name) for name in AXES}
    arrays |= {"initial mean": initial.mean, "initial cov": first_covs(system)}
    for name, array in arrays.items():
        for leaf in map(np.asarray, filter(is_concrete, jax.tree.leaves(array))):
            if not np.isfinite(leaf).all():
                raise InputError(f"`{name}` holds a value that is not finite.")
            if name.endswith("cov") and not _is_semidefinite(leaf):
                raise InputError(f"`{name}` is not positive semidefinite.")
            if name == "obs_var" and (leaf < 0).any():
                raise InputError(
                    f"`obs_var` is negative for series {np.argwhere(leaf < 0)[0, -1]}."
                )
    if initial.mean is None and is_concrete(system):
        stable = _has_stationary_law(system)
        if not is_concrete(stable):  # the system is a constant of some traced function
            with jax.ensure_compile_time_eval():
                stable = _has_stationary_law(system)
        if not stable:
            raise InputError(NO_STATIONARY_START)


def _is_semidefinite(covs: np.ndarray) -> bool:
    """Rows that are always zero, as those of lags are, are left out."""
    is_used = (covs != 0).reshape(-1, *covs.shape[-2:]).any(0)
    rows = np.flatnonzero(is_used.any(0) | is_used.any(1))
    used = covs[..., rows[:, None], rows]
    return not used.size or not np.linalg.eigvalsh(slackened(used, np)).min() < 0


@jit
def _has_stationary_law(system: StateSpace) -> Any:
    leaves = jax.tree.leaves(start_of(promoted(system, keep_blocks=structured.applies(system))[0]))
    return jnp.all(jnp.stack([jnp.isfinite(leaf).all() for leaf in leaves]))


def _check_promises(system: StateSpace) -> None:
    def known(*names: str) -> StateSpace | None:
        arrays = {name: getattr(system, name) for name in names}
        return system.replace(**jax.tree.map(np.asarray, arrays)) if is_concrete(arrays) else None

    exact = system.exact
    if exact is not None and system.obs_var is not None and (own := known("obs_var")):
        zeros = np.flatnonzero(own.obs_var.reshape(-1, system.n_series).min(0) == 0).tolist()
        if len(zeros) > exact if isinstance(exact, int) else set(zeros) - set(exact):
            raise InputError(f"Series {zeros} have zero variance, but `exact` is {exact}.")
    needed = ("design",) if isinstance(exact, tuple) else ("design", "obs_var")
    if system.n_loaded and (own := known(*needed)) and (false := overloaded(own, np)).any():
        raise InputError(
            f"`n_loaded` is {system.n_loaded}, but series {false.argmax()} loads on a later state "
            "and is not in `exact`."
        )
    own = known("design", "signals") if system.signals else None
    if own and (false := misdescribed(own, np)).any():
        raise InputError(f"The design of series {false.argmax()} is not what `signals` says.")
