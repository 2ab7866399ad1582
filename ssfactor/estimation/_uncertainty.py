"""Standard errors of functions of a maximum-likelihood estimate.

Second derivatives are central differences of the exact gradient. They agree with automatic ones
to about eight digits, and need neither a second compilation nor its memory.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float, PyTree

from ssfactor.estimation._constraints import Interval, NonNegative, Positive, is_constraint

Vector = Float[np.ndarray, " size"]
Points = Float[np.ndarray, "points size"]

Marks = Bool[np.ndarray, " size"]
Matrix = Float[np.ndarray, "rows size"]

_BATCH = 32
_STEP = 1e-4  # in rough standard errors
FLAT = 1e-7  # an eigenvalue of the information, scaled to a unit diagonal, that counts as zero
_CONSTANT = 1e-7  # the share of a slope that restrictions leave to a quantity which they fix
_SATURATED = 30.0  # a logarithm or logit that may round to its bound
_FAR = 20.0  # a standard error of a logarithm or logit that means it is heading for infinity


class Uncertainty(NamedTuple):
    """The covariance of some quantities, and those for which it means nothing."""

    cov: Float[np.ndarray, "quantities quantities"]
    on_boundary: Bool[np.ndarray, " quantities"]
    unidentified: Bool[np.ndarray, " quantities"]
    fixed: Bool[np.ndarray, " quantities"]


class Directions(NamedTuple):
    """The principal axes of the information, among the directions in which an estimate is free.

    Attributes:
        vectors: In units of the scale.
        values: The information along each.
        unit: For each entry, the root of its own information, or zero if it is not free.
        boundary: The entries that are held where they are, on a boundary.
        normals: The slopes of any restrictions.
    """

    vectors: Float[np.ndarray, "size axes"]
    values: Float[np.ndarray, " axes"]
    unit: Vector
    boundary: Marks
    normals: Matrix | None = None

    @property
    def root(self) -> Float[np.ndarray, "size firm"]:
        """A root of the covariance, without the axes along which the objective is flat."""
        firm = self.values > FLAT
        return self.vectors[:, firm] / np.sqrt(self.values[firm])


class Slopes(NamedTuple):
    """Of some quantities, in units of the scale, and whether a boundary's entries move them."""

    jacobian: Float[np.ndarray, "quantities size"]
    on_boundary: Bool[np.ndarray, " quantities"]

    @classmethod
    def of(
        cls, quantities: Callable[[Points], Any], point: Vector, scale: Vector, boundary: Marks
    ) -> "Slopes":
        """`quantities` gives a row for each of a fixed number of points."""
        on_boundary = moved_by(quantities, point, scale, boundary)
        jacobian = np.zeros((len(on_boundary), len(point)))
        free = np.flatnonzero(scale)
        for first in range(0, len(free), _BATCH):
            entries = free[first : first + _BATCH]
            steps = _STEP * scale * (entries[:, None] == np.arange(len(point)))
            change = in_batches(quantities, point + steps) - in_batches(quantities, point - steps)
            jacobian[:, entries] = change.T / (2 * _STEP)
        return cls(jacobian, on_boundary)


def moved_by(
    quantities: Callable[[Points], Any], point: Vector, scale: Vector, boundary: Marks
) -> Bool[np.ndarray, " quantities"]:
    """Whether each changes when the entries on a boundary leave it."""
    is_far = boundary & (np.abs(point) > _SATURATED)
    inside = np.where(is_far, np.sign(point) * _FAR, point + boundary * scale)
    here, moved = in_batches(quantities, np.array([point, inside]))
    return moved != here


def differences(
    function: Callable[[Vector], Any],
    point: Vector,
    scale: Vector,
    threads: int = 1,
    advance: Callable[[int], None] = lambda _: None,
    along: Float[np.ndarray, "size columns"] | None = None,
) -> Float[np.ndarray, "outputs columns"]:
    """A function's Jacobian in units of `scale`, or that times the matrix `along`.

    Entries of scale zero have a column of zeros. `advance` is told of each other column, from the
    thread that has finished it.
    """
    wanted = np.flatnonzero(scale if along is None else along.any(0)).tolist()
    count = len(point) if along is None else along.shape[1]
    columns = np.zeros((count, np.size(function(point))))
    double = jax.config.values["jax_enable_x64"]  # which is a setting of each thread

    def fill(i: int) -> None:
        direction = np.arange(len(point)) == i if along is None else along[:, i]
        length = _STEP / np.linalg.norm(direction)
        step = length * scale * direction
        with jax.enable_x64(double):
            change = np.asarray(function(point + step)) - np.asarray(function(point - step))
        columns[i] = change / (2 * length)
        advance(1)

    pool = ThreadPoolExecutor(threads, "ssfactor differences")
    try:
        list((pool.map if threads > 1 else map)(fill, wanted))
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
    boundary = boundary_entries(raw, point, scale, np.diag(information))
    axes = principal_axes(information, scale, boundary)
    slopes = Slopes.of(quantities, point, scale, boundary)
    found = propagated(axes, slopes, None if scores is None else scores.__matmul__)
    return Uncertainty(found.root @ found.root.T, *found[1:])


def boundary_entries(raw: PyTree, point: Vector, scale: Vector, curvature: Vector) -> Marks:
    """Roots at zero, and logarithms and logits that are heading for infinity."""
    at_zero = entries_of(raw, NonNegative) & (np.abs(point) < 1e-3 * scale)
    receding = entries_of(raw, Positive | Interval) & (np.abs(curvature) < (scale / _FAR) ** 2)
    return (scale > 0) & (at_zero | receding)


def principal_axes(
    information: Float[np.ndarray, "size size"],
    scale: Vector,
    boundary: Marks,
    normals: Matrix | None = None,
) -> Directions:
    curvature = np.diag(information)
    inside = (scale > 0) & ~boundary & np.isfinite(curvature)
    inside &= np.isfinite(information[inside]).all(0)
    unit = np.where(inside, np.sqrt(np.maximum(np.abs(curvature), FLAT)), 0)
    scaled = information[np.ix_(inside, inside)] / np.outer(unit[inside], unit[inside])
    if normals is None:
        values, vectors = np.linalg.eigh(scaled)
    else:
        free = scipy.linalg.null_space(barred(normals, unit)[:, inside])
        values, vectors = np.linalg.eigh(free.T @ scaled @ free)
        vectors = free @ vectors
    whole = np.zeros((len(unit), len(values)))
    whole[inside] = vectors / unit[inside, None]
    return Directions(whole, values, unit, boundary, normals)


def per_unit(rows: Matrix, unit: Vector) -> Matrix:
    """Slopes on the free entries, when each of those has unit information."""
    return np.divide(rows, unit, out=np.zeros_like(rows), where=unit > 0)


def barred(normals: Matrix | None, unit: Vector) -> Matrix:
    """Orthonormal rows, in those units, for the directions that restrictions forbid."""
    if normals is None:
        return np.zeros((0, len(unit)))
    rows = per_unit(normals, unit)
    sizes = np.linalg.norm(rows, axis=1)
    return scipy.linalg.orth((rows[sizes > 0] / sizes[sizes > 0, None]).T, 1e-9).T


class Spread(NamedTuple):
    """An `Uncertainty` with a root of its covariance, which is all that standard errors need."""

    root: Float[np.ndarray, "quantities axes"]
    on_boundary: Bool[np.ndarray, " quantities"]
    unidentified: Bool[np.ndarray, " quantities"]
    fixed: Bool[np.ndarray, " quantities"]

    @property
    def notes(self) -> np.ndarray:
        """For each quantity, why it has no standard error; blank if it has one."""
        marks = [self.fixed, self.on_boundary, self.unidentified]
        return np.select(marks, ["fixed", "on a boundary", "unidentified"], "")

    @property
    def std_errors(self) -> Float[np.ndarray, " quantities"]:
        return np.where(self.notes == "", np.linalg.norm(self.root, axis=1), np.nan)

    @property
    def cov(self) -> Float[np.ndarray, "quantities quantities"]:
        is_known = self.notes == ""
        return np.where(np.outer(is_known, is_known), self.root @ self.root.T, np.nan)


def propagated(
    axes: Directions, slopes: Slopes, scores_along: Callable[[Any], Any] | None = None
) -> Spread:
    """The delta method. Given each period's scores along some directions, the sandwich."""
    jacobian, on_boundary = slopes
    along = jacobian @ axes.vectors
    firm = axes.values > FLAT
    if scores_along is None:
        root = along[:, firm] / np.sqrt(axes.values[firm])
    elif len(jacobian) < firm.sum():
        root = scores_along(axes.vectors[:, firm] @ (along[:, firm] / axes.values[firm]).T).T
    else:
        root = along[:, firm] / axes.values[firm] @ scores_along(axes.vectors[:, firm]).T
    own = per_unit(jacobian, axes.unit)
    normals = barred(axes.normals, axes.unit)
    left = np.linalg.norm(own - own @ normals.T @ normals, axis=1)
    is_broken = jacobian[:, (axes.unit == 0) & ~axes.boundary].any(1)
    is_flat = np.linalg.norm(along[:, ~firm], axis=1) > 1e-3 * left
    is_constant = left <= _CONSTANT * np.linalg.norm(own, axis=1)
    return Spread(root, on_boundary, is_flat | is_broken, is_constant & ~on_boundary & ~is_broken)


def in_batches(
    function: Callable[[Points], Any], points: Points
) -> Float[np.ndarray, "points outputs"]:
    """A call from Python costs more than a cheap function does."""
    if isinstance(function, OneByOne):
        return np.array([function.function(point) for point in points])
    batches = max(-(-len(points) // _BATCH), 1)
    filled = np.resize(points, (batches, _BATCH, points.shape[1]))
    return np.vstack([np.asarray(function(batch)) for batch in filled])[: len(points)]


@dataclass(frozen=True)
class OneByOne:
    """A function of one point, which gains nothing from batches."""

    function: Callable[[Vector], Any]

    def __call__(self, points: Points) -> Float[np.ndarray, "points outputs"]:
        return in_batches(self, points)


def entries_of(raw: PyTree, kind: Any) -> Marks:
    nodes = jax.tree.leaves(raw, is_leaf=is_constraint)
    sizes = [sum(np.size(leaf) for leaf in jax.tree.leaves(node)) for node in nodes]
    return np.repeat([isinstance(node, kind) for node in nodes], sizes)
