"""The backtest, the competitors that it is run against, and tests of accuracy."""

from ssfactor.forecasting._autoregression import AutoRegression
from ssfactor.forecasting._backtest import backtest, first_origin
from ssfactor.forecasting._diffusion import (
    DiffusionIndex,
    PrincipalComponentRegression,
    StockWatson,
)
from ssfactor.forecasting._experiment import Forecaster
from ssfactor.forecasting._monte_carlo import monte_carlo
from ssfactor.forecasting._moving_average import MovingAverage
from ssfactor.forecasting._partial import PartialLeastSquares
from ssfactor.forecasting._result import BacktestResult
from ssfactor.forecasting._simple import Average, MeanForecast, MedianForecast
from ssfactor.models.supervised import CosineFactor

__all__ = [
    "AutoRegression",
    "Average",
    "BacktestResult",
    "CosineFactor",
    "DiffusionIndex",
    "Forecaster",
    "MeanForecast",
    "MedianForecast",
    "MovingAverage",
    "PartialLeastSquares",
    "PrincipalComponentRegression",
    "StockWatson",
    "backtest",
    "first_origin",
    "monte_carlo",
]
