"""Loadings that are fixed in advance, and the starting values of those that are not."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float, Int

from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.factors import FactorEstimator, PrincipalComponents, principal_loadings

_MIN_SHARE = 0.02  # of a series' variance, that its error starts with


def estimated_loadings(
    source: str | FactorEstimator, predictors: pd.DataFrame, n_factors: int
) -> Float[np.ndarray, "series factors"]:
    """Loadings with mean square one, for "pca", "free" or an estimator."""
    if isinstance(source, str):
        values = predictors.to_numpy()
        # Free loadings only start here, so they can do without EM.
        if source == "free" or not np.isnan(values).any():
            return principal_loadings(values, n_factors)
        source = PrincipalComponents(n_factors, scale=None)
    if source.n_factors != n_factors:
        raise InputError(
            f"The model has {n_factors} factors, so the {type(source).__name__} that supplies its "
            f"loadings needs n_factors={n_factors}, not {source.n_factors!r}."
        )
    fit = source.fit(predictors)
    # The estimator may have rescaled each series, by its median absolute deviation for example.
    loadings = fit.solution.loadings * fit.scaling.sd[:, None]
    require_full_rank(loadings)
    return loadings / np.sqrt(np.mean(loadings**2, axis=0))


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
