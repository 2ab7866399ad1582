"""Sparse and robust factors: Croux and Exterkate (2011)."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from numbers import Real
from typing import Any, ClassVar, get_args

import numpy as np
import pandas as pd

from ssfactor.data import Scaling, one_of, whole_number
from ssfactor.errors import ConvergenceWarning, DataWarning, InputError
from ssfactor.factors._criteria import most_factors
from ssfactor.factors._estimator import FactorEstimator, Values
from ssfactor.factors._result import Solution
from ssfactor.factors._sparse_problem import Factors, Point, Problem, spread_of
from ssfactor.factors._sparse_start import first_loadings, principal, varimax, with_factors
from ssfactor.regression import Loss, residual_scale

_GRID = (0.0001, 0.001, 0.01, 0.1, 1.0)
_PROJECTION_STEPS = 10_000
_EPS = np.finfo(float).eps


class SparseRobustFactors(FactorEstimator):
    """Factors F and loadings A that minimise, over n periods,

        Σ loss(x - F A') / 2n + penalty Σ |A| + Σ F² / 2n

    Without a penalty the last term goes too, and the factors are uncorrelated with mean square one.

    BIC is twice the sum of the series' log residual scales, plus log(n) / n for each nonzero
    loading. It charges nothing for the factors, so it tends to choose too many; "ic2" is stricter.

    This departs from Croux and Exterkate (2011) in three ways:

    - The biweight is 1 - (1 - (r/c)²)³ up to c = 3.4437, which the paper misprints. Its weights are
      the loss's slope in r². The scales follow the fit for 100 iterations and are then held, since
      the two can otherwise drift together for ever.
    - The start is the principal components of clipped data, refined by L1 steps, and not that of
      Maronna and Yohai (2008).
    - The corner of |r| is rounded within 0.5% of each series' spread, because exact alternating
      steps can stall. A fit's `objective` is the unrounded value.

    Args:
        n_factors: A number; "bic" to choose it with the penalty; or a criterion such as "ic1".
        loss: "l2", "l1", or "tukey" for the biweight.
        penalty: A number; several, from which BIC chooses; or "bic" for 0.0001, 0.001, ..., 1.
        scale: "sd", "mad", "mean_ad" or None. "auto" is "sd" for the L2 loss and "mad" for the
            others. "mean_ad" is the mean absolute deviation from the median, the paper's for L1.
        max_factors: The most factors that a criterion considers.
        tolerance: Stop when two sweeps running lower the objective by less than this share.
    """

    n_factors: int | str
    loss: Loss
    penalty: tuple[float, ...]
    scale: str | None
    max_factors: int
    tolerance: float
    max_iterations: int

    _criteria: ClassVar[tuple[str, ...]] = ("bic", *FactorEstimator._criteria)
    _scales: ClassVar[tuple[str | None, ...]] = ("sd", "mad", "mean_ad", None)

    def __init__(
        self,
        n_factors: int | str,
        loss: Loss = "l2",
        penalty: float | Sequence[float] | str = 0.0,
        *,
        scale: str | None = "auto",
        max_factors: int = 8,
        tolerance: float = 1e-6,
        max_iterations: int = 2000,
    ) -> None:
        if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}.")
        self.n_factors = n_factors
        self.loss = one_of("loss", loss, get_args(Loss))
        self.penalty = _penalties(penalty)
        one_of("scale", scale, ("auto", *self._scales))
        self.scale = ("sd" if loss == "l2" else "mad") if scale == "auto" else scale
        self.max_factors = max_factors
        self.tolerance = float(tolerance)
        self.max_iterations = whole_number("max_iterations", max_iterations)

    def _scaling(self, frame: pd.DataFrame) -> Scaling:
        if self.scale != "mean_ad":
            return super()._scaling(frame)
        Scaling.of(frame, None)  # refuses the series that do not vary
        median = frame.median()
        return Scaling(median.to_numpy(), (frame - median).abs().mean().to_numpy())

    def _choose(
        self, scaled: pd.DataFrame, start: Solution | None
    ) -> tuple[Solution, pd.DataFrame | None]:
        if isinstance(self.n_factors, str) and self.n_factors != "bic":
            solution, criteria = super()._choose(scaled, start)
        else:
            values = scaled.to_numpy()
            counts = [self.n_factors]
            if self.n_factors == "bic":
                counts = list(range(1, most_factors(values, self.max_factors) + 1))
            candidates = [one for count in counts for one in self._path(values, int(count), start)]
            solution = _best(candidates)
            criteria = _table(candidates) if len(candidates) > 1 else None
        if empty := _empty_factors(solution):
            message = (
                f"The penalty {solution.details['penalty']:g} leaves {empty} of the factors with "
                "no loading, and they are zero. Use a smaller penalty or fewer factors."
            )
            warnings.warn(message, DataWarning, stacklevel=5)
        return solution, criteria

    def _solve(self, values: Values, n_factors: int, start: Solution | None) -> Solution:
        return _best(list(self._path(values, n_factors, start)))

    def _misfit(self, residuals: Values) -> float:
        if self.loss == "l2":
            return super()._misfit(residuals)
        # Outliers would swamp a mean square, and hide what a factor adds.
        return float(np.mean(residual_scale(residuals, self.loss) ** 2))

    def _path(self, values: Values, count: int, start: Solution | None) -> Iterator[Solution]:
        """A solution for each penalty, begun from its match in `start` or from the one before."""
        spread = spread_of(values)
        earlier = start.details.get("candidates", {}) if start else {}
        point = None
        for penalty in self.penalty:
            problem = Problem(values, self.loss, penalty, spread)
            loadings = earlier.get((count, penalty))
            # A factor with no loading can never come back, so it is no place to start from.
            if loadings is not None and loadings.any(axis=0).all():
                point = with_factors(problem, loadings)
            elif point is None:
                point = with_factors(problem, first_loadings(problem, count))
                point = varimax(point) if penalty else point
            solution = self._minimise(problem, point)
            usable = penalty and not _empty_factors(solution)
            point = Point(solution.factors, solution.loadings) if usable else None
            yield solution

    def _minimise(self, problem: Problem, point: Point) -> Solution:
        rounding = _EPS * (problem.spread ** (1 if self.loss == "l1" else 2)).sum()
        quiet = iterations = 0
        for moved, before, after in islice(problem.descend(point), self.max_iterations):
            point = moved
            iterations = iterations + 1
            quiet = quiet + 1 if before - after <= self.tolerance * after + rounding else 0
            if quiet == 2:
                break
        if problem.penalty:
            order = np.argsort(-(point.factors**2).sum(0) * (point.loadings**2).sum(0))
            point = Point(point.factors[:, order], point.loadings[:, order])
        else:
            point = principal(point)
        scales = problem.scales(point)
        periods = len(point.factors)
        nonzero = np.count_nonzero(point.loadings)
        details = {
            "penalty": problem.penalty,
            "bic": float(2 * np.log(scales).sum() + nonzero * math.log(periods) / periods),
            "residual_scale": scales,
            "spread": problem.spread,
        }
        objective = problem.objective(point, scales if self.loss == "tukey" else None)
        return Solution(*point, objective, quiet == 2, iterations, details)

    def _project(self, values: Values, solution: Solution) -> Factors:
        details = solution.details
        loadings = solution.loadings
        problem = Problem(values, self.loss, details["penalty"], details["spread"])
        point = with_factors(problem, loadings)
        widths = details["residual_scale"] if self.loss == "tukey" else problem.widths(point)
        least = self.tolerance * np.abs(solution.factors).mean(axis=0)
        factors = point.factors
        moving = np.arange(len(values))
        # Each row stops by itself, so that its factors do not depend on the rows beside it.
        for _ in range(_PROJECTION_STEPS):
            problem = Problem(values[moving], self.loss, problem.penalty, problem.spread)
            old = factors[moving]
            factors[moving] = problem.factor_step(Point(old, loadings), widths)
            moving = moving[(np.abs(factors[moving] - old) > least).any(axis=1)]
            if not len(moving):
                return factors
        message = f"The factors of {len(moving)} new rows did not converge."
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
        return factors


def _penalties(penalty: Any) -> tuple[float, ...]:
    if isinstance(penalty, str) and penalty == "bic":
        return _GRID
    several = list(penalty) if isinstance(penalty, Iterable) else [penalty]
    if not several or not all(
        isinstance(one, Real) and not isinstance(one, bool) and 0 <= float(one) < math.inf
        for one in several
    ):
        raise InputError(
            f'penalty must be a number of at least 0, several such, or "bic", not {penalty!r}.'
        )
    return tuple(sorted(set(map(float, several))))


def _empty_factors(solution: Solution) -> int:
    return int((~solution.loadings.any(axis=0)).sum())


def _key(solution: Solution) -> tuple[int, float]:
    return solution.loadings.shape[1], solution.details["penalty"]


def _best(candidates: list[Solution]) -> Solution:
    """The least BIC of those that keep all their factors, with every candidate's loadings."""
    best = min(candidates, key=lambda one: (_empty_factors(one) > 0, one.details["bic"]))
    starts = {_key(one): one.loadings for one in candidates}
    return dataclasses.replace(best, details=best.details | {"candidates": starts})


def _table(candidates: list[Solution]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(map(_key, candidates), names=["n_factors", "penalty"])
    rows = [
        (one.details["bic"], np.count_nonzero(one.loadings), _empty_factors(one), one.converged)
        for one in candidates
    ]
    return pd.DataFrame(rows, index, ["bic", "nonzero_loadings", "empty_factors", "converged"])
