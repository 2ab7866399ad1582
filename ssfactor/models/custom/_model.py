"""A user's own model: parameters, and a function from them to a `StateSpace`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from ssfactor import kalman
from ssfactor.compiling import quick_jit
from ssfactor.data import Data, Names, Panel, as_panel, listing, whole_number
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.estimation import Covariance, constrain, free_entries, is_constraint
from ssfactor.estimation.priors import LogNormal
from ssfactor.kalman import StateSpace
from ssfactor.models.custom._fit import CustomFit
from ssfactor.models.custom._gibbs import system_posterior
from ssfactor.models.custom._noisy import (
    Laws,
    NoisyStructure,
    noise_start,
    placed,
    require_laws,
)
from ssfactor.models.custom._structure import CustomStructure
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._named_priors import NamedPriors, Priors, Term
from ssfactor.models.frame._sample import Sample, on_calendar_of
from ssfactor.models.frame._solver import Problem, Solver
from ssfactor.models.frame._structure import named
from ssfactor.models.posterior import Coordinates, ModelPosterior
from ssfactor.sampling import Run

_SPREAD = 2.0  # the sd of the logarithm of a variance that has a law of noise and no prior


class StateSpaceModel(Model[Sample, CustomFit]):
    """Your own model, with the fit, forecasts and inference of the built-in ones.

    With AR errors or over 100 parameters, the fit pauses now and then to measure each parameter's
    scale. A law for correlated shocks belongs to the part that the earlier states' shocks leave. If
    the state equation reads a missing lag, it gets the last known value.

    Args:
        build: A function from the parameters to a `StateSpace` of the data's columns. If it needs
            a second argument, it is given the `Periods` that the system is wanted for, with their
            calendar and regressors. Otherwise arrays that vary over time begin with the data's
            first period, and the model forecasts as far as they reach. For serially correlated
            errors, return the system `with_ar_errors`.
        start: The parameters' starting values: a pytree of arrays and constraints.
        standardize: Whether each series is scaled to mean 0 and sd 1 first.
        regressors: Values that the system takes as given: a table by date, which may run past
            the data, or the names of some columns of the data, which are then not modelled.
            A backtest treats a table as known in advance.
        lags: Give `build` so many lags of the series, as `periods.lags`. Each row of the system
            may read its own row of them. Forecasts are then iterated.
        states: Names for the first states, in their order.
        errors: A law of noise, such as `StudentT()`, whose variances multiply each `obs_var`; or
            a mapping from some series to such laws. Each series gets its own parameters.
        shocks: Likewise for the states' shocks, by their names in `states`, or as "state_1".
    """

    build: Callable[..., StateSpace]
    start: PyTree
    standardize: bool = False
    regressors: Data | Sequence[str] | None = None
    lags: int = 0
    states: Sequence[str] | None = None
    errors: Laws = None
    shocks: Laws = None

    _fit_class: ClassVar[Any] = CustomFit

    def __check_init__(self) -> None:
        whole_number("lags", self.lags, 0)
        require_laws(self.errors, "errors")
        require_laws(self.shocks, "shocks")
        names = self.state_names
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(f"states must be a list of distinct names, not {self.states!r}.")

    @property
    def state_names(self) -> list[str]:
        if self.states is None:
            return []
        return list(self.states) if pd.api.types.is_list_like(self.states) else [self.states]  # type: ignore[list-item]

    def options(self) -> dict[str, Any]:
        return {name: x for name, x in super().options().items() if name != "lags" or x}

    def sample(self, data: Data, targets: Names | None = None) -> Sample:
        panel, regressors = self._apart(as_panel(data))
        scale = "sd" if self.standardize else None
        sample = Sample.of(panel, 2, "a state-space model", 0, scale, stationary=False)
        sample = dataclasses.replace(sample, regressors=regressors, lags=self.lags)
        if self.lags:
            _require_lags(sample)
        return sample

    def problem(self, sample: Sample) -> Problem:
        nodes = named(self.start, is_constraint)
        covariances = tuple(name for name, node in nodes if isinstance(node, Covariance))
        structure = CustomStructure(self.build, covariances, periods=sample.periods())
        problem = Problem(structure, self.start, generations=100)
        outline = structure.outline(problem.completed().start)
        if len(self.state_names) > outline.n_states:
            raise InputError(
                f"There are {len(self.state_names)} names for the states, and the system has "
                f"{outline.n_states}."
            )
        if self.errors or self.shocks:
            return self._with_noise(problem, sample)
        promise = None if self.lags else outline.ar_errors
        return problem._replace(structure=dataclasses.replace(structure, ar_errors=promise))

    def _with_noise(self, problem: Problem, sample: Sample) -> Problem:
        own = problem.structure
        start = problem.completed().start
        own.require_inputs(start, sample, len(sample.values))
        if len(slow := sample.panel.aggregation):
            raise InputError(f"Laws of noise need one frequency, and {slow.index[0]!r} is slower.")
        with jax.enable_x64():
            system, pivots = jax.device_get(_at_start(own, start))
            kalman.check_system(system, len(sample.values))
        if system.obs_cov is not None:
            raise InputError("Laws of noise need `obs_var`. Carry correlated errors as states.")
        if system.n_series != len(sample.series):
            raise InputError(
                f"The system has {system.n_series} series, and the data {len(sample.series)}."
            )
        laws = (
            *placed(self.errors, "errors", sample.series, system.obs_var),
            *placed(self.shocks, "shocks", self._all_states(system.n_states), pivots),
        )
        structure = NoisyStructure(own.build, own.symmetric, laws=laws)
        return problem._replace(
            structure=structure.over(sample, len(sample.values)),
            start={"model": start, "noise": noise_start(laws)},
        )

    def _solver_with(self, sample: Sample, priors: Priors | None, **options: Any) -> Solver:
        solver = super()._solver_with(sample, priors, **options)
        for name in solver.priors if self.errors or self.shocks else ():
            if str(name).startswith(("errors.", "shocks.")):
                raise InputError(f"Give the prior on {name!r} to its law of noise, as an argument.")
        return solver

    def _posterior(
        self,
        sample: Sample,
        targets: Names | None,
        priors: Priors | None,
        run: Run,
        acceptance: float,
    ) -> ModelPosterior:
        problem = self.problem(sample).completed()
        laws = getattr(problem.structure, "laws", ())
        if not any(law.is_latent for own in laws for law in own.law.factors):
            return super()._posterior(sample, targets, priors, run, acceptance)
        if any(law.reads_errors for own in laws for law in own.law.factors):
            raise InputError(
                "GARCH cannot be sampled in a system beside variances that are drawn. Use "
                "StochasticVolatility in its place, or GARCH alone, or `fit`."
            )
        run = run.completed(chains=4, warmup=1000, thin=5)
        self._solver_with(sample, priors)
        start = problem.start["model"]
        if jax.tree.leaves(start) and free_entries(start, None).any():
            # The chains start at the mode of the model without its laws.
            mode = dataclasses.replace(self, errors=None, shocks=None)._mode(
                sample, targets, priors, run
            )
            coordinates = Coordinates.at(mode)
            named = _made_proper(mode, coordinates)
        elif priors:
            raise InputError("The system has no free parameter for `priors` to name.")
        else:
            coordinates = Coordinates(start, np.zeros(0, int), np.zeros(0))
            named = NamedPriors((), ())
        structure = problem.structure._with(named_priors=named)
        states = self._all_states(structure.outline(problem.start).n_states)
        return system_posterior(structure, sample, coordinates, states, run, acceptance)

    def _apart(self, panel: Panel) -> tuple[Panel, Panel | None]:
        """The series that are modelled, and the regressors."""
        given: Any = self.regressors
        if given is None:
            return panel, None
        if all(isinstance(leaf, str) for leaf in jax.tree.leaves(given)):
            return panel.drop(given), panel.select(given).with_history()
        return panel, on_calendar_of(panel, given)


def _made_proper(mode: CustomFit, coordinates: Coordinates) -> NamedPriors:
    """The mode's priors, and a log-normal one on each other parameter that is bounded only by zero.

    A persistent volatility can make up for any variance, so a flat prior would leave no posterior.
    """
    given = mode.likelihood.structure.named_priors
    named = mode._at(coordinates.centre)._parameters
    is_open = (
        (named.lower == 0) & np.isinf(named.upper) & (named.values > 0) & ~mode._is_held.to_numpy()
    )
    for term in given.terms:
        is_open[term.chosen] = False
    chosen = np.flatnonzero(is_open)
    term = Term(
        LogNormal(np.log(named.values[chosen]), _SPREAD), chosen, np.ones(len(chosen), bool)
    )
    return dataclasses.replace(given, terms=(*given.terms, term)) if len(chosen) else given


@quick_jit
def _at_start(structure: CustomStructure, raw: PyTree) -> tuple[StateSpace, Array]:
    """The system, and the variance of each state's own shock."""
    system = structure(constrain(raw)).dense()
    root = kalman.semidefinite_root(jnp.asarray(system.state_cov, float))
    return system, jnp.diagonal(root, 0, -2, -1) ** 2


def _require_lags(sample: Sample) -> None:
    """Refuse a sample that leaves nothing to fit, and name the rows that a gap takes away."""
    if len(slow := sample.panel.aggregation):
        raise InputError(f"Lags need one frequency, and {slow.index[0]!r} is slower than the rows.")
    is_seen = np.isfinite(sample.values).any(1)
    if sample.lags >= len(is_seen) or (is_seen & sample.has_lags).sum() < 2:
        raise InputError(
            f"Fewer than two periods have data and all of their {sample.lags} lags. Use fewer "
            "lags, or drop a series with many gaps."
        )
    rows = np.flatnonzero(sample.has_lags)
    is_lost = (is_seen & ~sample.has_lags)[rows[0] : rows[-1]]
    if len(lost := sample.panel.index[rows[0] : rows[-1]][is_lost]):
        warn(f"The likelihood leaves out {listing(lost)}, where a lag is missing.", DataWarning)
