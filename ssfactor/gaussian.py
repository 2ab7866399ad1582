"""A joint normal law of which some directions may be unknown, in NumPy."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

Vector = Float[np.ndarray, " size"]
Square = Float[np.ndarray, "size size"]
Directions = Float[np.ndarray, "size unknown"]
Link = Float[np.ndarray, "other size"]

_NO_DIRECTION = 1e-7  # of the terms that a direction is a sum of; its square is near rounding
_NO_VARIANCE = 1e-12  # an eigenvalue of a correlation matrix


class Gaussian(NamedTuple):
    """x = mean + flat @ δ + e, where e ~ N(0, cov) and nothing at all is known about δ."""

    mean: Vector
    cov: Square
    flat: Directions

    @classmethod
    def of(cls, mean: Vector, cov: Square, diffuse_cov: Square | None = None) -> Self:
        """From a covariance `cov + κ * diffuse_cov`, with κ going to infinity."""
        mean, cov = np.asarray(mean, float), np.asarray(cov, float)
        if diffuse_cov is None or not np.any(diffuse_cov):
            return cls(mean, cov, np.zeros((len(mean), 0)))
        sd, inverse = _scales(np.diag(diffuse_cov))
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
        return type(self)(link @ self.mean, link @ self.cov @ link.T, carried(link, self.flat))

    def cumulated(self, first: float) -> Self:
        """The law of `first` plus the running sums of x."""
        sizes = np.linalg.norm(self.flat, axis=1).cumsum()
        flat = _without_rounding(self.flat.cumsum(0), sizes)
        return type(self)(first + self.mean.cumsum(), self.cov.cumsum(0).cumsum(1), flat)

    def given(self, link: Link, values: Float[np.ndarray, " other"]) -> Self:
        """The law of x once `link @ x` is known to be `values`."""
        reverse = self.reversed(link, np.zeros((len(link),) * 2))
        return type(self)(reverse.shift + reverse.slope @ values, reverse.cov, reverse.lost)

    def reversed(self, link: Link, noise: Float[np.ndarray, "other other"]) -> "Conditional":
        """The law of x given z = link @ x + u, where u ~ N(0, noise).

        With B = link @ flat, the combinations W z estimate all of δ that B reveals, and the others,
        K z with K B = 0, are free of δ. So x - flat @ W z is regressed on K z as usual.
        """
        estimator, others, unseen = _split(carried(link, self.flat))
        slope, cov_z = self.flat @ estimator, link @ self.cov @ link.T + noise
        with_others = (self.cov @ link.T - slope @ cov_z) @ others.T
        slope = slope + with_others @ _pseudo_inverse(others @ cov_z @ others.T) @ others
        rest = np.eye(len(self.mean)) - slope @ link
        cov = rest @ self.cov @ rest.T + slope @ noise @ slope.T
        lost = _in_directions(self.flat, unseen)
        return Conditional(slope, rest @ self.mean, cov, lost, (self.flat, estimator))


class Conditional(NamedTuple):
    """x given z: shift + slope @ z + lost @ δ + e, where e ~ N(0, cov)."""

    slope: Float[np.ndarray, "size other"]
    shift: Vector
    cov: Square
    lost: Directions
    # Two factors of the slope along z's unknown directions, which tell rounding from an effect.
    factors: tuple[Directions, Float[np.ndarray, "unknown other"]] | None = None

    def directions(self, flat: Float[np.ndarray, "other unknown"]) -> Directions:
        """The unknown directions of x, given those of z, which come first."""
        if self.factors is None:
            return np.hstack([carried(self.slope, flat), self.lost])
        return np.hstack([_in_directions(self.factors[0], self.factors[1] @ flat), self.lost])


def carried(link: Link, flat: Directions) -> Float[np.ndarray, "other unknown"]:
    """`link @ flat`, with exact zeros in the rows whose terms cancel."""
    if not flat.shape[1]:
        return np.zeros((len(link), 0))
    return _without_rounding(link @ flat, np.abs(link) @ np.linalg.norm(flat, axis=1))


def _in_directions(flat: Directions, mixing: Float[np.ndarray, "unknown fewer"]) -> Directions:
    return _without_rounding(flat @ mixing, np.linalg.norm(flat, axis=1) * np.linalg.norm(mixing))


def _without_rounding(flat: Directions, sizes: Vector) -> Directions:
    return flat * (np.linalg.norm(flat, axis=1) > _NO_DIRECTION * sizes)[:, None]


def _split(
    exposure: Float[np.ndarray, "other unknown"],
) -> tuple[
    Float[np.ndarray, "unknown other"],
    Float[np.ndarray, "free other"],
    Float[np.ndarray, "unknown unseen"],
]:
    """A generalised inverse W of B, rows K with K B = 0, and columns V with B V = 0."""
    sizes, identity = np.linalg.norm(exposure, axis=1), np.eye(len(exposure))
    if not sizes.any():
        return np.zeros(exposure.shape[::-1]), identity, np.eye(exposure.shape[1])
    scaling = identity[sizes > 0] / sizes[sizes > 0, None]
    left, values, right = np.linalg.svd(scaling @ exposure)
    rank = int(np.sum(values > _NO_DIRECTION * values[0]))
    estimator = right[:rank].T / values[:rank] @ left[:, :rank].T @ scaling
    return estimator, np.vstack([left[:, rank:].T @ scaling, identity[sizes == 0]]), right[rank:].T


def _scales(variances: Vector) -> tuple[Vector, Vector]:
    sd = np.sqrt(np.maximum(variances, 0))
    return sd, np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)


def _pseudo_inverse(cov: Square) -> Square:
    inverse = _scales(np.diag(cov))[1]
    scale = np.outer(inverse, inverse)
    return np.linalg.pinv(cov * scale, rcond=_NO_VARIANCE, hermitian=True) * scale
