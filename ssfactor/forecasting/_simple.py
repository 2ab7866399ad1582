"""Forecasts that need no predictor, and averages of other forecasts."""

from collections.abc import Iterable

import equinox as eqx
import numpy as np

from ssfactor.data import Prediction, Window
from ssfactor.errors import InputError
from ssfactor.forecasting._direct import Candidate, direct_forecast, outcome_column
from ssfactor.forecasting._experiment import Forecaster, as_prediction


class MeanForecast(eqx.Module):
    """The mean of the outcomes that are known in the window."""

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        nothing = Candidate(np.empty((len(window.panel.index), 0)), {})
        return direct_forecast([nothing], window, target, horizon)


class MedianForecast(eqx.Module):
    """The median of the outcomes that are known in the window."""

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        outcome = outcome_column(window, target, horizon)
        if np.isnan(outcome).all():
            raise InputError(f"No outcome of {target!r} is known in the window.")
        return Prediction(float(np.nanmedian(outcome)))


class Average(eqx.Module):
    """A weighted mean of forecasts. It fails where a member fails, and gives no interval.

    Args:
        models: A list of any models that can enter a backtest.
        weights: One for each model, scaled to sum to one; equal by default.
    """

    models: tuple[Forecaster, ...]
    weights: tuple[float, ...]

    def __init__(
        self, models: Iterable[Forecaster], weights: Iterable[float] | None = None
    ) -> None:
        self.models = tuple(models) if isinstance(models, Iterable) else ()
        if not self.models or any(
            isinstance(model, type) or not isinstance(model, Forecaster) for model in self.models
        ):
            raise InputError("models must be a list of objects with a `forecast_window` method.")
        count = len(self.models)
        fault = f"weights must be {count} finite numbers, none negative and not all zero."
        try:
            shares = np.ones(count) if weights is None else np.array(list(weights), dtype=float)
        except (TypeError, ValueError):
            raise InputError(fault) from None
        if shares.shape != (count,) or (shares < 0).any() or not 0 < shares.sum() < np.inf:
            raise InputError(fault)
        self.weights = tuple((shares / shares.sum()).tolist())

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        mean = 0.0
        problems = []
        for model, weight in zip(self.models, self.weights, strict=True):
            if weight:
                answer = as_prediction(model.forecast_window(window, target, horizon))
                mean += weight * answer.mean
                if answer.problem is not None:
                    problems.append(f"{type(model).__name__}: {answer.problem}")
        return Prediction(mean, problem="; ".join(problems) or None)
