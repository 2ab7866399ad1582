"""Panels drawn from the supervised factor model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float

from ssfactor.data import cosine_basis, one_of, whole_number
from ssfactor.errors import InputError
from ssfactor.simulation._common import monthly, var_path


@dataclass(frozen=True, eq=False)
class SupervisedPanel:
    """The data, whose last column is "target", and the truth behind them."""

    data: pd.DataFrame
    factors: pd.DataFrame
    loadings: Float[np.ndarray, "series factors"]
    obs_var: Float[np.ndarray, " series"]
    transition: Float[np.ndarray, "states states"]
    state_cov: Float[np.ndarray, "states states"]


def supervised_panel(
    n_periods: int = 300,
    n_series: int = 60,
    n_factors: int = 2,
    seed: int = 0,
    *,
    loadings: str = "cosine",
    correlation: Any = None,
) -> SupervisedPanel:
    """Draw `n_series` predictors and a target, with factors and target following a VAR(1).

    Args:
        n_periods: The number of periods.
        n_series: The number of predictors.
        n_factors: The number of factors.
        seed: Of the random draws.
        loadings: "cosine", or "random" for standard normal draws.
        correlation: The stationary correlations of (factors, target). The design of Boldrini and
            Hillebrand (2015, section 6) sets them; by default they follow from unit shocks.

    Returns:
        The data, with the factors and loadings that they were drawn from.

    Raises:
        InputError: If a size or a setting is out of range.
    """
    for name, count in {
        "n_periods": n_periods,
        "n_series": n_series,
        "n_factors": n_factors,
    }.items():
        whole_number(name, count)
    rng = np.random.default_rng(seed)
    size = n_factors + 1
    transition = np.diag(np.append(np.linspace(0.8, 0.5, n_factors), 0.3))
    transition[-1, :-1] = 0.4 / np.arange(1, size)
    transition[:-1, -1] = 0.1 / np.arange(1, size)
    state_cov = 0.7 * np.eye(size) + 0.3
    if correlation is not None:
        transition, state_cov = _with_stationary_cov(transition, state_cov, np.asarray(correlation))
    states = var_path(rng, transition, state_cov, n_periods)
    if one_of("loadings", loadings, ("cosine", "random")) == "cosine":
        weights = cosine_basis(n_series, n_factors)
    else:
        weights = rng.standard_normal((n_series, n_factors))
    obs_var = rng.uniform(4, 12, n_series)
    values = rng.standard_normal((n_periods, n_series + 1))
    values[:, :-1] *= np.sqrt(obs_var)
    values[:, :-1] += states[:, :-1] @ weights.T
    values[:, -1] = states[:, -1]
    data = monthly(values, [f"x{i + 1}" for i in range(n_series)] + ["target"])
    factors = monthly(states[:, :-1], [f"factor_{i + 1}" for i in range(n_factors)])
    return SupervisedPanel(data, factors, weights, obs_var, transition, state_cov)


def _with_stationary_cov(
    transition: Float[np.ndarray, "states states"],
    state_cov: Float[np.ndarray, "states states"],
    wanted: Float[np.ndarray, "states states"],
) -> tuple[Float[np.ndarray, "states states"], Float[np.ndarray, "states states"]]:
    """The same dynamics, in coordinates that have the wanted stationary covariance."""
    if wanted.shape != transition.shape or np.linalg.eigvalsh(wanted).min() <= 0:
        raise InputError(
            f"`correlation` must be a positive definite matrix of shape {transition.shape}."
        )
    current = scipy.linalg.solve_discrete_lyapunov(transition, state_cov)
    change = np.linalg.cholesky(wanted) @ np.linalg.inv(np.linalg.cholesky(current))
    return change @ transition @ np.linalg.inv(change), change @ state_cov @ change.T
