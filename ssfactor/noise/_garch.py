"""Variances that follow from past errors. With the squared error e² of the variance v,

    v' = level + persistence ((1 - response) v + response e² - level),

which is Bollerslev's (1986) GARCH(1, 1) with α = persistence × response and α + β = persistence.
"""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ssfactor.errors import InputError
from ssfactor.estimation import priors
from ssfactor.noise._independent import SCALE
from ssfactor.noise._law import ByPeriod, Setting, in_floats
from ssfactor.noise._mixture import Mixture
from ssfactor.noise._noise import Noise
from ssfactor.noise._unknowns import Params, Range, Scalar

BySeries = Float[Array | np.ndarray, " *series"]


class Volatility(NamedTuple):
    """The variance of the next errors, and the level to which it returns."""

    variance: BySeries
    level: BySeries


class GARCH(Noise):
    """Normal errors with GARCH(1, 1) variances, which start at their level.

    Args:
        persistence: α + β, the share of a rise in the variance that is left a period later.
        response: α / (α + β), the weight of the newest squared error.
        scale: The root of the level. None is 1, which leaves a system's own variance as the level.
        drift: The weight of the newest variance in a level that moves (Engle and Lee, 1999).
        cap: The most that a squared error counts for, in variances.
    """

    persistence: Setting = eqx.field(default_factory=lambda: priors.Beta(10, 1.5))
    response: Setting = eqx.field(default_factory=lambda: priors.Beta(1.5, 8))
    scale: Setting = None
    drift: float = 0.0
    cap: float = np.inf

    ranges: ClassVar[dict[str, Range]] = {
        "persistence": Range(0, 1, (0, 1)),
        "response": Range(0, 1, (0,)),
        "scale": SCALE,
    }
    is_latent: ClassVar[bool] = False
    reads_errors: ClassVar[bool] = True

    def __check_init__(self) -> None:
        settings = self.drift, self.cap
        if any(isinstance(x, jax.core.Tracer) for x in settings):
            return
        is_real = all(isinstance(x, int | float | np.number) for x in settings)
        if not (is_real and 0 <= self.drift < 1 and self.cap > 1):
            raise InputError(
                f"GARCH needs numbers with 0 <= drift < 1 and cap > 1, not {settings}."
            )

    def init(self) -> Volatility:
        return Volatility(self.level, self.level)

    def mixture(self, memory: Volatility) -> Mixture:
        return Mixture(jnp.reshape(memory.variance, 1), np.zeros(1))

    def step(self, memory: Volatility, square: BySeries, weights: Any = None) -> Volatility:
        """For one series or several. A `square` of NaN is one that was not seen."""
        is_seen = ~jnp.isnan(square)
        size = jnp.minimum(jnp.where(is_seen, square, 0) / memory.variance, self.cap)
        variance = memory.variance * (1 + self.response * is_seen * (size - 1))
        variance = self.persistence * variance + (1 - self.persistence) * memory.level
        if isinstance(self.drift, int | float) and not self.drift:
            return Volatility(variance, memory.level)
        return Volatility(variance, memory.level * (variance / memory.level) ** self.drift)

    def redraw(
        self, key: PRNGKeyArray, params: Params, variances: ByPeriod, errors: ByPeriod, others: Any
    ) -> tuple[Params, ByPeriod]:
        def loglik(law: GARCH) -> Scalar:
            own = law._followed(errors)[1]
            terms = jnp.log(own) + errors**2 / (own * others)
            return -jnp.where(jnp.isnan(errors), 0, terms).sum() / 2

        params = self.redrawn(key, params, loglik)
        return params, self.at(**params)._followed(errors)[1]

    def remembering(self, variances: ByPeriod, errors: ByPeriod) -> PyTree:
        return self._followed(errors)[0]

    def _followed(self, errors: ByPeriod) -> tuple[Volatility, ByPeriod]:
        return jax.lax.scan(
            lambda memory, square: (self.step(memory, square), memory.variance),
            in_floats(self.init()),
            errors**2,
        )
