"""The two simulation designs of Boivin and Ng (2006)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import whole_number
from ssfactor.errors import InputError
from ssfactor.simulation._common import monthly, var_path

_OVERSAMPLED_LOADINGS = np.array([[0.8, 0], [0, 0.6], [0.4, 0.1], [0.1, 0.4], [0, 0]])


@dataclass(frozen=True, eq=False)
class GroupedPanel:
    """Series of several kinds, targets that last period's factors drive, and the truth."""

    data: pd.DataFrame
    targets: pd.DataFrame
    factors: pd.DataFrame
    loadings: Float[np.ndarray, "series factors"]
    groups: pd.Series  # the kind of each series


def oversampled_panel(
    n_periods: int = 200, sizes: Sequence[int] = (20, 20, 20, 40, 40), seed: int = 0
) -> GroupedPanel:
    """Model 2: two AR(1) factors with coefficient 0.5, and five kinds of series, "1" to "5".

    `sizes` counts the series with loadings (0.8, 0), (0, 0.6), (0.4, 0.1), (0.1, 0.4) and (0, 0).
    The targets "a" and "b" are last period's first and second factor plus standard normal noise;
    the paper states neither that slope nor that variance.

    Args:
        n_periods: The number of periods.
        sizes: The number of series of each kind.
        seed: Of the random draws.

    Returns:
        The data, with the factors and loadings that they were drawn from.

    Raises:
        InputError: If a size or a setting is out of range.
    """
    whole_number("n_periods", n_periods)
    if len(sizes) != 5 or not sum(whole_number("Each size", size, 0) for size in sizes):
        raise InputError(f"sizes must be five counts, not all zero, and is {sizes!r}.")
    rng = np.random.default_rng(seed)
    factors = var_path(rng, 0.5 * np.eye(2), np.eye(2), n_periods + 1)
    loadings = np.repeat(_OVERSAMPLED_LOADINGS, sizes, axis=0)
    errors = rng.standard_normal((n_periods, len(loadings))) * np.sqrt(1 - (loadings**2).sum(1))
    targets = monthly(factors[:-1] + rng.standard_normal((n_periods, 2)), ["a", "b"])
    return _panel(factors[1:], loadings, errors, targets, np.repeat(list("12345"), sizes))


def correlated_panel(
    n_periods: int = 200,
    sizes: Sequence[int] = (40, 20, 20),
    n_factors: int = 1,
    seed: int = 0,
    *,
    n_partners: int = 5,
    shares: Sequence[float] = (0.5, 0.2, 0.5),
) -> GroupedPanel:
    """Model 1: independent factors, N(1, 1) loadings, and "clean", "noisy" and "correlated" series.

    Args:
        n_periods: The number of periods.
        sizes: The number of series of each kind.
        n_factors: The number of factors.
        seed: Of the random draws.
        n_partners: How many clean series' errors enter each correlated one's, with coefficients
            between 0.05 and 0.7. They are the first ones.
        shares: Of the variance that the factors explain: in the clean and correlated series, in the
            noisy ones, and in the target "y", which has slope one on each lagged factor.

    Returns:
        The data, with the factors and loadings that they were drawn from.

    Raises:
        InputError: If a size or a setting is out of range.
    """
    whole_number("n_periods", n_periods)
    whole_number("n_factors", n_factors)
    if len(sizes) != 3 or not sum(whole_number("Each size", size, 0) for size in sizes):
        raise InputError(f"sizes must be three counts, not all zero, and is {sizes!r}.")
    if whole_number("n_partners", n_partners, 0) > sizes[0]:
        raise InputError(f"n_partners is {n_partners}, but only {sizes[0]} series are clean.")
    if len(shares) != 3 or not all(0 < share <= 1 for share in shares):
        raise InputError(f"shares must be three numbers above 0 and at most 1, not {shares!r}.")
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n_periods + 1, n_factors))
    loadings = rng.normal(1, 1, (sum(sizes), n_factors))
    errors = rng.standard_normal((n_periods, len(loadings)))
    links = rng.uniform(0.05, 0.7, (n_partners, sizes[2]))
    correlated = slice(sum(sizes[:2]), None)
    errors[:, correlated] += errors[:, :n_partners] @ links
    errors[:, correlated] /= np.sqrt(1 + (links**2).sum(0))
    clean, noisy, target = 1 / np.array(shares) - 1
    # A kind has one error variance, set against the expected common variance of two per factor.
    errors *= np.sqrt(2 * n_factors * np.repeat([clean, noisy, clean], sizes))
    noise = np.sqrt(n_factors * target) * rng.standard_normal((n_periods, 1))
    targets = monthly(factors[:-1].sum(1, keepdims=True) + noise, ["y"])
    kinds = np.repeat(["clean", "noisy", "correlated"], sizes)
    return _panel(factors[1:], loadings, errors, targets, kinds)


def _panel(
    factors: Float[np.ndarray, "periods factors"],
    loadings: Float[np.ndarray, "series factors"],
    errors: Float[np.ndarray, "periods series"],
    targets: pd.DataFrame,
    kinds: np.ndarray,
) -> GroupedPanel:
    names = [f"x{i + 1}" for i in range(len(loadings))]
    return GroupedPanel(
        monthly(factors @ loadings.T + errors, names),
        targets,
        monthly(factors, [f"factor_{i + 1}" for i in range(factors.shape[1])]),
        loadings,
        pd.Series(kinds, names, name="group"),
    )
