"""Fitting a model in one window of a backtest after another."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ssfactor.data import Prediction, Window
from ssfactor.errors import InputError
from ssfactor.models._fit import StateSpaceFit
from ssfactor.models._panel_fit import PanelFit

Fit = TypeVar("Fit", bound=StateSpaceFit)


def refit(window: Window, key: Hashable, estimate: Callable[[Any], Fit]) -> Fit:
    """`estimate(start)` once in this window: from the last window's fit, or else afresh."""

    def compute(earlier: Fit | None) -> Fit:
        if earlier is None or not earlier.converged:
            return estimate(None)
        try:
            fit = estimate(earlier)
        except InputError:
            return estimate(None)
        return fit if fit.converged else estimate(None)

    return window.once(key, compute)


def path_forecast(
    window: Window, key: Hashable, target: str, horizon: int, estimate: Callable[[Any], PanelFit]
) -> Prediction:
    """The outcome that a panel model implies by running its system forward."""
    fit = refit(window, key, estimate)
    return with_status(window.from_path(target, horizon, *fit._path(target, horizon)), fit)


def with_status(prediction: Prediction, fit: StateSpaceFit) -> Prediction:
    return (
        prediction if fit.converged else dataclasses.replace(prediction, problem=fit.status.message)
    )
