"""The covariance of a fit's reported parameters."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.compiling import is_own, jit, runs_directly, traced_once
from ssfactor.estimation import (
    Evaluator,
    FlatObjective,
    Maximum,
    Uncertainty,
    differences,
    flatten,
    free_entries,
    rough_scale,
    spread,
    uncertainty,
)
from ssfactor.kalman import Observations
from ssfactor.limits import usable_cores
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._structure import Structure
from ssfactor.progress import PATIENCE, progress_bar

_MOST_THREADS = 8  # each holds the memory of a gradient


class Inference:
    """Derivatives at a maximum, each worked out when first needed."""

    def __init__(
        self, likelihood: Likelihood, start: Any, maximum: Maximum, blocks: tuple[str, ...]
    ) -> None:
        self._likelihood, self._raw, self._blocks = likelihood, maximum.raw, blocks
        self._start = start
        with jax.enable_x64():
            self._point, self._layout = flatten(maximum.raw)
        self.free = free_entries(maximum.raw, likelihood.structure.held(maximum.raw))

    @cached_property
    def _stable(self) -> Likelihood:
        return self._likelihood.stable_at(self._raw)

    @cached_property
    def _objective(self) -> FlatObjective:
        return FlatObjective.of(self._stable, self._layout)

    @property
    def _threads(self) -> int:
        """One for each core, unless a user's code could give LAPACK a batch, which can deadlock."""
        return (
            min(usable_cores(), _MOST_THREADS)
            if runs_directly() and is_own(self._stable.structure)
            else 1
        )

    def of(self, sandwich: bool) -> Uncertainty:
        with jax.enable_x64(), traced_once():
            scale, information = self._information
            objective, data = self._objective, jax.device_put(self._likelihood.data)
            structure = self._stable.structure
            scores = None
            if sandwich:
                by_period = partial(_by_period, objective, structure, data)
                scores = self._differences("Each period's scores", by_period, scale)
            return uncertainty(
                self._raw,
                self._point,
                scale,
                information,
                lambda x: _reported(objective, structure, self._blocks, x),
                scores,
            )

    @cached_property
    def _information(self) -> tuple[Float[np.ndarray, " size"], Float[np.ndarray, "size size"]]:
        # The starting values keep a step from vanishing where an estimate happens to be near zero.
        sizes = [spread(rough_scale(tree), self._raw, "scale") for tree in (self._start, self._raw)]
        scale, evaluate = self.free * np.maximum(*sizes), Evaluator(self._objective, self._point)
        slopes = self._differences("Standard errors", lambda x: evaluate(x).gradient, scale)
        information = -scale[:, None] * slopes
        return scale, (information + information.T) / 2

    def _differences(
        self, what: str, function: Callable[[Any], Any], scale: Float[np.ndarray, " size"]
    ) -> Float[np.ndarray, "outputs size"]:
        with progress_bar(what, int(np.count_nonzero(scale)), delay=PATIENCE) as advance:
            return differences(function, self._point, scale, self._threads, advance)


@jit
def _by_period(
    objective: FlatObjective, structure: Structure, data: Observations, point: Any
) -> Array:
    system, data = structure.reduced(objective.params(point), data)
    path: Any = structure.filter_path or "auto"
    return kalman.kalman_filter(system, data, path, fallback=False).loglik_by_period


@jit
def _reported(
    objective: FlatObjective, structure: Structure, blocks: tuple[str, ...], points: Any
) -> Float[Array, "points quantities"]:
    def one(point: Float[Array, " size"]) -> Float[Array, " quantities"]:
        reported = structure.reported(objective.params(point))
        return jnp.concatenate([jnp.ravel(reported[name]) for name in blocks])

    return jax.lax.map(one, points)
