"""What a model asks to have maximised, and the one way in which that is done."""

import dataclasses
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from ssfactor.errors import InputError
from ssfactor.estimation import Maximum, NonNegative, Status, is_constraint, maximize, rough_scale
from ssfactor.forking import require_working_jax
from ssfactor.kalman import Observations, Rounded
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import BaseSample

Progress = Callable[[str], object] | None

# The gradient, in units of rough standard errors, below which a fit has converged. What is left
# to gain is about half its square for each parameter.
TOLERANCE = 1e-4
_SEARCH_WIDTH = 2.0  # of CMA-ES's first generation, in the same units
_NEAR_ZERO = 0.02  # the root of a variance that may be zero at the maximum, in the same units
_AGREEMENT = 1e-7  # between two paths' log-likelihoods
_TRIAL_STEPS = 50  # of L-BFGS, to see whether a point is a maximum
_NO_GAIN = 1e-6  # in the log-likelihood: what TOLERANCE leaves to 200 parameters
BELIEVABLE = Status.CONVERGED, Status.MAX_ITERATIONS  # rounding error can cause the other endings


class NotFinite(InputError):
    """No point that the optimiser tried had a likelihood."""


class Problem(NamedTuple):
    """A model's structure for one sample, and what the model knows about its likelihood.

    Attributes:
        structure: The map from the parameters to the system.
        start: The parameters' starting values: a pytree of arrays and constraints.
        scale: Rough standard errors of the unconstrained parameters, as `maximize` takes them.
            By default a tenth of each starting value.
        search: Marks the parameters whose starting values may be poor, which CMA-ES explores.
        generations: The most generations of that search.
        memory: The steps that L-BFGS remembers, if not its default.
    """

    structure: Any  # a Structure
    start: PyTree
    scale: PyTree = None
    search: PyTree = True
    generations: int = 30
    memory: int | None = None

    def completed(self) -> "Problem":
        """With its starting values in NumPy, and its scale filled in."""
        start = jax.tree.map(lambda leaf: np.asarray(leaf, float), self.start)
        scale = rough_scale(start, 0.1) if self.scale is None else self.scale
        return self._replace(start=start, scale=scale)


@dataclasses.dataclass(frozen=True)
class Solver:
    """The options of one fit. Samples that are padded to one `count` of periods compile once."""

    sample: BaseSample
    seed: int = 0
    max_iterations: int = 5000
    progress: Progress = None
    count: int = 0

    def __post_init__(self) -> None:
        require_working_jax()  # before a model's `problem`, which may compute with JAX

    def likelihood(self, problem: Problem) -> Likelihood:
        return Likelihood.on(problem.structure, problem.start, self.sample, self._data)

    def _objective(self, problem: Problem) -> Likelihood:
        """The likelihood, padded. Climbs in a row share it."""
        if not self._last or self._last[0] is not problem.structure:
            self._last[:] = problem.structure, self.likelihood(problem).padded(self.sample)
        return self._last[1]

    @cached_property
    def _last(self) -> list[Any]:
        return []

    @cached_property
    def _data(self) -> Observations:
        return self.sample.observations(self.count)

    def search(self, problems: Iterable[Problem]) -> Maximum:
        """The best of a search and a climb from each start, preferring one that converged."""
        maxima = [self._maximize(problem, problem.start, problem.search) for problem in problems]
        return max(maxima, key=lambda maximum: (maximum.converged, maximum.value))

    def climb(self, problem: Problem, earlier: Maximum) -> Maximum:
        """Straight from an earlier maximum, whose zero variances are first moved a little.

        Their gradient would hold them at zero on new data too.
        """
        raw = _with_roots(problem, earlier, lambda root, scale: np.where(root, root, 0.1 * scale))
        return self._maximize(problem, dataclasses.replace(earlier, raw=raw), False)

    def resume(self, problem: Problem, reached: Maximum, max_iterations: int) -> Maximum:
        """Go on from a point that this fit has reached, and count the work of both."""
        found = self._maximize(
            problem, reached, False, max_iterations=max_iterations, progress=None
        )
        return dataclasses.replace(
            found,
            iterations=reached.iterations + found.iterations,
            evaluations=reached.evaluations + found.evaluations,
        )

    def rechecked(self, problem: Problem, maximum: Maximum) -> Maximum:
        """A maximum, climbed again in another form, whose rough scale may ask for more digits."""
        if not maximum.converged:
            return dataclasses.replace(self.resume(problem, maximum, 0), status=maximum.status)
        there = self.resume(problem, maximum, min(_TRIAL_STEPS, self.max_iterations))
        if there.status is not Status.MAX_ITERATIONS:
            return there
        if there.value - maximum.value <= _NO_GAIN:
            return dataclasses.replace(there, status=maximum.status)
        return self.resume(problem, there, self.max_iterations)

    def onto_boundary(self, problem: Problem, maximum: Maximum) -> Maximum:
        """Set the variances that are nearly zero to zero, and keep that if the fit is no worse.

        An optimiser approaches such a maximum, but never quite reaches it.
        """
        raw = _with_roots(
            problem,
            maximum,
            lambda root, scale: np.where(abs(root) < _NEAR_ZERO * scale, 0.0, root),
        )
        if not maximum.converged or eqx.tree_equal(raw, maximum.raw):
            return maximum
        try:
            there = self.resume(problem, dataclasses.replace(maximum, raw=raw), _TRIAL_STEPS)
        except NotFinite:  # a likelihood may have a limit at the boundary, and no value there
            return maximum
        least = maximum.value - TOLERANCE**2 - 1e-13 * abs(maximum.value)
        return there if there.converged and there.value >= least else maximum

    def on_stable_path(self, problem: Problem) -> Problem | None:
        """The problem on the square-root path, if it is on another and has a likelihood there."""
        stable = problem._replace(structure=problem.structure.on_path("square-root"))
        if problem.structure.filter_path == "square-root":
            return None
        there = self._objective(stable).as_fitted(problem.start)
        return stable if np.isfinite(there.result) and there.is_usable else None

    def confirmed(self, problem: Problem, maximum: Maximum) -> tuple[Problem, Maximum]:
        """Check a badly conditioned maximum on the square-root path, and go on there if it fails.

        An optimiser climbs rounding error as readily as anything else.
        """
        likelihood = self._objective(problem)
        if (stable := likelihood.stable_at(maximum.raw)) is likelihood:
            return problem, maximum
        there = likelihood._checked_at(maximum)
        if is_confirmed(maximum, there):
            return problem, maximum
        problem = problem._replace(structure=problem.structure.on_path("square-root"))
        if np.isfinite(there.result):
            left = max(self.max_iterations - maximum.iterations, 0)
            maximum = self.resume(problem, dataclasses.replace(maximum, curvature=None), left)
            maximum = self.onto_boundary(problem, maximum)
            there = stable.as_fitted(maximum.raw)
        if not (there.is_usable and np.isfinite(there.result)):
            maximum = dataclasses.replace(maximum, status=Status.IMPRECISE)
        return problem, maximum

    def _maximize(
        self, problem: Problem, start: PyTree | Maximum, search: PyTree, **changes: Any
    ) -> Maximum:
        likelihood = self._objective(problem)
        options: dict[str, Any] = {"max_iterations": self.max_iterations, "progress": self.progress}
        with jax.enable_x64():
            maximum = maximize(
                likelihood,
                start,
                fixed=likelihood.structure.held(problem.start),
                search=search,
                search_step=jax.tree.map(lambda scale: _SEARCH_WIDTH * scale, problem.scale),
                generations=problem.generations,
                memory=problem.memory,
                scale=problem.scale,
                tolerance=TOLERANCE,
                seed=self.seed,
                **options | changes,
            )
        if not np.isfinite(maximum.value):
            raise NotFinite(
                "The likelihood is not finite at the starting values or anywhere near them. "
                "Look for series that are exact combinations of others."
            )
        return maximum


def is_confirmed(maximum: Maximum, stable: Rounded[Any]) -> bool:
    """Whether the square-root path's value at a maximum bears that maximum out."""
    agrees = abs(stable.result - maximum.value) <= _AGREEMENT
    return bool(agrees and stable.is_usable and maximum.status in BELIEVABLE)


def _with_roots(problem: Problem, maximum: Maximum, change: Callable[[Any, Any], Any]) -> PyTree:
    """The maximum's point, with the root of each `NonNegative` changed in view of its scale."""

    def one(node: Any, scale: Any) -> Any:
        if not isinstance(node, NonNegative):
            return node
        return jax.tree.map(lambda root: change(root, jax.tree.leaves(scale)[0]), node)

    scales = jax.tree.broadcast(problem.scale, maximum.raw)
    return jax.tree.map(one, maximum.raw, scales, is_leaf=is_constraint)
