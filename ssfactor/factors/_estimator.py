"""The interface that the static factor estimators share."""

import abc
import warnings
from typing import ClassVar

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import (
    Data,
    Scaling,
    as_panel,
    one_of,
    require_periods,
    warn_if_nonstationary,
    whole_number,
)
from ssfactor.errors import ConvergenceWarning, InputError
from ssfactor.factors._criteria import (
    eigenvalue_ratios,
    information_criteria,
    mean_square,
    most_factors,
)
from ssfactor.factors._decomposition import positive_signs
from ssfactor.factors._result import Solution, StaticFit
from ssfactor.limits import require_memory

Values = Float[np.ndarray, "periods series"]


class FactorEstimator(eqx.Module):
    """Settings of an estimator of static factors. All of them accept missing cells."""

    n_factors: eqx.AbstractVar[int | str]
    max_factors: eqx.AbstractVar[int]
    scale: eqx.AbstractVar[str | None]

    # The names that `n_factors` may take. One that adds a name handles it in `_choose`.
    _criteria: ClassVar[tuple[str, ...]] = ("ic1", "ic2", "ic3", "eigenvalue_ratio")
    # The same for `scale` and `_scaling`.
    _scales: ClassVar[tuple[str | None, ...]] = ("sd", "mad", None)

    def __check_init__(self) -> None:
        if isinstance(self.n_factors, str):
            one_of("n_factors, if it is not a number,", self.n_factors, self._criteria)
        else:
            whole_number("n_factors", self.n_factors)
        whole_number("max_factors", self.max_factors)
        one_of("scale", self.scale, self._scales)

    def fit(self, data: Data, *, start: StaticFit | None = None) -> StaticFit:
        """Estimate the factors.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            start: An earlier fit to the same series, from which an iterative estimator may begin.

        Raises:
            InputError: If there are too few series or periods, or a series cannot be scaled.
        """
        sample = as_panel(data).stationary()
        require_memory(20 * sample.size, f"{type(self).__name__} of {sample.shape[1]} series")
        frame = self._screened(sample)
        least = 1 if isinstance(self.n_factors, str) else self.n_factors
        require_periods(frame, least + 1, f"estimating {least} factors")
        if frame.shape[1] < least:
            raise InputError(
                f"{least} factors need as many series, and there are {frame.shape[1]}."
            )
        if start is not None and not (
            isinstance(start, StaticFit) and start.scaled.columns.equals(frame.columns)
        ):
            raise InputError("`start` must be a fit to the same series.")
        scaling = self._scaling(frame)
        warn_if_nonstationary(sample)
        scaled = pd.DataFrame(scaling.apply(frame), frame.index, frame.columns, copy=False)
        solution, criteria = self._choose(scaled, start.solution if start else None)
        if not solution.converged:
            message = f"{type(self).__name__} did not converge in {solution.iterations} iterations."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        solution = solution.signed(positive_signs(solution.loadings))
        unscreened = None if frame is sample else sample
        return StaticFit(self, scaling, scaled, solution, criteria, unscreened)

    def _scaling(self, frame: pd.DataFrame) -> Scaling:
        return Scaling.of(frame, self.scale)

    def _screened(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame

    def _screened_like(self, frame: pd.DataFrame, sample: pd.DataFrame) -> pd.DataFrame:
        """New rows, screened by the limits that `_screened` found in the sample."""
        return frame

    def _choose(
        self, scaled: pd.DataFrame, start: Solution | None
    ) -> tuple[Solution, pd.DataFrame | None]:
        """Solve, after choosing the number of factors if that was asked for."""
        values = scaled.to_numpy()
        if not isinstance(self.n_factors, str):
            return self._solve(values, self.n_factors, start), None
        most = most_factors(values, self.max_factors)
        if self.n_factors == "eigenvalue_ratio":
            table = eigenvalue_ratios(values, most)
            return self._solve(values, int(table["eigenvalue_ratio"].argmax()) + 1, start), table
        solutions = self._solve_each(values, most, start)
        misfits = [self._misfit(values - one.factors @ one.loadings.T) for one in solutions]
        table = information_criteria(values, np.array(misfits))
        table["converged"] = [one.converged for one in solutions]
        return solutions[int(table[self.n_factors].argmin())], table

    def _misfit(self, residuals: Values) -> float:
        """V(k) of Bai and Ng (2002), from residuals that are NaN where the data are missing."""
        return mean_square(residuals)

    def _solve_each(self, values: Values, most: int, start: Solution | None) -> list[Solution]:
        """Solutions for 1 to `most` factors. Override it where they are nested."""
        return [self._solve(values, count, None) for count in range(1, most + 1)]

    @abc.abstractmethod
    def _solve(self, values: Values, n_factors: int, start: Solution | None) -> Solution:
        """The factors of scaled data. Only the loadings of `start` carry over to other periods."""

    @abc.abstractmethod
    def _project(self, values: Values, solution: Solution) -> Float[np.ndarray, "periods factors"]:
        """The factors of new scaled rows."""
