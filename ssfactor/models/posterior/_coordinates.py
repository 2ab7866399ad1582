"""The coordinates that NUTS moves in: free raw entries, from a centre and in rough sds."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssfactor.compiling import jit, traced_once
from ssfactor.errors import InputError
from ssfactor.estimation import (
    AT_BOUND,
    Interval,
    NonNegative,
    Positive,
    constrain,
    flatten,
    is_constraint,
    log_jacobian,
    off_bounds,
    on_bounds,
)

Point = Float[Array | np.ndarray, " size"]

_WIDEST = 1.0  # the step of a logarithm or a logit, whose curvature vanishes near a bound
_TRIES = 12  # for a chain's start, each half as far from the centre as the last


class Coordinates(eqx.Module):
    centre: PyTree
    free: Int[Array | np.ndarray, " size"]
    steps: Point

    @classmethod
    def at(cls, fit: Any) -> Self:
        """About a fit's estimates, but inside any bound that they lie on."""
        raw = fit.maximum.raw
        start = fit.likelihood.start
        free = fit._inference.free

        def inside(node: Any, own: Any) -> Any:
            if isinstance(node, NonNegative):
                return jax.tree.map(lambda root: np.maximum(abs(root), own.raw), node)
            return node

        def step(node: Any, own: Any) -> Any:
            if isinstance(node, NonNegative):
                own = jax.tree.map(lambda x: 2 * x / np.where(node.raw, node.raw, 1), own)
            if isinstance(node, NonNegative | Positive | Interval):
                return jax.tree.map(lambda x: np.minimum(x, _WIDEST), own)
            return own

        with jax.enable_x64():
            scale = jax.tree.broadcast(fit._problem.scale, raw)
            centre = off_bounds(on_bounds(raw, start, scale, True), start, scale)
            point, layout = flatten(jax.tree.map(inside, centre, scale, is_leaf=is_constraint))
            centre = layout.unflatten(np.where(free, point, flatten(raw)[0]))
            steps = flatten(jax.tree.map(step, centre, scale, is_leaf=is_constraint))[0]
        return cls(with_logs(centre), np.flatnonzero(free), steps[free])

    def raw(self, point: Point) -> PyTree:
        centre, rebuilt = ravel_pytree(self.centre)
        return rebuilt(centre.at[self.free].add(point * self.steps)) if centre.size else self.centre

    def params(self, point: Point) -> PyTree:
        return constrain(self.raw(point))

    def density(self, log_density: Callable[[PyTree], Array], point: Point) -> Float[Array, ""]:
        """From a log density of the constrained values to that of the point."""
        raw = self.raw(point)
        total = log_density(constrain(raw)) + log_jacobian(raw)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def starts(self, log_density: Callable[[PyTree], Array], count: int, seed: int) -> list[Point]:
        """Scattered points with a finite density. `log_density` must be a pytree."""
        found = []
        with jax.enable_x64(), traced_once():
            for point in np.random.default_rng(seed).normal(size=(count, len(self.free))):
                nearer = (point / 2**halvings for halvings in range(_TRIES))
                found.append(next((x for x in nearer if _is_finite(self, log_density, x)), None))
        if any(point is None for point in found):
            raise InputError("The posterior has no finite density near the starting values.")
        return found  # type: ignore[return-value]


def with_logs(raw: PyTree) -> PyTree:
    """Each `NonNegative` as a `Positive`. A zero has no weight, and would stop a sampler."""

    def one(node: Any) -> Any:
        if not isinstance(node, NonNegative):
            return node
        with np.errstate(divide="ignore"):
            logs = np.maximum(2 * np.log(np.abs(node.raw)), -AT_BOUND)
        return jax.tree.map(lambda _: np.asarray(logs), Positive(1.0))

    return jax.tree.map(one, raw, is_leaf=is_constraint)


@jit
def _is_finite(coordinates: Coordinates, log_density: Any, point: Point) -> Bool[Array, ""]:
    return jnp.isfinite(coordinates.density(log_density, point))
