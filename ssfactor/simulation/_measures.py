"""How close estimated factors are to the true ones, whatever their rotation."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.linalg import orth, subspace_angles

from ssfactor.errors import InputError

Columns = Float[np.ndarray, "rows columns"]


def trace_r_squared(true: ArrayLike, estimated: ArrayLike) -> float:
    """The share of the estimated factors' sum of squares that the true factors account for.

    Both are periods by factors, and neither is centred. Large estimated factors count for more.
    """
    regressors, outcomes = _pair(true=true, estimated=estimated)
    return float(np.sum((orth(regressors).T @ outcomes) ** 2) / np.sum(outcomes**2))


def subspace_angle(a: ArrayLike, b: ArrayLike) -> float:
    """The largest principal angle between the column spaces of `a` and `b`, in radians.

    It is 0 if one space contains the other, and at most π/2. Columns of zeros are ignored.
    """
    return float(subspace_angles(*_pair(a=a, b=b)).max())


def _pair(**arrays: ArrayLike) -> tuple[Columns, Columns]:
    first, second = (_columns(name, array) for name, array in arrays.items())
    if len(first) != len(second):
        names = " and ".join(f"`{name}`" for name in arrays)
        raise InputError(f"{names} need the same rows, and have {len(first)} and {len(second)}.")
    return first, second


def _columns(name: str, array: ArrayLike) -> Columns:
    values = np.asarray(array, dtype=float)
    if values.ndim not in (1, 2) or not np.isfinite(values).all() or not values.any():
        raise InputError(f"`{name}` must be a vector or matrix of finite numbers, not all zero.")
    return values.reshape(len(values), -1)
