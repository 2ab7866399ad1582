"""The Frisch-Newton method for quantile regression (Portnoy and Koenker, 1997)."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import lapack

Rows = Float[np.ndarray, " rows"]
Pair = Float[np.ndarray, "2 rows"]
Basis = Float[np.ndarray, "rows regressors"]
Coefficients = Float[np.ndarray, " regressors"]

_MAX_ITERATIONS = 200
_TO_BOUNDARY = 0.9995
# Duality gaps, as shares of the objective: where a vertex is worth a try, where the answer is
# good if rounding prevents another step, and where no further step is of use.
_NEAR = 1e-4
_ENOUGH = 1e-9
_CLOSED = 1e-14
# Margins well clear of rounding: for the ranks, which lie in [0, 1], and for equal distances.
_SLACK = 1e-9
_TIED = 1e-6
_SINGULAR = 1e-10
_ROUNDING = 256 * np.finfo(float).eps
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
        gap = np.vdot(ranks, parts)
        objective = (slopes @ parts).sum()
        if gap < _NEAR * objective:
            vertex = _optimal_vertex(basis, y, quantile, parts[0] + parts[1])
            if vertex is None:
                fitted = parts[0] + parts[1] < size * ranks.min(axis=0)
                vertex = _tied_vertex(basis, y, quantile, coefficients, ranks[0], fitted)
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
        ranks = next_ranks
        parts = next_parts
        coefficients = coefficients + length * step
    return coefficients, bool(gap < _ENOUGH * objective + rounding)


def _length(positive: Pair, step: Pair) -> float:
    return _TO_BOUNDARY / max(_TO_BOUNDARY, -(step / positive).min())


def _optimal_vertex(basis: Basis, y: Rows, quantile: float, distance: Rows) -> Coefficients | None:
    """The fit through the nearest rows, if it is the only minimum."""
    count = basis.shape[1]
    rows = np.argpartition(distance, count - 1)[:count]
    lu, pivots, vertex, singular = lapack.dgesv(basis[rows], y[rows])
    pivot_sizes = np.abs(lu.diagonal())
    if singular or pivot_sizes.min() < _SINGULAR * pivot_sizes.max():
        return None
    slopes = quantile - (y < basis @ vertex)
    slopes[rows] = 0
    needed = lapack.dgetrs(lu, pivots, -slopes @ basis, trans=1)[0]
    # On a bound the loss is flat along an edge, and rounding would say which side it is on.
    inside = quantile - 1 + _SLACK < needed.min() and needed.max() < quantile - _SLACK
    return vertex if inside else None


def _tied_vertex(
    basis: Basis,
    y: Rows,
    quantile: float,
    coefficients: Coefficients,
    ranks: Rows,
    fitted: Bool[np.ndarray, " rows"],
) -> Coefficients | None:
    """A vertex near `coefficients`, if the minima are the fits through the `fitted` rows.

    Ties leave more such rows than coefficients, or fewer. Further steps would then solve nearly
    singular equations, and drift among the minima wherever rounding took them.
    """
    rows = basis[fitted]
    left, sizes, right = np.linalg.svd(rows, full_matrices=len(rows) < basis.shape[1])
    rank = np.count_nonzero(sizes > _SINGULAR * sizes.max(initial=0))
    inverse = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
    coefficients = coefficients + inverse @ (y[fitted] - rows @ coefficients)
    residuals = y - basis @ coefficients
    rounding = _ROUNDING * (np.abs(y) + np.abs(basis) @ np.abs(coefficients))
    if (np.abs(residuals) > rounding + rounding.mean())[fitted].any():
        return None
    # The proof is a solution of the dual that agrees with the signs of the residuals.
    slopes = np.where(fitted, ranks, ranks > 0.5) - (1 - quantile)
    slopes[fitted] -= slopes @ basis @ inverse
    if (
        np.abs(slopes @ basis).max() > _SLACK
        or np.abs(slopes - quantile + 0.5).max() > 0.5 + _SLACK
        or (np.sign(slopes) * residuals < -rounding)[~fitted].any()
    ):
        return None
    return _nearest_vertex(basis, y, coefficients, right[rank:].T)


def _nearest_vertex(
    basis: Basis, y: Rows, coefficients: Coefficients, free: Float[np.ndarray, "regressors free"]
) -> Coefficients:
    """Move in the `free` directions to the nearest row, and hold it, until none is left.

    No residual changes sign on the way, so a minimum stays one. Of rows equally near, as the two
    sides of a median can be, the first is taken.
    """
    least = _SLACK * np.linalg.norm(basis, axis=1)
    for _ in range(free.shape[1]):
        residuals = y - basis @ coefficients
        rates = basis @ free
        speeds = np.linalg.norm(rates, axis=1)
        moving = np.flatnonzero(speeds > least)
        distances = np.abs(residuals[moving]) / speeds[moving]
        row = moving[np.argmax(distances <= distances.min() * (1 + _TIED))]
        direction = rates[row] / speeds[row]
        coefficients = coefficients + free @ direction * (residuals[row] / speeds[row])
        free = free @ np.linalg.svd(direction[None])[2][1:].T
    return coefficients
