"""The factors' first estimates: combinations of the clipped predictors of one period."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from ssfactor.factors import principal_loadings
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.frame._volatility import local_means

Predictors = Float[np.ndarray, "periods predictors"]
Factors = Float[np.ndarray, "periods factors"]
Weights = Float[np.ndarray, "predictors factors"]

_LEAST_NOISE = 0.05  # of a predictor's variance
_THIN = 0.25  # a row with a smaller share of the predictors gives no first estimate
_LEAST_SIZE = 0.3  # of the mean; a predictor that the components explain must not be blown up
_STRONGEST_SHARE = 0.8  # the threshold never passes this share of the largest statistic
_NOTHING_LEFT = 1e-12  # the variance of a combination of standardised predictors


class Projection(NamedTuple):
    """Loadings for which least squares on a complete row gives `row @ weights`.

    Attributes:
        noise: The variance that the factors leave, on average over the predictors.
        own_noise: The same for each predictor.
    """

    loadings: Weights
    noise: Float[np.ndarray, ""]
    own_noise: Float[np.ndarray, " predictors"]

    @classmethod
    def of(cls, predictors: Predictors, weights: Weights) -> Self:
        loadings = np.linalg.pinv(weights).T
        left = np.nanmean((predictors - np.nan_to_num(predictors) @ weights @ loadings.T) ** 2, 0)
        left = np.maximum(left, _LEAST_NOISE)
        return cls(loadings, np.asarray(left.mean()), left)

    def factors(self, predictors: Predictors) -> Factors:
        """By least squares, after missing cells are filled in from the others. NaN in thin rows."""
        seen = np.isfinite(predictors)
        filled = np.nan_to_num(predictors)
        count = self.loadings.shape[1]
        shares = seen.mean(1)
        gappy = (shares < 1) & (shares >= _THIN)
        products = (self.loadings[:, :, None] * self.loadings[:, None]).reshape(-1, count**2)
        grams = (seen[gappy] @ products).reshape(-1, count, count) + self.noise * np.eye(count)
        expected = np.linalg.solve(grams, (filled[gappy] @ self.loadings)[..., None])[..., 0]
        filled[gappy] += ~seen[gappy] * (expected @ self.loadings.T)
        factors = filled @ np.linalg.pinv(self.loadings).T
        return np.where(shares[:, None] < _THIN, np.nan, factors)


def principal_weights(predictors: Predictors, count: int) -> Weights:
    """Those of the principal components, each scaled to a mean square of one."""
    return _of_unit_size(np.nan_to_num(predictors), principal_loadings(predictors, count))


def supervised_weights(
    predictors: Predictors,
    principal: Weights,
    errors: Float[np.ndarray, "periods targets"],
    precisions: Float[np.ndarray, "periods targets"],
    tuning: Tuning,
) -> Weights:
    """For each target, what the components left of the predictors that foretell its errors.

    This is one step of partial least squares, with the soft threshold of Chun and Keleş (2010).
    """
    filled = np.nan_to_num(predictors)
    basis = np.linalg.qr(principal)[0]
    left = filled - filled @ basis @ basis.T
    past = left[:-1]
    if tuning.span > 1:
        past = local_means(left, 1 - 1 / tuning.span, two_sided=False)[1:]
    chosen = []
    for error, precision in zip(np.nan_to_num(errors[1:]).T, precisions[1:].T, strict=True):
        centred = past - precision @ past / precision.sum()
        sizes = np.sqrt(precision @ centred**2)
        sizes = sizes + _LEAST_SIZE * sizes.mean() + np.finfo(float).tiny
        statistics = (precision * error) @ centred / sizes
        threshold = min(tuning.threshold, _STRONGEST_SHARE * np.abs(statistics).max())
        chosen.append((statistics - np.clip(statistics, -threshold, threshold)) / sizes)
    # Each is cleared of those before it, so that like targets do not get one factor twice.
    directions = basis
    for weights in chosen:
        rest = weights - directions @ (directions.T @ weights)
        # If two targets chose the same predictors, only rounding error is left.
        is_new = rest @ rest > _NOTHING_LEFT * (weights @ weights)
        directions = np.column_stack(
            [directions, rest / np.linalg.norm(rest) if is_new else 0 * rest]
        )
    return _of_unit_size(filled, directions[:, basis.shape[1] :])


def _of_unit_size(filled: Predictors, weights: Weights) -> Weights:
    """A combination that does not vary, as among collinear predictors, gets weights of zero."""
    squares = np.mean((filled @ weights) ** 2, axis=0)
    varies = squares > _NOTHING_LEFT * np.sum(weights**2, axis=0)
    return weights * varies / np.sqrt(np.where(varies, squares, 1))
