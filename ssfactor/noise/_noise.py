"""Noise as a type: errors √v[t] z[t], with z standard normal and a law for the variances v."""

import abc
from collections.abc import Callable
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
from ssfactor.noise._unknowns import Params, Range, Scalar, Unknown, redrawn

ByPeriod = Float[Array, " periods"]
Errors = Float[ArrayLike, "periods *series"]
Setting = Any  # a number, which is fixed, or a Prior


class NoiseDraw(NamedTuple):
    """A law's state in a Gibbs sampler.

    Attributes:
        params: Each estimated parameter, by series.
        parts: The variances of each law in a product.
    """

    params: dict[str, Float[Array, " *series"]]
    parts: tuple[Float[Array, "periods *series"], ...]

    @property
    def variance(self) -> Float[Array, "periods *series"]:
        """Of each error."""
        return _product(self.parts)


class NoiseFiltered(NamedTuple):
    """By period: each error's `loglik` and `variance` given the past. And the last `memory`."""

    loglik: Float[Array, "periods *series"]
    variance: Float[Array, "periods *series"]
    memory: PyTree


class NoisePath(NamedTuple):
    """Simulated `errors`, and the `variance` that each had."""

    errors: ByPeriod
    variance: ByPeriod


class Noise(eqx.Module):
    """A law for the variances of independent errors. `a * b` multiplies two laws' variances.

    Each parameter is a number, which fixes it, or a prior. `init`, `mixture`, `step` and `sample`
    are the pure steps of one series, and need numbers for all. They are what a subclass writes,
    with `redraw` for a Gibbs sampler.
    """

    ranges: ClassVar[dict[str, Range]] = {}
    is_latent: ClassVar[bool] = True  # whether its variances are drawn
    reads_errors: ClassVar[bool] = False  # whether they depend on earlier errors
    is_tail: ClassVar[bool] = False  # whether each is a surprise, which says nothing of the next

    def __check_init__(self) -> None:
        for name, allowed in self.ranges.items():
            given, what = getattr(self, name), f"The {name} of {type(self).__name__}"
            if isinstance(given, Prior):
                Unknown.of(given, allowed, what)
                continue
            is_exempt = isinstance(given, jax.core.Tracer) or (name == "scale" and given is None)
            if not is_exempt and not allowed.holds(finite_array(given, what)):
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

    @abc.abstractmethod
    def redraw(
        self, key: PRNGKeyArray, params: Params, variances: ByPeriod, errors: ByPeriod, others: Any
    ) -> tuple[Params, ByPeriod]:
        """One series' parameters and variances, given its errors.

        Args:
            key: A JAX random key.
            params, variances: Those so far.
            errors: NaN where missing.
            others: The variances of the laws that this one is multiplied by.
        """

    def remembering(self, variances: ByPeriod, errors: ByPeriod) -> PyTree:
        """The memory after these variances and errors."""
        return self.init()

    def path_density(self, variances: ByPeriod) -> Scalar | None:
        """The log density of the variances' logarithms, if they share a level that is uncertain."""
        return None

    @property
    def factors(self) -> tuple["Noise", ...]:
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

    def __mul__(self, other: "Noise") -> "Noise":
        from ssfactor.noise._product import Product  # which builds on this module

        if not isinstance(other, Noise):
            return NotImplemented
        return Product((*self.factors, *other.factors))

    def filter(self, errors: Errors, memory: PyTree = None) -> NoiseFiltered:
        """Each error's variance and log density, given the earlier ones.

        This is exact for `Gaussian`, `GARCH` and `Outliers`. `StudentT` is integrated on a grid, and
        the log variance of `StochasticVolatility` is taken to stay normal.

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

        errors = _by_period(errors)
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

    def start(self, errors: Errors) -> NoiseDraw:
        """A first state for `draw`, in NumPy. Each parameter is at its prior's median.

        Args:
            errors: A guess at them, by period and for one series or several. Only their shape
                matters, and for a `scale` that is estimated, their size.
        """
        errors = np.asarray(errors, float)
        params = {name: np.full(errors.shape[1:], x.typical) for name, x in self.unknowns.items()}
        if "scale" in params:
            size = np.sqrt(np.nansum(errors**2, 0) / np.maximum(np.isfinite(errors).sum(0), 1))
            own = self.unknowns["scale"]
            params["scale"] = np.where((own.lower < size) & (size < own.upper), size, own.typical)
        levels = [law.at(**law.own(params)).level for law in self.factors]
        return NoiseDraw(params, tuple(np.full(errors.shape, level, float) for level in levels))  # type: ignore[arg-type]

    def draw(self, key: PRNGKeyArray, current: NoiseDraw, errors: Errors) -> NoiseDraw:
        """A Gibbs step for the parameters and the variances. Each series has its own.

        Args:
            key: A JAX random key.
            current: From `start`, or from the last step.
            errors: By period, for one series or several; NaN where missing.

        Raises:
            InputError: If the errors do not have the shape of `current.variance`.
        """
        errors = _by_period(errors)
        if errors.shape != current.parts[0].shape:
            raise InputError(
                f"The errors have shape {errors.shape}, and the draw {current.parts[0].shape}."
            )
        if errors.ndim == 1:
            return self._draw(key, current, errors)
        columns = jax.random.split(key, errors.shape[1]), _turned(current), errors.T
        return _turned(for_each(lambda own: self._draw(*own), columns))

    def memory_after(self, current: NoiseDraw, errors: Float[Array, "periods series"]) -> PyTree:
        """By series, the memory from which a draw is simulated ahead."""

        def one(own: NoiseDraw, column: ByPeriod) -> PyTree:
            return self.at(**own.params)._remembering(own.parts, column)

        return jax.vmap(one)(_turned(current), errors.T)

    @property
    def has_tails(self) -> bool:
        return any(law.is_tail for law in self.factors)

    def split(self, current: NoiseDraw) -> tuple[Array, Array]:
        """A draw's variances as two factors: those that last, and those of the tails."""
        pairs = list(zip(self.factors, current.parts, strict=True))
        ones = jnp.ones_like(current.parts[0])
        lasting = _product((ones, *(part for law, part in pairs if not law.is_tail)))
        return lasting, _product((ones, *(part for law, part in pairs if law.is_tail)))

    def rescaled(
        self, current: NoiseDraw, ratios: Float[Array, "#periods series"]
    ) -> tuple[NoiseDraw, Scalar]:
        """The draw with any stochastic volatility times `ratios`, and that path's log density.

        A sampler that changes a model's variance should change the path to match: given the path,
        the variance could hardly move.
        """
        for position, law in enumerate(self.factors):
            moved = current.parts[position] * ratios
            densities = jax.vmap(lambda own, path, law=law: law.at(**own).path_density(path))(
                law.own(current.params), moved.T
            )
            if densities is not None:
                parts = (*current.parts[:position], moved, *current.parts[position + 1 :])
                return current._replace(parts=parts), densities.sum()
        return current, jnp.zeros(())

    def posterior(self, data: Any, **options: Any) -> Any:
        """Sample the model in which each series is this noise, with a mean of zero.

        A `scale` of None is estimated.

        Args:
            data: Returns, or other errors: a `Panel`, a table, a series or an array.
            options: `draws`, `seed` and the others of a model's `posterior`.

        Returns:
            A `Posterior`. Its path "volatility" has the errors' standard deviations.

        Raises:
            InputError: If a series is too short, constant or infinite.
        """
        from ssfactor.models.custom._noise_alone import posterior_of

        return posterior_of(self, data, **options)

    @property
    def level(self) -> Any:
        """The square of any `scale`."""
        scale = getattr(self, "scale", None)
        return 1.0 if scale is None else scale**2

    def own(self, params: dict[str, Any]) -> dict[str, Any]:
        """Those of a product's parameters that are this law's."""
        return {name: value for name, value in params.items() if name in self.unknowns}

    def redrawn(
        self, key: PRNGKeyArray, params: Params, loglik: Callable[[Self], Scalar]
    ) -> Params:
        """For `redraw`: the parameters after one step, from the log-likelihood of a law."""
        return redrawn(key, self.unknowns, params, lambda values: loglik(self.at(**values)))

    def _draw(self, key: PRNGKeyArray, current: NoiseDraw, errors: ByPeriod) -> NoiseDraw:
        params, parts = dict(current.params), list(current.parts)
        keys = jax.random.split(key, len(parts)) if len(parts) > 1 else [key]
        for i, (law, own) in enumerate(zip(self.factors, keys, strict=True)):
            others = _product((*parts[:i], *parts[i + 1 :]))
            found, variances = law.redraw(own, law.own(params), parts[i], errors, others)
            params |= found
            parts[i] = jnp.broadcast_to(variances, errors.shape).astype(errors.dtype)
        return NoiseDraw(params, tuple(parts))

    def _remembering(self, parts: tuple[ByPeriod, ...], errors: ByPeriod) -> PyTree:
        return self.remembering(parts[0], errors)

    def _require_numbers(self) -> None:
        for name in self.unknowns:
            raise InputError(
                f"The {name} of this noise has a prior. Give it a number, or use `at({name}=...)`."
            )


def for_each(function: Callable[[PyTree], PyTree], items: PyTree) -> PyTree:
    """In turn on a CPU, where a batch would wait in every loop for its slowest member."""
    if jax.default_backend() == "cpu":
        return jax.lax.map(function, items)
    return jax.vmap(function)(items)


def in_floats(memory: PyTree) -> PyTree:
    """A loop's carry must keep its types."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), memory)


def _product(parts: tuple[Any, ...]) -> Any:
    return parts[0] * _product(parts[1:]) if parts else 1.0


def _turned(draw: NoiseDraw) -> NoiseDraw:
    return draw._replace(parts=tuple(part.T for part in draw.parts))


def _by_period(errors: Errors) -> Array:
    array = jnp.asarray(errors, float)
    if array.ndim not in (1, 2):
        raise InputError(f"Errors are by period, or periods by series: not of shape {array.shape}.")
    return array
