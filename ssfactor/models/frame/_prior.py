"""A normal prior whose tightness the data choose, and the regression that goes with it.

With y = X b + e, e ~ N(0, I) after weighting, and b ~ N(0, S²) for a diagonal S, the coefficients
integrate out. With M = I + S X'X S and m = S X'y, the log marginal likelihood is, up to a constant,

    (m' M⁻¹ m - log |M|) / 2,       and then       b | y ~ N(S M⁻¹ m, S M⁻¹ S).

S is a sum of fixed patterns, each times a tightness that has a log-normal prior of its own, as in
Giannone, Lenza and Primiceri (2015). A coefficient whose prior sd is zero is left out.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.estimation import Maximum, Positive, maximize
from ssfactor.models.frame._solver import TOLERANCE

ByEquation = Float[np.ndarray, "equations regressors"]


class ShrinkagePrior(eqx.Module):
    """Independent normal laws about zero, for the coefficients of some equations.

    Attributes:
        fixed: The sds that are not estimated.
        patterns: For each tightness, the sds that it multiplies.
        typical: The prior median of each tightness.
        doubt: The prior sd of its logarithm.
    """

    fixed: Float[Array | np.ndarray, "equations regressors"]
    patterns: Float[Array | np.ndarray, "equations groups regressors"]
    typical: Float[Array | np.ndarray, " groups"]
    doubt: Float[Array | np.ndarray, " groups"]

    def sd(
        self, tightness: Float[Array | np.ndarray, "equations groups"]
    ) -> Float[Array | np.ndarray, "equations regressors"]:
        return self.fixed + (tightness[..., None] * self.patterns).sum(1)

    def log_density(
        self,
        tightness: Float[Array, "equations groups"],
        coefficients: Float[Array, "equations regressors"] | None = None,
    ) -> Float[Array, ""]:
        """Up to a constant: of the tightness's logarithm, and of the coefficients if given."""
        value = -jnp.sum((jnp.log(tightness / self.typical[None]) / self.doubt[None]) ** 2) / 2
        if coefficients is None:
            return value
        sd = self.sd(tightness)
        safe = jnp.where(sd > 0, sd, 1)
        return value - jnp.sum(jnp.where(sd > 0, (coefficients / safe) ** 2 / 2 + jnp.log(safe), 0))


class CrossProducts(NamedTuple):
    """X'X and X'y of weighted regressions that share their regressors."""

    gram: Float[np.ndarray, "equations regressors regressors"]
    cross: ByEquation

    @classmethod
    def of(
        cls,
        regressors: Float[np.ndarray, "periods regressors"],
        outcomes: Float[np.ndarray, "periods equations"],
        weights: Float[np.ndarray, "periods equations"],
    ) -> Self:
        weighted = regressors.T * weights.T[:, None]
        return cls(weighted @ regressors, np.einsum("ekt,te->ek", weighted, outcomes))

    def posterior(
        self, sd: ByEquation
    ) -> tuple[ByEquation, Float[np.ndarray, "equations regressors regressors"]]:
        """The coefficients' mean and covariance."""
        scale = sd[:, :, None] * sd[:, None]
        cov = np.linalg.inv(self.gram * scale + np.eye(sd.shape[1])) * scale
        return np.einsum("ejk,ek->ej", cov, self.cross), cov


class MarginalLikelihood(eqx.Module):
    """The log marginal likelihood plus the log prior, as a function of the tightness."""

    moments: CrossProducts
    prior: ShrinkagePrior

    def __call__(self, tightness: Float[Array, "equations groups"]) -> Float[Array, ""]:
        sd = jnp.asarray(self.prior.sd(tightness))
        scaled = self.moments.gram * sd[:, :, None] * sd[:, None]
        root = kalman.cholesky(scaled + jnp.eye(sd.shape[1])[None])
        pulled = (self.moments.cross * sd)[..., None]
        explained = kalman.solve_lower(root, pulled)
        log_det = 2 * jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()
        return (jnp.sum(explained**2) - log_det) / 2 + self.prior.log_density(tightness)

    def maximum(self, seed: int, max_iterations: int) -> Maximum:
        """Its shapes do not depend on the periods, so samples of any length compile once."""
        start = Positive(np.tile(self.prior.typical, (len(self.prior.fixed), 1)))
        with jax.enable_x64():
            return maximize(
                self,
                start,
                search=False,
                scale=0.3,
                tolerance=TOLERANCE,
                seed=seed,
                max_iterations=max_iterations,
            )


def random_walk_basis(periods: int, count: int) -> Float[np.ndarray, "periods count"]:
    """Columns whose sum, with standard normal weights, is a random walk of unit shocks.

    They are its slowest principal components about its mean, which are cosines. A walk that
    moves slowly beside the noise has next to nothing in the others.
    """
    frequencies = np.pi * np.arange(1, count + 1) / periods
    cosines = np.sqrt(2 / periods) * np.cos(np.outer(np.arange(periods) + 0.5, frequencies))
    resolved = np.arange(1, count + 1) < periods
    return cosines * resolved / np.where(resolved, 2 * np.sin(frequencies / 2), 1)
