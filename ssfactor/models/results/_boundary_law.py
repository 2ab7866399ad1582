"""The law of a test statistic when the null puts some parameters on their bounds.

With q such parameters among df restrictions, it is a mixture of χ² laws with df - q to df degrees
of freedom (Self and Liang, 1987). The weight of df - q + k is the chance that k of the q estimates
lie inside their range, which depends on their correlations (Shapiro, 1985).
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

Weights = Float[np.ndarray, " terms"]

_DRAWS = 20_000
_WORK = 2e7  # draws times q², beyond which there are fewer draws
_ZERO = 1e-6  # a statistic that is the optimiser's tolerance alone


class Mixture(NamedTuple):
    """χ² laws. The last has `df` degrees of freedom, and each earlier one a degree less."""

    df: int
    weights: Weights
    is_bound: bool = False  # whether its p-value is only an upper bound

    def p_value(self, statistic: float) -> float:
        degrees = self._degrees
        tails = scipy.special.chdtrc(np.maximum(degrees, 1), statistic)
        if degrees[0] == 0 and statistic < _ZERO:
            return 1.0
        return float(self.weights @ (tails * (degrees > 0)))

    @property
    def _degrees(self) -> np.ndarray:
        return self.df - np.arange(len(self.weights))[::-1]

    def __str__(self) -> str:
        if len(self.weights) == 1:
            return f"chi2({self.df})"
        if len(self.weights) > 4:
            return f"a mixture of chi2({self._degrees[0]}) to chi2({self.df})"
        terms = zip(self.weights, self._degrees, strict=True)
        text = " + ".join(f"{weight:.2f} chi2({degrees})" for weight, degrees in terms)
        return f"at most {text}" if self.is_bound else text


def mixture(df: int, count: int, scores: Float[np.ndarray, "periods count"] | None) -> Mixture:
    """`scores` are those of the `count` parameters on their bounds, net of all the others'.

    Without them, several such parameters get the upper bound of Kodde and Palm (1986).
    """
    if count == 0:
        return Mixture(df, np.ones(1))
    if count == 1 or scores is None or not np.linalg.norm(scores, axis=0).all():
        return Mixture(df, np.full(2, 0.5), count > 1)
    return Mixture(df, _weights(scores / np.linalg.norm(scores, axis=0)))


def _weights(scores: Float[np.ndarray, "periods count"]) -> Weights:
    """With information R'R, the estimate is the x ≥ 0 with Rx nearest to a normal vector."""
    root = np.linalg.qr(scores, mode="r")
    count = len(root)
    draws = int(np.clip(_WORK / count**2, 1000, _DRAWS))
    normals = np.random.default_rng(0).normal(size=(draws, count))
    inside = [np.count_nonzero(scipy.optimize.nnls(root, one)[0]) for one in normals]
    return np.bincount(inside, minlength=count + 1) / draws
