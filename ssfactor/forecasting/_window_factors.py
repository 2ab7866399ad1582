"""Static factors of a window, computed once for every model that asks for them."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ssfactor.data import Window, fingerprint, usable_series
from ssfactor.errors import InputError
from ssfactor.factors import FactorEstimator, PrincipalComponents
from ssfactor.forecasting._direct import Columns


class Factors(NamedTuple):
    """`values` is NaN in a period that has no data."""

    values: Columns
    choices: dict[str, float]
    problem: str | None


def window_factors(
    window: Window, estimator: FactorEstimator, weights_from: tuple[Any, Any] | None
) -> Factors:
    problem = None
    if weights_from is not None and isinstance(estimator, PrincipalComponents):
        estimator, problem = _with_held_weights(window, estimator, *weights_from)
    fit = window.once(
        ("factors", fingerprint(estimator)),
        lambda earlier: estimator.fit(window.panel, start=earlier),
    )
    if not fit.converged:
        problem = f"{type(estimator).__name__} stopped after {fit.iterations} iterations"
    solution = fit.solution
    empty = np.isnan(fit.scaled.to_numpy()).all(axis=1, keepdims=True)
    # A penalty can leave a factor with no loading, and it is then no regressor.
    values = np.where(empty, np.nan, solution.factors[:, solution.loadings.any(axis=0)])
    choices = {"penalty": solution.details["penalty"]} if "penalty" in solution.details else {}
    return Factors(values, choices, problem)


def _with_held_weights(
    window: Window, estimator: PrincipalComponents, start: Any, end: Any
) -> tuple[PrincipalComponents, str | None]:
    """The estimator with the weights that its rule gives on a stated sample."""
    known = window.panel.with_history()
    try:
        known.between(end)
        sample = known.between(start, end)
    except InputError as error:
        raise InputError(
            f"weights_from must be a sample that ends by the origin. {error}"
        ) from None

    def hold() -> tuple[PrincipalComponents, str | None]:
        fit = estimator.fit(sample.select(usable_series(sample.stationary())))
        weights = fit.weights.reindex(sample.names, fill_value=0.0)
        problem = None if fit.converged else "the fit behind the held weights stopped short"
        return dataclasses.replace(estimator, weights=weights), problem

    # The fit starts cold, so the previous window's answer is the one that this window would get.
    key = "held weights", fingerprint(estimator), sample.index[0], sample.index[-1]
    return window.once(key, lambda earlier: earlier or hold())
