"""A BIC for the rank that holds with as many predictors as periods, or more.

In Y = X B + E, let the rows of B be normal with a covariance of rank r, and integrate them out.
Along the j-th left singular vector of X, whose singular value is d[j], some combinations W of the
targets are then independent, with the variances

    1 + ω[i] d[j]²   for i ≤ r,   and 1 for the others.

Only W and ω are estimated, so the penalty does not grow with the predictors. One autoregressive
filter, applied to Y and X alike, first takes the overlap out of the errors.
"""

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float

from ssfactor.errors import InputError
from ssfactor.models.reduced_rank._sample import DirectSample

Matrix = Float[np.ndarray, "rows columns"]

_FILTERINGS = 3  # the filter and the errors are estimated in turn
_PERIODS_FOR_A_LAG = 8


def rank_criteria(sample: DirectSample, error_lags: int) -> pd.DataFrame:
    known = ~np.isnan(sample.values).any(1)
    count = len(sample.predictors)
    size = len(sample.targets)
    y = sample.values[known]
    x = sample.inputs[known, :count]
    terms = np.unique(sample.terms[known].reshape(len(y), -1), axis=1)
    lags = min(2 * (sample.horizon - 1) + error_lags, len(y) // _PERIODS_FOR_A_LAG)
    if len(y) - lags - terms.shape[1] < 4 * size:
        raise InputError(f"{len(y)} periods with all outcomes are too few to choose a rank.")
    y = y / y.std(0)
    x = x / np.sqrt(np.mean(x**2, 0))
    errors = y - y.mean(0)
    most = min(count, size)
    for _ in range(_FILTERINGS):
        weights = _whitening(errors, lags)
        own = _filtered(terms, weights)
        net_y, net_x = (_filtered(a, weights) for a in (y, x))
        others = scipy.linalg.null_space(own.T) if own.size else np.eye(len(own))
        left, values, right = np.linalg.svd(others.T @ net_x)
        turned = left.T @ others.T @ net_y
        spread = np.zeros(len(left))
        spread[: len(values)] = values**2 / np.mean(values**2)
        _, shrunk = _fitted(turned, spread, most)
        ratios = values / np.maximum(values, 1e-8 * values[0]) ** 2
        errors = y - x @ right[: len(values)].T @ (ratios[:, None] * shrunk[: len(values)])
        errors = errors - terms @ np.linalg.lstsq(terms, errors)[0]
    ranks = np.arange(1, most + 1)
    loglik = np.array([_fitted(turned, spread, rank)[0] for rank in ranks.tolist()])
    penalty = np.log(len(turned)) * (ranks * size - ranks * (ranks - 1) / 2)
    return pd.DataFrame(
        {"loglik": loglik, "bic": penalty - 2 * loglik}, pd.Index(ranks, name="rank")
    )


def _whitening(errors: Matrix, lags: int) -> Float[np.ndarray, " 1+lags"]:
    """The weights of one autoregression for all columns, by Yule and Walker's equations."""
    scaled = errors / errors.std(0)
    moments = [np.vdot(scaled[lag:], scaled[: len(scaled) - lag]) for lag in range(lags + 1)]
    slopes = scipy.linalg.solve_toeplitz(moments[:-1], moments[1:]) if lags else np.zeros(0)
    return np.append(1, -slopes)


def _filtered(values: Matrix, weights: Float[np.ndarray, " 1+lags"]) -> Matrix:
    return np.lib.stride_tricks.sliding_window_view(values, len(weights), axis=0) @ weights[::-1]


def _fitted(y: Matrix, spread: Float[np.ndarray, " rows"], rank: int) -> tuple[float, Matrix]:
    """The highest log-likelihood at a rank, and the expected signal in `y` there."""
    from scipy import optimize

    count, size = y.shape
    try:
        first = scipy.linalg.eigh(y.T @ (spread[:, None] * y), y.T @ y / count)[1][:, ::-1]
    except np.linalg.LinAlgError:
        raise InputError("The targets are collinear, so no rank can be chosen.") from None
    start = y @ first

    def parts(point: np.ndarray) -> tuple[Matrix, Matrix, Matrix]:
        mixing = point[: size**2].reshape(size, size)
        roots = point[size**2 :]
        return mixing, start @ mixing, 1 + np.outer(spread, np.pad(roots**2, (0, size - rank)))

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        mixing, mixed, variances = parts(point)
        value = np.sum(np.log(variances) + mixed**2 / variances) / 2
        by_mixing = start.T @ (mixed / variances) - count * np.linalg.inv(mixing).T
        by_root = point[size**2 :] * (spread @ (1 / variances - (mixed / variances) ** 2))[:rank]
        return value - count * np.linalg.slogdet(mixing)[1], np.append(by_mixing, by_root)

    found = optimize.minimize(cost, np.append(np.eye(size), np.ones(rank)), jac=True)
    mixing, mixed, variances = parts(found.x)
    constant = count * (np.linalg.slogdet(first)[1] - size * np.log(2 * np.pi) / 2)
    return constant - found.fun, mixed * (1 - 1 / variances) @ np.linalg.inv(first @ mixing)
