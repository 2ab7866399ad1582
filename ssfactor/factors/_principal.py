"""Principal components: plain, screened, weighted, or from groups of series."""

import dataclasses
import warnings
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ssfactor.data import listing, whole_number
from ssfactor.errors import ConvergenceWarning, InputError
from ssfactor.factors import _weights
from ssfactor.factors._criteria import mean_square, most_factors
from ssfactor.factors._decomposition import positive_signs
from ssfactor.factors._estimator import FactorEstimator, Values
from ssfactor.factors._least_squares import components, nested_components, regress_rows
from ssfactor.factors._result import Solution
from ssfactor.factors._screening import screened
from ssfactor.factors._weights import Weights


class PrincipalComponents(FactorEstimator):
    """The factors that minimise the mean squared residual, by EM if cells are missing.

    The loadings are orthogonal with mean square one, and the factors come in order of falling
    variance. A row with under half the values of the median row, or no more values than factors,
    takes no part in EM. Its factors are their expectation given those values, so they shrink
    towards zero.

    A weighting rule is recomputed in every fit; pass an earlier fit's `weights` to hold them. The
    two "drop" rules give no weight to a series whose residuals are the most, or second most,
    correlated with another's. Such a series still gets loadings, by regression. Factors from groups
    may be correlated.

    Args:
        n_factors: A number, or "ic1", "ic2", "ic3" or "eigenvalue_ratio" to choose it.
        screen: Replace each value more than six interquartile ranges from its series' median by
            the median of the five before it.
        weights: On each series' squared residuals: numbers, by name or in order, or a rule of
            Boivin and Ng (2006): "inverse_variance" (their rule I), "inverse_covariance" (0),
            "drop_closest" (1) or "drop_two_closest" (2).
        groups: A mapping from series to labels. Each factor then comes from one group alone.
        from_groups: The label or labels that take turns to supply their next component; by
            default all, in the order of the series.
        scale: "sd", "mad", or None for no centring or scaling.
        max_factors: The most that a criterion considers.
        first_step_factors: Of the unweighted fit whose residuals a rule uses.
        max_iterations: Of EM.
    """

    n_factors: int | str = 1
    screen: bool = False
    weights: Any = eqx.field(static=True, default=None, converter=_weights.as_weights)
    groups: Any = eqx.field(static=True, default=None, converter=_weights.as_groups)
    from_groups: Any = eqx.field(static=True, default=None, converter=_weights.as_labels)
    scale: str | None = "sd"
    max_factors: int = 8
    first_step_factors: int = 6
    max_iterations: int = 1000

    def __check_init__(self) -> None:
        whole_number("first_step_factors", self.first_step_factors)
        whole_number("max_iterations", self.max_iterations)
        if not isinstance(self.screen, bool | np.bool_):
            raise InputError(f"screen must be True or False, not {self.screen!r}.")
        if self.from_groups is not None and (self.groups is None or not self.from_groups):
            raise InputError("from_groups needs groups, and at least one of their labels.")
        if self.groups is not None and isinstance(self.n_factors, str):
            raise InputError("With groups, n_factors must be a number.")

    def _screened(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self._screened_like(frame, frame)

    def _screened_like(self, frame: pd.DataFrame, sample: pd.DataFrame) -> pd.DataFrame:
        return screened(frame, sample) if self.screen else frame

    def _solve(self, values: Values, n_factors: int, start: Solution | None) -> Solution:
        return components(values, n_factors, start.loadings if start else None, self.max_iterations)

    def _solve_each(self, values: Values, most: int, start: Solution | None) -> list[Solution]:
        if np.isnan(values).any():
            return [self._solve(values, count, start) for count in range(1, most + 1)]
        return nested_components(values, most)

    def _project(self, values: Values, solution: Solution) -> Float[np.ndarray, "periods factors"]:
        if "sources" not in solution.details:
            kept, roots = _roots(solution.details.get("series_weights", np.ones(values.shape[1])))
            return solution.details["thin_rows"].factors(
                values[:, kept] * roots, solution.loadings[kept] * roots[:, None]
            )
        factors = np.empty((len(values), solution.loadings.shape[1]))
        for positions, source in solution.details["sources"].values():
            factors[:, positions] = self._project(values, source)
        return factors

    def _choose(
        self, scaled: pd.DataFrame, start: Solution | None
    ) -> tuple[Solution, pd.DataFrame | None]:
        if self.weights is None and self.groups is None:
            return super()._choose(scaled, start)
        weights, settled = self._series_weights(scaled)
        if self.groups is None:
            solution, criteria = self._weighted(scaled.to_numpy(), weights, start, "the sample")
        else:
            solution = self._grouped(scaled, weights, start)
            criteria = None
        return dataclasses.replace(solution, converged=solution.converged and settled), criteria

    def _series_weights(self, scaled: pd.DataFrame) -> tuple[Weights, bool]:
        """The weights, and whether the fit behind them converged."""
        if self.weights is None:
            return np.ones(scaled.shape[1]), True
        if not isinstance(self.weights, str):
            return _weights.fixed_weights(self.weights, scaled.columns), True
        values = scaled.to_numpy()
        first_step = self._solve(values, most_factors(values, self.first_step_factors), None)
        if not first_step.converged:
            message = "The unweighted fit behind the weights did not converge."
            warnings.warn(message, ConvergenceWarning, stacklevel=5)
        return _weights.rule_weights(self.weights, scaled, first_step), first_step.converged

    def _weighted(
        self, values: Values, weights: Weights, start: Solution | None, where: str
    ) -> tuple[Solution, pd.DataFrame | None]:
        """Components of the series times the roots of their weights; every series gets loadings."""
        least = 1 if isinstance(self.n_factors, str) else self.n_factors
        if (count := np.count_nonzero(weights)) < least:
            raise InputError(
                f"{least} factors need as many series of positive weight, and {where} has {count}."
            )
        kept, roots = _roots(weights)
        if start is not None:
            start = dataclasses.replace(start, loadings=start.loadings[kept] * roots[:, None])
        inner, criteria = super()._choose(pd.DataFrame(values[:, kept] * roots), start)
        loadings = regress_rows(values.T, inner.factors)
        loadings[kept] = inner.loadings / roots[:, None]
        details = inner.details | {"series_weights": weights}
        return dataclasses.replace(inner, loadings=loadings, details=details), criteria

    def _grouped(self, scaled: pd.DataFrame, weights: Weights, start: Solution | None) -> Solution:
        values = scaled.to_numpy()
        labels = np.array(_weights.by_series(self.groups, scaled.columns, "groups"))
        present = list(dict.fromkeys(labels.tolist()))
        unknown = [repr(label) for label in self.from_groups or () if label not in present]
        if unknown:
            raise InputError(
                f"No series is in {listing(unknown)}; the groups are {listing(map(repr, present))}."
            )
        turns = np.resize(self.from_groups or present, int(self.n_factors))
        earlier = start.details.get("sources", {}) if start else {}
        factors = np.empty((len(values), len(turns)))
        parts = {}
        for label in dict.fromkeys(turns.tolist()):
            positions = np.flatnonzero(turns == label)
            parts[label] = (
                positions,
                dataclasses.replace(self, n_factors=len(positions))._weighted(
                    values,
                    weights * (labels == label),
                    earlier[label][1] if label in earlier else None,
                    f"the group {label!r}",
                )[0],
            )
            factors[:, positions] = parts[label][1].factors
        loadings = regress_rows(values.T, factors)
        # The signs are settled here, because each group's own loadings must turn with them.
        signs = positive_signs(loadings)
        sources = {label: (at, part.signed(signs[at])) for label, (at, part) in parts.items()}
        return Solution(
            factors * signs,
            loadings * signs,
            mean_square(values - factors @ loadings.T),
            all(part.converged for _, part in parts.values()),
            max(part.iterations for _, part in parts.values()),
            {"series_weights": weights * np.isin(labels, turns), "sources": sources},
        )


def _roots(weights: Weights) -> tuple[Bool[np.ndarray, " series"], Float[np.ndarray, " kept"]]:
    """The series of positive weight, and what to multiply them by: roots with mean square one."""
    kept = weights > 0
    return kept, np.sqrt(weights[kept] / weights[kept].mean())
