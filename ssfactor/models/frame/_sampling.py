"""The part of a model that takes priors: its posterior, and that posterior's mode."""

import abc
import inspect
from typing import Any, Generic, TypeVar

from ssfactor.data import Data, Names
from ssfactor.errors import InputError
from ssfactor.models.frame._named_priors import Priors, require_priors
from ssfactor.models.frame._sample import BaseSample
from ssfactor.models.frame._settings import Settings
from ssfactor.models.frame._solver import (
    Solver,
)
from ssfactor.models.posterior import ModelPosterior, marginal_posterior
from ssfactor.models.results._fit import StateSpaceFit
from ssfactor.progress import PATIENCE, Shown, progress_bar
from ssfactor.sampling import Run

S = TypeVar("S", bound=BaseSample)
F = TypeVar("F", bound=StateSpaceFit)


class Sampled(Settings, Generic[S, F]):
    """The base of `Model`, which writes the abstract methods."""

    @abc.abstractmethod
    def sample(self, data: Data, targets: Names | None = None) -> S: ...

    @abc.abstractmethod
    def _fit(self, solver: Solver, targets: Names | None, start: F | None) -> F: ...

    @abc.abstractmethod
    def _restricted_estimate(self, solver: Solver, targets: Names | None, start: F | None) -> F: ...

    def posterior_mode(
        self,
        data: Data,
        targets: Names | None = None,
        *,
        priors: Priors | None = None,
        **options: Any,
    ) -> F:
        """The fit at which the named parameters' posterior density is highest.

        Its standard errors are those of the normal approximation there.

        Args:
            data, targets: As for `fit`.
            priors: By the names in a fit's `params`, of single parameters or of blocks: a law from
                `ssfactor.priors`, or a function that gives the values' log density. The other
                parameters have flat priors over their ranges.
            options: The other arguments of `fit`.

        Raises:
            InputError: As `fit` does, or if a prior rules out a starting value.
        """
        start = options.pop("start", None)
        sample = self._sample_with(data, targets, options)
        return self._fit(self._solver_with(sample, priors, **options), targets, start)

    def posterior(
        self,
        data: Data,
        targets: Names | None = None,
        *,
        priors: Priors | None = None,
        draws: int = 1000,
        seed: int = 0,
        chains: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        path_draws: int | None = None,
        acceptance: float = 0.9,
        executor: Any = None,
        progress: Shown = True,
        **arguments: Any,
    ) -> ModelPosterior:
        """Sample the posterior. Chains that have not converged say so, with a warning.

        Args:
            data, targets: As for `fit`.
            priors: As for `posterior_mode`.
            draws: How many are kept, in all chains together.
            seed: Of the chains.
            chains: How many; by default 4. They share the cores.
            warmup: The sweeps of each chain that are discarded. By default 500 of NUTS, and 1,000
                of a Gibbs sampler.
            thin: The sweeps for each draw. By default 1 of NUTS, and 5 of a Gibbs sampler.
            path_draws: The most draws that also have paths, such as the states. By default 2,000,
                or as many as fill 512 MiB.
            acceptance: The rate that NUTS is tuned to. A higher one takes smaller steps.
            executor: A Dask client or a `concurrent.futures` executor, to run the chains on.
            progress: Whether a long run shows a bar; or a function of the sweeps done and their
                total.
            arguments: Those of `fit` that choose the sample, such as a regression's `horizon`.

        Raises:
            InputError: As `posterior_mode` does, or if the draws would not fit in memory.
        """
        if not (isinstance(acceptance, float) and 0 < acceptance < 1):
            raise InputError(f"acceptance must lie between 0 and 1, not {acceptance!r}.")
        run = Run(draws, seed, chains, warmup, thin, path_draws, executor, progress)
        sample = self._sample_with(data, targets, arguments)
        for name in arguments:
            raise TypeError(f"posterior() got an unexpected keyword argument {name!r}.")
        return self._posterior(sample, targets, priors, run, acceptance)

    def _sample_with(self, data: Data, targets: Names | None, options: dict[str, Any]) -> S:
        """Takes the options that `sample` knows out of `options`."""
        known = options.keys() & inspect.signature(self.sample).parameters.keys()
        return self.sample(data, targets, **{name: options.pop(name) for name in known})

    def _solver_with(self, sample: S, priors: Priors | None, **options: Any) -> Solver:
        require_priors({} if priors is None else priors)
        names = "seed", "max_iterations", "progress", "starts", "fixed"
        own = {name: options.pop(name) for name in names if name in options}
        return Solver(sample, **own, options=options, priors=priors or {})

    def _posterior(
        self, sample: S, targets: Names | None, priors: Priors | None, run: Run, acceptance: float
    ) -> ModelPosterior:
        run = run.completed(chains=4, warmup=500, thin=1)
        return marginal_posterior(self._mode(sample, targets, priors, run), run, acceptance)

    def _mode(self, sample: S, targets: Names | None, priors: Priors | None, run: Run) -> F:
        """Where chains start, which is why it need not have converged."""
        with progress_bar("Finding the mode", None, run.progress is True, PATIENCE):
            solver = self._solver_with(sample, priors, seed=run.seed)
            return self._restricted_estimate(solver, targets, None)
