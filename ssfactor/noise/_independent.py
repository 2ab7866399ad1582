"""Noise whose variances are independent over time: constant, Student t, or with outliers."""

from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jaxtyping import Array, PRNGKeyArray, PyTree

from ssfactor.errors import InputError
from ssfactor.estimation import finite_array, priors
from ssfactor.noise._law import ByPeriod, Setting
from ssfactor.noise._mixture import Mixture, categorical
from ssfactor.noise._noise import Noise
from ssfactor.noise._unknowns import Params, Range, Scalar

Squares = TypeVar("Squares", Array, np.ndarray)

SCALE = Range(0, np.inf)
_MOST_FREEDOM = 500.0
_GRID = np.linspace(-2.4, 4.2, 64)  # its sinh is a log variance, in standard deviations


class Gaussian(Noise):
    """Normal errors of a constant variance.

    Args:
        scale: Their standard deviation. None is 1, which leaves a system's own variance.
    """

    scale: Setting = None

    ranges: ClassVar[dict[str, Range]] = {"scale": SCALE}
    is_latent: ClassVar[bool] = False

    def mixture(self, memory: PyTree) -> Mixture:
        return Mixture(jnp.full(1, self.level), np.zeros(1))

    def redraw(
        self, key: PRNGKeyArray, params: Params, variances: ByPeriod, errors: ByPeriod, others: Any
    ) -> tuple[Params, ByPeriod]:
        count = jnp.sum(~jnp.isnan(errors))
        total = jnp.nansum(errors**2 / others)
        params = self.redrawn(
            key, params, lambda law: -(count * jnp.log(law.level) + total / law.level) / 2
        )
        return params, self.at(**params).level


class StudentT(Noise):
    """Student t errors with a variance of one: each has its own inverse gamma variance.

    Args:
        freedom: The degrees of freedom, above 2. The prior is Juárez and Steel's (2010), and an
            estimate stays below 500.
    """

    freedom: Setting = eqx.field(default_factory=lambda: priors.Gamma(2, 10))

    ranges: ClassVar[dict[str, Range]] = {"freedom": Range(2, np.inf, (), _MOST_FREEDOM)}
    is_tail: ClassVar[bool] = True

    def weight(self, squares: Squares, count: int = 1) -> Squares:
        """The variance with which a Gaussian filter weighs an error as this law does.

        It is one over the expected precision, as in the EM algorithm of Lange, Little and Taylor
        (1989).

        Args:
            squares: The squared errors, or the sums of those that share a variance.
            count: The errors in each sum.
        """
        return (self.freedom - 2 + squares) / (self.freedom + count)

    def mixture(self, memory: PyTree) -> Mixture:
        """A quadrature for the variance (1 - 2/ν) eˣ, where p(x) ∝ exp(-ν (x + e⁻ˣ) / 2)."""
        logs = jnp.sqrt(2 / self.freedom) * np.sinh(_GRID)
        densities = np.log(np.cosh(_GRID)) - self.freedom / 2 * (logs + jnp.expm1(-logs))
        return Mixture((1 - 2 / self.freedom) * jnp.exp(logs), jax.nn.log_softmax(densities))

    def sample(self, key: PRNGKeyArray, memory: PyTree) -> tuple[Scalar, PyTree]:
        return (self.freedom - 2) / jax.random.chisquare(key, self.freedom), memory

    def redraw(
        self, key: PRNGKeyArray, params: Params, variances: ByPeriod, errors: ByPeriod, others: Any
    ) -> tuple[Params, ByPeriod]:
        """The degrees of freedom are drawn with the variances integrated out."""
        is_seen = ~jnp.isnan(errors)
        sizes = jnp.where(is_seen, errors / jnp.sqrt(others), 0)

        def loglik(law: StudentT) -> Scalar:
            return is_seen @ stats.t.logpdf(sizes, law.freedom, 0, jnp.sqrt(1 - 2 / law.freedom))

        first, second = jax.random.split(key)
        params = self.redrawn(first, params, loglik)
        freedom = self.at(**params).freedom
        return params, (freedom - 2 + sizes**2) / jax.random.chisquare(second, freedom + is_seen)


def _as_sizes(given: Any) -> tuple[float, ...]:
    sizes = np.atleast_1d(finite_array(given, "The sizes of Outliers"))
    if sizes.ndim > 1 or not sizes.size or (sizes <= 1).any():
        raise InputError(f"The sizes of Outliers must be a list of numbers above 1, not {given}.")
    return tuple(sizes.tolist())


class Outliers(Noise):
    """Normal errors of which a few are several times as large (Stock and Watson, 2016).

    Ordinary errors have a variance of one, so the overall variance is higher.

    Args:
        probability: That an error is an outlier. The prior is Beta(2.5, 117.5), about one in 48.
        sizes: The multiples of the standard deviation that an outlier is equally likely to have.
    """

    probability: Setting = eqx.field(default_factory=lambda: priors.Beta(2.5, 117.5))
    sizes: tuple[float, ...] = eqx.field(default=range(2, 11), static=True, converter=_as_sizes)

    ranges: ClassVar[dict[str, Range]] = {"probability": Range(0, 1)}
    is_tail: ClassVar[bool] = True

    def mixture(self, memory: PyTree) -> Mixture:
        each = jnp.full(len(self.sizes), jnp.log(self.probability / len(self.sizes)))
        return Mixture(
            jnp.append(1.0, np.square(self.sizes)), jnp.append(jnp.log1p(-self.probability), each)
        )

    def redraw(
        self, key: PRNGKeyArray, params: Params, variances: ByPeriod, errors: ByPeriod, others: Any
    ) -> tuple[Params, ByPeriod]:
        """The probability is drawn with the variances integrated out."""
        values = jnp.append(1.0, np.square(self.sizes))[:, None]
        densities = -(jnp.log(values) + (errors**2 / others)[None] / values) / 2
        densities = jnp.where(jnp.isnan(errors)[None], 0, densities)
        relative = jnp.exp(densities - densities.max(0))
        usual = relative[0]
        outlying = relative[1:].mean(0)

        def loglik(law: Outliers) -> Scalar:
            return jnp.log(usual + law.probability * (outlying - usual)).sum()

        first, second = jax.random.split(key)
        params = self.redrawn(first, params, loglik)
        log_weights = self.at(**params).mixture(()).log_weights
        return params, values[categorical(second, log_weights[:, None] + densities), 0]
