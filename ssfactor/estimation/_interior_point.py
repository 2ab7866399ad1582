"""The Frisch-Newton method for quantile regression (Portnoy and Koenker, 1997)."""

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

Rows = Float[np.ndarray, " rows"]
Pair = Float[np.ndarray, "2 rows"]
Basis = Float[np.ndarray, "rows regressors"]
Coefficients = Float[np.ndarray, " regressors"]

_MAX_ITERATIONS = 200
_TO_BOUNDARY = 0.9995
# Duality gaps, as shares of the objective: where a vertex is worth a try, where the answer is
# good if rounding prevents another step, and where no further step is of use.
_NEAR, _ENOUGH, _CLOSED = 1e-4, 1e-9, 1e-14
_SIGNS = np.array([[1.0], [-1.0]])


def frisch_newton(basis: Basis, y: Rows, quantile: float) -> tuple[Coefficients, bool]:
    """Minimise the check loss on orthonormal regressors; also say whether that succeeded.

    Mehrotra's steps solve the dual: maximise y'a over 0 ≤ a ≤ 1 with basis'(a - 1 + quantile) = 0.
    `ranks` holds a and 1 - a; `parts` holds the negative and positive parts of the residuals.
    """
    coefficients = basis.T @ y
    residuals = y - basis @ coefficients
    size = np.abs(residuals).mean()
    rounding = 16 * np.finfo(float).eps * np.abs(y).sum()
    if size * len(y) <= rounding:
        return coefficients, True
    ranks = np.repeat([[1 - quantile], [quantile]], len(y), axis=1)
    parts = np.maximum(-_SIGNS * residuals, 0) + 0.25 * size
    slopes = ranks[:, 0].copy()

    for _ in range(_MAX_ITERATIONS):
        gap, objective = np.vdot(ranks, parts), (slopes @ parts).sum()
        if gap < _NEAR * objective:
            vertex = _optimal_vertex(basis, y, quantile, parts[0] + parts[1])
            if vertex is not None:
                return vertex, True
            if gap < _CLOSED * objective:
                break
        ratios = parts / ranks
        weights = 1 / (ratios[0] + ratios[1])
        root = basis * np.sqrt(weights)[:, None]
        cholesky, failed = lapack.dpotrf(root.T @ root)
        if failed:
            break
        wanted = -parts
        for correcting in (False, True):
            pull = wanted[0] - wanted[1]
            step = lapack.dpotrs(cholesky, (weights * pull) @ basis)[0]
            d_ranks = _SIGNS * (weights * (pull - basis @ step))
            d_parts = wanted - ratios * d_ranks
            next_ranks = ranks + _length(ranks, d_ranks) * d_ranks
            length = _length(parts, d_parts)
            next_parts = parts + length * d_parts
            if not correcting:
                barrier = (np.vdot(next_ranks, next_parts) / gap) ** 3 * gap / ranks.size
                wanted = (barrier - d_ranks * d_parts) / ranks - parts
        ranks, parts, coefficients = next_ranks, next_parts, coefficients + length * step
    return coefficients, bool(gap < _ENOUGH * objective + rounding)


def _length(positive: Pair, step: Pair) -> float:
    return _TO_BOUNDARY / max(_TO_BOUNDARY, -(step / positive).min())


def _optimal_vertex(basis: Basis, y: Rows, quantile: float, distance: Rows) -> Coefficients | None:
    """The fit through the nearest rows, if zero is a subgradient there."""
    count = basis.shape[1]
    rows = np.argpartition(distance, count - 1)[:count]
    lu, pivots, vertex, singular = lapack.dgesv(basis[rows], y[rows])
    pivot_sizes = np.abs(lu.diagonal())
    if singular or pivot_sizes.min() < 1e-10 * pivot_sizes.max():
        return None
    slopes = quantile - (y < basis @ vertex)
    slopes[rows] = 0
    needed = lapack.dgetrs(lu, pivots, -slopes @ basis, trans=1)[0]
    return vertex if quantile - 1 <= needed.min() and needed.max() <= quantile else None
