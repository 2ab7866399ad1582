"""The half of a law of noise that looks forward: its parameters, its filter and its simulation."""

import abc
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from ssfactor.errors import InputError
from ssfactor.estimation import finite_array
from ssfactor.estimation.priors import Prior
from ssfactor.noise._mixture import ByComponent, Mixture, categorical
from ssfactor.noise._unknowns import Range, Scalar, Unknown
from ssfactor.sampling import as_floats

ByPeriod = Float[Array, " periods"]
Errors = Float[ArrayLike, "periods *series"]
Setting = Any  # a number, which is fixed, or a Prior


class NoiseFiltered(NamedTuple):
    """By period: each error's `loglik` and `variance` given the past. And the last `memory`."""

    loglik: Float[Array, "periods *series"]
    variance: Float[Array, "periods *series"]
    memory: PyTree


class NoisePath(NamedTuple):
    """Simulated `errors`, and the `variance` that each had."""

    errors: ByPeriod
    variance: ByPeriod


class Law(eqx.Module):
    """The base of `Noise`."""

    ranges: ClassVar[dict[str, Range]] = {}

    def __check_init__(self) -> None:
        for name, allowed in self.ranges.items():
            given = getattr(self, name)
            what = f"The {name} of {type(self).__name__}"
            if isinstance(given, Prior):
                Unknown.of(given, allowed, what)
                continue
            is_exempt = isinstance(given, jax.core.Tracer) or (name == "scale" and given is None)
            if not is_exempt and (np.ndim(given) or not allowed.holds(finite_array(given, what))):
                raise InputError(f"{what} must be a prior, or a number {allowed}: not {given}.")

    def init(self) -> PyTree:
        """What the law remembers before any error."""
        return ()

    @abc.abstractmethod
    def mixture(self, memory: PyTree) -> Mixture:
        """The law of the next variance."""

    def step(self, memory: PyTree, square: Scalar, weights: ByComponent) -> PyTree:
        """The memory one period on.

        Args:
            memory: That before the period.
            square: The error's square, or what it is expected to be.
            weights: The probabilities of the `mixture`'s components, given the period.
        """
        return memory

    def sample(self, key: PRNGKeyArray, memory: PyTree) -> tuple[Scalar, PyTree]:
        """A draw of the next variance, and the memory that knows it, for `step`."""
        mixture = self.mixture(memory)
        chosen = categorical(key, jnp.asarray(mixture.log_weights))
        return jnp.asarray(mixture.variances)[chosen], memory

    @property
    def factors(self) -> tuple[Any, ...]:
        """The laws that this one is the product of."""
        return (self,)

    @property
    def unknowns(self) -> dict[str, Unknown]:
        """The parameters that have a prior."""
        return {
            name: Unknown.of(getattr(law, name), allowed, name)
            for law in self.factors
            for name, allowed in law.ranges.items()
            if isinstance(getattr(law, name), Prior)
        }

    def at(self, **params: Setting) -> Self:
        """The same law with other values of some parameters. They may be traced."""
        for name in params.keys() - self.ranges.keys():
            raise InputError(f"{type(self).__name__} has no parameter {name!r}.")
        changed = object.__new__(type(self))
        vars(changed).update(vars(self) | params)
        return changed

    def filter(self, errors: Errors, memory: PyTree = None) -> NoiseFiltered:
        """Each error's variance and log density, given the earlier ones.

        This is exact for `Gaussian`, `GARCH` and `Outliers`. `StudentT` is integrated on a grid,
        and the log variance of `StochasticVolatility` is taken to stay normal.

        Args:
            errors: By period, for one series or several; NaN where missing.
            memory: To go on from, as an earlier call left it.

        Raises:
            InputError: If a parameter has a prior, and no number.
        """
        self._require_numbers()

        def period(memory: PyTree, error: Scalar) -> tuple[PyTree, tuple[Scalar, Scalar]]:
            is_seen = ~jnp.isnan(error)
            error = jnp.where(is_seen, error, 0)
            mixture = self.mixture(memory)
            used = mixture.mean + error**2  # any would do, and this one cancels no digits
            found = mixture.given(used, error / used, is_seen / used)
            loglik = is_seen * jax.scipy.stats.norm.logpdf(error, 0, jnp.sqrt(used)) + found.gain
            return self.step(memory, found.square, found.weights), (loglik, mixture.mean)

        def whole(own: ByPeriod, first: PyTree) -> NoiseFiltered:
            last, rows = jax.lax.scan(
                period, in_floats(self.init() if first is None else first), own
            )
            return NoiseFiltered(*rows, last)

        errors = by_period(errors)
        if errors.ndim == 1:
            return whole(errors, memory)
        loglik, variance, last = jax.vmap(whole)(errors.T, memory)
        return NoiseFiltered(loglik.T, variance.T, last)

    def simulate(self, key: PRNGKeyArray, periods: int, memory: PyTree = None) -> NoisePath:
        """One series' errors. The first ones do not depend on how many there are.

        Args:
            key: A JAX random key.
            periods: How many.
            memory: To go on from, such as that of `filter`.

        Raises:
            InputError: If a parameter has a prior, and no number.
        """
        self._require_numbers()

        def period(before: PyTree, number: Array) -> tuple[PyTree, NoisePath]:
            own, other = jax.random.split(jax.random.fold_in(key, number))
            variance, known = self.sample(own, before)
            error = jnp.sqrt(variance) * jax.random.normal(other)
            weights = jnp.exp(self.mixture(known).log_weights)
            return self.step(known, error**2, weights), NoisePath(error, variance)

        first = in_floats(self.init() if memory is None else memory)
        return jax.lax.scan(period, first, jnp.arange(periods))[1]

    @property
    def level(self) -> Any:
        """The square of any `scale`."""
        scale = getattr(self, "scale", None)
        return 1.0 if scale is None else scale**2

    def own(self, params: dict[str, Any]) -> dict[str, Any]:
        """Those of a product's parameters that are this law's."""
        return {name: value for name, value in params.items() if name in self.unknowns}

    def _require_numbers(self) -> None:
        for name in self.unknowns:
            raise InputError(
                f"The {name} of this noise has a prior. Give it a number, or use `at({name}=...)`."
            )
        for law in self.factors:  # `at` checks nothing, since samplers give it arrays
            for name, allowed in law.ranges.items():
                given = getattr(law, name)
                if isinstance(given, Real) and not allowed.holds(np.asarray(given, float)):
                    what = f"The {name} of {type(law).__name__}"
                    raise InputError(f"{what} must be a prior, or a number {allowed}: not {given}.")


def in_floats(memory: PyTree) -> PyTree:
    """A loop's carry must keep its types."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), memory)


def by_period(errors: Errors) -> Array:
    array = as_floats(errors)
    if array.ndim not in (1, 2):
        raise InputError(f"Errors are by period, or periods by series: not of shape {array.shape}.")
    return array
