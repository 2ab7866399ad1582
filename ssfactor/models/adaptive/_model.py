"""The adaptive supervised factor model."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar, NoReturn, Self

import equinox as eqx
import pandas as pd

from ssfactor.data import (
    Data,
    Names,
    Panel,
    as_panel,
    months_in_period,
    one_of,
    require_periods,
    warn_if_nonstationary,
    whole_number,
)
from ssfactor.errors import InputError
from ssfactor.models.adaptive._estimate import Estimate, estimate
from ssfactor.models.adaptive._fit import AdaptiveFit
from ssfactor.models.adaptive._tuning import PARTS, Tuning
from ssfactor.models.dynamic_factor import DynamicFactor
from ssfactor.models.frame._model import Model, default_target
from ssfactor.models.frame._robust import clipped_scaling
from ssfactor.models.frame._sample import Sample, targets_last
from ssfactor.models.frame._solver import Problem, Solver

_FEWEST_PERIODS = 24
_DIFFERENCED = (2, 5)  # codes


def _as_parts(parts: str | Iterable[str]) -> tuple[str, ...]:
    named = [parts] if isinstance(parts, str) or not isinstance(parts, Iterable) else parts
    return tuple(one_of("A part to leave out", part, PARTS) for part in named)


class AdaptiveFactor(Model[Sample, AdaptiveFit]):
    """The supervised factor model with a moving trend, changing volatility and outliers.

    The factors and the targets share a VAR with long lags, under a prior. The data choose how
    tight that prior is, and how fast each target's trend moves. Series of code 3 or 6 are
    modelled as rates of change, and reported in the units asked for. With a target that is slower
    than the rows, the fit is that of `DynamicFactor(2, error_lags=1, adaptive=True)`.

    A target is persistent if the first autocorrelation of its ranks is above 0.9. All predictors
    have one error variance, which keeps the filter to the components. Coefficients are scaled down
    if a root exceeds 0.995. `fixed` conditions their posterior on the restrictions.

    Args:
        n_factors: The most principal components; there are at most half as many as predictors.
            Each target adds a supervised factor.
        without: Parts to leave out, to see what they are worth: "trend", "volatility",
            "outliers", "long lags", "factors" or "supervision".
    """

    n_factors: int = 4
    without: tuple[str, ...] = eqx.field(default=(), converter=_as_parts)

    serves: ClassVar[Any] = "target"
    _restricts_its_maximum: ClassVar[bool] = True

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)

    @classmethod
    def from_options(cls, factors: int = 4, without: Iterable[str] = ()) -> Self:  # type: ignore[override]
        return cls(factors, _as_parts(without))

    def options(self) -> dict[str, Any]:
        return {"factors": self.n_factors} | (
            {"without": list(self.without)} if self.without else {}
        )

    def sample(self, data: Data, targets: Names | None = None) -> Sample:
        """The predictors, then the targets, scaled by the means and sds of their clipped values."""
        given = as_panel(data)
        panel, names = targets_last(given, targets)
        if len(panel.names) == len(names):
            raise InputError("The model needs at least one predictor besides the targets.")
        if (other := self._by_likelihood(panel, names)) is not None:
            return dataclasses.replace(other.sample(given), targets=names)
        tuning = self._tuning(given.with_history().index)
        rates = panel.as_rates()
        states = (self.n_factors + len(names)) * tuning.factor_lags + 15 * len(names)
        Sample.of(rates, _FEWEST_PERIODS, "the adaptive model", states, None, stationary=False)
        frame = rates.stationary()
        for name in names:
            require_periods(frame[[name]], _FEWEST_PERIODS, f"the adaptive model of {name!r}")
        scaling = clipped_scaling(frame.to_numpy(), tuning.predictor_limit)
        sample = Sample(panel, scaling, given.names, names, as_rates=True)
        sample.require_distinct(slice(-len(names), None), "their shocks would be one")
        return sample

    def problem(self, sample: Sample) -> Problem:
        """The system given the estimated variances, with the estimates as starting values."""
        if (other := self._by_likelihood(sample.panel, sample.targets)) is not None:
            return other.problem(sample)
        found = self._found(Solver(sample))
        return Problem(found.structure, found.params)

    def _solver_with(self, sample: Sample, priors: Any, **options: Any) -> NoReturn:
        raise InputError(
            "AdaptiveFactor has a prior of its own, and variances that are not drawn, so it takes "
            "no other. A fit's `outlook(parameters=\"delta\")` draws its coefficients' posterior."
        )

    def _fit(self, solver: Solver, targets: Names | None, start: AdaptiveFit | None) -> AdaptiveFit:
        warn_if_nonstationary(solver.sample.modelled.stationary())
        return super()._fit(solver, targets, start)

    def _estimate(
        self, solver: Solver, targets: Names | None, start: AdaptiveFit | None
    ) -> AdaptiveFit:
        """An earlier fit would save next to nothing, so the answer never depends on one."""
        sample: Any = solver.sample
        if (other := self._by_likelihood(sample.panel, sample.targets)) is not None:
            return other._estimate(solver, targets, None)  # type: ignore[return-value]
        if solver.starts not in (None, 1) or solver.options:
            raise InputError(
                "AdaptiveFactor is estimated by regressions, so it takes neither `starts` nor the "
                "optimiser's options."
            )
        if solver.progress:
            solver.progress("Choosing the trend's speed and the shrinkage (L-BFGS)")
        found = self._found(solver)
        likelihood = solver.likelihood(Problem(found.structure, found.params))
        return AdaptiveFit.of(
            self, likelihood, found, solver.sample, default_target(solver.sample, targets)
        )

    def _by_likelihood(self, panel: Panel, targets: Iterable[str]) -> DynamicFactor | None:
        """A slow target has no value in each row to regress on, so this model fits its parts."""
        if not panel.aggregation.index.isin(list(targets)).any():
            return None
        if self.without:
            raise InputError("With a quarterly or annual target, no part can be left out.")
        count = max(min(self.n_factors, 2, (len(panel.names) - 1) // 2), 1)
        return DynamicFactor(count, error_lags=1, adaptive=True)

    def _found(self, solver: Solver) -> Estimate:
        sample: Any = solver.sample
        tuning = self._tuning(sample.panel.with_history().index)
        targets = list(sample.targets)
        predictors = len(sample.series) - len(targets)
        components = max(min(self.n_factors, predictors // 2), 1)
        supervised = min(len(targets), predictors - components) if tuning.supervised else 0
        changes = sample.modelled.codes[targets].isin(_DIFFERENCED).to_numpy()
        return estimate(solver, components, supervised, changes, tuning)

    def _tuning(self, index: pd.Index) -> Tuning:
        return Tuning().every(months_in_period(index)).without(self.without)
