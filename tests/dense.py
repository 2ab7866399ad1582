"""A joint normal law held whole, in NumPy, and the textbook formulas for conditioning it.

It is x = mean + flat @ δ + e, with e ~ N(0, cov) and nothing known about δ.
"""

from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import null_space


class Law(NamedTuple):
    mean: np.ndarray
    cov: np.ndarray
    flat: np.ndarray

    @classmethod
    def of(cls, mean, cov, diffuse_cov):
        sizes, axes = np.linalg.eigh(diffuse_cov)
        kept = sizes > max(1e-10 * sizes[-1], 1e-18)
        return cls(mean, cov, axes[:, kept] * np.sqrt(sizes[kept]))

    @property
    def identified(self):
        return np.linalg.norm(self.flat, axis=1) < 1e-7

    def mapped(self, link, shift=0):
        return Law(shift + link @ self.mean, link @ self.cov @ link.T, link @ self.flat)

    def given(self, weights, values, sd=0):
        """With z = link @ x + noise and B = link @ flat, B⁺z estimates what z reveals of δ.

        What is left of x is regressed on the combinations of z that are free of δ.
        """
        link = np.reshape(weights, (len(values), -1))
        noise = np.diag(np.broadcast_to(np.square(sd), len(values)))
        left, sizes, right = np.linalg.svd(link @ self.flat)
        rank = int(np.sum(sizes > 1e-7))
        slope = self.flat @ (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
        others, cov = null_space(left[:, :rank].T).T, link @ self.cov @ link.T + noise
        with_others = (self.cov @ link.T - slope @ cov) @ others.T
        slope = slope + with_others @ np.linalg.solve(others @ cov @ others.T, others)
        rest = np.eye(len(self.mean)) - slope @ link
        cov = rest @ self.cov @ rest.T + slope @ noise @ slope.T
        return Law(rest @ self.mean + slope @ values, cov, self.flat @ right[rank:].T)

    def assert_draws(self, draws, kurtosis=3):
        """Every mean and covariance is within five standard errors of the draws' own."""
        draws = np.reshape(draws, (len(draws), -1))
        sd = np.sqrt(np.maximum(np.diag(self.cov), 0))
        scale = sd + 1e-5 * sd.max()
        assert_allclose((draws.mean(0) - self.mean) / scale, 0, atol=5 / np.sqrt(len(draws)))
        error = (np.cov(draws.T) - self.cov) / np.outer(scale, scale)
        assert_allclose(error, 0, atol=5 * np.sqrt((kurtosis - 1) / len(draws)))
