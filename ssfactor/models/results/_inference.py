"""The covariance of a fit's reported parameters."""

from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.estimation import (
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
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._structure import Structure


class Inference:
    """Derivatives at a maximum, each worked out when first needed."""

    def __init__(self, likelihood: Likelihood, maximum: Maximum, blocks: tuple[str, ...]) -> None:
        self._likelihood, self._raw, self._blocks = likelihood, maximum.raw, blocks
        with jax.enable_x64():
            self._point, layout = flatten(maximum.raw)
        self._objective = FlatObjective.of(likelihood, layout)
        self.free = free_entries(maximum.raw, likelihood.structure.held(maximum.raw))

    def of(self, sandwich: bool) -> Uncertainty:
        with jax.enable_x64():
            scale, information = self._information
            objective, data = self._objective, jax.device_put(self._likelihood.data)
            structure = self._likelihood.structure
            scores = None
            if sandwich:
                scores = differences(
                    lambda x: _by_period(objective, structure, data, x), self._point, scale
                )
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
        sizes = [
            spread(rough_scale(tree), self._raw, "scale")
            for tree in (self._likelihood.start, self._raw)
        ]
        scale, objective = self.free * np.maximum(*sizes), jax.device_put(self._objective)
        information = -scale[:, None] * differences(
            lambda x: _gradient(objective, x), self._point, scale
        )
        return scale, (information + information.T) / 2


@jax.jit
def _gradient(objective: FlatObjective, point: Any) -> Array:
    return jax.grad(objective)(point)


@eqx.filter_jit
def _by_period(
    objective: FlatObjective, structure: Structure, data: Observations, point: Any
) -> Array:
    return kalman.kalman_filter(structure.filtered(objective.params(point)), data).loglik_by_period


@eqx.filter_jit
def _reported(
    objective: FlatObjective, structure: Structure, blocks: tuple[str, ...], point: Any
) -> Array:
    reported = structure.reported(objective.params(point))
    return jnp.concatenate([jnp.ravel(reported[name]) for name in blocks])
