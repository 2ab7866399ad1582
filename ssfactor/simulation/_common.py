"""Pieces that the simulation designs share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float


def monthly(values: Float[np.ndarray, "periods series"], names: Sequence[str]) -> pd.DataFrame:
    index = pd.period_range("2000-01", periods=len(values), freq="M", name="date")
    return pd.DataFrame(values, index, list(names), copy=False)


def var_path(
    rng: np.random.Generator,
    transition: Float[np.ndarray, "size size"],
    cov: Float[np.ndarray, "size size"],
    n_periods: int,
) -> Float[np.ndarray, "periods size"]:
    """A Gaussian VAR(1) that starts from its stationary law."""
    draws = rng.standard_normal((n_periods, len(cov)))
    path = draws @ np.linalg.cholesky(cov).T
    path[0] = np.linalg.cholesky(scipy.linalg.solve_discrete_lyapunov(transition, cov)) @ draws[0]
    for t in range(1, n_periods):
        path[t] += transition @ path[t - 1]
    return path
