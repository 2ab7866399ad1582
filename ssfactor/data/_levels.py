"""Forecast tables, in stationary units and mapped back to levels."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data._codes import GROWTH_CODE, LAGS, LOG_CODES, checked_code
from ssfactor.errors import InputError
from ssfactor.gaussian import JointNormal

_PATHS = 20_000


def normal_forecast(
    mean: Float[np.ndarray, " steps"],
    sd: Float[np.ndarray, " steps"],
    index: pd.Index,
    coverage: float,
) -> pd.DataFrame:
    """Mean, sd and the central interval of normal forecasts, by date."""
    mean = np.asarray(mean, dtype=float)
    sd = np.asarray(sd, dtype=float)
    margin = -NormalDist().inv_cdf(tail_probability(coverage)) * sd
    return _table(mean, sd, mean - margin, mean + margin, index)


def forecast_table(law: JointNormal, index: pd.Index, coverage: float) -> pd.DataFrame:
    """The same from a joint law. What it leaves unknown has no mean, and an infinite sd."""
    table = normal_forecast(law.mean, law.sd, index, coverage)
    return table.assign(mean=table["mean"].where(law.identified))


def level_forecast(
    history: pd.Series,
    code: int,
    mean: pd.Series,
    cov: Float[np.ndarray, "steps steps"],
    coverage: float,
) -> pd.DataFrame:
    """`level_table`, from a mean by date and a covariance."""
    return level_table(history, code, JointNormal.of(mean.to_numpy(), cov), mean.index, coverage)


def level_table(
    history: pd.Series, code: int, law: JointNormal, index: pd.Index, coverage: float
) -> pd.DataFrame:
    """Map a joint normal forecast of stationary values to levels.

    The periods of `index` follow directly on the last levels in `history`. The result is exact
    for codes 1 to 6, where levels are normal or log-normal, and a seeded simulation for code 7.
    """
    code = checked_code(code, str(history.name))
    last = _last_levels(history, code)
    with np.errstate(over="ignore", invalid="ignore"):
        if code == GROWTH_CODE:
            known = np.logical_and.accumulate(law.identified)
            table = _compounded(last, law.mean, law.cov, index, coverage)
            table[~known] = np.nan, np.inf, -np.inf, np.inf
        else:
            law = _integrated(np.log(last) if code in LOG_CODES else last, law)
            known = law.identified
            table = forecast_table(law, index, coverage)
            table = _log_normal(table) if code in LOG_CODES else table
    overflowed = table.index[known & ~np.isfinite(table.to_numpy()).all(axis=1)]
    if len(overflowed):
        raise InputError(
            f"The forecast of the level of {history.name!r} is not finite from {overflowed[0]}. "
            "Ask for fewer periods, or for stationary units."
        )
    return table


def last_known_level(history: pd.Series, code: int) -> int:
    """How many rows of `history` lead up to the last levels that a forecast can start from."""
    if not LAGS[code]:
        return len(history)
    known = np.flatnonzero(history.notna().rolling(LAGS[code]).sum() == LAGS[code])
    return int(known[-1]) + 1 if len(known) else len(history)


def _last_levels(history: pd.Series, code: int) -> Float[np.ndarray, " lags"]:
    """The levels from which the forecast is accumulated."""
    lags = LAGS[code]
    problem = f"A forecast of {history.name!r} in levels (code {code})"
    if len(history) < lags:
        raise InputError(f"{problem} needs {lags} earlier levels, and there are {len(history)}.")
    last = history.iloc[len(history) - lags :]
    for date, level in last.items():
        outside = (code in LOG_CODES and level <= 0) or (code == GROWTH_CODE and level == 0)
        if outside or not np.isfinite(level):
            value = "missing" if np.isnan(level) else f"{level:g}"
            raise InputError(f"{problem} cannot start from its level in {date}, which is {value}.")
    return last.to_numpy(dtype=float)


def _integrated(last: Float[np.ndarray, " lags"], law: JointNormal) -> JointNormal:
    """Undo one difference for each value in `last`."""
    for order in reversed(range(len(last))):
        law = law.cumulated(np.diff(last, order)[-1])
    return law


def _log_normal(logs: pd.DataFrame) -> pd.DataFrame:
    centre, sd, lower, upper = logs.to_numpy().T
    mean = np.exp(centre + sd**2 / 2)
    spread = np.where(np.isinf(sd), np.inf, mean * np.sqrt(np.expm1(sd**2)))
    return _table(mean, spread, np.exp(lower), np.exp(upper), logs.index)


def _compounded(
    last: Float[np.ndarray, " 2"],
    mean: Float[np.ndarray, " steps"],
    cov: Float[np.ndarray, "steps steps"],
    index: pd.Index,
    coverage: float,
) -> pd.DataFrame:
    """Code 7: a level is a product of normal growth factors, whose law has no closed form."""
    tail = tail_probability(coverage)
    root = JointNormal.of(mean, cov).root
    shocks = np.random.default_rng(0).standard_normal((_PATHS // 2, len(mean))) @ root
    changes = mean + np.concatenate([shocks, -shocks])
    paths = last[1] * (last[1] / last[0] + changes.cumsum(axis=1)).cumprod(axis=1)
    lower, upper = np.quantile(paths, [tail, 1 - tail], axis=0)
    return _table(paths.mean(axis=0), paths.std(axis=0), lower, upper, index)


def tail_probability(coverage: float) -> float:
    if not pd.api.types.is_number(coverage) or not 0 < coverage < 1:
        raise InputError(f"coverage must be between 0 and 1, such as 0.95, not {coverage!r}.")
    return (1 - coverage) / 2


def probabilities_in(given: float | Iterable[float]) -> Float[np.ndarray, " levels"]:
    levels = list(given) if isinstance(given, Iterable) else [given]
    if not levels or not all(pd.api.types.is_number(one) and 0 < one < 1 for one in levels):
        raise InputError(f"probabilities must lie between 0 and 1, such as 0.05, not {given!r}.")
    return np.array(levels, float)


def student_quantiles(
    probabilities: Float[np.ndarray, " levels"], freedom: float
) -> Float[np.ndarray, " levels"]:
    """Those of a Student t law that is scaled to unit variance."""
    from scipy.special import stdtrit

    return stdtrit(freedom, probabilities) * np.sqrt(1 - 2 / freedom)


def path_scales(freedom: float, count: int, seed: int) -> Float[np.ndarray, "count 1"]:
    """Factors that turn normal paths into Student t ones of the same covariance."""
    if np.isinf(freedom):
        return np.ones((count, 1))
    return np.sqrt((freedom - 2) / np.random.default_rng(seed).chisquare(freedom, (count, 1)))


def as_normal(coverage: float, freedom: float) -> float:
    """The coverage at which a normal interval is as wide as that of such a law."""
    if np.isinf(freedom):
        return coverage
    lower = student_quantiles(np.array([tail_probability(coverage)]), freedom).item()
    return min(1 - 2 * NormalDist().cdf(lower), 1 - np.finfo(float).eps)


def _table(
    mean: Float[np.ndarray, " steps"],
    sd: Float[np.ndarray, " steps"],
    lower: Float[np.ndarray, " steps"],
    upper: Float[np.ndarray, " steps"],
    index: pd.Index,
) -> pd.DataFrame:
    return pd.DataFrame({"mean": mean, "sd": sd, "lower": lower, "upper": upper}, index=index)
