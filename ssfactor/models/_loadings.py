"""Loadings that are fixed in advance, and the starting values of those that are not."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float, Int

from ssfactor.data import listing
from ssfactor.errors import InputError

_MIN_SHARE = 0.02  # of a series' variance, that its error starts with


def principal_loadings(
    values: Float[np.ndarray, "periods series"], n_factors: int
) -> Float[np.ndarray, "series factors"]:
    filled = np.nan_to_num(values)
    loadings = np.linalg.svd(filled, full_matrices=False)[2][:n_factors].T
    return loadings * np.where(loadings.sum(0) < 0, -1, 1) * np.sqrt(len(loadings))


def given_loadings(
    loadings: Any, names: list[str], n_factors: int
) -> Float[np.ndarray, "series factors"]:
    """A user's loadings: an array in the predictors' order, or a table indexed by their names."""
    if isinstance(loadings, pd.DataFrame):
        loadings = loadings.rename(index=str)
        absent = [name for name in names if name not in loadings.index]
        if absent:
            raise InputError(f"The loadings have no row for {listing(map(repr, absent))}.")
        loadings = loadings.loc[names]
    matrix = np.array(loadings, dtype=float)
    if matrix.shape != (len(names), n_factors):
        raise InputError(
            f"The loadings have shape {matrix.shape}, but there are {len(names)} predictors "
            f"and {n_factors} factors."
        )
    if not np.isfinite(matrix).all():
        name = names[np.argwhere(~np.isfinite(matrix))[0, 0]]
        raise InputError(f"The loadings of {name!r} are not finite.")
    return matrix


def require_full_rank(loadings: Float[np.ndarray, "series factors"]) -> None:
    sizes = np.linalg.norm(loadings, axis=0)
    if not sizes.all() or np.linalg.matrix_rank(loadings / sizes) < loadings.shape[1]:
        raise InputError(
            "The loadings' columns are collinear, so a factor is not identified. Use fewer factors."
        )


def anchors_first(loadings: Float[np.ndarray, "series factors"]) -> Int[np.ndarray, " series"]:
    """The series, starting with one for each factor, chosen to be as unlike as possible."""
    pivots = scipy.linalg.qr(loadings.T, mode="r", pivoting=True)[1]
    count = loadings.shape[1]
    return np.concatenate([pivots[:count], np.sort(pivots[count:])]).astype(int)


def project(
    values: Float[np.ndarray, "periods series"], loadings: Float[np.ndarray, "series factors"]
) -> tuple[Float[np.ndarray, "periods factors"], Float[np.ndarray, " series"]]:
    """Least-squares factors, with missing cells at their mean, and each series' error variance."""
    seen = ~np.isnan(values)
    filled = values if seen.all() else np.where(seen, values, 0)
    factors = filled @ np.linalg.pinv(loadings).T
    residual = factors @ loadings.T
    residual -= filled
    residual *= seen
    variances = np.einsum("ti,ti->i", residual, residual) / seen.sum(0)
    return np.where(seen.any(1, keepdims=True), factors, np.nan), np.maximum(variances, _MIN_SHARE)


def vanishing_error(obs_var: Float[np.ndarray, " series"], names: list[str]) -> str:
    """The likely cause of a failed fit, if the factors have come to reproduce some series."""
    exact = [repr(names[i]) for i in np.flatnonzero(obs_var < 1e-6)]
    if not exact:
        return ""
    return (
        f"The error variance of {listing(exact)} went to zero; drop a series that others determine."
    )
