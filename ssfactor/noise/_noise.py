"""Noise as a type: errors √v[t] z[t], with z standard normal and a law for the variances v."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ssfactor.errors import InputError
from ssfactor.noise._law import ByPeriod, Errors, Law, by_period
from ssfactor.noise._unknowns import Params, Scalar, redrawn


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


class Noise(Law):
    """A law for the variances of independent errors. `a * b` multiplies two laws' variances.

    Each parameter is a number, which fixes it, or a prior. `init`, `mixture`, `step` and `sample`
    are the pure steps of one series, and need numbers for all. They are what a subclass writes,
    with `redraw` for a Gibbs sampler.
    """

    is_latent: ClassVar[bool] = True  # whether its variances are drawn
    reads_errors: ClassVar[bool] = False  # whether they depend on earlier errors
    is_tail: ClassVar[bool] = False  # whether each is a surprise, which says nothing of the next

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

    def __mul__(self, other: "Noise") -> "Noise":
        from ssfactor.noise._product import Product  # which builds on this module

        if not isinstance(other, Noise):
            return NotImplemented
        return Product((*self.factors, *other.factors))

    def start(self, errors: Errors) -> NoiseDraw:
        """A first state for `draw`, in NumPy. Each parameter is at its prior's median.

        Args:
            errors: A guess at them, by period and for one series or several. Only their shape
                matters, and for a `scale` that is estimated, their size.
        """
        errors = np.ma.filled(np.ma.asarray(errors, float), np.nan)
        params = {name: np.full(errors.shape[1:], x.typical) for name, x in self.unknowns.items()}
        if "scale" in params:
            size = np.sqrt(np.nansum(errors**2, 0) / np.maximum(np.isfinite(errors).sum(0), 1))
            own = self.unknowns["scale"]
            params["scale"] = np.where((own.lower < size) & (size < own.upper), size, own.typical)
        levels = [law.at(**law.own(params)).level for law in self.factors]
        parts: Any = [np.full(errors.shape, level, float) for level in levels]
        return NoiseDraw(params, tuple(parts))  # type: ignore[arg-type]

    def draw(self, key: PRNGKeyArray, current: NoiseDraw, errors: Errors) -> NoiseDraw:
        """A Gibbs step for the parameters and the variances. Each series has its own.

        Args:
            key: A JAX random key.
            current: From `start`, or from the last step.
            errors: By period, for one series or several; NaN where missing.

        Raises:
            InputError: If the errors do not have the shape of `current.variance`.
        """
        errors = by_period(errors)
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
            options: `draws`, `seed` and the others of a model's `posterior`, but `priors` and
                `acceptance`. By default `thin` is 10.

        Returns:
            A `Posterior`. Its path "volatility" has the errors' standard deviations.

        Raises:
            InputError: If a series is too short, constant or infinite.
        """
        from ssfactor.models.custom._noise_alone import posterior_of

        return posterior_of(self, data, **options)

    def redrawn(
        self, key: PRNGKeyArray, params: Params, loglik: Callable[[Self], Scalar]
    ) -> Params:
        """For `redraw`: the parameters after one step, from the log-likelihood of a law."""
        return redrawn(key, self.unknowns, params, lambda values: loglik(self.at(**values)))

    def _draw(self, key: PRNGKeyArray, current: NoiseDraw, errors: ByPeriod) -> NoiseDraw:
        params = dict(current.params)
        parts = list(current.parts)
        keys = jax.random.split(key, len(parts)) if len(parts) > 1 else [key]
        for i, (law, own) in enumerate(zip(self.factors, keys, strict=True)):
            others = _product((*parts[:i], *parts[i + 1 :]))
            found, variances = law.redraw(own, law.own(params), parts[i], errors, others)
            params |= found
            parts[i] = jnp.broadcast_to(variances, errors.shape).astype(errors.dtype)
        return NoiseDraw(params, tuple(parts))

    def _remembering(self, parts: tuple[ByPeriod, ...], errors: ByPeriod) -> PyTree:
        return self.remembering(parts[0], errors)


def for_each(function: Callable[[PyTree], PyTree], items: PyTree) -> PyTree:
    """In turn on a CPU, where a batch would wait in every loop for its slowest member."""
    if jax.default_backend() == "cpu":
        return jax.lax.map(function, items)
    return jax.vmap(function)(items)


def _product(parts: tuple[Any, ...]) -> Any:
    return parts[0] * _product(parts[1:]) if parts else 1.0


def _turned(draw: NoiseDraw) -> NoiseDraw:
    return draw._replace(parts=tuple(part.T for part in draw.parts))
