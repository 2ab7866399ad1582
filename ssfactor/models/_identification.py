"""Starting values and a normalisation for free loadings with zero restrictions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ssfactor.data import Panel
from ssfactor.errors import InputError
from ssfactor.factors import principal_loadings

Support = Bool[np.ndarray, "series factors"]
Loadings = Float[np.ndarray, "series factors"]

_EM_STEPS = 20
_MIN_SHARE = 0.01  # of a series' variance, that its error starts with


def support_of(blocks: Mapping[str, Any], panel: Panel, n_factors: int) -> Support:
    """Which series may load on each factor: all on the first ones, then a block on each."""
    support = np.ones((len(panel.names), n_factors), bool)
    for column, (name, members) in enumerate(blocks.items(), start=n_factors - len(blocks)):
        support[:, column] = np.isin(panel.names, panel.resolve(members))
        if not support[:, column].any():
            raise InputError(f"The block {name!r} has no series.")
    if (nested(support).sum(0) > support.sum(0)).any():
        raise InputError(
            "There are more factors than series to tell them apart. Use fewer factors."
        )
    return support


def nested(support: Support) -> Bool[np.ndarray, "factors factors"]:
    """Whether factor j's series all load on factor k too, so that k's loadings can absorb j's."""
    return ~(support[:, :, None] & ~support[:, None, :]).any(0)


def static_start(
    values: Float[np.ndarray, "periods series"], support: Support
) -> tuple[Loadings, Float[np.ndarray, "periods factors"], Float[np.ndarray, " series"]]:
    """Loadings, factors and error variances: principal components, then EM without dynamics."""
    filled = np.nan_to_num(values)
    periods, rest, loadings = len(filled), filled.copy(), np.zeros(support.shape)
    patterns, kinds = np.unique(support, axis=1, return_inverse=True)
    for kind in np.argsort(-patterns.sum(0)):
        rows, columns = patterns[:, kind], np.flatnonzero(kinds == kind)
        axes = principal_loadings(rest[:, rows], len(columns)) / np.sqrt(rows.sum())
        scores = rest[:, rows] @ axes
        loadings[np.ix_(rows, columns)] = axes * np.maximum(scores.std(0), 0.1)
        rest[:, rows] -= scores @ axes.T / 2
    squares = np.einsum("ti,ti->i", filled, filled) / periods
    variances = squares / 2
    patterns, kinds = np.unique(support, axis=0, return_inverse=True)
    for _ in range(_EM_STEPS):
        weighted = loadings / variances[:, None]
        cov = np.linalg.inv(np.eye(support.shape[1]) + loadings.T @ weighted)
        factors = filled @ (weighted @ cov)
        moments, cross = factors.T @ factors / periods + cov, filled.T @ factors / periods
        for kind, pattern in enumerate(patterns):
            cells = np.ix_(kinds == kind, pattern)
            loadings[cells] = np.linalg.solve(moments[np.ix_(pattern, pattern)], cross[cells].T).T
        variances = np.maximum(squares - np.sum(loadings * cross, axis=1), _MIN_SHARE * squares)
    return loadings, factors, variances * periods / np.isfinite(values).sum(0)


def choose_anchors(loadings: Loadings, support: Support) -> Int[np.ndarray, " factors"]:
    """For each factor, the series that loads most on it apart from the factors anchored already."""
    rest, anchors = loadings.copy(), np.zeros(support.shape[1], int)
    inside = nested(support)
    unused = np.ones(len(rest), bool)
    for j in np.argsort(support.sum(0), kind="stable"):
        anchors[j] = np.argmax(np.where(unused & support[:, j], np.abs(rest[:, j]), -1))
        unused[anchors[j]] = False
        others = inside[j] & (np.arange(len(anchors)) != j)
        rest[:, others] -= np.outer(rest[:, j], rest[anchors[j], others] / rest[anchors[j], j])
    return anchors


def pinned_cells(
    support: Support, anchors: Int[np.ndarray, " factors"]
) -> tuple[Support, Loadings]:
    """The free loadings, and the values of the others: one or zero on each anchor."""
    free, pinned = support.copy(), np.zeros(support.shape)
    free[anchors] &= ~nested(support)
    pinned[anchors, np.arange(len(anchors))] = 1
    return free, pinned


def rotation(
    loadings: Loadings, support: Support, anchors: Int[np.ndarray, " factors"]
) -> Float[np.ndarray, "factors factors"]:
    """R such that `loadings @ R` keeps the zeros and has the pinned values."""
    change = np.zeros((len(anchors),) * 2)
    for k, inside in enumerate(nested(support).T):
        wanted = (np.arange(len(anchors)) == k)[inside]
        change[inside, k] = np.linalg.solve(loadings[np.ix_(anchors[inside], inside)], wanted)
    return change
