"""Stochastic volatility: the variance is scale² exp(h), with h' = persistence h + shock_sd η.

To draw h, Kim, Shephard and Chib (1998) write log e² = log scale² + h + log z², and take log z² for
a mixture of normal laws. Given each period's component that is a linear Gaussian system, so the
parameters are drawn with h integrated out by the Kalman filter, and h by the simulation smoother.
"""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jaxtyping import PRNGKeyArray, PyTree

from ssfactor import kalman
from ssfactor.errors import InputError
from ssfactor.estimation import priors
from ssfactor.noise._independent import SCALE
from ssfactor.noise._law import ByPeriod, Setting
from ssfactor.noise._mixture import ByComponent, Mixture, categorical
from ssfactor.noise._noise import Noise
from ssfactor.noise._unknowns import Params, Range, Scalar

# The mixture for log z² of Omori, Chib, Shephard and Nakajima (2007, table 1).
_WEIGHTS, _MEANS, _VARIANCES = np.array(
    [
        [0.00609, 1.92677, 0.11265],
        [0.04775, 1.34744, 0.17788],
        [0.13057, 0.73504, 0.26768],
        [0.20674, 0.02266, 0.40611],
        [0.22715, -0.85173, 0.62699],
        [0.18842, -1.97278, 0.98583],
        [0.12047, -3.46788, 1.57469],
        [0.05591, -5.55246, 2.54498],
        [0.01575, -8.68384, 4.16591],
        [0.00115, -14.65000, 7.33342],
    ]
).T
# Of a typical squared error. Here the mixture's log density has about the true slope of one half,
# so an error of exactly zero pulls on h as it should.
_LEAST_SQUARE = 1e-8
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)

KSC_SCALE = priors.LogNormal(0, 10**0.5 / 2)


class LogVariance(NamedTuple):
    """The normal law of the next h."""

    mean: Scalar
    variance: Scalar


class StochasticVolatility(Noise):
    """Normal errors whose log variance is an AR(1). The priors are Kim, Shephard and Chib's (1998).

    Args:
        persistence: Of the log variance, which starts from its stationary law. At 1 it is a random
            walk, which starts one step from that of `scale`.
        shock_sd: Of the log variance's shocks.
        scale: The standard deviation at the mean log variance. None is 1, which leaves a system's
            own variance. In this law's own `posterior` it is estimated, with a variance of 10 for
            2 log(scale) about zero.
        offset: Added to each squared error before its logarithm is taken, as some authors do. It
            keeps the drawn variances from falling far below itself, and so changes the model.
    """

    persistence: Setting = eqx.field(default_factory=lambda: priors.Beta(20, 1.5, -1, 1))
    shock_sd: Setting = eqx.field(
        default_factory=lambda: priors.OfSquare(priors.InverseGamma(2.5, 0.025))
    )
    scale: Setting = None
    offset: float = 0.0

    ranges: ClassVar[dict[str, Range]] = {
        "persistence": Range(-1, 1, (1,)),
        "shock_sd": SCALE,
        "scale": SCALE,
    }

    def __check_init__(self) -> None:
        if not (isinstance(self.offset, int | float | np.number) and 0 <= self.offset < np.inf):
            raise InputError(f"The offset must be a number of zero or more, not {self.offset!r}.")

    def init(self) -> LogVariance:
        share = jnp.where(self.persistence == 1, 1, 1 - self.persistence**2)
        return LogVariance(jnp.zeros(()), self.shock_sd**2 / share)

    def mixture(self, memory: LogVariance) -> Mixture:
        variances = self.level * jnp.exp(memory.mean + jnp.sqrt(memory.variance) * _NODES)
        return Mixture(variances, np.log(_NODE_WEIGHTS / _NODE_WEIGHTS.sum()))

    def step(self, memory: LogVariance, square: Scalar, weights: ByComponent) -> LogVariance:
        shift = weights @ _NODES
        mean = memory.mean + jnp.sqrt(memory.variance) * shift
        return self._after(mean, memory.variance * (weights @ (_NODES - shift) ** 2))

    def sample(self, key: PRNGKeyArray, memory: LogVariance) -> tuple[Scalar, LogVariance]:
        drawn = memory.mean + jnp.sqrt(memory.variance) * jax.random.normal(key)
        return self.level * jnp.exp(drawn), LogVariance(drawn, jnp.zeros(()))

    def redraw(
        self, key: PRNGKeyArray, params: Params, variances: ByPeriod, errors: ByPeriod, others: Any
    ) -> tuple[Params, ByPeriod]:
        keys = jax.random.split(key, 3)
        is_seen = ~jnp.isnan(errors)
        squares = jnp.where(is_seen, errors**2 / others + self.offset, 0)
        logs = jnp.log(jnp.maximum(squares, _LEAST_SQUARE * _typical(squares)))

        gaps = (logs - jnp.log(variances))[None] - _MEANS[:, None]
        densities = np.log(_WEIGHTS / _VARIANCES**0.5)[:, None] - gaps**2 / (
            2 * _VARIANCES[:, None]
        )
        chosen = categorical(keys[0], densities)
        values = jnp.where(is_seen, logs - jnp.asarray(_MEANS)[chosen], 0)
        data = kalman.Observations(values[:, None], 1.0 * is_seen[:, None], None)
        noise = jnp.asarray(_VARIANCES)[chosen, None]

        params = self.redrawn(
            keys[1], params, lambda law: kalman.loglik_and_error(law._system(noise), data).result
        )
        law = self.at(**params)
        path = kalman.simulation_smoother(law._system(noise), data, keys[2])[:, 0]
        return params, law.level * jnp.exp(path)

    def remembering(self, variances: ByPeriod, errors: ByPeriod) -> PyTree:
        return self._after(jnp.log(variances[-1] / self.level), jnp.zeros(()))

    def path_density(self, variances: ByPeriod) -> Scalar:
        path = jnp.log(variances / self.level)
        first = stats.norm.logpdf(path[0], 0, jnp.sqrt(self.init().variance))
        return (
            first + stats.norm.logpdf(path[1:], self.persistence * path[:-1], self.shock_sd).sum()
        )

    def _after(self, mean: Scalar, variance: Scalar) -> LogVariance:
        return LogVariance(
            self.persistence * mean, self.persistence**2 * variance + self.shock_sd**2
        )

    def _system(self, noise: Any) -> kalman.StateSpace:
        return kalman.StateSpace(
            design=jnp.ones((1, 1)),
            obs_var=noise,
            obs_intercept=jnp.full(1, jnp.log(self.level)),
            transition=jnp.full((1, 1), self.persistence, float),
            state_cov=jnp.full((1, 1), self.shock_sd**2, float),
            initial=kalman.Initial.known(jnp.zeros(1), jnp.full((1, 1), self.init().variance)),
            exact=(),
        )


def _typical(squares: ByPeriod) -> Scalar:
    """The geometric mean of those above zero, which a few vast ones hardly move."""
    is_positive = squares > 0
    logs = jnp.log(jnp.where(is_positive, squares, 1))
    return jnp.exp(logs.sum() / jnp.maximum(is_positive.sum(), 1))
