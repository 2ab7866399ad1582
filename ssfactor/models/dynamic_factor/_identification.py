"""Zero restrictions on free loadings, and the anchors that identify them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ssfactor.data import Panel
from ssfactor.errors import InputError
from ssfactor.models.frame._static_start import Loadings, Support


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


def choose_anchors(loadings: Loadings, support: Support) -> Int[np.ndarray, " factors"]:
    """For each factor, the series that loads most on it apart from the factors anchored already."""
    rest = loadings.copy()
    anchors = np.zeros(support.shape[1], int)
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
    free = support.copy()
    pinned = np.zeros(support.shape)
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
