"""Pairs of rates whose difference is stable, and series that have no drift."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ssfactor.models.factor_var._identities import Identity

_DICKEY_FULLER = -3.43  # the 1% point of the test of a unit root, with a constant
_TOGETHER = 4  # the t statistic of two series' changes, from which they move together
_DRIFTING = 2  # that of a mean change


def is_driftless(changes: Float[np.ndarray, "periods series"]) -> Bool[np.ndarray, " series"]:
    counts = np.isfinite(changes).sum(0)
    return np.abs(np.nanmean(changes, 0)) * np.sqrt(counts) < _DRIFTING * np.nanstd(changes, 0)


def stable_spreads(levels: pd.DataFrame, known: list[Identity]) -> Iterator[Identity]:
    """A forest of such pairs, the tightest first. Rates that `known` spreads link count as one."""
    names = list(levels.columns)
    group = dict(zip(names, names, strict=True))

    def link(first: str, second: str) -> bool:
        old = group[first]
        new = group[second]
        group.update({name: new for name, own in group.items() if own == old})
        return old != new

    for one in known:
        if len(one.parts) == 2 and one.is_difference and set(one.parts) <= set(names):
            link(*one.parts)
    for _, i, j in sorted(_stable_pairs(levels.to_numpy())):
        if link(names[i], names[j]):
            parts = {names[j]: 1.0, names[i]: -1.0}
            yield Identity(f"{names[j]} - {names[i]}", parts, 0.0, "stable spread")


def _stable_pairs(levels: Float[np.ndarray, "periods series"]) -> Iterator[tuple[float, int, int]]:
    """The pairs whose spread s rejects a unit root, and has under half of either rate's variance.

    The Dickey-Fuller statistic is r √(n / (1 - r²)), with r the correlation of Δs[t] and s[t-1].
    Each pair comes after that ratio of variances.
    """
    changes = np.nan_to_num(np.diff(levels, axis=0))
    changes = changes / np.maximum(np.linalg.norm(changes, axis=0), np.finfo(float).tiny)
    is_close = np.triu(changes.T @ changes * np.sqrt(len(changes)) > _TOGETHER, 1)
    variances = np.nanvar(levels, axis=0)
    for i in np.flatnonzero(is_close.any(1)):
        others = np.flatnonzero(is_close[i])
        spreads = levels[:, others] - levels[:, [i]]
        spreads = spreads - np.nanmean(spreads, axis=0)
        steps = np.diff(spreads, axis=0)
        lags = np.where(np.isnan(steps), 0, spreads[:-1])
        steps = np.nan_to_num(steps)
        counts = np.maximum(np.count_nonzero(lags, axis=0), 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            r = (lags * steps).sum(0) / np.sqrt((lags**2).sum(0) * (steps**2).sum(0))
            statistics = r * np.sqrt(counts / (1 - r**2))
        ratios = np.nanvar(spreads, axis=0) / np.minimum(variances[others], variances[i])
        for k in np.flatnonzero((statistics < _DICKEY_FULLER) & (ratios < 0.5)):
            yield float(ratios[k]), int(i), int(others[k])
