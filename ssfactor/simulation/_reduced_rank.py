"""Panels drawn from the reduced-rank regression: section 3.3 of Kristensen (2011)."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import one_of, whole_number
from ssfactor.simulation._common import monthly, var_path

Design = Literal["random_walk", "ar", "break", "partial"]

_RANK = 2
_LOADING_VARIANCE = 0.001


@dataclass(frozen=True, eq=False)
class ReducedRankPanel:
    """The data and the truth behind them.

        targets[t + 1] = weights @ loadings[t] @ predictors[t] + errors[t + 1]

    The errors follow a VAR(1). `loading_variance` is that of the shock to a loading that has one.
    """

    data: pd.DataFrame
    targets: list[str]
    predictors: list[str]
    loadings: Float[np.ndarray, "periods factors predictors"]
    weights: Float[np.ndarray, "targets factors"]
    error_transition: Float[np.ndarray, "targets targets"]
    error_cov: Float[np.ndarray, "targets targets"]
    loading_variance: float


def reduced_rank_panel(
    design: Design = "random_walk", n_periods: int = 250, n_predictors: int = 10, seed: int = 0
) -> ReducedRankPanel:
    """Draw AR(1) predictors x1, x2, ... and targets y1 to y3 that load on two factors of them.

    Args:
        design: How the loadings move. "random_walk" and "ar" (persistence 0.9) start from zero;
            "break" jumps from -1 to 1 halfway; "partial" is "random_walk" with the loadings of the
            first half of the predictors held at zero.
        n_periods: The rows of the data. They hold one pair fewer of predictors and next targets.
        n_predictors: The number of predictors.
        seed: Of the random draws.

    Returns:
        The data, with the factors and loadings that they were drawn from.

    Raises:
        InputError: If a size or a setting is out of range.
    """
    one_of("design", design, get_args(Design))
    whole_number("n_periods", n_periods, 2)
    whole_number("n_predictors", n_predictors, _RANK)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    weights = np.array([[1.0, 0], [0, 1], [1, 2]])
    transition = np.array([[0.6, 0.3, 0.1], [0, 0.5, 0.2], [0, 0, 0.4]])
    cov = np.array([[1, 0.8, 0.5], [0.8, 1, 0.8], [0.5, 0.8, 1]])

    # One period of predictors before the sample gives the first targets their factors.
    x = var_path(rng, 0.5 * np.eye(n_predictors), np.eye(n_predictors), n_periods + 1)
    errors = var_path(rng, transition, cov, n_periods)
    stacked = _stacked_loadings(rng, design, n_periods, n_predictors * _RANK)
    loadings = stacked.reshape(n_periods, n_predictors, _RANK).swapaxes(1, 2)
    factors = np.einsum("tjk,tk->tj", np.concatenate([loadings[:1], loadings[:-1]]), x[:-1])

    targets = ["y1", "y2", "y3"]
    predictors = [f"x{i + 1}" for i in range(n_predictors)]
    data = monthly(np.hstack([x[1:], factors @ weights.T + errors]), predictors + targets)
    variance = 0.0 if design == "break" else _LOADING_VARIANCE
    return ReducedRankPanel(data, targets, predictors, loadings, weights, transition, cov, variance)


def _stacked_loadings(
    rng: np.random.Generator, design: Design, n_periods: int, count: int
) -> Float[np.ndarray, "periods count"]:
    """The paths of vec(θ'), which runs over the factors within each predictor."""
    if design == "break":
        before = np.arange(1, n_periods + 1) < (n_periods - 1) / 2
        return np.outer(np.where(before, -1.0, 1.0), np.ones(count))
    path = np.sqrt(_LOADING_VARIANCE) * rng.standard_normal((n_periods, count))
    path[0] = 0
    if design == "partial":
        path[:, : count // 2] = 0
    persistence = 0.9 if design == "ar" else 1.0
    for t in range(1, n_periods):
        path[t] += persistence * path[t - 1]
    return path
