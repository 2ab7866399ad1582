"""Starting values for the reduced-rank regression."""

import numpy as np
from jaxtyping import Float


def moments(
    y: Float[np.ndarray, "periods targets"],
    x: Float[np.ndarray, "periods predictors"],
    terms: Float[np.ndarray, "periods targets terms"],
    rank: int,
    restless: bool,
) -> tuple[
    Float[np.ndarray, "targets terms"],
    Float[np.ndarray, "targets-rank rank"],
    Float[np.ndarray, "periods targets"],
]:
    """Starting coefficients, weights and errors, from a ridge regression cut down to `rank`.

    `restless` credits half of that regression's errors to loadings that move.
    """
    known = ~np.isnan(y)
    coefficients = np.stack(
        [np.linalg.lstsq(terms[seen, i], y[seen, i])[0] for i, seen in enumerate(known.T)]
    )
    net = np.where(known, y - np.einsum("tik,ik->ti", terms, coefficients), 0)
    x = x * known.any(1, keepdims=True) / np.sqrt(np.mean(x**2, 0))
    fitted = x @ np.linalg.solve(x.T @ x + x.shape[1] * np.eye(x.shape[1]), x.T @ net)
    if restless:
        fitted = (net + fitted) / 2
    directions = np.linalg.svd(fitted, full_matrices=False)[2][:rank].T
    weights = np.clip(directions[rank:] @ np.linalg.pinv(directions[:rank]), -3, 3)
    return coefficients, weights, np.where(known, net - fitted @ directions @ directions.T, np.nan)
