"""`maximize` as a pure function, for use under `jit` and `vmap`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from ssfactor.estimation import _flat
from ssfactor.estimation._cma_es import cma_es
from ssfactor.estimation._constraints import constrain
from ssfactor.estimation._curvature import Curvature
from ssfactor.estimation._lbfgs import lbfgs
from ssfactor.estimation._maximize import check_options
from ssfactor.estimation._status import Status


class PureMaximum(NamedTuple):
    """What `maximize_pure` found, as a pytree of JAX arrays.

    Attributes:
        params, raw, value, converged, iterations: As in the result of `maximize`.
        code: The status as a number, which `Status.from_code` reads.
    """

    params: PyTree
    raw: PyTree
    value: Float[Array, ""]
    converged: Bool[Array, ""]
    code: Int[Array, ""]
    iterations: Int[Array, ""]


def maximize_pure(
    objective: Callable[[PyTree], Float[Array, ""]],
    start: PyTree,
    *,
    fixed: PyTree | None = None,
    search: PyTree | bool = True,
    scale: PyTree | None = None,
    seed: int | Int[ArrayLike, ""] = 0,
    tolerance: float | None = None,
    max_iterations: int = 2000,
    generations: int = 100,
    search_step: PyTree | float = 0.5,
    memory: int | None = None,
) -> PureMaximum:
    """`maximize` under `jit` and `vmap`, with the same options.

    The objective may read traced data, and `start` and `seed` may be traced. It cannot warn, so
    check `converged`. It cannot be differentiated in reverse mode.
    """
    known_seed = 0 if isinstance(seed, jax.Array) else seed
    check_options(known_seed, max_iterations, generations, tolerance, memory)  # type: ignore[arg-type]
    point, unflatten = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf) * 1.0, start))
    free = _flat.free_entries(start, fixed)
    searched = free & _flat.spread_mask(search, start, "search") & (generations > 0)

    def function(vector: Float[Array, " size"]) -> Float[Array, ""]:
        return objective(constrain(unflatten(vector)))

    if searched.any():
        entries = np.flatnonzero(searched)
        step = _flat.spread_positive(search_step, start, "search_step", searched)[entries]
        found = cma_es(
            lambda values: function(point.at[entries].set(values)),
            point[entries],
            step=step.astype(point.dtype),
            seed=jnp.asarray(seed, jnp.uint32),
            generations=generations,
        )
        point = point.at[entries].set(found.point)
    ascent = lbfgs(
        function,
        point,
        scale=_flat.spread_positive(1.0 if scale is None else scale, start, "scale", free),
        tolerance=tolerance or 0.0,
        max_iterations=max_iterations,
        curvature=Curvature.empty(len(point), point.dtype).resized(memory),
    )
    raw = unflatten(ascent.point)
    converged = ascent.status == Status.CONVERGED.code
    return PureMaximum(
        constrain(raw), raw, ascent.value, converged, ascent.status, ascent.iterations
    )
