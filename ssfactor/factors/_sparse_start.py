"""Starting values that outliers cannot capture."""

import numpy as np
import scipy.linalg

from ssfactor.factors._sparse_problem import Cells, Loadings, Point, Problem

_CLIP = 2.5  # in robust standard deviations
_L1_STEPS = 5
_VARIMAX_STEPS = 30


def first_loadings(problem: Problem, count: int) -> Loadings:
    """Those of the principal components, of clipped data if the loss is robust."""
    values = _clipped(problem)
    wide = values.shape[1] > len(values)
    gram = values @ values.T if wide else values.T @ values
    squares, vectors = scipy.linalg.eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))
    loadings = values.T @ vectors if wide else vectors * np.sqrt(np.maximum(squares, 0))
    return loadings[:, ::-1] / np.sqrt(len(values))


def with_factors(problem: Problem, loadings: Loadings) -> Point:
    """Add rough factors. The biweight is not convex, so it too starts from L1 steps."""
    point = Point(_clipped(problem) @ np.linalg.pinv(loadings).T, loadings)
    if problem.loss != "l2":
        convex = Problem(problem.values, "l1", 0.0, problem.spread)
        for _ in range(_L1_STEPS):
            point = Point(convex.factor_step(point, convex.widths(point)), loadings)
    return point


def principal(point: Point) -> Point:
    """The same fit, with orthonormal factors of mean square one and orthogonal loadings."""
    basis, upper = np.linalg.qr(point.factors)
    left, sizes, right = np.linalg.svd(point.loadings @ upper.T, full_matrices=False)
    root = np.sqrt(len(basis))
    return Point(basis @ right.T * root, left * sizes / root)


def varimax(point: Point) -> Point:
    """The same fit, turned towards sparse loadings: a small penalty would turn it very slowly."""
    factors, loadings = principal(point)
    unit = loadings / np.abs(loadings).max()
    rotation = np.eye(loadings.shape[1])
    for _ in range(_VARIMAX_STEPS):
        turned = unit @ rotation
        left, _, right = np.linalg.svd(unit.T @ (turned * (turned**2 - (turned**2).mean(0))))
        rotation = left @ right
    return Point(factors @ rotation, loadings @ rotation)


def _clipped(problem: Problem) -> Cells:
    if problem.loss == "l2":
        return problem.filled
    return np.clip(problem.filled, -_CLIP * problem.spread, _CLIP * problem.spread)
