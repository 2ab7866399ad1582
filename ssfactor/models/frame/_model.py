"""The base of every state-space model: its likelihood, its fit and its place in a backtest."""

import abc
import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from ssfactor import kalman
from ssfactor.data import Data, Names, Prediction, Window, as_panel, fingerprint
from ssfactor.errors import ConvergenceWarning, InputError, warn
from ssfactor.estimation import Maximum, Status, constrained
from ssfactor.models.frame._exploring import DISTINCT, best_of, chosen_among, other_maxima
from ssfactor.models.frame._finishing import finished
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._measuring import MeasuringSolver
from ssfactor.models.frame._parameters import Statements
from ssfactor.models.frame._sample import Sample
from ssfactor.models.frame._sampling import F, S, Sampled
from ssfactor.models.frame._solver import (
    NotFinite,
    Problem,
    Progress,
    Solver,
)
from ssfactor.models.results._fit import StateSpaceFit
from ssfactor.models.results._panel_fit import PanelFit
from ssfactor.progress import PATIENCE, progress_bar


class Model(Sampled[S, F]):
    """A state-space model. A subclass holds the settings as fields, and writes `problem`.

    It then has `fit`, `posterior`, `likelihood` and `forecast_window`. By default its series are
    all those of the data, standardised; override `sample` to change that.
    """

    _fit_class: ClassVar[Any] = PanelFit
    _max_iterations: ClassVar[int] = 5000
    # The library's own structures can spare the compilation.
    _checks_its_start: ClassVar[bool] = True
    # Whether restrictions are imposed on a fit without them, which decides what the names mean.
    _restricts_its_maximum: ClassVar[bool] = False

    @abc.abstractmethod
    def problem(self, sample: S) -> Problem:
        """The structure, starting values and scales for this sample."""

    def sample(self, data: Data, targets: Names | None = None) -> S:
        """The data, checked and in the form that `problem` takes.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            targets: One name or a list, as for `fit`.

        Raises:
            InputError: As `fit` does.
        """
        return Sample.of(as_panel(data), 2, type(self).__name__, 0)  # type: ignore[return-value]

    def likelihood(self, data: Data, targets: Names | None = None) -> Likelihood:
        """What `fit` maximises, as a pure function of the unconstrained parameters.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            targets: One name or a list, as for `fit`.

        Raises:
            InputError: As `fit` does.
        """
        return self._likelihood(self.sample(data, targets))

    def fit(
        self,
        data: Data,
        targets: Names | None = None,
        *,
        start: F | None = None,
        seed: int = 0,
        max_iterations: int = 5000,
        progress: Progress = None,
        starts: int | None = None,
        fixed: Statements | None = None,
        **options: Any,
    ) -> F:
        """Estimate the model. A fit that does not converge says so, with a warning.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            targets: One name or a list: the series that the fit forecasts unless asked for others.
                A supervised model needs them, and takes all other series for predictors.
            start: An earlier fit to start from, in place of the search by CMA-ES.
            seed: Of that search, and of further `starts`.
            max_iterations: The most steps of L-BFGS.
            progress: Called with a description of each stage. By default, a long fit shows a
                spinner in a terminal or notebook.
            starts: Climb from so many starts: the model's own, and others that are spread widely
                around it. The fit's `maxima` lists where they end. By default a built-in model
                has one, and a small model of your own up to five.
            fixed: Restrictions, by the names in a fit's `params`. Each name maps to a number, or to
                another name that it equals. A block's name, such as "obs_var", means all of it.
            options: For the optimiser, as `maximize` takes them: `search`, `generations`,
                `population`, `search_step`, `scale`, `memory` and `tolerance`.

        Returns:
            The fit. Check its `converged`.

        Raises:
            InputError: If the sample is too short or too large, a series is constant, empty,
                infinite or a copy of another, `start` is a fit of another model, or no
                parameters meet the restrictions.
        """
        sample = self.sample(data, targets)
        solver = Solver(sample, seed, max_iterations, progress, 0, starts, fixed, options)
        return self._fit(solver, targets, start)

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        """The backtest's forecast. Targets and horizons share a fit as far as the model allows.

        Args:
            window: The data up to the origin.
            target: The series to forecast.
            horizon: The periods ahead.
        """
        targets = {"panel": None, "target": target, "horizon": window.targets}[self.serves]
        arguments = self.arguments(targets, horizon, window.outcome)
        source = window.whole if window.whole and self._reads_every_row else window
        _, fit = source.once(
            fingerprint((self, arguments)),
            lambda earlier: self._in_window(source, arguments, earlier[0] if earlier else None),
        )
        prediction = fit._prediction(window, target, horizon)
        problem = None if fit.converged else fit.status.message
        return dataclasses.replace(prediction, problem=problem)

    def arguments(
        self, targets: str | Sequence[str] | None, horizon: int, outcome: str | None
    ) -> dict[str, Any]:
        """The arguments of `fit`, besides the data, that lead to such a forecast.

        Args:
            targets: One name or a list, as for `fit`.
            horizon: The periods ahead.
            outcome: As in a backtest, for a model that is fitted to one horizon.
        """
        direct = {"horizon": horizon} | ({"outcome": outcome} if outcome else {})
        return {"targets": targets} | (direct if self.serves == "horizon" else {})

    @property
    def _reads_every_row(self) -> bool:
        """Whether it can use the rows after the target's last value, and slow series."""
        return self.serves != "horizon"

    def _likelihood(self, sample: S) -> Likelihood:
        return Solver(sample).likelihood(self.problem(sample).completed())

    def _fit(self, solver: Solver, targets: Names | None, start: F | None) -> F:
        what = f"Fitting {type(self).__name__}"
        with progress_bar(what, None, solver.progress is None, PATIENCE):
            fit = self._restricted_estimate(solver, targets, start)
        if not fit.converged:
            message = f"The fit did not converge. {fit.status.message} {fit._likely_cause()}"
            doubt = " Its restrictions may leave some values no variance." * bool(fit.restrictions)
            warn(message.strip() + doubt, ConvergenceWarning)
        elif fit.reached is not None and fit.reached.index.nlevels == 1:
            highest = fit.reached.iloc[0]
            if (
                not highest["converged"]
                and highest["loglik"] > fit.loglik + DISTINCT
                and solver.starts
            ):
                warn(
                    f"Another start rose to a log-likelihood of {highest['loglik']:.3f} without "
                    f"converging, and this fit has {fit.loglik:.3f}. See its `maxima`.",
                    ConvergenceWarning,
                )
        if targets is not None:
            fit._cautions(fit.targets)
        return fit

    def _in_window(
        self, window: Window, arguments: dict[str, Any], earlier: F | None
    ) -> tuple[F, F]:
        """The latest estimation, and the fit that has its estimates on this window's data."""

        def sample() -> S:
            found = self.sample(window.panel, **arguments)
            return (
                dataclasses.replace(found, skipped=window.skipped)
                if isinstance(found, Sample)
                else found
            )  # type: ignore[return-value]

        count = window.longest + max(window.horizons)
        targets = arguments["targets"]
        usable = earlier if earlier is not None and earlier.converged else None
        if usable is not None and not window.refit:
            return usable, usable._followed(window, sample, count)
        solver = Solver(sample(), window.seed, self._max_iterations, count=count)
        if usable is not None:
            # If the fault is the data's, the fresh start meets it too.
            with contextlib.suppress(InputError):
                if (fit := self._estimate(solver, targets, usable)).converged:
                    return fit, fit
        fit = self._estimate(solver, targets, None)
        return fit, fit

    def _restricted_estimate(self, solver: Solver, targets: Names | None, start: F | None) -> F:
        if (solver.fixed is None and solver.priors is None) or not self._restricts_its_maximum:
            return self._estimate(solver, targets, start)
        if not (isinstance(start, StateSpaceFit) and start._is_of(self, solver.sample)):
            start = self._estimate(
                dataclasses.replace(solver, fixed=None, priors=None), targets, start
            )
        return start._under(solver)  # type: ignore[union-attr]

    def _estimate(self, solver: Solver, targets: Names | None, start: F | None) -> F:
        sample: Any = solver.sample
        target = default_target(sample, targets)
        problem = self.problem(sample)
        if problem.scale is None and "scale" not in solver.options:
            solver = MeasuringSolver.like(solver)
        problem = solver.adjusted(problem)
        problem.structure.require_inputs(problem.start, sample, len(sample.values))
        if start is None:
            self._check(solver.likelihood(problem))
        if solver.fixed is not None or solver.priors is not None:
            there = Maximum(
                constrained(problem.start), problem.start, np.nan, Status.MAX_ITERATIONS, 0, 0, None
            )
            named = self._fit_class._of(self, solver.likelihood(problem), there, sample, target)
            solver = named._restricting(solver, problem.scale)
            problem = named._with_priors(problem, solver.priors)
        problem, maxima = self._climbed(solver, problem, start)
        problem, maximum = self._identified(
            problem, chosen_among(maxima, solver.starts is not None), solver
        )
        problem, maximum = finished(solver, problem, maximum)
        fit = self._fit_class._of(self, solver.likelihood(problem), maximum, sample, target)
        return fit._found_by(solver, maxima, not self._restricts_its_maximum)._keeping_its_system()

    def _climbed(
        self, solver: Solver, problem: Problem, start: F | None
    ) -> tuple[Problem, list[Maximum]]:
        """Where the model's own start or an earlier fit leads, and then each further start."""
        sample: Any = solver.sample
        if start is not None:
            if not isinstance(start, StateSpaceFit) or (
                shapes_of(start.maximum.raw) != shapes_of(problem.start)
                or (self.serves == "target" and start.sample.series != sample.series)
            ):
                raise InputError("`start` must be a fit of the same model to the same series.")
            first = solver.climb(problem, self._carried_over(start, problem))
            return problem, [first, *other_maxima(solver, problem, first, False)]
        try:
            own = solver.search(map(solver.adjusted, self._starts(sample, problem)))
        except NotFinite:  # a fast path may have lost all its digits
            if (stable := solver.on_stable_path(problem)) is None:
                raise
            problem = stable
            own = solver.search(map(solver.adjusted, self._starts(sample, problem)))
        first = best_of(own)
        further = []
        if solver.starts is not None and solver.starts > 1:
            further = solver.search(map(solver.adjusted, self._further_starts(sample, problem)))
            solver = dataclasses.replace(solver, starts=solver.starts - len(further))
        return problem, [first, *further, *other_maxima(solver, problem, first, True)]

    def _check(self, likelihood: Likelihood) -> None:
        """With concrete values, a mistake in a structure is named instead of ending as -inf."""
        if self._checks_its_start:
            with jax.enable_x64():
                system = likelihood.system(likelihood.start)
                kalman.check_system(system, likelihood.data.n_periods)

    def _starts(self, sample: S, problem: Problem) -> Iterator[Problem]:
        """The problem from each start that a first fit tries."""
        yield problem

    def _further_starts(self, sample: S, problem: Problem) -> list[Problem]:
        """At most one more, which `starts` tries before its random ones."""
        return []

    def _carried_over(self, earlier: F, problem: Problem) -> Maximum:
        """An earlier fit's maximum, as a point of this problem."""
        return earlier.maximum

    def _identified(
        self, problem: Problem, maximum: Maximum, solver: Solver
    ) -> tuple[Problem, Maximum]:
        """The same maximum in the form that is reported, if that is not the one to climb in."""
        return problem, maximum


def default_target(sample: Any, targets: Names | None) -> str | list[str]:
    """What the fit forecasts by default: one name or a list, as the caller gave it."""
    if targets is None:
        return sample.series
    names = list(sample.targets) or sample.panel.resolve(targets)
    if not set(names) <= set(sample.series):
        return sample.series
    return names if pd.api.types.is_list_like(targets) else names[0]


def shapes_of(params: PyTree) -> Any:
    leaves, tree = jax.tree.flatten(params)
    return tree, [np.shape(leaf) for leaf in leaves]
