"""Direct forecasts: the outcome is regressed on what was known `horizon` periods before it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from jaxtyping import Float

from ssfactor.data import Prediction, Window, one_of, own_lags, whole_number
from ssfactor.errors import InputError
from ssfactor.regression import Loss, Regression, regress

Column = Float[np.ndarray, " periods"]
Columns = Float[np.ndarray, "periods regressors"]


class Candidate(NamedTuple):
    """Regressors besides the constant; the last row is the origin's."""

    regressors: Columns
    choices: Mapping[str, float]
    problem: str | None = None


def as_counts(name: str, value: Any, least: int = 0) -> tuple[int, ...]:
    """One count or several, in rising order."""
    several = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    counts = tuple(sorted({whole_number(name, count, least) for count in several}))
    if not counts:
        raise InputError(f"{name} must hold at least one number, not {value!r}.")
    return counts


def as_loss(loss: Any) -> Loss:
    return one_of("loss", loss, get_args(Loss))


def outcome_column(window: Window, target: str, horizon: int) -> Column:
    return window.once(
        ("outcome column", target, horizon), lambda _: window.outcomes(target, horizon).to_numpy()
    )


def own_columns(window: Window, target: str, count: int) -> Columns:
    """The target's latest `count` one-period outcomes, which reach into the window's history."""
    history = window.once(
        ("own history", target),
        lambda _: own_lags(window.panel.with_history(), target, 1, window.outcome).to_numpy(),
    )
    return latest_known(history, count, repr(target))[-len(window.panel.index) :]


def latest_known(values: Columns, count: int, what: str) -> Columns:
    """The `count` shortest lags that are known at the last row, side by side.

    Passing over a lag that is missing there keeps the regression true to what the forecast knows.
    """
    periods, width = values.shape
    lags = np.flatnonzero(~np.isnan(values[::-1]).any(axis=1))[:count]
    if len(lags) < count:
        raise InputError(f"{count} lags of {what} need as many values, and there are {len(lags)}.")
    columns = np.full((periods, count, width), np.nan)
    for position, lag in enumerate(lags):
        columns[lag:, position] = values[: periods - lag]
    return columns.reshape(periods, count * width)


def best_regression(
    candidates: Sequence[Candidate], outcome: Column, loss: Loss, target: str
) -> tuple[Candidate, Columns, Regression]:
    """The candidate of least BIC, with its design and its fit, on the rows that all can use."""
    rows = ~np.isnan(outcome)
    for candidate in candidates:
        rows &= ~np.isnan(candidate.regressors).any(axis=1)
    count = int(rows.sum())
    widest = 1 + max(one.regressors.shape[1] for one in candidates)
    if count <= widest:
        raise InputError(
            f"The regression for {target!r} needs at least {widest + 1} periods in which the "
            f"outcome and all regressors are known, and the window has {count}."
        )
    fits = []
    constant = np.ones((count, 1))
    for candidate in candidates:
        design = np.hstack([constant, candidate.regressors[rows]])
        try:
            fits.append((candidate, design, regress(design, outcome[rows], loss)))
        except InputError as error:  # a redundant regressor rules out only its own candidate
            fault = error
    if not fits:
        raise InputError(
            f"The regression for {target!r} (x: a constant, own lags, then factors) fails. {fault}"
        )
    return min(fits, key=lambda fit: fit[2].bic)


def error_sd(fit: Regression) -> float:
    """Of a least-squares fit, corrected for its degrees of freedom."""
    rows = len(fit.residuals)
    return fit.scale * (rows / (rows - len(fit.coefficients))) ** 0.5


def problem_of(fit: Regression) -> str | None:
    return None if fit.converged else "the forecast regression stopped short of its minimum"


def direct_forecast(
    candidates: Sequence[Candidate], window: Window, target: str, horizon: int, loss: Loss = "l2"
) -> Prediction:
    outcome = outcome_column(window, target, horizon)
    chosen, design, fit = best_regression(candidates, outcome, loss, target)
    latest = np.append(1.0, chosen.regressors[-1])
    sd = None
    if loss == "l2":
        units = np.abs(design).max(axis=0)
        # The weight of each period's outcome in the forecast.
        spread = np.linalg.lstsq(design.T / units[:, None], latest / units)[0]
        sd = error_sd(fit) * float(np.sqrt(1 + spread @ spread))
    problem = chosen.problem or problem_of(fit)
    return Prediction(float(latest @ fit.coefficients), sd, problem, chosen.choices)
