"""Least-squares, quantile and biweight regressions.

These use NumPy: a backtest meets a new shape at every window length and lag order, and one
compilation would cost as much as hundreds of fits.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, get_args

import numpy as np
import scipy.linalg
from jaxtyping import Float

from ssfactor.errors import InputError
from ssfactor.regression._interior_point import Basis, Coefficients, Rows, frisch_newton
from ssfactor.regression._losses import Loss, biweight_slope, residual_scale

_MAX_ITERATIONS = 1000
_TOLERANCE = 1e-7  # of a step in the fitted values, in residual scales
_EPS = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Regression:
    """A linear fit.

    Attributes:
        scale: Of the residuals, unweighted: their root mean square for least squares, their mean
            size for a quantile, and 1.4826 times their median size for the biweight.
    """

    coefficients: Coefficients
    residuals: Rows
    scale: float
    converged: bool

    @property
    def bic(self) -> float:
        """2 log(scale) + coefficients × log(rows) / rows: (15) of Croux and Exterkate (2011)."""
        rows = len(self.residuals)
        fit = 2 * math.log(self.scale) if self.scale else -math.inf
        return fit + len(self.coefficients) * math.log(rows) / rows


def regress(x: Float[np.ndarray, "rows regressors"], y: Rows, loss: Loss = "l2") -> Regression:
    """Regress `y` on the columns of `x`, to which no constant is added.

    "tukey" starts from the "l1" fit and holds the scale at that of its residuals. Both resist
    outliers in `y`; neither is built to resist outliers in `x`.
    """
    if loss not in get_args(Loss):
        raise InputError(f"loss must be one of 'l2', 'l1', 'tukey', not {loss!r}.")
    x, y = _checked(x, y)
    basis, back = _orthonormal(x)
    if loss == "l2":
        rotated = basis.T @ y
        converged = True
    else:
        rotated, converged = frisch_newton(basis, y, 0.5)
    if loss == "tukey" and converged:
        rotated, converged = _biweight(basis, y, rotated)
    return _result(x, y, back @ rotated, loss, converged)


def quantile_regression(
    x: Float[np.ndarray, "rows regressors"],
    y: Rows,
    quantile: float = 0.5,
    weights: Rows | None = None,
) -> Regression:
    """Minimise the sum of check losses, each times its weight. No constant is added to `x`.

    The answer is exact. Where several are equally good, as with tied data, it is one of them.
    The order of the rows may decide which, but neither rounding nor the units do.
    """
    if not isinstance(quantile, Real) or not 0 < quantile < 1:
        raise InputError(f"quantile must lie strictly between 0 and 1, not {quantile!r}.")
    x, y = _checked(x, y)
    design = x
    outcome = y
    if weights is not None:
        weights = _finite("weights", weights)
        if weights.shape != y.shape or (weights < 0).any():
            raise InputError(f"weights must be {len(y)} numbers, none of them negative.")
        used = weights > 0
        design = x[used] * weights[used, None]
        outcome = (y * weights)[used]
    basis, back = _orthonormal(design)
    rotated, converged = frisch_newton(basis, outcome, float(quantile))
    return _result(x, y, back @ rotated, "l1", converged)


def _result(x: Basis, y: Rows, coefficients: Coefficients, loss: Loss, done: bool) -> Regression:
    residuals = y - x @ coefficients
    return Regression(coefficients, residuals, float(residual_scale(residuals, loss)), done)


def _biweight(basis: Basis, y: Rows, coefficients: Coefficients) -> tuple[Coefficients, bool]:
    residuals = y - basis @ coefficients
    # The L1 fit passes through one row for each coefficient; those zeros say nothing of the scale.
    free = np.sort(np.abs(residuals))[len(coefficients) :]
    scale = float(residual_scale(free, "tukey")) if len(free) else 0.0
    if scale <= 256 * _EPS * np.abs(y - residuals).max():
        return coefficients, True  # most rows are fitted exactly, and the rest have no weight
    for _ in range(_MAX_ITERATIONS):
        weighted = basis.T * biweight_slope(residuals, scale)
        _, step, failed = scipy.linalg.lapack.dposv(weighted @ basis, weighted @ residuals)
        if failed:
            break
        coefficients = coefficients + step
        residuals = residuals - basis @ step
        if math.sqrt(step @ step / len(y)) < _TOLERANCE * scale:
            return coefficients, True
    return coefficients, False


def _orthonormal(x: Basis) -> tuple[Basis, Float[np.ndarray, "regressors regressors"]]:
    """An orthonormal basis of the columns, and the map from its coefficients to those of `x`."""
    rows, count = x.shape
    if rows < count:
        raise InputError(f"{count} regressors need as many rows, and there are {rows}.")
    units = np.abs(x).max(axis=0)
    units[units == 0] = 1
    basis, upper = scipy.linalg.qr(x / units, mode="economic", check_finite=False)
    lost = np.abs(upper.diagonal()) <= 16 * rows * _EPS * np.linalg.norm(upper, axis=0)
    if lost.any():
        raise InputError(
            f"Column {lost.argmax()} of x (counting from 0) is zero or a combination of the "
            "columns before it."
        )
    return basis, scipy.linalg.lapack.dtrtri(upper)[0] / units[:, None]


def _checked(x: Any, y: Any) -> tuple[Basis, Rows]:
    x = _finite("x", x)
    y = _finite("y", y)
    if x.ndim != 2 or y.shape != x.shape[:1] or not x.size:
        raise InputError(
            "x must be rows by regressors, with at least one of each, and y must have a value for "
            f"each row. Their shapes are {x.shape} and {y.shape}."
        )
    return x, y


def _finite(name: str, values: Any) -> Float[np.ndarray, "..."]:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(f"{name} is missing or infinite in row {row} (counting from 0).")
    return array
