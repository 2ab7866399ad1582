"""Autoregressions, direct and iterated."""

import dataclasses
from collections.abc import Iterable
from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from ssfactor.data import Prediction, Window, one_of
from ssfactor.forecasting._direct import (
    Candidate,
    Column,
    as_counts,
    as_loss,
    best_regression,
    direct_forecast,
    error_sd,
    own_columns,
    problem_of,
)
from ssfactor.regression import Loss


class AutoRegression(eqx.Module):
    """A regression on a constant and the target's own past.

    Lags may reach into the rows before the window. An iterated forecast runs through gaps, and its
    interval treats the coefficients as known.

    Args:
        lags: How many of the latest values; or several counts, from which BIC chooses.
        method: "direct" fits the outcome at each horizon. "iterated" fits the stationary series
            one period ahead, and runs that equation forward.
        loss: "l2" for least squares, "l1" or "tukey". Only least squares gives intervals.
    """

    lags: tuple[int, ...]
    method: str
    loss: Loss

    def __init__(
        self,
        lags: int | Iterable[int] = 1,
        method: Literal["direct", "iterated"] = "direct",
        *,
        loss: Loss = "l2",
    ) -> None:
        self.lags = as_counts("lags", lags)
        self.method = one_of("method", method, ("direct", "iterated"))
        self.loss = as_loss(loss)

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        if self.method == "iterated":
            return self._iterated(window, target, horizon)
        own = own_columns(window, target, self.lags[-1])
        candidates = [Candidate(own[:, :count], {"ar_lags": count}) for count in self.lags]
        return direct_forecast(candidates, window, target, horizon, self.loss)

    def _iterated(self, window: Window, target: str, horizon: int) -> Prediction:
        history = window.once(
            ("stationary history", target),
            lambda _: window.panel.select(target).with_history().stationary().to_numpy()[:, 0],
        )
        # As in a direct regression, the window holds the dates of the newest regressor.
        padded = np.concatenate([np.full(self.lags[-1], np.nan), history, [np.nan]])
        rows = sliding_window_view(padded, self.lags[-1] + 1)[-len(window.panel.index) :, ::-1]
        candidates = [Candidate(rows[:, 1 : count + 1], {"ar_lags": count}) for count in self.lags]
        chosen, _, fit = window.once(
            ("iterated", self.lags, self.loss, target),
            lambda _: best_regression(candidates, rows[:, 0], self.loss, target),
        )
        mean, shocks = _path(history, fit.coefficients, horizon)
        cov = error_sd(fit) ** 2 * shocks @ shocks.T if self.loss == "l2" else None
        prediction = window.from_path(target, horizon, mean, cov)
        return dataclasses.replace(prediction, problem=problem_of(fit), choices=chosen.choices)


def _path(
    history: Column, coefficients: Float[np.ndarray, " 1+lags"], horizon: int
) -> tuple[Float[np.ndarray, " 1+horizon"], Float[np.ndarray, "1+horizon shocks"]]:
    """The mean from the origin on, and its errors' loadings on shocks of unit variance.

    The recursion starts at the last unbroken run of values, and conditions on each later one.
    """
    order = len(coefficients) - 1
    run = max(order, 1)
    first = np.flatnonzero(sliding_window_view(~np.isnan(history), run).all(axis=1))[-1]
    values = np.append(history[first:], np.full(horizon, np.nan))
    mean = np.nan_to_num(values)
    shocks = np.zeros((len(values), len(values)))
    slopes = coefficients[:0:-1]
    for now in range(run, len(values)):
        mean[now] = coefficients[0] + slopes @ mean[now - order : now]
        shocks[now] = slopes @ shocks[now - order : now]
        shocks[now, now] = 1
        if not np.isnan(values[now]):
            gain = shocks @ shocks[now] / (shocks[now] @ shocks[now])
            mean += gain * (values[now] - mean[now])
            shocks -= np.outer(gain, shocks[now])
    return mean[-horizon - 1 :], shocks[-horizon - 1 :]
