"""The supervised factor model of Boldrini and Hillebrand (2015)."""

import dataclasses
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import Data, Names, as_panel, cosine_basis, one_of, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import Maximum
from ssfactor.factors import FactorEstimator
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._sample import Sample, targets_last
from ssfactor.models.frame._solver import Problem
from ssfactor.models.frame._static_start import from_larger_model
from ssfactor.models.supervised import _loadings
from ssfactor.models.supervised._fit import SupervisedFit
from ssfactor.models.supervised._structure import anchored, problem_of, transformed


class SupervisedFactor(Model[Sample, SupervisedFit]):
    """Factors that share a VAR with the targets, so that the targets help to estimate them.

        predictors[t] = loadings @ factors[t] + independent errors
        (factors, targets)[t+1] = intercept + a VAR in (factors, targets) + shocks

    Args:
        n_factors: The number of factors.
        loadings: "cosine" fixes them at discrete cosines over the order of the columns, and "pca"
            at the predictors' principal components. "free" estimates them, with one anchor series
            for each factor that loads on it alone, with loading one. An array in the predictors'
            order, or a table indexed by their names, fixes them at those values, and a static
            factor estimator, such as `LADFactors(3)`, at its estimates.
        var_lags: The order of the VAR.
    """

    n_factors: int = 1
    loadings: Any = "cosine"
    var_lags: int = 1

    serves: ClassVar[Any] = "target"
    _checks_its_start: ClassVar[bool] = False
    _fit_class: ClassVar[Any] = SupervisedFit

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        whole_number("var_lags", self.var_lags)
        if isinstance(self.loadings, str):
            one_of("loadings", self.loadings, ("cosine", "pca", "free"))

    @classmethod
    def from_options(cls, factors: int = 3, loadings: str = "cosine", var_lags: int = 1) -> Self:  # type: ignore[override]
        return cls(factors, loadings, var_lags)

    def options(self) -> dict[str, Any]:
        return super().options() | ({} if isinstance(self.loadings, str) else {"loadings": "given"})

    def sample(self, data: Data, targets: Names | None = None) -> Sample:
        """The predictors, then the targets, standardised."""
        given = as_panel(data)
        panel, names = targets_last(given, targets)
        predictors = len(panel.names) - len(names)
        size = self.n_factors + len(names)
        if predictors < self.n_factors:
            raise InputError(
                f"{self.n_factors} factors need at least as many predictors, and besides the "
                f"targets the data have {predictors}."
            )
        # Each equation of the VAR has its lags, an intercept and its share of the covariance.
        needed = size * (self.var_lags + 1) + self.var_lags + 2
        sample = Sample.of(
            panel,
            needed,
            f"a VAR({self.var_lags}) in {size} factors and targets",
            size * self.var_lags,
        )
        sample.require_distinct(slice(predictors, None), "the likelihood has no maximum")
        return dataclasses.replace(sample, given_order=given.names, targets=names)

    def problem(self, sample: Sample) -> Problem:
        loadings = self._first_loadings(sample)
        order = None
        _loadings.require_full_rank(loadings)
        if self._rule == "free":
            sample.require_distinct(slice(None), "with free loadings the likelihood has no maximum")
            order = _loadings.anchors_first(loadings)
            loadings = loadings @ np.linalg.pinv(loadings[order[: self.n_factors]])
        return problem_of(sample.latent, loadings, self.var_lags, order)

    def _further_starts(self, sample: Sample, problem: Problem) -> list[Problem]:
        """Free factors may follow other clusters of series, which random starts seldom reach."""
        if (order := problem.structure.order) is None:
            return []
        support = np.ones((len(order), self.n_factors), bool)
        if (static := from_larger_model(sample.latent[:, : len(order)], support)) is None:
            return []
        loadings = static.loadings @ np.linalg.pinv(static.loadings[order[: self.n_factors]])
        other = problem_of(sample.latent, loadings, self.var_lags, order)
        return [other._replace(structure=problem.structure)]

    @property
    def _rule(self) -> str:
        if isinstance(self.loadings, str):
            return self.loadings
        return "estimator" if isinstance(self.loadings, FactorEstimator) else "given"

    def _first_loadings(self, sample: Sample) -> Float[np.ndarray, "predictors factors"]:
        """The loadings, or their starting values if they are free."""
        names = sample.series[: -len(sample.targets)]
        if self._rule == "given":
            return _loadings.given_loadings(self.loadings, names, self.n_factors)
        if self._rule == "cosine":
            return cosine_basis(len(names), self.n_factors)
        frame = pd.DataFrame(sample.latent[:, : len(names)], sample.panel.index, names, copy=False)
        return _loadings.estimated_loadings(self.loadings, frame, self.n_factors)

    def _carried_over(self, earlier: SupervisedFit, problem: Problem) -> Maximum:
        """With other data a component may change its sign, and a free factor its anchor."""
        structure = problem.structure
        old = earlier.loadings().to_numpy()
        order = structure.order
        if order is None:
            change = np.diag(np.where(np.sum(old * structure.loadings, axis=0) < 0, -1.0, 1.0))
        else:
            change = old[order[: self.n_factors]]
        if np.array_equal(change, np.eye(self.n_factors)):
            return earlier.maximum
        raw = earlier.maximum.raw
        raw = transformed(raw, change) if order is None else anchored(raw, old, order)
        return dataclasses.replace(earlier.maximum, raw=raw, curvature=None)

    def _estimated_before(self, structure: Any) -> int:
        if self._rule not in ("pca", "estimator"):
            return 0
        # As with free loadings, the factors' covariance absorbs a rotation; with zeros, the scales.
        predictors, factors = structure.loadings.shape
        nonzero = np.count_nonzero(structure.loadings)
        return min((predictors - factors) * factors, int(nonzero) - factors)
