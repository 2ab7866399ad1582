"""Least-squares factors of a panel that may have missing cells.

NumPy rather than JAX, for the reasons given in `_decomposition`.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ssfactor.factors._criteria import mean_square
from ssfactor.factors._decomposition import Values, principal_axes, zero_filled
from ssfactor.factors._result import Solution

Factors = Float[np.ndarray, "periods factors"]
Loadings = Float[np.ndarray, "series factors"]

# Normal equations whose eigenvalues are further apart than this count as singular.
_SINGULAR = 1e-12
_TOLERANCE = 1e-7  # of the step in the filled cells, relative to the data's root mean square


def regress_rows(
    values: Float[np.ndarray, "rows cells"], regressors: Float[np.ndarray, "cells factors"]
) -> Float[np.ndarray, "rows factors"]:
    """Regress each row's observed cells. If they are too few, take the shortest exact answer."""
    missing = np.isnan(values)
    moments = zero_filled(values) @ regressors
    answer = moments @ np.linalg.pinv(regressors.T @ regressors, _SINGULAR, hermitian=True)
    gappy = np.flatnonzero(missing.any(1))
    count = regressors.shape[1]
    if len(gappy):
        products = (regressors[:, :, None] * regressors[:, None]).reshape(-1, count**2)
        grams = (~missing[gappy] @ products).reshape(-1, count, count)
        # A determinant is a cheap proof of good conditioning, which spares most rows an SVD.
        size = np.maximum(np.einsum("rii->r", grams) / count, np.finfo(float).tiny)
        with np.errstate(divide="ignore", under="ignore"):
            regular = np.linalg.det(grams / size[:, None, None]) > np.sqrt(_SINGULAR)
        easy = gappy[regular]
        hard = gappy[~regular]
        answer[easy] = np.linalg.solve(grams[regular], moments[easy, :, None])[..., 0]
        inverses = np.linalg.pinv(grams[~regular], _SINGULAR, hermitian=True)
        answer[hard] = (inverses @ moments[hard, :, None])[..., 0]
    return answer


@dataclass(frozen=True, eq=False)
class ThinRows:
    """Rows with too few values for least squares, which would give them wild factors.

    A file's first row is one: only the series that are not differenced have a value there. Such a
    row gets the factors' expected value given what it holds, as if errors were independent.
    """

    enough: float  # values in a row that is not thin
    shrinkage: Float[np.ndarray, " factors"]  # the residuals' root mean square over each factor's

    @classmethod
    def of(cls, enough: float, factors: Factors, misfit: float) -> "ThinRows":
        squares = np.einsum("tk,tk->k", factors, factors) / len(factors)
        return cls(enough, np.sqrt(misfit / np.maximum(squares, _SINGULAR * squares.max())))

    def factors(self, values: Values, loadings: Loadings) -> Factors:
        """The factors of all rows, thin or not."""
        factors = regress_rows(values, loadings)
        thin = np.isfinite(values).sum(1) < self.enough
        # A ridge regression, written as one more observation of zero for each factor.
        padded = np.pad(values[thin], ((0, 0), (0, len(self.shrinkage))))
        factors[thin] = regress_rows(padded, np.vstack([loadings, np.diag(self.shrinkage)]))
        return factors


def _enough(typical: float, n_series: int, n_factors: int) -> float:
    return min(max(typical / 2, n_factors + 1), n_series)


def nested_components(values: Values, most: int) -> list[Solution]:
    """The first 1 to `most` principal components of complete data."""
    roots, axes = principal_axes(values, most)
    series = len(axes)
    loadings = axes * np.sqrt(series)
    factors = values @ loadings / series
    misfits = np.maximum(mean_square(values) - roots.cumsum() / values.size, 0)
    solutions = []
    for count, misfit in enumerate(misfits.tolist(), 1):
        thin = ThinRows.of(_enough(series, series, count), factors[:, :count], misfit)
        solutions.append(
            Solution(factors[:, :count], loadings[:, :count], misfit, details={"thin_rows": thin})
        )
    return solutions


def components(
    values: Values, n_factors: int, start: Loadings | None, max_iterations: int
) -> Solution:
    """Minimise the mean squared residual outside thin rows; loadings.T @ loadings = N I."""
    seen = ~np.isnan(values)
    if seen.all():
        return nested_components(values, n_factors)[-1]
    counts = seen.sum(1)
    enough = _enough(np.median(counts[counts > 0]), values.shape[1], n_factors)
    # A series with no more values than factors is fitted exactly whatever the factors are.
    columns = seen[counts >= enough].sum(0) > n_factors
    if columns.sum() < n_factors:
        enough = 1
        columns = seen.any(0)
    full = values[counts >= enough]
    start = start[columns] if start is not None and start.shape[1] == n_factors else None
    core, iterations, converged = _em(full[:, columns], n_factors, start, max_iterations)
    factors = regress_rows(full[:, columns], core)
    loadings = np.empty((len(columns), n_factors))
    loadings[columns] = core
    loadings[~columns] = regress_rows(full[:, ~columns].T, factors)
    axes = np.linalg.qr(loadings)[0] * np.sqrt(len(loadings))
    factors = regress_rows(full, axes)
    rotation = np.linalg.eigh(factors.T @ factors)[1][:, ::-1]
    factors = factors @ rotation
    loadings = axes @ rotation
    misfit = mean_square(full - factors @ loadings.T)
    thin = ThinRows.of(enough, factors, misfit)
    factors = thin.factors(values, loadings)
    return Solution(factors, loadings, misfit, converged, iterations, {"thin_rows": thin})


def _em(
    values: Values, n_factors: int, start: Loadings | None, max_iterations: int
) -> tuple[Loadings, int, bool]:
    """The EM algorithm of Stock and Watson (2002): fill the gaps from the fit, and decompose.

    Alone it crawls where a row or a series is mostly missing. Regressions on the observed cells
    before each E-step remove that, lower the same objective, and keep the fixed points.
    """
    missing = np.isnan(values)
    filled = zero_filled(values)
    if not missing.any():
        return principal_axes(values, n_factors)[1], 0, True
    loadings = principal_axes(filled, n_factors)[1] if start is None else start
    enough = _TOLERANCE**2 * mean_square(values)
    for iteration in range(1, max_iterations + 1):
        factors = regress_rows(values, loadings)
        expected = (factors @ regress_rows(values.T, factors).T)[missing]
        step = mean_square(expected - filled[missing])
        filled[missing] = expected
        loadings = principal_axes(filled, n_factors)[1]
        if iteration > 1 and step <= enough:
            return loadings, iteration, True
    return loadings, max_iterations, False
