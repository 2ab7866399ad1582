"""Standard errors of functions of a maximum-likelihood estimate.

Second derivatives are central differences of the exact gradient. They agree with automatic ones
to about eight digits, and need neither a second compilation nor its memory.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, PyTree

from ssfactor.estimation._constraints import Interval, NonNegative, Positive, is_constraint

Vector = Float[np.ndarray, " size"]
Points = Float[np.ndarray, "points size"]

_BATCH = 32
_STEP = 1e-4  # in rough standard errors
_FLAT = 1e-7  # an eigenvalue of the information, scaled to a unit diagonal, that counts as zero
_FAR = 20.0  # a standard error of a logarithm or logit that means it is heading for infinity


class Uncertainty(NamedTuple):
    """The covariance of some quantities, and those for which it means nothing."""

    cov: Float[np.ndarray, "quantities quantities"]
    on_boundary: Bool[np.ndarray, " quantities"]
    unidentified: Bool[np.ndarray, " quantities"]
    fixed: Bool[np.ndarray, " quantities"]


def differences(
    function: Callable[[Vector], Any],
    point: Vector,
    scale: Vector,
    threads: int = 1,
    advance: Callable[[int], None] = lambda _: None,
) -> Float[np.ndarray, "outputs size"]:
    """A function's Jacobian in units of `scale`. Entries of scale zero have a column of zeros.

    `advance` is told of each other column, from the thread that has finished it.
    """
    columns = np.zeros((len(point), np.size(function(point))))
    double = jax.config.values["jax_enable_x64"]  # which is a setting of each thread

    def fill(i: int) -> None:
        step = np.where(np.arange(len(point)) == i, _STEP * scale, 0)
        with jax.enable_x64(double):
            change = np.asarray(function(point + step)) - np.asarray(function(point - step))
        columns[i] = change / (2 * _STEP)
        advance(1)

    pool = ThreadPoolExecutor(threads, "ssfactor differences")
    try:
        list((pool.map if threads > 1 else map)(fill, np.flatnonzero(scale).tolist()))
    finally:
        pool.shutdown(cancel_futures=True)  # so that an interruption does not wait for them all
    return columns.T


def uncertainty(
    raw: PyTree,
    point: Vector,
    scale: Vector,
    information: Float[np.ndarray, "size size"],
    quantities: Callable[[Points], Any],
    scores: Float[np.ndarray, "periods size"] | None = None,
) -> Uncertainty:
    """The delta method, holding parameters that are on a boundary where they are.

    `information` and `scores` are in units of `scale`. With scores, the result is the sandwich.
    `quantities` gives a row for each of a fixed number of points.
    """
    curvature = np.diag(information)
    at_zero = _entries(raw, NonNegative) & (np.abs(point) < 1e-3 * scale)
    receding = _entries(raw, Positive | Interval) & (np.abs(curvature) < (scale / _FAR) ** 2)
    boundary = (scale > 0) & (at_zero | receding)
    inside = (scale > 0) & ~boundary & np.isfinite(curvature)
    inside &= np.isfinite(information[inside]).all(0)
    unit = np.sqrt(np.maximum(np.abs(curvature[inside]), _FLAT))
    values, vectors = np.linalg.eigh(information[np.ix_(inside, inside)] / np.outer(unit, unit))
    firm = values > _FLAT

    steps = np.diag(_STEP * scale)[scale > 0]
    ahead = _in_batches(quantities, point + steps)
    jacobian = np.zeros((ahead.shape[1], len(point)))
    jacobian[:, scale > 0] = (ahead - _in_batches(quantities, point - steps)).T / (2 * _STEP)
    along = jacobian[:, inside] / unit @ vectors
    spread = along[:, firm] / np.sqrt(values[firm])
    if scores is not None:
        spread = along[:, firm] / values[firm] @ (scores[:, inside] / unit @ vectors[:, firm]).T
    unidentified = np.linalg.norm(along[:, ~firm], axis=1) > 1e-3 * np.linalg.norm(along, axis=1)
    unidentified |= jacobian[:, ~inside & ~boundary].any(1)
    here, moved = _in_batches(quantities, np.array([point, point + boundary * scale]))
    on_boundary = moved != here
    return Uncertainty(
        spread @ spread.T, on_boundary, unidentified, ~jacobian.any(1) & ~on_boundary
    )


def _in_batches(
    function: Callable[[Points], Any], points: Points
) -> Float[np.ndarray, "points outputs"]:
    """A call from Python costs more than a cheap function does."""
    batches = max(-(-len(points) // _BATCH), 1)
    filled = np.resize(points, (batches, _BATCH, points.shape[1]))
    return np.vstack([np.asarray(function(batch)) for batch in filled])[: len(points)]


def _entries(raw: PyTree, kind: Any) -> Bool[np.ndarray, " size"]:
    nodes = jax.tree.leaves(raw, is_leaf=is_constraint)
    sizes = [sum(np.size(leaf) for leaf in jax.tree.leaves(node)) for node in nodes]
    return np.repeat([isinstance(node, kind) for node in nodes], sizes)
