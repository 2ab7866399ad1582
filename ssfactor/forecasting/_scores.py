"""Scores of forecast distributions: normal ones by their sd, and others by their quantiles.

Between and beyond its quantiles, a distribution is linear in the quantiles of the normal law. So
any two quantiles of a normal law stand for all of it.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from ssfactor.data import tail_probability
from ssfactor.errors import InputError

Quantiles = list[list[float]]  # the probabilities, and the values; as JSON holds them

# The CRPS is twice the integral of the pinball loss over the probabilities, here by normal score.
_SCORES = np.linspace(-6, 6, 1201)
_PROBABILITIES = special.ndtr(_SCORES)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def checked_quantiles(quantiles: Mapping[float, float]) -> Quantiles:
    pairs = np.array(sorted((float(key), float(value)) for key, value in quantiles.items()))
    if not are_quantiles(found := pairs.T.tolist()):
        raise InputError(
            "The forecast's quantiles must be two or more finite values that rise with their "
            "probabilities, which lie between 0 and 1."
        )
    return found


def are_quantiles(value: object) -> bool:
    try:
        probabilities, values = np.array(value, dtype=float)
        rising = np.all(np.diff([0, *probabilities, 1]) > 0) and np.all(np.diff(values) >= 0)
        return bool(rising and len(values) > 1 and np.isfinite(values).all())
    except (TypeError, ValueError):
        return False


def scores(records: pd.DataFrame, errors: pd.Series, coverage: float) -> pd.DataFrame:
    """For each forecast, `crps` and `inside`; NaN if it has no distribution or no error."""
    limit = -special.ndtri(tail_probability(coverage))
    size = errors.abs()
    sd = records["sd"]
    ratio = (size / sd).where(sd != 0, np.inf)
    # Gneiting and Raftery (2007), equation (21) for a normal law.
    spread = np.sqrt(2 / np.pi) * np.exp(-(ratio**2) / 2) - 1 / np.sqrt(np.pi)
    crps = (size * special.erf(ratio / np.sqrt(2)) + sd * spread).to_numpy(copy=True)
    inside = (size <= limit * sd).astype(float).where((size + sd).notna()).to_numpy(copy=True)
    actual = records["actual"].to_numpy()
    laws = records.get("quantiles", pd.Series()).to_numpy()
    for row, law in enumerate(laws):
        if isinstance(law, list) and not np.isnan(errors.iat[row]):
            miss = actual[row] - _at(law, _SCORES)
            crps[row] = 2 * _WEIGHTS @ (miss * (_PROBABILITIES - (miss < 0)))
            lower, upper = _at(law, np.array([-limit, limit]))
            inside[row] = lower <= actual[row] <= upper
    return pd.DataFrame({"crps": crps, "inside": inside}, records.index)


def by_quantile(
    records: pd.DataFrame, errors: pd.Series, probabilities: Float[np.ndarray, " levels"]
) -> Float[np.ndarray, "forecasts levels"]:
    """Each outcome less its forecast's quantiles; NaN if it has no distribution or no error."""
    wanted = special.ndtri(probabilities)
    misses = errors.to_numpy()[:, None] - records["sd"].to_numpy()[:, None] * wanted
    actual = records["actual"].to_numpy()
    laws = records.get("quantiles", pd.Series()).to_numpy()
    for row, law in enumerate(laws):
        if isinstance(law, list) and not np.isnan(errors.iat[row]):
            misses[row] = actual[row] - _at(law, wanted)
    return misses


def _at(law: Quantiles, wanted: Float[np.ndarray, " scores"]) -> Float[np.ndarray, " scores"]:
    known = special.ndtri(law[0])
    values = np.asarray(law[1])
    piece = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    return values[piece] + (wanted - known[piece]) * (np.diff(values) / np.diff(known))[piece]
