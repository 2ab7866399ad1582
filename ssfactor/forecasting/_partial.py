"""Partial least squares."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ssfactor.data import Prediction, Scaling, Window, whole_number
from ssfactor.errors import InputError
from ssfactor.forecasting._direct import (
    Candidate,
    Column,
    Columns,
    direct_forecast,
    latest_known,
    outcome_column,
)

_ROUNDING = 1e-10  # of a covariance, relative to the largest that the data's size allows


class PartialLeastSquares(eqx.Module):
    """Least squares on `n_factors` combinations of all series that covary most with the outcome.

    Series are standardised on the periods whose outcome is known, and a missing cell counts as
    its series' mean. There is no interval: the components have seen the outcome, so the residuals
    understate the error.
    """

    n_factors: int = 1

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        outcome = outcome_column(window, target, horizon)
        values = window.once("standardised values", lambda _: _standardised(window))
        empty = np.isnan(values).all(axis=1)
        # The components must be built at the lag at which the forecast will know them.
        values = latest_known(np.where(empty[:, None], np.nan, np.nan_to_num(values)), 1, "data")
        rows = ~np.isnan(outcome) & ~np.isnan(values[:, 0])
        if rows.sum() <= self.n_factors + 1:
            raise InputError(
                f"{self.n_factors} components need at least {self.n_factors + 2} periods in which "
                f"the outcome of {target!r} is known, and the window has {rows.sum()}."
            )
        sd = values[rows].std(axis=0)
        values = (values - values[rows].mean(axis=0)) / np.where(sd > _ROUNDING, sd, np.inf)
        scores = _scores(values, rows, outcome, self.n_factors)
        return Prediction(direct_forecast([Candidate(scores, {})], window, target, horizon).mean)


def _standardised(window: Window) -> Columns:
    frame = window.panel.stationary()
    return Scaling.of(frame).apply(frame)


def _scores(
    values: Columns, rows: np.ndarray, outcome: Column, count: int
) -> Float[np.ndarray, "periods factors"]:
    """Components of every period, with weights from `rows`; each is removed before the next."""
    centred = outcome[rows] - outcome[rows].mean()
    least = _ROUNDING * np.linalg.norm(values[rows]) * np.linalg.norm(centred)
    scores = np.empty((len(values), count))
    for k in range(count):
        sample = values[rows]
        weights = centred @ sample
        if np.linalg.norm(weights) <= least:
            raise InputError(f"Only {k} components covary with the outcome, not {count}.")
        scores[:, k] = values @ (weights / np.linalg.norm(weights))
        score = scores[rows, k]
        values = values - np.outer(scores[:, k], score @ sample / (score @ score))
    return scores
