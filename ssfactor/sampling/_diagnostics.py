"""R-hat and effective sample sizes, from ranks and split chains (Vehtari and others, 2021)."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssfactor.compiling import quick_jit
from ssfactor.data import listing

LEAST_DRAWS = 8  # in a chain, for its halves to have autocorrelations
MOST_R_HAT = 1.05
LEAST_EFFECTIVE = 100
_MOST_NUMBERS = 2**20  # in one call


def diagnostics(
    draws: Float[np.ndarray, "chains draws parameters"], names: pd.Index
) -> pd.DataFrame:
    """NaN for a parameter that never changes, and for chains that are too short to tell."""
    table = pd.DataFrame(np.nan, names, ["ess_bulk", "ess_tail", "r_hat"])
    moving = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0)
    if draws.shape[1] < LEAST_DRAWS or not len(moving):
        return table
    size = int(np.clip(_MOST_NUMBERS // draws[..., 0].size, 1, len(moving)))
    for first in range(0, len(moving), size):
        chosen = np.resize(moving[first : first + size], size)  # one shape, compiled once
        with jax.enable_x64():
            table.iloc[chosen] = np.column_stack(_diagnostics(draws[..., chosen]))
    return table


@quick_jit
def _diagnostics(draws: Float[Array, "chains draws parameters"]) -> list[Array]:
    from blackjax.diagnostics import ess_bulk, ess_tail, rhat

    return [function(draws).reshape(-1) for function in (ess_bulk, ess_tail, rhat)]


def doubts(table: pd.DataFrame, draws: int, divergences: int) -> list[str]:
    """A sentence for each reason not to trust chains of so many draws each."""
    if draws < LEAST_DRAWS:
        return [f"Chains of {draws} draws are too short to judge."]
    if len(table) and table["r_hat"].isna().all():
        return ["Convergence cannot be judged: nothing moved, or too few draws have paths."]
    found = []
    if len(high := table["r_hat"][table["r_hat"] > MOST_R_HAT].sort_values(ascending=False)):
        worst = listing((f"{name} ({value:.2f})" for name, value in high.items()), 3)
        found.append(f"The chains disagree: R-hat is above {MOST_R_HAT} for {worst}.")
    effective = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if len(low := effective[effective < LEAST_EFFECTIVE].sort_values()):
        worst = listing((f"{name} ({value:.0f})" for name, value in low.items()), 3)
        found.append(f"There are fewer than {LEAST_EFFECTIVE} effective draws of {worst}.")
    if divergences:
        found.append(
            f"{divergences} steps of NUTS diverged, so it may miss part of the posterior: raise "
            "`acceptance` towards 1, or give tighter priors."
        )
    return found
