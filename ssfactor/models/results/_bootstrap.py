"""The parametric bootstrap: samples from the estimated system, and a batch of fits to them.

A sample has the fit's own missing cells. Regressors, scaling, and loadings that were estimated
beforehand stay as they are, so each replicate's parameters mean what the fit's do.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from ssfactor.compiling import jit, traced_once
from ssfactor.errors import ConvergenceWarning, InputError, warn
from ssfactor.estimation import Maximum, flatten, maximize_batch
from ssfactor.kalman import Observations
from ssfactor.models.frame._finishing import finished
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._measuring import MeasuringSolver
from ssfactor.models.frame._restrictions import Restrictions, estimated_entries
from ssfactor.models.frame._solver import TOLERANCE, NotFinite, Problem, off_boundary
from ssfactor.models.frame._structure import Structure
from ssfactor.progress import PATIENCE, Shown, progress_bar
from ssfactor.tasks import completed, on_threads

T = TypeVar("T")
Samples = Float[np.ndarray, "draws periods series"]
Numbers = Int[np.ndarray, " draws"]

_BATCH = 10  # replicates in a task
_BATCH_STEPS = 500  # of L-BFGS, after which a replicate is climbed by itself
_MOST_LOST = 0.2  # the share of replicates that may fail


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws data from a structure. A replicate's data depend on its number and the seed alone.

    Attributes:
        first: The values that any diffuse states start from.
    """

    structure: Structure
    params: PyTree
    first: Float[np.ndarray, " states"] | None
    n_periods: int
    seed: int

    def __call__(self, numbers: Numbers) -> Samples:
        key = np.uint32(self.seed), np.resize(numbers, _BATCH).astype(np.uint32)
        with jax.enable_x64():
            found = _drawn(self.structure, self.params, self.first, *key, self.n_periods)
        return np.asarray(found)[: len(numbers)]


@jit
def _drawn(
    structure: Structure, params: PyTree, first: Any, seed: Array, numbers: Array, count: int
) -> Float[Array, "draws periods series"]:
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), numbers)
    return jax.vmap(lambda key: structure.simulated(params, first, key, count))(keys)


@dataclass(frozen=True, eq=False)
class Refitter:
    """Maximises a likelihood for other data, from an estimate. A fit that fails is None."""

    likelihood: Likelihood
    problem: Problem
    start: Maximum
    restrictions: Restrictions | None

    def __call__(self, samples: Samples) -> list[Maximum | None]:
        likelihoods = [self.likelihood.with_values(sample) for sample in samples]
        with jax.enable_x64():
            found = self._together(likelihoods) or [None] * len(samples)
        return [
            dataclasses.replace(maximum, curvature=None)
            if maximum and maximum.converged
            else self._alone(likelihood.data, maximum)
            for maximum, likelihood in zip(found, likelihoods, strict=True)
        ]

    def _together(self, likelihoods: list[Likelihood]) -> Sequence[Maximum | None]:
        restrictions = self.restrictions
        problem = self.problem
        if restrictions is not None and restrictions.are_smooth:
            return []
        raw = off_boundary(problem, self.start).raw
        raw = raw if restrictions is None else restrictions.placed(raw)
        free = estimated_entries(self.likelihood.structure, raw, restrictions)
        filled = [likelihoods[i % len(likelihoods)] for i in range(_BATCH)]  # to keep one shape
        return maximize_batch(
            filled,
            [raw] * _BATCH,
            fixed=flatten(raw)[1].unflatten(~free),
            search=False,
            scale=problem.scale,
            tolerance=TOLERANCE,
            max_iterations=_BATCH_STEPS,
            curvature=self.start.curvature,
        )[: len(likelihoods)]

    def _alone(self, data: Observations, reached: Maximum | None) -> Maximum | None:
        solver = _ReplicateSolver(None, restrictions=self.restrictions, data=data)  # type: ignore[arg-type]
        problem = self.problem._replace(structure=self.likelihood.structure)
        start = reached if reached and np.isfinite(reached.value) else self.start
        try:
            _, maximum = finished(solver, problem, solver.climb(problem, start))
        except NotFinite:
            return None
        return dataclasses.replace(maximum, curvature=None) if maximum.converged else None


@dataclass(frozen=True)
class _ReplicateSolver(MeasuringSolver):
    data: Any = None

    def objective(self, problem: Problem) -> Likelihood:
        return Likelihood(problem.structure, self.data, None)


def replicated(
    work: Callable[[Numbers], list[T]],
    numbers: Numbers,
    what: str,
    threads: int,
    executor: Any,
    progress: Shown,
) -> list[T]:
    """The results of `work` for some replicates, a batch at a time. Workers must unpickle it."""
    firsts = range(0, len(numbers), _BATCH)
    tasks = {
        first: partial(_traced_once, work, numbers[first : first + _BATCH]) for first in firsts
    }
    results = {}
    with progress_bar(what, len(numbers), progress, PATIENCE) as advance:
        ended = on_threads(tasks, threads) if executor is None else completed(tasks, executor)
        for first, batch in ended:
            results[first] = batch
            advance(len(batch))
    return [result for first in firsts for result in results[first]]


def _traced_once(work: Callable[[Numbers], list[T]], numbers: Numbers) -> list[T]:
    with traced_once():
        return work(numbers)


def refits(
    sampler: Sampler, refitters: Sequence[Callable[[Samples], list[Any]]], numbers: Numbers
) -> list[tuple[Maximum, ...] | None]:
    """For each replicate, a fit by each refitter; or None if one fails."""
    samples = sampler(numbers)
    found = zip(*(refitter(samples) for refitter in refitters), strict=True)
    return [fits if all(fits) else None for fits in found]


def surviving(results: Sequence[T | None]) -> dict[int, T]:
    """The replicates that did not fail, by number.

    Raises:
        InputError: If over a fifth failed.
    """
    kept = {number: result for number, result in enumerate(results) if result is not None}
    lost = f"{len(results) - len(kept)} of the bootstrap's {len(results)} fits did not converge"
    if len(kept) < (1 - _MOST_LOST) * len(results):
        raise InputError(f"{lost}, which is too many. The model may be too large for its sample.")
    if len(kept) < len(results):
        warn(f"{lost}, and were left out.", ConvergenceWarning)
    return kept
