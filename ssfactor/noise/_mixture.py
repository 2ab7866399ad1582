"""A variance that has one of a few values, and what a period's data say about it.

Let an error have the variance u in a Gaussian filter, and there the score r and the information N.
With the variance v instead, the log-likelihood is higher by

    g(v) = ((v - u) r² / k - log k) / 2,     k = 1 + (v - u) N,

and the error has the mean v r / k and the variance v (1 - u N) / k.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

Scalar = Float[Array, ""]
ByComponent = Float[Array | np.ndarray, " components"]


class Inferred(NamedTuple):
    """About one error, given its period's data.

    Attributes:
        gain: The log-likelihood with the mixture, less that with the variance u.
        variance: The one variance with which a Gaussian filter finds the error's mean.
        square: The expected square of the error.
        weights: The probability of each component.
    """

    gain: Scalar
    variance: Scalar
    square: Scalar
    weights: ByComponent


class Mixture(NamedTuple):
    """The variances that the next error may have, and the logarithms of their probabilities."""

    variances: ByComponent
    log_weights: ByComponent

    @property
    def mean(self) -> Scalar:
        return jnp.exp(self.log_weights) @ self.variances

    def given(self, used: Scalar, score: Scalar, information: Scalar) -> Inferred:
        """The filter's variance u, with its r and N. An error that is not seen has zeros."""
        hidden = jnp.maximum(1 - used * information, 0)
        ratios = hidden + self.variances * information
        gains = ((self.variances - used) * score**2 / ratios - jnp.log(ratios)) / 2
        gain = jax.nn.logsumexp(self.log_weights + gains)
        weights = jnp.exp(self.log_weights + gains - gain)
        shares = self.variances / ratios
        square = weights @ ((shares * score) ** 2 + shares * hidden)
        return Inferred(gain, (weights @ shares) / (weights @ (1 / ratios)), square, weights)


def categorical(
    key: PRNGKeyArray, log_weights: Float[Array | np.ndarray, "components *count"]
) -> Int[Array, " *count"]:
    """By the inverse of the distribution function. JAX's takes a random number for each weight."""
    weights = jnp.exp(log_weights - log_weights.max(0))
    totals = jnp.tensordot(np.tri(len(weights)), weights, 1, precision="highest")
    chosen = jnp.sum(totals <= totals[-1] * jax.random.uniform(key, totals.shape[1:]), axis=0)
    return jnp.minimum(chosen, len(weights) - 1)
