"""A fit's derivatives at its maximum, and the uncertainty of functions of its estimates."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssfactor.compiling import jit, traced_once
from ssfactor.estimation import (
    Evaluator,
    FlatObjective,
    Information,
    Layout,
    OneByOne,
    Spread,
    Surface,
    constrain,
    flatten,
)
from ssfactor.kalman import Observations
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._parameters import reported_vector
from ssfactor.models.frame._restrictions import Restrictions, estimated_entries
from ssfactor.models.frame._structure import Structure

Vector = Float[np.ndarray, " size"]

_MOST_CHECKED = 2000  # parameters


class Inference:
    """Derivatives at a maximum, each worked out when first needed.

    Attributes:
        free: The raw entries that were estimated.
        count: Their number, less the smooth restrictions on them.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        start: PyTree,
        raw: PyTree,
        blocks: tuple[str, ...],
        restrictions: Restrictions | None,
    ) -> None:
        self._likelihood = likelihood
        self._start = start
        self._raw = raw
        self._blocks = blocks
        self._restrictions = restrictions
        with jax.enable_x64():
            self.point, self.layout = flatten(raw)
        self.free = estimated_entries(likelihood.structure, raw, restrictions)
        self.count = int(self.free.sum()) - (len(restrictions.widths) if restrictions else 0)

    @cached_property
    def stable(self) -> Likelihood:
        return self._likelihood.stable_at(self._raw)

    def of_parameters(self, chosen: Int[np.ndarray, " chosen"], covariance: str) -> Spread:
        """Of some of the reported parameters."""
        structure = self.stable.structure
        layout = self.layout
        return self._of(partial(_reported, structure, self._blocks, *layout, chosen), covariance)

    def on_boundary(self, chosen: Int[np.ndarray, " chosen"]) -> Bool[np.ndarray, " chosen"]:
        """Whether each depends on a raw entry that is on its boundary."""
        reported = partial(_reported, self.stable.structure, self._blocks, *self.layout, chosen)
        with jax.enable_x64(), traced_once():
            return self.information.moved_by_boundary(reported)

    @property
    def may_be_unidentified(self) -> bool:
        """Whether the likelihood is flat in some direction, if its Hessian is quick to find."""
        if self.count > _MOST_CHECKED:
            return False
        with jax.enable_x64(), traced_once():
            axes = self.information.axes
        is_lost = self.free & (axes.unit == 0) & ~axes.boundary
        return axes.root.shape[1] < len(axes.values) or bool(is_lost.any())

    def of_function(self, function: Callable[[PyTree], Any], covariance: str) -> Spread:
        """Of any function from the raw parameters to a vector."""
        at_point = OneByOne(lambda point: function(self.layout.unflatten(point)))
        return self._of(at_point, covariance)

    def by_period(self, point: Vector) -> Float[np.ndarray, " periods"]:
        """Each period's log-likelihood. Call this in 64 bits."""
        return np.asarray(_by_period(self.stable.structure, *self.layout, self._data, point))

    @cached_property
    def scale(self) -> PyTree:
        """Rough standard errors of all that the model estimates, for another climb from here."""
        free = estimated_entries(self._likelihood.structure, self._raw, None)
        with jax.enable_x64(), traced_once():
            scale = Information(self._evaluate(self.stable), self._start, self._raw, free).measured
        return self.layout.unflatten(scale)

    def normal_draws(self, count: int, seed: int) -> list[PyTree]:
        """Of the raw parameters, from the estimate's asymptotic law. They meet any restrictions."""
        with jax.enable_x64(), traced_once():
            root = self.information.scale[:, None] * self.information.axes.root
            normals = np.random.default_rng(seed).normal(size=(-(-count // 2), root.shape[1]))
            pairs = np.stack([normals, -normals], axis=1).reshape(2 * len(normals), root.shape[1])
            points: Any = self.point + pairs[:count] @ root.T
            if self._surface is not None:
                points = map(self._surface.nearest, points)
            return [self.layout.unflatten(point) for point in points]

    @cached_property
    def information(self) -> Information:
        """Read this in 64 bits."""
        objective: Any = self.stable
        normals = None
        if (surface := self._surface) is not None:
            objective = surface.lagrangian(objective, self.point)
            slopes = surface.at(self.point)[1]
            normals = np.divide(slopes, surface.scale, out=0 * slopes, where=self.free)
        evaluate = self._evaluate(objective)
        structure = self.stable.structure
        is_tied = surface is not None or structure.named_priors is not None
        owners = None if is_tied else structure._owners(self._raw)
        return Information(
            evaluate, self._start, self._raw, self.free, self.stable.threads, normals, owners
        )

    @cached_property
    def _surface(self) -> Surface | None:
        if self._restrictions is None or not self._restrictions.are_smooth:
            return None
        return self._restrictions.surface(self.stable.structure, self._raw, self.scale)

    @cached_property
    def _data(self) -> Observations:
        return jax.device_put(self._likelihood.data)

    def _evaluate(self, objective: Any) -> Callable[[Vector], tuple[float, Vector]]:
        return Evaluator(FlatObjective.of(objective, self.layout), self.point).with_gradient

    def _of(self, quantities: Callable[[Any], Any], covariance: str) -> Spread:
        with jax.enable_x64(), traced_once():
            return self.information.of(quantities, covariance, self.by_period)


@jit
def _by_period(
    structure: Structure, tree: Any, shapes: Any, data: Observations, point: Any
) -> Float[Array, " periods"]:
    return structure.loglik_by_period(constrain(Layout(tree, shapes).unflatten(point)), data)


@jit
def _reported(
    structure: Structure, blocks: tuple[str, ...], tree: Any, shapes: Any, chosen: Any, points: Any
) -> Float[Array, "points chosen"]:
    def one(point: Float[Array, " size"]) -> Float[Array, " chosen"]:
        params = constrain(Layout(tree, shapes).unflatten(point))
        return reported_vector(structure, blocks, params)[chosen]

    return jax.lax.map(one, points)
