"""Regressions on static factors: the diffusion index, and its two classic special cases."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from ssfactor.data import Prediction, Window, fingerprint, whole_number
from ssfactor.errors import InputError
from ssfactor.factors import FactorEstimator, PrincipalComponents, SparseRobustFactors
from ssfactor.forecasting._direct import (
    Candidate,
    as_counts,
    as_loss,
    direct_forecast,
    latest_known,
    own_columns,
)
from ssfactor.forecasting._window_factors import Factors, window_factors
from ssfactor.regression import Loss


class DiffusionIndex(eqx.Module):
    """A direct regression on a constant, the target's own past, and factors of all series.

    Each count is one number, or several. The regression's BIC chooses among all combinations.

    All candidates are fitted to the periods that the largest can use. A period with a missing
    outcome or regressor is left out, and a lag that is missing at the origin gives way to the next
    one known. Intervals include the coefficients' error, as if the residuals were uncorrelated, and
    treat the factors as known.

    Models with equal estimators share one fit in each window, which starts from the previous
    window's.

    Args:
        estimator: Any static factor estimator.
        ar_lags: How many of the target's latest values: 1 is the latest, 0 none.
        factor_lags: The same for the factors.
        loss: Of the regression: "l2", "l1" or "tukey". Only "l2" gives intervals.
        n_factors: How many factors enter; by default the estimator decides. They are the leading
            factors of one fit, except that sparse and robust factors are fitted for each number.
        penalty: Of a `SparseRobustFactors`, in place of its own: a number, several, or "bic".
        weights_from: The first and last period of a sample. The estimator's weighting rule is
            applied there alone, and those weights are held in every window.
    """

    estimator: FactorEstimator
    ar_lags: tuple[int, ...]
    factor_lags: tuple[int, ...]
    loss: Loss
    n_factors: tuple[int, ...] | None
    penalty: tuple[float, ...] | None
    weights_from: tuple[Any, Any] | None

    def __init__(
        self,
        estimator: FactorEstimator,
        ar_lags: int | Iterable[int] = 1,
        factor_lags: int | Iterable[int] = 1,
        *,
        loss: Loss = "l2",
        n_factors: int | Iterable[int] | None = None,
        penalty: float | Sequence[float] | str | None = None,
        weights_from: tuple[Any, Any] | None = None,
    ) -> None:
        if not isinstance(estimator, FactorEstimator):
            raise InputError(
                f"estimator must be a static factor estimator, such as PrincipalComponents(4), "
                f"not {estimator!r}."
            )
        if penalty is not None and not isinstance(estimator, SparseRobustFactors):
            raise InputError(f"{type(estimator).__name__} has no penalty.")
        self.estimator = estimator
        self.ar_lags = as_counts("ar_lags", ar_lags)
        self.factor_lags = as_counts("factor_lags", factor_lags)
        self.loss = as_loss(loss)
        self.n_factors = None if n_factors is None else as_counts("n_factors", n_factors)
        self.penalty = None if penalty is None else SparseRobustFactors(1, penalty=penalty).penalty
        self.weights_from = _checked_sample(weights_from, estimator)

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        blocks = window.once((fingerprint(self), "factor columns"), lambda _: self._blocks(window))
        own = own_columns(window, target, self.ar_lags[-1])
        candidates = [
            Candidate(np.hstack([own[:, :count], columns]), {"ar_lags": count, **choices}, problem)
            for columns, choices, problem in blocks
            for count in self.ar_lags
        ]
        return direct_forecast(candidates, window, target, horizon, self.loss)

    def _blocks(self, window: Window) -> list[Candidate]:
        """Each set of lagged factors that the regression may take."""
        blocks = []
        if 0 in self.factor_lags or 0 in (self.n_factors or ()):
            nothing = np.empty((len(window.panel.index), 0))
            blocks.append(Candidate(nothing, {"n_factors": 0, "factor_lags": 0}))
        for values, choices, problem in self._factors(window) if any(self.factor_lags) else ():
            for lags in filter(None, self.factor_lags):
                sizes = {"n_factors": values.shape[1], "factor_lags": lags}
                columns = latest_known(values, lags, "the factors")
                blocks.append(Candidate(columns, sizes | choices, problem))
        return blocks

    def _factors(self, window: Window) -> Iterator[Factors]:
        estimator: Any = self.estimator
        counts = [estimator.n_factors] if self.n_factors is None else self.n_factors
        counts = [count for count in counts if count]
        if isinstance(estimator, SparseRobustFactors):
            for count in counts:
                for penalty in self.penalty or [estimator.penalty]:
                    one = dataclasses.replace(estimator, n_factors=count, penalty=penalty)  # type: ignore[arg-type]
                    yield window_factors(window, one, None)
        elif self.n_factors is None:
            yield window_factors(window, estimator, self.weights_from)
        elif counts:
            if isinstance(estimator.n_factors, str) or estimator.n_factors < counts[-1]:
                estimator = dataclasses.replace(estimator, n_factors=counts[-1])
            found = window_factors(window, estimator, self.weights_from)
            yield from (found._replace(values=found.values[:, :count]) for count in counts)


class _OnComponents(eqx.Module):
    n_factors: int = 1

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)

    def _forecast(self, ar_lags: int, window: Window, target: str, horizon: int) -> Prediction:
        values, _, problem = window.once(
            ("components", self.n_factors),
            lambda _: window_factors(window, PrincipalComponents(self.n_factors), None),
        )
        columns = own_columns(window, target, ar_lags), latest_known(values, 1, "the factors")
        return direct_forecast(
            [Candidate(np.hstack(columns), {}, problem)], window, target, horizon
        )


class PrincipalComponentRegression(_OnComponents):
    """Least squares on a constant and `n_factors` principal components of all series."""

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        return self._forecast(0, window, target, horizon)


class StockWatson(_OnComponents):
    """`PrincipalComponentRegression` with the target's latest value: Stock and Watson (2002)."""

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        return self._forecast(1, window, target, horizon)


def _checked_sample(sample: Any, estimator: FactorEstimator) -> tuple[Any, Any] | None:
    if sample is None:
        return None
    if not (isinstance(estimator, PrincipalComponents) and isinstance(estimator.weights, str)):
        raise InputError("weights_from needs PrincipalComponents whose weights name a rule.")
    if not isinstance(sample, tuple | list) or len(sample) != 2 or sample[1] is None:
        raise InputError(f"weights_from must be a first and a last period, not {sample!r}.")
    return sample[0], sample[1]
