"""What a model asks to have maximised, and the one way in which that is done."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, PyTree

from ssfactor.compiling import runs_directly, traced_once
from ssfactor.data import listing, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import (
    Infeasible,
    Maximum,
    Status,
    flatten,
    maximize,
    maximize_batch,
    maximize_on,
    off_bounds,
    rough_scale,
    spread,
)
from ssfactor.forking import require_working_jax
from ssfactor.kalman import Observations
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._parameters import Statements
from ssfactor.models.frame._restrictions import Restrictions, estimated_entries
from ssfactor.models.frame._sample import BaseSample

Progress = Callable[[str], object] | None

# The gradient, in units of rough standard errors, below which a fit has converged. What is left
# to gain is about half its square for each parameter.
TOLERANCE = 1e-4
_SEARCH_WIDTH = 2.0  # of CMA-ES's first generation, in the same units
_MOST_REMEMBERED = 800_000  # numbers in the memory of L-BFGS
_MOST_STARTS = 10_000
_OF_PROBLEM = "search", "generations", "memory", "scale"  # options that replace a model's own
OPTIONS = *_OF_PROBLEM, "population", "search_step", "tolerance"
STUCK = Status.STALLED, Status.LINE_SEARCH_FAILED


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
    starts: int | None = None
    fixed: Statements | None = None
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    restrictions: Restrictions | None = None  # `fixed`, once the parameters have their names
    priors: Any = None  # by name, for a posterior's mode

    def __post_init__(self) -> None:
        require_working_jax()  # before a model's `problem`, which may compute with JAX
        if self.starts is not None and whole_number("starts", self.starts) > _MOST_STARTS:
            raise InputError(f"starts must be at most {_MOST_STARTS}, not {self.starts}.")
        for name in self.options.keys() - set(OPTIONS):
            raise TypeError(
                f"fit() got an unexpected keyword argument {name!r}. The optimiser's options are "
                f"{listing(OPTIONS)}."
            )

    def adjusted(self, problem: Problem) -> Problem:
        """The completed problem, with any settings that the caller gave instead."""
        given = {name: self.options[name] for name in _OF_PROBLEM if name in self.options}
        problem = problem._replace(**given).completed()
        if given.get("scale") is None:
            return problem
        with jax.enable_x64():
            layout = flatten(problem.start)[1]
        return problem._replace(
            scale=layout.unflatten(spread(problem.scale, problem.start, "scale"))
        )

    def free(self, problem: Problem) -> Bool[np.ndarray, " size"]:
        structure = self.objective(problem).structure
        return estimated_entries(structure, problem.start, self.restrictions)

    def likelihood(self, problem: Problem) -> Likelihood:
        return Likelihood.on(problem.structure, problem.start, self.sample, self._data)

    def objective(self, problem: Problem) -> Likelihood:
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

    def search(self, problems: Iterable[Problem]) -> list[Maximum]:
        """A search and a climb from each start."""
        return [self._maximize(problem, problem.start, problem.search) for problem in problems]

    def climb(self, problem: Problem, earlier: Maximum) -> Maximum:
        """Straight from an earlier maximum, whose values on a boundary are first moved a little.

        Their gradient would hold them there on new data too.
        """
        return self._maximize(problem, off_boundary(problem, earlier), False)

    def from_point(
        self, problem: Problem, start: PyTree, search: PyTree = False, **changes: Any
    ) -> Maximum:
        """A quiet climb from another start, with some of the optimiser's options changed."""
        return self._maximize(problem, start, search, progress=None, **changes)

    def together(self, problem: Problem, starts: list[PyTree]) -> list[Maximum]:
        """Such climbs as one batch; or none on a CPU, which reuses the first climb's programs."""
        if runs_directly() or self.restrictions is not None:
            return []
        with jax.enable_x64():
            settings: Any = self._settings(problem) | {"search": False}
            del settings["progress"], settings["population"]
            return maximize_batch([self.objective(problem)] * len(starts), starts, **settings)

    def explores(self, problem: Problem) -> bool:
        """Whether the model's start is so rough a guess that a default fit should try others."""
        return False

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

    def on_stable_path(self, problem: Problem) -> Problem | None:
        """The problem on the square-root path, if it is on another and has a likelihood there."""
        stable = problem._replace(structure=problem.structure.on_path("square-root"))
        if problem.structure.filter_path == "square-root":
            return None
        start = self.restrictions.placed(problem.start) if self.restrictions else problem.start
        there = self.objective(stable).as_fitted(start)
        return stable if np.isfinite(there.result) and there.is_usable else None

    def _maximize(
        self, problem: Problem, start: PyTree | Maximum, search: PyTree, **changes: Any
    ) -> Maximum:
        likelihood = self.objective(problem)
        restrictions = self.restrictions
        if restrictions is not None and isinstance(start, Maximum):
            start = dataclasses.replace(start, raw=restrictions.placed(start.raw))
        elif restrictions is not None:
            start = restrictions.placed(start)
        if restrictions is None or not restrictions.are_smooth:
            return self._ascend(problem, likelihood, start, search, **changes)

        def climb(objective: Any, point: PyTree | Maximum, count: int, taken: int) -> Maximum:
            left = changes.get("max_iterations", self.max_iterations) - taken
            later = {"progress": None, "max_iterations": max(left, 0)} if count else {}
            return self._ascend(problem, objective, point, not count and search, **changes | later)

        with jax.enable_x64(), traced_once():
            surface = restrictions.surface(likelihood.structure, problem.start, problem.scale)
            try:
                return self._finite(maximize_on(surface, likelihood, start, climb))
            except Infeasible:
                raise NotFinite("No parameters near the start meet the restrictions.") from None

    def _ascend(
        self,
        problem: Problem,
        objective: Any,
        start: PyTree | Maximum,
        search: PyTree,
        **changes: Any,
    ) -> Maximum:
        with jax.enable_x64():
            maximum = maximize(objective, start, search=search, **self._settings(problem) | changes)
        return self._finite(dataclasses.replace(maximum))  # a copy lets go of the objective

    def _finite(self, maximum: Maximum) -> Maximum:
        if np.isfinite(maximum.value):
            return maximum
        if self.restrictions is not None:
            raise NotFinite(
                f"No finite likelihood was found under the restrictions on "
                f"{listing(map(repr, self.restrictions.statements))}. They may leave some values "
                "no variance, or a stationary start no law."
            )
        raise NotFinite(
            "The likelihood is not finite at the starting values or anywhere near them. "
            "Look for series that are exact combinations of others."
        )

    def _settings(self, problem: Problem) -> dict[str, Any]:
        """The arguments of `maximize`."""
        own = {
            "fixed": flatten(problem.start)[1].unflatten(~self.free(problem)),
            "search_step": jax.tree.map(lambda scale: _SEARCH_WIDTH * scale, problem.scale),
            "generations": problem.generations,
            "population": None,
            "memory": problem.memory,
            "scale": problem.scale,
            "tolerance": TOLERANCE,
            "seed": self.seed,
            "max_iterations": self.max_iterations,
            "progress": self.progress,
        }
        return own | {name: x for name, x in self.options.items() if name not in _OF_PROBLEM}


def long_memory_for(size: int, most: int = 200) -> int:
    """The steps that L-BFGS should remember of a badly conditioned problem of this size."""
    return max(min(most, size, _MOST_REMEMBERED // size), 20)


def off_boundary(problem: Problem, maximum: Maximum) -> Maximum:
    return dataclasses.replace(maximum, raw=off_bounds(maximum.raw, problem.start, problem.scale))
