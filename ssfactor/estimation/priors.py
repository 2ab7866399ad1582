"""Prior laws for parameters. Their arguments are numbers, or arrays for a block of parameters."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy import special, stats
from jaxtyping import Array, ArrayLike, Float

from ssfactor import kalman
from ssfactor.errors import InputError
from ssfactor.estimation._constraints import cholesky_factor, finite_array

__all__ = [
    "Beta",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "InverseWishart",
    "LogNormal",
    "Normal",
    "OfSquare",
    "Prior",
    "Uniform",
]

Values = Float[Array, "*shape"]
Numbers = Float[ArrayLike, "*#shape"]


class Prior(eqx.Module):
    """A law for one parameter. Subclass it, and write `log_density` and `median`."""

    @abc.abstractmethod
    def log_density(self, value: Values) -> Values:
        """Of each entry; -inf outside the law's range.

        Args:
            value: The parameter, or a block of them.
        """

    @property
    @abc.abstractmethod
    def median(self) -> Numbers:
        """Where a chain may start."""

    @property
    def bounds(self) -> tuple[float, float]:
        """The law's range."""
        return -np.inf, np.inf

    def _require_positive(self, *names: str) -> None:
        for name in names:
            given = getattr(self, name)
            if not isinstance(given, jax.core.Tracer) and not (np.asarray(given) > 0).all():
                raise InputError(
                    f"The {name} of {type(self).__name__} must be above zero, not {given}."
                )


def _numbers(given: Any) -> Any:
    """A list would be a pytree of its own, and a whole number would make integer arithmetic."""
    if isinstance(given, jax.Array):
        return given
    array = finite_array(given, "A prior's argument")
    return array if array.ndim else float(array)


def _above_zero(value: Values, log_density: Any) -> Values:
    return jnp.where(value > 0, log_density(jnp.where(value > 0, value, 1)), -jnp.inf)


class Normal(Prior):
    """A normal law with this `mean` and `sd`."""

    mean: Numbers = eqx.field(converter=_numbers)
    sd: Numbers = eqx.field(converter=_numbers)

    def __check_init__(self) -> None:
        self._require_positive("sd")

    def log_density(self, value: Values) -> Values:
        return stats.norm.logpdf(value, self.mean, self.sd)

    @property
    def median(self) -> Numbers:
        return self.mean


class _OnPositive(Prior):
    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, np.inf


class HalfNormal(_OnPositive):
    """The size of a normal variable with a mean of zero and this `sd`."""

    sd: Numbers = eqx.field(converter=_numbers)

    def __check_init__(self) -> None:
        self._require_positive("sd")

    def log_density(self, value: Values) -> Values:
        return jnp.where(value >= 0, np.log(2) + stats.norm.logpdf(value, 0, self.sd), -jnp.inf)

    @property
    def median(self) -> Numbers:
        return scipy.special.ndtri(0.75) * self.sd


class LogNormal(_OnPositive):
    """The logarithm is normal, with this `mean` and `sd`."""

    mean: Numbers = eqx.field(converter=_numbers)
    sd: Numbers = eqx.field(converter=_numbers)

    def __check_init__(self) -> None:
        self._require_positive("sd")

    def log_density(self, value: Values) -> Values:
        return _above_zero(
            value, lambda x: stats.norm.logpdf(jnp.log(x), self.mean, self.sd) - jnp.log(x)
        )

    @property
    def median(self) -> Numbers:
        return np.exp(self.mean)


class Gamma(_OnPositive):
    """A gamma law, whose mean is `shape` times `scale`."""

    shape: Numbers = eqx.field(converter=_numbers)
    scale: Numbers = eqx.field(converter=_numbers)

    def __check_init__(self) -> None:
        self._require_positive("shape", "scale")

    def log_density(self, value: Values) -> Values:
        return _above_zero(value, lambda x: stats.gamma.logpdf(x, self.shape, scale=self.scale))

    @property
    def median(self) -> Numbers:
        return scipy.special.gammaincinv(self.shape, 0.5) * self.scale


class InverseGamma(_OnPositive):
    """`scale` over a gamma variable of this `shape`.

    A scaled inverse chi-square law with ν degrees of freedom about s² has ν/2 and ν s²/2.
    """

    shape: Numbers = eqx.field(converter=_numbers)
    scale: Numbers = eqx.field(converter=_numbers)

    def __check_init__(self) -> None:
        self._require_positive("shape", "scale")

    def log_density(self, value: Values) -> Values:
        constant = self.shape * jnp.log(self.scale) - special.gammaln(self.shape)
        return _above_zero(
            value, lambda x: constant - (self.shape + 1) * jnp.log(x) - self.scale / x
        )

    @property
    def median(self) -> Numbers:
        return self.scale / scipy.special.gammaincinv(self.shape, 0.5)


class Beta(Prior):
    """A beta law with the shapes `a` and `b`, stretched from `lower` to `upper`."""

    a: Numbers = eqx.field(converter=_numbers)
    b: Numbers = eqx.field(converter=_numbers)
    lower: float = eqx.field(default=0.0, static=True, converter=_numbers)
    upper: float = eqx.field(default=1.0, static=True, converter=_numbers)

    def __check_init__(self) -> None:
        self._require_positive("a", "b")
        if np.ndim(self.lower) or np.ndim(self.upper) or self.lower >= self.upper:
            raise InputError(
                f"A prior's bounds must be two numbers with lower < upper, not {self.lower} and "
                f"{self.upper}."
            )

    def log_density(self, value: Values) -> Values:
        width = self.upper - self.lower
        is_inside = (self.lower < value) & (value < self.upper)
        share = jnp.where(is_inside, (value - self.lower) / width, 0.5)
        kernel = (self.a - 1) * jnp.log(share) + (self.b - 1) * jnp.log1p(-share)
        # With known shapes, SciPy spares the program some hundred operations.
        betaln: Any = scipy.special.betaln
        if any(isinstance(shape, jax.Array) for shape in (self.a, self.b)):
            betaln = special.betaln
        return jnp.where(is_inside, kernel - betaln(self.a, self.b) - np.log(width), -jnp.inf)

    @property
    def median(self) -> Numbers:
        share = scipy.special.betaincinv(self.a, self.b, 0.5)
        return self.lower + (self.upper - self.lower) * share

    @property
    def bounds(self) -> tuple[float, float]:
        return self.lower, self.upper


class Uniform(Beta):
    """A flat law from `lower` to `upper`."""

    def __init__(self, lower: float, upper: float) -> None:
        super().__init__(1.0, 1.0, lower, upper)


class OfSquare(_OnPositive):
    """The law of a standard deviation whose square has the law `variance`."""

    variance: Prior

    def __check_init__(self) -> None:
        if not isinstance(self.variance, Prior) or self.variance.bounds[0] < 0:
            raise InputError(f"OfSquare takes a prior on positive numbers, not {self.variance!r}.")

    def log_density(self, value: Values) -> Values:
        return _above_zero(value, lambda x: self.variance.log_density(x**2) + jnp.log(2 * x))

    @property
    def median(self) -> Numbers:
        return np.sqrt(self.variance.median)

    @property
    def bounds(self) -> tuple[float, float]:
        lower, upper = self.variance.bounds
        return lower**0.5, upper**0.5


class InverseWishart(eqx.Module):
    """For a whole covariance matrix of size k. Its mean is `scale / (freedom - k - 1)`."""

    freedom: float = eqx.field(static=True, converter=_numbers)
    scale: Float[ArrayLike, "size size"] = eqx.field(converter=_numbers)

    def __check_init__(self) -> None:
        size = len(cholesky_factor(self.scale, "The scale of InverseWishart"))  # type: ignore[arg-type]
        if np.ndim(self.freedom) or self.freedom <= size - 1:
            raise InputError(
                f"InverseWishart needs a freedom above {size - 1}, not {self.freedom}."
            )

    def log_density(self, value: Float[Array, " entries"]) -> Float[Array, ""]:
        """Of a matrix, given as its lower triangle row by row.

        Args:
            value: The block of parameters.
        """
        scale = jnp.asarray(self.scale)
        size = len(scale)
        position = np.zeros((size, size), int)
        position[np.tril_indices(size)] = np.arange(len(value))
        inverse, log_det = kalman.inverse_and_log_det(value[np.maximum(position, position.T)])
        half = self.freedom / 2
        constant = half * kalman.inverse_and_log_det(scale / 2)[1]
        constant -= scipy.special.multigammaln(half, size)
        return constant - (half + (size + 1) / 2) * log_det - jnp.sum(scale * inverse) / 2
