"""The moments of a few figures, some directions of which may be unknown, in NumPy."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

Vector = Float[np.ndarray, " size"]
Square = Float[np.ndarray, "size size"]
Directions = Float[np.ndarray, "size unknown"]
Link = Float[np.ndarray, "other size"]

_NO_DIRECTION = 1e-7  # of the terms that a direction is a sum of; its square is near rounding
_NO_VARIANCE = 1e-12  # an eigenvalue of a correlation matrix


class JointNormal(NamedTuple):
    """x = mean + flat @ δ + e, where e ~ N(0, cov) and nothing at all is known about δ."""

    mean: Vector
    cov: Square
    flat: Directions

    @classmethod
    def of(cls, mean: Vector, cov: Square, diffuse_cov: Square | None = None) -> Self:
        """From a covariance `cov + κ * diffuse_cov`, with κ going to infinity."""
        mean = np.asarray(mean, float)
        cov = np.asarray(cov, float)
        if diffuse_cov is None or not np.any(diffuse_cov):
            return cls(mean, cov, np.zeros((len(mean), 0)))
        sd = np.sqrt(np.maximum(np.diag(diffuse_cov), 0))
        inverse = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
        sizes, axes = np.linalg.eigh(diffuse_cov * np.outer(inverse, inverse))
        kept = sizes > _NO_VARIANCE * sizes[-1]
        return cls(mean, cov, sd[:, None] * axes[:, kept] * np.sqrt(sizes[kept]))

    @property
    def identified(self) -> Bool[np.ndarray, " size"]:
        """The entries that do not depend on δ."""
        return np.asarray(~self.flat.any(1))

    @property
    def sd(self) -> Vector:
        """Infinite where an entry is not identified."""
        return np.where(self.identified, np.sqrt(np.maximum(np.diag(self.cov), 0)), np.inf)

    def at(self, entries: slice) -> Self:
        return type(self)(self.mean[entries], self.cov[entries, entries], self.flat[entries])

    def mapped(self, link: Link) -> Self:
        """The law of `link @ x`."""
        return type(self)(link @ self.mean, link @ self.cov @ link.T, _carried(link, self.flat))

    def cumulated(self, first: float) -> Self:
        """The law of `first` plus the running sums of x."""
        sizes = np.linalg.norm(self.flat, axis=1).cumsum()
        flat = _without_rounding(self.flat.cumsum(0), sizes)
        return type(self)(first + self.mean.cumsum(), self.cov.cumsum(0).cumsum(1), flat)

    def semidefinite(self) -> Self:
        """Where entries are known exactly, rounding leaves some variances just below zero."""
        return self._replace(cov=(root := self.root) @ root)

    @property
    def root(self) -> Square:
        """The symmetric root of `cov`, which may be singular."""
        variances, axes = np.linalg.eigh(self.cov)
        return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T


def _carried(link: Link, flat: Directions) -> Float[np.ndarray, "other unknown"]:
    """`link @ flat`, with exact zeros in the rows whose terms cancel."""
    if not flat.shape[1]:
        return np.zeros((len(link), 0))
    return _without_rounding(link @ flat, np.abs(link) @ np.linalg.norm(flat, axis=1))


def _without_rounding(flat: Directions, sizes: Vector) -> Directions:
    return flat * (np.linalg.norm(flat, axis=1) > _NO_DIRECTION * sizes)[:, None]
