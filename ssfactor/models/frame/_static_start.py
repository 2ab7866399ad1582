"""Starting values for free loadings, from factor models without dynamics.

The likelihood of a large panel has a local maximum for each choice of clusters of series that the
factors could follow. Principal components favour large clusters, and the likelihood tight and
persistent ones. So there are two starts: the components, and the best of a larger set of factors.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ssfactor.factors import principal_loadings
from ssfactor.models.frame import _var

Values = Float[np.ndarray, "periods series"]
Support = Bool[np.ndarray, "series factors"]  # which series may load on each factor
Loadings = Float[np.ndarray, "series factors"]

_MIN_SHARE = 0.01  # of a series' variance, that its error starts with
_SPARE_FACTORS = 4
_SERIES_FOR_A_FACTOR = 5


class StaticStart(NamedTuple):
    loadings: Loadings
    variances: Float[np.ndarray, " series"]
    factors: Float[np.ndarray, "periods factors"]


def from_components(values: Values, support: Support) -> StaticStart:
    filled = np.nan_to_num(values)
    return _per_value(_em(filled, _components(filled, support), support, steps=5), values)


def from_larger_model(values: Values, support: Support) -> StaticStart | None:
    """None if there are blocks, or too few data for more factors."""
    filled = np.nan_to_num(values)
    series, count = support.shape
    larger = min(count + _SPARE_FACTORS, min(filled.shape) // _SERIES_FOR_A_FACTOR)
    if not support.all() or larger <= count:
        return None
    start = _em(filled, _components(filled, np.ones((series, larger), bool)), None, steps=20)
    while start.loadings.shape[1] > count:
        start = max(_without_one(filled, start), key=lambda fewer: _merit(filled, fewer))
    return _per_value(_em(filled, start.loadings, None, steps=10), values)


def _per_value(start: StaticStart, values: Values) -> StaticStart:
    """Missing cells counted as zero, which made the variances too small."""
    return start._replace(variances=start.variances / np.isfinite(values).mean(0))


def _components(filled: Values, support: Support) -> Loadings:
    """Principal components of each block, the largest first, of what the earlier ones left."""
    rest = filled.copy()
    loadings = np.zeros(support.shape)
    patterns, kinds = np.unique(support, axis=1, return_inverse=True)
    for kind in np.argsort(-patterns.sum(0)):
        rows = patterns[:, kind]
        columns = np.flatnonzero(kinds == kind)
        axes = principal_loadings(rest[:, rows], len(columns)) / np.sqrt(rows.sum())
        scores = rest[:, rows] @ axes
        loadings[np.ix_(rows, columns)] = axes * np.maximum(scores.std(0), 0.1)
        # Half stays, so that a block inside another still has a direction of its own.
        rest[:, rows] -= scores @ axes.T / 2
    return loadings


def _em(filled: Values, loadings: Loadings, support: Support | None, steps: int) -> StaticStart:
    periods = len(filled)
    count = loadings.shape[1]
    squares = np.einsum("ti,ti->i", filled, filled) / periods
    variances = np.maximum(squares - np.sum(loadings**2, axis=1), _MIN_SHARE * squares)
    patterns = np.ones((1, count), bool)
    kinds = np.zeros(len(loadings), int)
    if support is not None:
        patterns, kinds = np.unique(support, axis=0, return_inverse=True)
    for _ in range(steps):
        weighted = loadings / variances[:, None]
        cov = np.linalg.inv(np.eye(count) + loadings.T @ weighted)
        factors = filled @ (weighted @ cov)
        moments = factors.T @ factors / periods + cov
        cross = filled.T @ factors / periods
        loadings = np.zeros_like(loadings)
        for kind, pattern in enumerate(patterns):
            cells = np.ix_(kinds == kind, pattern)
            loadings[cells] = cross[cells] @ np.linalg.inv(moments[np.ix_(pattern, pattern)])
        variances = np.maximum(squares - np.sum(loadings * cross, axis=1), _MIN_SHARE * squares)
    return StaticStart(loadings, variances, factors)


def _without_one(filled: Values, start: StaticStart) -> list[StaticStart]:
    """The model less each of its factors in turn, after a varimax rotation towards clusters."""
    loadings = start.loadings
    for _ in range(30):
        left, _, right = np.linalg.svd(
            loadings.T @ (loadings**3 - loadings * np.mean(loadings**2, 0))
        )
        loadings = loadings @ left @ right
    return [
        _em(filled, np.delete(loadings, j, axis=1), None, steps=4) for j in range(loadings.shape[1])
    ]


def _merit(filled: Values, start: StaticStart) -> float:
    """About twice the log-likelihood for each period, with the gain from a VAR in the factors."""
    loadings, variances, factors = start
    weighted = loadings / variances[:, None]
    precision = np.eye(loadings.shape[1]) + loadings.T @ weighted
    scores = filled @ weighted
    squares = np.einsum("ti,ti->i", filled, filled) @ (1 / variances) - np.sum(
        scores @ np.linalg.inv(precision) * scores
    )
    covs = (
        precision,
        _var.yule_walker(factors, 1)[1],
        np.linalg.inv(_var.yule_walker(factors, 0)[1]),
    )
    return -(
        np.log(variances).sum()
        + squares / len(filled)
        + sum(np.linalg.slogdet(cov)[1] for cov in covs)
    )
