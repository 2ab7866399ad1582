"""Differentiable state-space and factor models in JAX.

Names load on first use, so that the command can answer `--help` without importing JAX.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["ConvergenceWarning", "DataWarning", "InputError", "PrecisionWarning"],
    "data": [
        "Panel",
        "Prediction",
        "fred_md",
        "fred_qd",
        "read_groups",
        "read_panel",
        "suggest_codes",
    ],
    "saving": ["load"],
    "kalman": [
        "BlockDiagonal",
        "Initial",
        "StateSpace",
        "choose_method",
        "contribution",
        "forecast",
        "kalman_filter",
        "kalman_smoother",
        "loglik",
        "simulate",
        "simulation_smoother",
        "variance_ratio",
    ],
    "estimation": [
        "Covariance",
        "Fixed",
        "Interval",
        "NonNegative",
        "Positive",
        "StableVAR",
        "Status",
        "constrain",
        "maximize",
        "maximize_batch",
    ],
    "factors": ["LADFactors", "PrincipalComponents", "SparseRobustFactors"],
    "forecasting": [
        "AutoRegression",
        "Average",
        "CosineFactor",
        "DiffusionIndex",
        "MeanForecast",
        "MedianForecast",
        "MovingAverage",
        "PartialLeastSquares",
        "PrincipalComponentRegression",
        "StockWatson",
        "backtest",
        "monte_carlo",
    ],
    "models": [
        "Break",
        "Constant",
        "DynamicFactor",
        "LoadingDynamics",
        "LoadingProcess",
        "MeanReverting",
        "RandomWalk",
        "ReducedRank",
        "StateSpaceModel",
        "SupervisedFactor",
    ],
}
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ssfactor' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"ssfactor.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
