"""What a direct forecast aims at."""

from typing import Literal, get_args

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data._codes import GROWTH_CODE, LAGS, LOG_CODES
from ssfactor.data._panel import Panel
from ssfactor.data._panel_view import Names
from ssfactor.data._settings import one_of, whole_number
from ssfactor.data._timeline import Timeline
from ssfactor.data._units import Figures

Outcome = Literal["point", "growth", "mean-growth", "level", "change", "annualized", "yoy"]

OUTCOMES = get_args(Outcome)
# Published units. They are not linear in the stationary values, and are forecast by draws.
DRAWN_OUTCOMES = ("level", "change", "annualized", "yoy")


def outcomes(panel: Panel, targets: Names, horizon: int, kind: str) -> pd.DataFrame:
    """By origin t and target, the outcome that is known at t + horizon; NaN past the sample.

    "point" is the stationary value at t + horizon. "mean-growth" is the mean annualised rate over
    the periods after t up to then. "growth" is the same, less the rate at t for series that are
    differenced twice. The others are the figure for t + horizon in those published units.
    """
    horizon = whole_number("horizon", horizon)
    whole = panel.select(targets).with_history()
    if one_of("outcome", kind, OUTCOMES) == "point":
        return whole.stationary().shift(-horizon).iloc[-len(panel.index) :]
    if kind in DRAWN_OUTCOMES:
        published = pd.DataFrame({name: _published(whole, name, kind) for name in whole.names})
        return published.shift(-horizon).iloc[-len(panel.index) :]
    table = {}
    for name, code in whole.codes.items():
        total, rate = _path_and_rate(whole, str(name), code)
        if total is None:
            table[name] = rate.rolling(horizon).mean().shift(-horizon)
        else:
            table[name] = (total.shift(-horizon) - total) / horizon
        if LAGS[code] == 2 and kind == "growth":
            table[name] = table[name] - rate
    return pd.DataFrame(table).iloc[-len(panel.index) :]


def own_lags(panel: Panel, target: str, count: int, kind: str) -> pd.DataFrame:
    """The one-period outcome that is known at t, t - 1, and so on. It reaches into the history."""
    whole = panel.select(target).with_history()
    if kind == "point":
        latest = whole.stationary().iloc[:, 0]
    elif kind in DRAWN_OUTCOMES:
        latest = _published(whole, whole.names[0], kind)
    else:
        code = int(whole.codes.iloc[0])
        rate = _path_and_rate(whole, whole.names[0], code)[1]
        latest = rate.diff() if LAGS[code] == 2 and kind == "growth" else rate
    lags = pd.DataFrame({lag: latest.shift(lag) for lag in range(count)}, index=whole.index)
    return lags.iloc[-len(panel.index) :]


def path_weights(
    panel: Panel, target: str, horizon: int, kind: str
) -> Float[np.ndarray, " horizon+1"]:
    """The outcome as a weighted sum of the stationary values from t to t + horizon.

    For "mean-growth", add `known_part`.
    """
    steps = np.arange(horizon + 1)
    code = int(panel.codes[target])
    if kind == "point":
        return (steps == horizon).astype(float)
    if code == 4:
        weights = 1.0 * (steps == horizon) - (steps == 0)
    else:
        weights = (steps > 0) * (horizon + 1 - steps if LAGS[code] == 2 else 1)
    unit = 1 if code == 1 else panel.periods_per_year * (100 if code >= 4 else 1)
    return weights * unit / horizon


def known_part(panel: Panel, target: str, kind: str) -> float:
    """What the outcome from the last period has besides its `path_weights`; NaN if missing."""
    code = int(panel.codes[target])
    if kind != "mean-growth" or LAGS[code] < 2:
        return 0.0
    return float(_path_and_rate(panel.select(target).with_history(), target, code)[1].iloc[-1])


def mean_growth(
    levels: Float[np.ndarray, "draws 1+horizon"], code: int, per_year: int
) -> Float[np.ndarray, " draws"]:
    """That outcome of a differenced series, from paths of its levels that begin at the origin."""
    if code == GROWTH_CODE:
        rates = 100 * (levels[:, 1:] / levels[:, :-1] - 1)
    else:
        rates = np.diff(100 * np.log(levels) if code in LOG_CODES else levels)
    return per_year * rates.mean(1)


def _published(whole: Panel, name: str, units: str) -> pd.Series:
    figures = Figures(Timeline(whole, name, 0, len(whole.index)), units)
    values = figures.published(np.arange(len(figures.dates)))
    return pd.Series(np.where(np.isfinite(values), values, np.nan), whole.index)


def _path_and_rate(whole: Panel, name: str, code: int) -> tuple[pd.Series | None, pd.Series]:
    """A series' annualised rate of change, and the path whose differences it is, if any."""
    level = whole.levels[name]
    per_year = whole.periods_per_year
    if code == 1:
        return None, level  # already stationary, so taken to be a rate
    if code == GROWTH_CODE:
        return None, 100 * per_year * (level / level.shift().replace(0, np.nan) - 1)
    path = (
        100 * per_year * np.log(level.where(level > 0)) if code in LOG_CODES else per_year * level
    )
    return path, path.diff()
