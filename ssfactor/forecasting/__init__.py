"""The backtest, the competitors that it is run against, and tests of accuracy."""

from ssfactor.forecasting._backtest import backtest
from ssfactor.forecasting._experiment import Forecaster
from ssfactor.forecasting._result import BacktestResult
from ssfactor.forecasting._tasks import monte_carlo

__all__ = ["BacktestResult", "Forecaster", "backtest", "monte_carlo"]
