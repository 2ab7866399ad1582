"""Panels with sparse loadings and outliers: section 3 of Croux and Exterkate (2011)."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ssfactor.data import one_of, whole_number
from ssfactor.simulation._common import monthly

Design = Literal["normal", "heavy_tails", "vertical_outliers", "bad_leverage"]


@dataclass(frozen=True, eq=False)
class SparsePanel:
    """data = factors @ loadings.T + noise. `regular` is false in the rows of bad leverage."""

    data: pd.DataFrame
    factors: Float[np.ndarray, "periods 2"]
    loadings: Float[np.ndarray, "series 2"]
    regular: Bool[np.ndarray, " periods"]


def sparse_panel(
    design: Design = "normal", n_periods: int = 100, n_series: int = 100, seed: int = 0
) -> SparsePanel:
    """Draw two normal factors, on which the first 40% of the series have loadings (±1, ±1).

    Args:
        design: The noise. "heavy_tails" is Student's t with two degrees of freedom;
            "vertical_outliers" sets a tenth of it to 20; "bad_leverage" sets the factors of a tenth
            of the periods to (20, 40), with noise that cancels them, so those rows are zero.
        n_periods: The number of periods.
        n_series: The number of series.
        seed: Of the random draws.

    Returns:
        The data, with the factors and loadings that they were drawn from.

    Raises:
        InputError: If a size or a setting is out of range.
    """
    one_of("design", design, get_args(Design))
    shape = whole_number("n_periods", n_periods, 10), whole_number("n_series", n_series, 10)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    loaded = np.repeat([[1.0, 1], [1, -1], [-1, 1], [-1, -1]], n_series // 10, axis=0)
    loadings = np.vstack([loaded, np.zeros((n_series - len(loaded), 2))])
    factors = rng.standard_normal((n_periods, 2))
    noise = rng.standard_t(2, shape) if design == "heavy_tails" else rng.standard_normal(shape)
    regular = np.ones(n_periods, dtype=bool)
    if design == "vertical_outliers":
        noise.flat[rng.choice(noise.size, noise.size // 10, replace=False)] = 20
    if design == "bad_leverage":
        regular[rng.choice(n_periods, n_periods // 10, replace=False)] = False
        factors[~regular] = 20, 40
        noise[~regular] = -factors[~regular] @ loadings.T
    data = monthly(factors @ loadings.T + noise, [f"x{i + 1}" for i in range(n_series)])
    return SparsePanel(data, factors, loadings, regular)
