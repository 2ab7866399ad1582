"""The unsupervised counterparts of the supervised factor model with cosine loadings."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ssfactor.data import (
    Data,
    Names,
    Prediction,
    Window,
    as_panel,
    cosine_basis,
    one_of,
    whole_number,
)
from ssfactor.errors import InputError
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._sample import Sample, targets_last
from ssfactor.models.frame._solver import Problem
from ssfactor.models.results._factor_fit import FactorFit
from ssfactor.models.supervised._structure import factor_labels, problem_of
from ssfactor.regression import regress


@dataclass(frozen=True, eq=False, repr=False)
class CosineFit(FactorFit):
    """A fitted `CosineFactor`. With `method="direct"` its series are the predictors alone."""

    def _labels(self) -> dict[str, list[str]]:
        return factor_labels(self.factor_names, 1) | {"obs_var": self.sample.series}

    def _prediction(self, window: Window, target: str, horizon: int) -> Prediction:
        if target in self.sample.series:
            return super()._prediction(window, target, horizon)
        return _by_regression(self, window, target, horizon)


class CosineFactor(Model[Sample, CosineFit]):
    """Factors with fixed cosine loadings, in which the target has no special part.

    These are models 8 and 9 of Boldrini and Hillebrand (2015), fitted by maximum likelihood. The
    loadings depend on the order of the columns.

    Args:
        n_factors: The number of factors.
        method: "iterated" puts the target last among the series, runs the factors' VAR forward
            and applies the target's loadings. "direct" filters the factors from the other series
            and regresses the outcome on them, the target's last value and a constant. That
            regression is run in a backtest only.
    """

    n_factors: int = 1
    method: Literal["iterated", "direct"] = "iterated"

    serves: ClassVar[Any] = "target"
    _checks_its_start: ClassVar[bool] = False
    _fit_class: ClassVar[Any] = CosineFit

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        one_of("method", self.method, ("iterated", "direct"))

    def sample(self, data: Data, targets: Names | None = None) -> Sample:
        """The predictors, then for the iterated forecast the targets, standardised."""
        given = as_panel(data)
        panel, names = targets_last(given, targets)
        panel = panel.drop(names) if self.method == "direct" else panel
        if (count := len(panel.names)) <= self.n_factors:
            raise InputError(f"{self.n_factors} cosine factors need more series than {count}.")
        what = f"a VAR(1) in {self.n_factors} factors"
        sample = Sample.of(panel, 2 * self.n_factors + 3, what, self.n_factors)
        order = [name for name in given.names if name in panel.names]
        return dataclasses.replace(sample, given_order=order, targets=names)

    @classmethod
    def from_options(cls, factors: int = 1, method: str = "iterated") -> Self:  # type: ignore[override]
        if method != "iterated":
            raise InputError(
                'Here the method is "iterated"; "direct" forecasts in a backtest only.'
            )
        return cls(factors)

    @property
    def _reads_every_row(self) -> bool:
        return self.method == "iterated"

    def problem(self, sample: Sample) -> Problem:
        # Equations (25) and (26) are the supervised model with no target.
        return problem_of(sample.latent, cosine_basis(len(sample.series), self.n_factors), 1)


def _by_regression(fit: FactorFit, window: Window, target: str, horizon: int) -> Prediction:
    """Equation (29)."""
    outcome = window.outcomes(target, horizon).to_numpy()
    regressors = np.column_stack(
        [np.ones(len(outcome)), fit.factors("filtered"), window.own_lags(target, 1)]
    )
    if np.isnan(regressors[-1]).any():
        raise InputError(f"{target!r} is missing in {window.origin}, where the forecast starts.")
    known = np.isfinite(outcome) & np.isfinite(regressors).all(1)
    spare = int(known.sum()) - regressors.shape[1]
    if spare < 1:
        raise InputError(
            f"The window has {known.sum()} outcomes of {target!r} at horizon {horizon}, too few "
            f"for {regressors.shape[1]} regressors."
        )
    line = regress(regressors[known], outcome[known])
    sd = np.sqrt(line.residuals @ line.residuals / spare)
    return Prediction(float(regressors[-1] @ line.coefficients), float(sd))
