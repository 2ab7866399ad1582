"""`maximize`: CMA-ES for a starting point, then L-BFGS on exact gradients."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssfactor.compiling import jit, runs_directly
from ssfactor.errors import InputError
from ssfactor.kalman import warn_if_cut

from . import _flat
from ._cma_es import Plan, Search, cma_es
from ._curvature import Curvature
from ._flat import FlatObjective
from ._information import Covariance
from ._lbfgs import Ascent, Goal, lbfgs
from ._objective_errors import ObjectiveErrors, Terms
from ._status import Status
from ._stepwise import Evaluator, climber, searcher
from ._uncertainty import Spread


@dataclasses.dataclass(frozen=True, eq=False)
class Maximum:
    """The best point that `maximize` found, in NumPy arrays and Python numbers.

    Attributes:
        params: the constrained values, as the objective receives them.
        raw: the same point with the structure of `start`, to restart from.
        value: the objective there.
        status: why the optimiser stopped.
        iterations: the steps that L-BFGS took.
        evaluations: the objective's evaluations in both stages.
        curvature: the memory of L-BFGS, which speeds up a refit.
    """

    params: PyTree
    raw: PyTree = dataclasses.field(repr=False)
    value: float
    status: Status
    iterations: int
    evaluations: int
    curvature: Curvature | None = dataclasses.field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self.status is Status.CONVERGED

    def std_errors(
        self, covariance: Covariance = "hessian", *, terms: Terms | None = None
    ) -> PyTree:
        """Standard errors with the structure of `params`, if the objective is a log-likelihood.

        With a penalty or a prior they are those of the normal approximation at the mode. An entry
        is NaN if it is fixed, on a boundary or unidentified, and `notes` says which.

        Args:
            covariance: "hessian"; or with `terms`, "sandwich" or "outer-product".
            terms: A function of the parameters that gives each observation's log-likelihood.

        Raises:
            InputError: If the optimiser did not converge, or the result was saved or pickled.
        """
        return self._shaped(self._spread(covariance, terms).std_errors)

    def cov_params(
        self, covariance: Covariance = "hessian", *, terms: Terms | None = None
    ) -> Float[np.ndarray, "values values"]:
        """The covariance of the leaves of `params`, end to end. The rest is as for `std_errors`."""
        return self._spread(covariance, terms).cov

    def notes(self) -> PyTree:
        """With the structure of `params`, why an entry has no standard error; blank otherwise."""
        return self._shaped(self._spread("hessian", None).notes)

    def _spread(self, covariance: str, terms: Terms | None) -> Spread:
        if not self.converged:
            raise InputError(f"Standard errors need a maximum. {self.status.message}")
        if "_errors" not in vars(self):
            raise InputError(
                "This result does not hold its objective. Pass it to `maximize` as the start, or "
                "for a model's fit call `inference()`."
            )
        return vars(self)["_errors"].spread(covariance, terms)

    def _shaped(self, values: np.ndarray) -> PyTree:
        leaves, structure = jax.tree.flatten(self.params)
        return _flat.Layout(structure, tuple(map(np.shape, leaves))).unflatten(values)

    def _holding(self, objective: Any, start: PyTree, free: Bool[np.ndarray, " size"]) -> Self:
        """The objective is no field, so that it is never copied, saved or pickled."""
        vars(self)["_errors"] = ObjectiveErrors(objective, start, self.raw, self.value, free)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_errors"}


def maximize(
    objective: Callable[[PyTree], Float[Array, ""]],
    start: PyTree | Maximum,
    *,
    fixed: PyTree | None = None,
    search: PyTree | bool = True,
    scale: PyTree | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    max_iterations: int = 2000,
    generations: int = 100,
    population: int | None = None,
    search_step: PyTree | float = 0.5,
    progress: Callable[[str], object] | None = None,
    curvature: Curvature | None = None,
    memory: int | None = None,
) -> Maximum:
    """Maximise a smooth function of a pytree: CMA-ES, then L-BFGS, both compiled.

    `fixed`, `search`, `scale` and `search_step` describe the raw entries of `start`. Each has
    the structure of `start`, where one value may stand for a whole array or branch.

    The search keeps the start unless it finds a better point, and ends after 20 generations without
    progress. Above 50 entries it adapts variances only. With many parameters, start from moment
    estimates and search the few hard ones. Data that a plain function closes over are read at every
    call, and new values of them compile again.

    Args:
        objective: called with `constrain(params)`. If it is a pytree, its arrays and floats are
            arguments of the compiled code, so new data of the same shapes compile nothing.
        start: a pytree of numbers, arrays and constraints, or an earlier result, which also
            supplies its curvature.
        fixed: True for entries to hold at their starting values.
        search: True for entries that CMA-ES explores. False skips that stage.
        scale: rough standard errors, which precondition L-BFGS.
        seed: of the search's draws.
        tolerance: stop when max |gradient * scale| is at most this. By default, go on until
            rounding error ends all progress.
        max_iterations: the most steps of L-BFGS.
        generations: the most generations of CMA-ES.
        population: the points in a generation; at least 16 by default.
        search_step: the standard deviation of the first generation.
        progress: called with a short description before each stage.
        curvature: the `curvature` of an earlier result with as many parameters.
        memory: the steps that L-BFGS remembers; 20 by default, or 10 past 2,000 parameters.
            Hundreds pay if the objective is badly conditioned and takes milliseconds.
    """
    if isinstance(start, Maximum):
        curvature = start.curvature if curvature is None else curvature
        start = start.raw
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((objective, start))):
        raise InputError(
            "maximize returns NumPy, so it cannot run under jit, vmap or grad. Under jit and "
            "vmap, use ssfactor.maximize_pure."
        )
    check_options(seed, max_iterations, generations, tolerance, memory)
    if population is not None:
        _check_count("population", population, 6)
        population = int(population)  # a NumPy integer would be traced

    point, layout = _flat.flatten(start)
    dtype = point.dtype
    function = FlatObjective.of(objective, layout)
    warn_if_cut((objective, start))
    free = _flat.free_entries(start, fixed)
    searched = free & _flat.spread_mask(search, start, "search")
    scales = _flat.spread_positive(1.0 if scale is None else scale, start, "scale", free)
    curvature = checked_curvature(curvature, len(point), dtype).resized(memory)
    report = progress or (lambda _: None)

    entries = np.flatnonzero(searched & (generations > 0))
    steps = (
        _flat.spread_positive(search_step, start, "search_step", searched)
        if entries.size
        else scales
    )
    plan: Any = point[entries], steps[entries].astype(dtype), np.uint32(seed), np.int32(generations)
    goal: Any = (
        point,
        scales.astype(dtype),
        np.asarray(tolerance or 0, dtype),
        np.int32(max_iterations),
    )
    run_search, run_climb = _stages(function, Plan(*plan), population, Goal(*goal), curvature)

    evaluations = 0
    if entries.size:
        report("Searching for starting values (CMA-ES)")
        found = run_search(point, entries)
        point = point.copy()
        point[entries] = found.point
        evaluations = int(found.evaluations)
    report("Climbing to the maximum (L-BFGS)")
    ascent, params = run_climb(point)
    return as_maximum(layout, ascent, params, evaluations)._holding(objective, start, free)


def _stages(
    function: FlatObjective, plan: Plan, population: int | None, goal: Goal, curvature: Curvature
) -> tuple[Any, Any]:
    """The search and the climb. A GPU, or several devices, run each as one loop without a pause."""
    if runs_directly():
        evaluate = Evaluator(function, goal.origin)
        ascend = climber(evaluate, goal, curvature)  # which compiles while evosax is imported
        search = searcher(evaluate, goal.origin, plan, population) if plan.origin.size else None
        return search, ascend
    return (
        lambda *where: jax.device_get(search_entries(function, *where, plan, population)),
        lambda point: jax.device_get(climb(function, goal._replace(origin=point), curvature)),
    )


def as_maximum(layout: _flat.Layout, ascent: Ascent, params: PyTree, searched: int) -> Maximum:
    return Maximum(
        params=params,
        raw=layout.unflatten(ascent.point),
        value=float(ascent.value),
        status=Status.from_code(int(ascent.status)),
        iterations=int(ascent.iterations),
        evaluations=int(searched) + int(ascent.evaluations),
        curvature=ascent.curvature,
    )


@jit
def search_entries(
    function: FlatObjective,
    point: Float[Array, " size"],
    entries: Int[Array, " searched"],
    plan: Plan,
    population: int | None,
) -> Search:
    def restricted(values: Float[Array, " searched"]) -> Float[Array, ""]:
        return function(point.at[entries].set(values, unique_indices=True))

    settings = {"step": plan.step, "seed": plan.seed, "generations": plan.generations}
    return cma_es(restricted, point[entries], population=population, **settings)


@jit
def climb(
    function: FlatObjective, goal: Goal, curvature: Curvature | None = None
) -> tuple[Ascent, PyTree]:
    ascent = lbfgs(
        function,
        goal.origin,
        scale=goal.scale,
        tolerance=goal.tolerance,
        max_iterations=goal.max_iterations,
        curvature=curvature,
    )
    # Constraining here spares the caller a compilation for each eager operation.
    return ascent, function.params(ascent.point)


def check_options(
    seed: int, max_iterations: int, generations: int, tolerance: float | None, memory: int | None
) -> None:
    _check_count("seed", seed, 0, 2**32 - 1)
    _check_count("max_iterations", max_iterations, 0)
    _check_count("generations", generations, 0)
    if memory is not None:
        _check_count("memory", memory, 1, 10_000)
    if tolerance is not None and not (isinstance(tolerance, numbers.Real) and tolerance > 0):
        raise InputError(f"tolerance must be a number above zero, or None, not {tolerance!r}.")


def _check_count(name: str, value: object, least: int, most: int = 2**31 - 1) -> None:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


def checked_curvature(curvature: Curvature | None, size: int, dtype: np.dtype) -> Curvature:
    if curvature is None:
        return Curvature.empty(size, dtype)
    if not isinstance(curvature, Curvature) or any(
        np.shape(part) != (len(curvature.steps), size) for part in curvature
    ):
        raise InputError(f"curvature must come from an earlier result with {size} parameters.")
    return Curvature(*(np.asarray(part, dtype) for part in curvature))
