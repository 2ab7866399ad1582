"""Weights and groups of series, after Boivin and Ng (2006)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ssfactor.data import listing, one_of
from ssfactor.errors import InputError
from ssfactor.factors._diagnostics import Dependence, dependence
from ssfactor.factors._result import Solution

Weights = Float[np.ndarray, " series"]

# The paper's rules I, 0, 1 and 2.
RULES = ("inverse_variance", "inverse_covariance", "drop_closest", "drop_two_closest")

_EXACT = 1e-12  # a share of a series' variance that is only rounding


def as_weights(weights: Any) -> Any:
    """A setting that cannot change: None, a rule, numbers, or (series, number) pairs."""
    if weights is None:
        return None
    if isinstance(weights, str):
        return one_of("weights, if it names a rule,", weights, RULES)
    try:
        if isinstance(weights, Mapping | pd.Series):
            weights = tuple(weights.items())
        if isinstance(weights, tuple) and all(isinstance(item, tuple) for item in weights):
            return tuple((str(name), float(weight)) for name, weight in weights)
        if np.ndim(weights) == 1:
            return tuple(map(float, weights))
    except (TypeError, ValueError):
        pass
    raise InputError("weights must be the name of a rule, or one number for each series.")


def as_groups(groups: Any) -> Any:
    """None, or (series, label) pairs."""
    if isinstance(groups, Mapping | pd.Series):
        return tuple((str(name), str(label)) for name, label in groups.items() if pd.notna(label))
    if groups is None or (
        isinstance(groups, tuple) and all(isinstance(pair, tuple) for pair in groups)
    ):
        return groups
    raise InputError(f"groups must map each series to a label, not be {groups!r}.")


def as_labels(labels: Any) -> tuple[str, ...] | None:
    if labels is None:
        return None
    several = isinstance(labels, Iterable) and not isinstance(labels, str)
    return tuple(map(str, labels if several else [labels]))


def by_series(pairs: tuple[tuple[str, Any], ...], names: pd.Index, what: str) -> list[Any]:
    """The value of each series. Pairs for other series are ignored."""
    known = dict(pairs)
    absent = [repr(name) for name in names if name not in known]
    if absent:
        raise InputError(f"The {what} leave out {listing(absent)}.")
    return [known[name] for name in names]


def fixed_weights(given: tuple[Any, ...], names: pd.Index) -> Weights:
    named = all(isinstance(item, tuple) for item in given)
    weights = np.array(by_series(given, names, "weights") if named else given)
    if len(weights) != len(names):
        raise InputError(f"There are {len(weights)} weights for {len(names)} series.")
    faulty = names[~(np.isfinite(weights) & (weights >= 0))]
    if len(faulty):
        raise InputError(f"The weight of {listing(map(repr, faulty))} is negative or not finite.")
    return weights


def rule_weights(rule: str, scaled: pd.DataFrame, first_step: Solution) -> Weights:
    """Weights from the residuals of an unweighted fit. A series too short to have any gets zero."""
    values = scaled.to_numpy()
    count = first_step.loadings.shape[1]
    usable = np.isfinite(values).sum(0) > count
    residuals = (values - first_step.factors @ first_step.loadings.T)[:, usable]
    unexplained = np.nansum(residuals**2, axis=0) / np.nansum(values[:, usable] ** 2, axis=0)
    exact = scaled.columns[usable][unexplained < _EXACT]
    if len(exact):
        raise InputError(
            f"{count} factors reproduce {listing(map(repr, exact))} exactly, which leaves no "
            "residuals to weigh. Lower first_step_factors, or drop such series."
        )
    found = dependence(residuals)
    weights = np.zeros(len(usable))
    if rule == "inverse_variance":
        weights[usable] = 1 / found.variance
    elif rule == "inverse_covariance":
        weights[usable] = 1 / found.cross_covariance
    else:
        weights[usable] = _kept(found, unexplained, rule == "drop_two_closest")
    return weights


def _kept(
    found: Dependence, unexplained: Float[np.ndarray, " series"], second: bool
) -> Bool[np.ndarray, " series"]:
    closest = found.partners[0]
    positions = np.arange(len(unexplained))
    # Of two series that are each other's partner the better explained stays, even if a third
    # names it too, as in the paper's appendix.
    ranks = unexplained.argsort(kind="stable").argsort()
    spared = (closest[closest] == positions) & (ranks < ranks[closest])
    kept = spared | ~np.isin(positions, closest)
    return kept & ~np.isin(positions, found.partners[1]) if second else kept
