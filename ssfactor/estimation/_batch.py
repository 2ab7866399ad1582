"""Many maximisations of one shape, compiled together and spread over the devices."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.estimation import _flat
from ssfactor.estimation._cma_es import Plan
from ssfactor.estimation._curvature import Curvature
from ssfactor.estimation._devices import map_over_devices
from ssfactor.estimation._flat import FlatObjective
from ssfactor.estimation._lbfgs import Goal
from ssfactor.estimation._maximize import (
    Maximum,
    as_maximum,
    check_options,
    checked_curvature,
    climb,
    search_entries,
)
from ssfactor.kalman import warn_if_cut


def maximize_batch(
    objectives: Sequence[Callable[[PyTree], Float[Array, ""]]],
    starts: Sequence[PyTree],
    *,
    fixed: PyTree | None = None,
    search: PyTree | bool = True,
    scale: PyTree = 1.0,
    seed: int = 0,
    tolerance: float | None = None,
    max_iterations: int = 2000,
    generations: int = 100,
    search_step: PyTree | float = 0.5,
    scales: Sequence[PyTree] | None = None,
    memory: int | None = None,
    curvature: Curvature | None = None,
) -> list[Maximum]:
    """`maximize` for each pair of an objective and a start, with its options shared by all.

    The objectives must differ only in the values of their arrays, as the likelihoods of one model
    for samples of one shape do. Both stages of every fit run on the devices without a pause.
    `scales` gives each fit a `scale` of its own.

    Returns:
        The maxima, in the objectives' order.

    Raises:
        InputError: If the objectives differ in function or shape, or are not as many as the starts.
    """
    if not objectives or len(objectives) != len(starts):
        raise InputError(
            f"Give one start for each objective; there are {len(starts)} and {len(objectives)}."
        )
    check_options(seed, max_iterations, generations, tolerance, memory)
    warn_if_cut((objectives, starts))
    items = []
    for objective, start in zip(objectives, starts, strict=True):
        point, layout = _flat.flatten(start)
        items.append((FlatObjective.of(objective, layout), point))
    forms = {(jax.tree.structure(x), *map(np.shape, jax.tree.leaves(x))) for x in items}
    if len(forms) > 1:
        raise InputError("The objectives of a batch must share one function and one shape.")
    free = _flat.free_entries(starts[0], fixed)
    dtype = point.dtype
    searched = free & _flat.spread_mask(search, starts[0], "search") & (generations > 0)
    steps = _flat.spread_positive(search_step, starts[0], "search_step", searched)[searched]
    if scales is not None and len(scales) != len(starts):
        raise InputError(f"Give one of `scales` for each of the {len(starts)} starts.")
    each = [
        _flat.spread_positive(x, starts[0], "scale", free).astype(dtype) for x in scales or [scale]
    ]
    plan: Any = point[searched], steps.astype(dtype), np.uint32(seed), np.int32(generations)
    goal: Any = point, each[0], np.asarray(tolerance or 0, dtype), np.int32(max_iterations)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *items)
    stacked = *stacked, np.broadcast_to(each, stacked[1].shape)
    curvature = checked_curvature(curvature, len(point), dtype).resized(memory)
    results = _fit_all(stacked, np.flatnonzero(searched), Plan(*plan), Goal(*goal), curvature)
    results = jax.device_get(results)
    structure: Any
    leaves, structure = jax.tree.flatten(results)
    found = (as_maximum(layout, *structure.unflatten(own)) for own in zip(*leaves, strict=True))
    return [
        maximum._holding(objective, start, free)
        for maximum, objective, start in zip(found, objectives, starts, strict=True)
    ]


@jit
def _fit_all(items: Any, entries: Array, plan: Plan, goal: Goal, curvature: Curvature) -> Any:
    def fit(item: Any) -> Any:
        function, point, scale = item
        evaluations: Any = 0
        if entries.size:
            found = search_entries(function, point, entries, plan, None)
            point = point.at[entries].set(found.point)
            evaluations = found.evaluations
        return *climb(function, goal._replace(origin=point, scale=scale), curvature), evaluations

    return map_over_devices(fit, items)
