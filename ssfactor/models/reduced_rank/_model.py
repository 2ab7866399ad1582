"""Reduced-rank regression with time-varying loadings (Kristensen, 2011, chapter 3)."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import pandas as pd

from ssfactor.data import (
    OUTCOMES,
    Data,
    Names,
    Outcome,
    Scaling,
    as_panel,
    one_of,
    read_groups,
    require_periods,
    warn_if_nonstationary,
    whole_number,
)
from ssfactor.errors import InputError
from ssfactor.estimation import Maximum
from ssfactor.limits import require_memory
from ssfactor.models.dynamics import (
    Constant,
    Drivers,
    LoadingDynamics,
    named_dynamics,
    options_of,
    require_dynamics,
)
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._parameters import Statements
from ssfactor.models.frame._sample import distinct_targets
from ssfactor.models.frame._settings import numbered_factors
from ssfactor.models.frame._solver import Problem, Progress, Solver
from ssfactor.models.reduced_rank._dates import over_dates, redated
from ssfactor.models.reduced_rank._fit import ReducedRankFit
from ssfactor.models.reduced_rank._problem import problems
from ssfactor.models.reduced_rank._rank_criteria import rank_criteria
from ssfactor.models.reduced_rank._sample import DirectSample


class ReducedRank(Model[DirectSample, ReducedRankFit]):
    """A direct forecast from a few linear combinations of many predictors.

        outcome[t] = intercept + own lags + regressors + weights @ factors[t] + u[t]
        factors[t] = loadings[t]' @ predictors[t]

    The first rows of `weights` are the identity, and u follows a stationary VAR.

    Args:
        rank: The number of combinations, which are the factors. At most the number of targets.
            "bic" chooses it from the data, and a fit's `model` then has the number.
        ar_lags: How many of each target's latest one-period outcomes enter its own equation.
        dynamics: How the loadings move.
        error_lags: The order of the errors' VAR; zero for white noise.
        intercept: Whether each equation has one.
        first_loadings: "diffuse" puts a flat prior on the first loadings. "prior" puts a normal
            one with estimated variance, which allows more predictors than periods.
        criterion: With a flat prior, maximise the "diffuse" likelihood or the "marginal" one of
            Francke, Koopman and de Vos (2010).
        standardize: Whether predictors and regressors are scaled to mean 0 and sd 1.
    """

    rank: Any = 1
    ar_lags: int = 0
    dynamics: LoadingDynamics = eqx.field(default_factory=Constant)
    error_lags: int = 1
    intercept: bool = True
    first_loadings: Literal["diffuse", "prior"] = "diffuse"
    criterion: Literal["diffuse", "marginal"] = "diffuse"
    standardize: bool = True

    serves: ClassVar[Any] = "horizon"
    _checks_its_start: ClassVar[bool] = False
    _fit_class: ClassVar[Any] = ReducedRankFit
    _max_iterations: ClassVar[int] = 2000

    def __check_init__(self) -> None:
        if not (isinstance(self.rank, str) and self.rank == "bic"):
            whole_number('rank, if it is not "bic",', self.rank)
        whole_number("ar_lags", self.ar_lags, 0)
        whole_number("error_lags", self.error_lags, 0)
        one_of("first_loadings", self.first_loadings, ("diffuse", "prior"))
        one_of("criterion", self.criterion, ("diffuse", "marginal"))
        require_dynamics(self.dynamics)

    @classmethod
    def from_options(  # type: ignore[override]
        cls,
        rank: int | Literal["bic"] = 1,
        ar_lags: int = 0,
        dynamics: str | None = None,
        break_date: str | None = None,
        groups: Path | None = None,
        prior: bool = False,
        error_lags: int = 1,
        intercept: bool = True,
        criterion: Literal["diffuse", "marginal"] = "diffuse",
        standardize: bool = True,
        driver: str | None = None,
        driver_lag: int | None = None,
    ) -> Self:
        if dynamics == "constant" and groups is not None:
            raise InputError("--groups needs loadings that move, not --dynamics constant.")
        name = dynamics or ("constant" if groups is None else "random-walk")
        labels = None if groups is None else read_groups(groups)
        chosen = named_dynamics(
            name, break_date=break_date, groups=labels, driver=driver, driver_lag=driver_lag
        )
        first: Any = "prior" if prior else "diffuse"
        return cls(rank, ar_lags, chosen, error_lags, intercept, first, criterion, standardize)

    def options(self) -> dict[str, Any]:
        return {
            "rank": self.rank,
            "ar_lags": self.ar_lags,
            **options_of(self.dynamics),
            "prior": self.first_loadings == "prior",
            "error_lags": self.error_lags,
        }

    @property
    def factor_names(self) -> list[str]:
        return numbered_factors(self.rank)

    def likelihood(
        self,
        data: Data,
        targets: Names | None = None,
        horizon: int = 1,
        *,
        predictors: Sequence[str] | None = None,
        regressors: Sequence[str] = (),
        outcome: Outcome = "growth",
    ) -> Likelihood:
        """What `fit` maximises: the likelihood of the outcomes, in their own units.

        The arguments and the errors are those of `fit`.
        """
        sample = self.sample(data, targets, horizon, outcome, predictors, regressors)
        return self._ranked(sample)._likelihood(sample)

    def rank_criteria(
        self, data: Data, targets: Names, horizon: int = 1, **roles: Any
    ) -> pd.DataFrame:
        """What `rank="bic"` compares. The arguments are those of `likelihood`.

        Returns:
            By rank: `loglik`, with constant loadings integrated out, and `bic`, the least of which
            is chosen.
        """
        sample = dataclasses.replace(self, rank=1).sample(data, targets, horizon, **roles)
        return rank_criteria(sample, self.error_lags)

    def _ranked(self, sample: DirectSample) -> Self:
        if self.rank != "bic":
            return self
        best = rank_criteria(sample, self.error_lags)["bic"].idxmin()
        return dataclasses.replace(self, rank=int(best))

    def _estimate(
        self, solver: Solver, targets: Names | None, start: ReducedRankFit | None
    ) -> ReducedRankFit:
        if (model := self._ranked(solver.sample)) is self:  # type: ignore[arg-type]
            return super()._estimate(solver, targets, start)
        other_rank = isinstance(start, ReducedRankFit) and start.model.rank != model.rank  # type: ignore[attr-defined]
        return model._estimate(solver, targets, None if other_rank else start)

    def fit(
        self,
        data: Data,
        targets: Names | None = None,
        horizon: int = 1,
        *,
        predictors: Sequence[str] | None = None,
        regressors: Sequence[str] = (),
        outcome: Outcome = "growth",
        start: ReducedRankFit | None = None,
        seed: int = 0,
        max_iterations: int = 2000,
        progress: Progress = None,
        starts: int | None = None,
        fixed: Statements | None = None,
        **options: Any,
    ) -> ReducedRankFit:
        """Estimate the model by maximum likelihood. The sample's last period is the origin.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            targets: One name or a list. The first `rank` of them identify the factors.
            horizon: How many periods ahead the outcome is known.
            predictors: By default all series, the targets included, apart from the regressors.
                A missing value is taken to be at its series' mean.
            regressors: Series that enter every equation with constant coefficients.
            outcome: What is forecast, as for `backtest`.
            start: An earlier fit to start from, in place of the search by CMA-ES.
            seed: Of that search.
            max_iterations: The most steps of L-BFGS.
            progress: Called with a description of each stage.
            starts, fixed, options: As for any model: more starts, restrictions by name, and the
                optimiser's options.

        Returns:
            The fit. Check its `converged`.

        Raises:
            InputError: If the rank exceeds the targets, the predictors are collinear or too many
                for the sample, or the series differ in frequency.
        """
        sample = self.sample(data, targets, horizon, outcome, predictors, regressors)
        solver = Solver(sample, seed, max_iterations, progress, 0, starts, fixed, options)
        return self._fit(solver, targets, start)

    def sample(
        self,
        data: Data,
        targets: Names | None = None,
        horizon: int = 1,
        outcome: str = "growth",
        predictors: Sequence[str] | None = None,
        regressors: Sequence[str] = (),
    ) -> DirectSample:
        """The outcomes, each in the row of its origin, and what they are regressed on."""
        panel = as_panel(data)
        drivers = Drivers.of(self.dynamics, panel)
        panel = drivers.cut(panel)
        drivers.require_known(panel, len(panel.index))
        targets = distinct_targets(panel, targets)
        regressors = list(dict.fromkeys(panel.resolve(regressors)))
        named = panel.names if predictors is None else dict.fromkeys(panel.resolve(predictors))
        predictors = [name for name in named if name not in regressors]
        if len(slow := panel.select(targets + predictors + regressors).aggregation):
            raise InputError(
                f"A direct forecast needs one frequency, and {slow.index[0]!r} is slower than the "
                "rows. Drop it, or use a factor model."
            )
        rank = min(len(targets), len(predictors)) if self.rank == "bic" else self.rank
        if rank > min(len(targets), len(predictors)):
            raise InputError(
                f"Rank {self.rank} needs as many targets and predictors; there are "
                f"{len(targets)} and {len(predictors)}."
            )
        horizon = whole_number("horizon", horizon)
        outcome = one_of("outcome", outcome, OUTCOMES)
        periods = len(panel.index)
        states = rank * len(predictors) + len(targets) * self.error_lags
        what = f"Rank {rank} with {len(predictors)} predictors and {periods} periods"
        require_memory(
            states**2 * (20 + periods * len(targets) / 8) + 6 * periods * len(targets) * states,
            what,
        )
        frame = panel.select(predictors + regressors).stationary()
        require_periods(
            frame, horizon + self._spare(targets, regressors), f"a regression at horizon {horizon}"
        )
        scaling = Scaling.of(frame, "sd" if self.standardize else None)
        warn_if_nonstationary(frame)
        return DirectSample(
            panel,
            targets,
            predictors,
            regressors,
            horizon,
            outcome,
            scaling,
            self.intercept,
            self.ar_lags,
            drivers,
        )

    def _spare(self, targets: list[str], regressors: list[str]) -> int:
        """The periods that the parameters other than the loadings use up."""
        return 2 + self.ar_lags + len(regressors) + len(targets) * (self.error_lags + 1)

    def _starts(self, sample: DirectSample, problem: Problem) -> Iterator[Problem]:
        yield problem
        for other in problems(self, sample)[1:]:
            yield other.completed()._replace(generations=0)
        if problem.start["dynamics"]:
            # Loadings that move a lot hide from a constant regression, so start from there too.
            yield self.problem(sample, restless=True).completed()._replace(generations=0)

    def _climbed(
        self, solver: Solver, problem: Problem, start: ReducedRankFit | None
    ) -> tuple[Problem, list[Maximum]]:
        if not problem.structure.traits.dates:
            return super()._climbed(solver, problem, start)
        if start is None:
            problem = problem._replace(start=redated(solver.objective(problem), problem.start))
        problem, maxima = super()._climbed(solver, problem, start)
        return problem, [over_dates(solver, problem, maximum) for maximum in maxima]

    def _posterior(self, sample: DirectSample, *arguments: Any) -> Any:  # type: ignore[override]
        if self._ranked(sample).problem(sample).structure.traits.dates:
            raise InputError(
                "NUTS follows gradients, so it cannot draw a date. Use `Break(date)`, or a fit's "
                "`break_dates`."
            )
        return super()._posterior(sample, *arguments)

    def problem(self, sample: DirectSample, restless: bool = False) -> Problem:
        return problems(self, sample, restless)[0]
