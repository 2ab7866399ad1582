"""A model's likelihood as a pure function."""

from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from ssfactor import kalman
from ssfactor.estimation import constrain
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.frame._sample import BaseSample
from ssfactor.models.frame._structure import Structure


class Likelihood(eqx.Module):
    """The log-likelihood as a pure function of one unconstrained pytree, shaped like `start`.

    It follows the caller's precision, so call it inside `jax.enable_x64()`.
    """

    structure: Any  # a Structure
    data: Observations
    start: PyTree

    # `jax.jit(likelihood)` hashes its argument, which arrays do not allow.
    __hash__ = object.__hash__
    __eq__ = object.__eq__  # type: ignore[assignment]

    @classmethod
    def of(cls, structure: Structure, start: PyTree, sample: BaseSample, count: int = 0) -> Self:
        """The likelihood of a sample, in arrays of at least `count` periods."""
        data = sample.observations(count)
        return cls(structure.over(sample, data.n_periods), data, start)

    def __call__(self, params: PyTree) -> Float[Array, ""]:
        kalman.warn_if_cut(self.data)
        return _loglik(self.structure, params, self.data)

    def system(self, params: PyTree) -> StateSpace:
        """The state-space system at these parameters."""
        return _system(self.structure, params)

    def method(self, params: PyTree) -> str:
        """The path of the Kalman filter that an evaluation takes."""
        with jax.enable_x64():
            return kalman.choose_method(
                jax.eval_shape(lambda raw: self.structure.filtered(constrain(raw)), params)
            )

    @property
    def y(self) -> Float[np.ndarray, "periods series"]:
        """The data as the system sees them, with NaN where missing."""
        values, observed = np.asarray(self.data.values), self.data.observed
        return values if observed is None else np.where(np.asarray(observed) > 0, values, np.nan)


@eqx.filter_jit
def _loglik(structure: Structure, params: PyTree, data: Observations) -> Float[Array, ""]:
    return structure.loglik(constrain(params), data)


@eqx.filter_jit
def _system(structure: Structure, params: PyTree) -> StateSpace:
    return structure(constrain(params))
