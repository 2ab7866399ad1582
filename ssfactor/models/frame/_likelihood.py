"""A model's likelihood as a pure function."""

import dataclasses
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ssfactor import kalman
from ssfactor.compiling import is_own, jit, runs_directly
from ssfactor.errors import InputError
from ssfactor.estimation import Evaluator, FlatObjective, Maximum, constrain, flatten
from ssfactor.kalman import Observations, StateSpace
from ssfactor.limits import usable_cores
from ssfactor.models.frame._sample import BaseSample
from ssfactor.models.frame._structure import Structure

_METHODS = ("univariate", "collapsed", "parallel", "structured")
_MOST_THREADS = 8  # each holds the memory of a gradient


class Description(NamedTuple):
    """A likelihood at some parameters.

    Attributes:
        system: For the sample's periods, and for any that pad it.
        method: The path of the Kalman filter.
        is_native: Whether the CPU's kernel computes the likelihood.
    """

    system: kalman.Packed
    method: str
    is_native: bool


class Likelihood(eqx.Module):
    """A Gaussian log-likelihood as a pure function of one unconstrained pytree, like `start`.

    Most fits maximise it. An `AdaptiveFactor`'s estimates come from regressions under a prior, and
    this is the likelihood given the variances that it found. An adaptive `DynamicFactor` maximises
    it with its variances held as they are. That of a `posterior_mode` includes the log prior, and
    that of a model with laws of noise is the one that their filter gives.

    It follows the caller's precision, so call it inside `jax.enable_x64()`. Under a trace it takes
    one path of the filter and checks no digit; `stable_at` gives one that is right near a point.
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
        return cls.on(structure, start, sample, sample.observations(count))

    @classmethod
    def on(
        cls, structure: Structure, start: PyTree, sample: BaseSample, data: Observations
    ) -> Self:
        """The same, from the sample's `observations`."""
        return cls(structure.for_sample(sample, data.n_periods), data, start)

    def __call__(self, params: PyTree) -> Float[Array, ""]:
        kalman.warn_if_cut(self.data)
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((self, params))):
            return _loglik(self.structure, params, self.data)
        found = self.with_error(params)
        known = not isinstance(found.error, jax.core.Tracer)
        return self.stable()(params) if known and self._is_doubtful(found) else found.result

    def with_values(self, y: Float[Array | np.ndarray, "periods series"]) -> Self:
        """The same function of other data like `y`, which may be traced, as under `vmap`.

        Cells that the sample lacks stay missing, and all others must be finite. Whatever the model
        took from the sample, such as its scaling or principal components, stays as it is.
        """
        data = self.data
        if np.shape(y) != data.values.shape:
            raise InputError(f"y must have the shape {data.values.shape}, not {np.shape(y)}.")
        xp: Any = np if isinstance(y, np.ndarray) else jnp
        seen = data.observed if data.present is None else data.present[:, None]
        values: Any = y if seen is None else xp.where(seen > 0, y, 0)
        moments = data.moments
        if moments is not None:
            moments = xp.stack([moments[0], xp.sum(values**2, axis=0)])
        return dataclasses.replace(
            self, data=dataclasses.replace(data, values=values, moments=moments)
        )

    @property
    def threads(self) -> int:
        """One for each core, unless a user's code could give LAPACK a batch, which can deadlock."""
        is_safe = runs_directly() and is_own((self.structure, self.start))
        return min(usable_cores(), _MOST_THREADS) if is_safe else 1

    def padded(self, sample: BaseSample) -> Self:
        """The same function of its sample, in a shape that samples of about that length share.

        A user's structure is left as it is, since it may hold arrays of the sample's own length.
        """
        if not is_own(self.structure):
            return dataclasses.replace(self, start=None)
        count = kalman.rounded_up(self.data.n_periods)
        return type(self)(self.structure.for_sample(sample, count), self.data.padded(count), None)

    def described(self, params: PyTree, sample: BaseSample) -> Description:
        """`system` in NumPy, and `method`, for the sample that this is the likelihood of."""
        with jax.enable_x64():
            longer = self.padded(sample)
            found = _described(longer.structure, params, longer.data)
        system, path, is_native = jax.device_get(found)
        named = self.structure.filter_path
        return Description(
            kalman.Packed.of(system), named or _METHODS[int(path)], not named and bool(is_native)
        )

    def with_error(self, params: PyTree) -> kalman.Rounded[Array]:
        """The value at `params`, and an estimate of its relative rounding error."""
        return _with_error(self.structure, params, self.data)

    def stable(self) -> Self:
        """The same function on the square-root path."""
        return dataclasses.replace(self, structure=self.structure.on_path("square-root"))

    def stable_at(self, params: PyTree) -> Self:
        """This function, or the `stable` one if rounding may spoil this one at these parameters."""
        return self.stable() if self._is_doubtful(self.as_fitted(params)) else self

    def _checked_at(self, maximum: Maximum) -> kalman.Rounded[np.ndarray]:
        """The `stable` function's value where this one's is doubtful, with the least to compile."""
        own = type(self.structure)
        is_plain = (
            own.loglik is Structure.loglik and own.loglik_and_error is Structure.loglik_and_error
        )
        if not is_plain or self.structure.filter_path or self.structure._is_penalized:
            return self.stable().as_fitted(maximum.raw)
        with jax.enable_x64():
            return jax.device_get(_second_opinion(self.structure, maximum.params, self.data))

    def as_fitted(self, params: PyTree) -> kalman.Rounded[np.ndarray]:
        """`with_error`, from the program that `maximize` has compiled."""
        with jax.enable_x64():
            point, layout = flatten(params)
            found = Evaluator(FlatObjective.of(self, layout), point)(point, False)
        return kalman.Rounded(*jax.device_get((found.value, found.error)))

    def _is_doubtful(self, found: kalman.Rounded[Any]) -> bool:
        return self.structure.filter_path != "square-root" and not jax.device_get(found).is_trusted

    def system(self, params: PyTree) -> StateSpace:
        """The state-space system at `params`."""
        return _system(self.structure, params)

    def method(self, params: PyTree) -> str:
        """The path of the Kalman filter that an evaluation at `params` takes."""
        with jax.enable_x64():
            return self.structure.filter_path or kalman.choose_method(
                jax.eval_shape(
                    lambda raw: self.structure.reduced(constrain(raw), self.data)[0], params
                )
            )

    @property
    def y(self) -> Float[np.ndarray, "periods series"]:
        """The data as the system sees them, with NaN where missing."""
        values = np.asarray(self.data.values)
        observed = self.data.observed
        return values if observed is None else np.where(np.asarray(observed) > 0, values, np.nan)


@jit
def _loglik(structure: Structure, params: PyTree, data: Observations) -> Float[Array, ""]:
    values = constrain(params)
    prior = structure._log_prior(values) if structure._is_penalized else 0
    return structure.loglik(values, data) + prior


@jit
def _with_error(structure: Structure, params: PyTree, data: Observations) -> kalman.Rounded[Array]:
    return structure._objective(constrain(params), data)


@jit
def _second_opinion(
    structure: Structure, params: PyTree, data: Observations
) -> kalman.Rounded[Array]:
    return kalman.second_opinion(*structure.reduced(params, data))


@jit
def _described(
    structure: Structure, params: PyTree, data: Observations
) -> tuple[StateSpace, Any, Any]:
    values = constrain(params)
    filtered = structure.reduced(values, data)
    path = _METHODS.index(kalman.choose_method(filtered[0]))
    return structure.aggregated(structure(values)), path, kalman.runs_natively(*filtered)


@jit
def _system(structure: Structure, params: PyTree) -> StateSpace:
    return structure.aggregated(structure(constrain(params)))
