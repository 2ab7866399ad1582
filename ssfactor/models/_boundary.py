"""Variances whose maximum is at zero, which an optimiser approaches but never quite reaches."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from ssfactor.estimation import Maximum, NonNegative, is_constraint
from ssfactor.models._likelihood import TOLERANCE, Problem, Progress

_NEAR = 0.02  # in rough standard errors


def settle(
    problem: Problem, earlier: Maximum | None, seed: int, max_iterations: int, progress: Progress
) -> Maximum:
    """Solve a problem whose variances may start or end at zero."""
    earlier = None if earlier is None else off_boundary(problem, earlier)
    return onto_boundary(problem, problem.solve(earlier, seed, max_iterations, progress))


def onto_boundary(problem: Problem, maximum: Maximum) -> Maximum:
    """Set the variances that are nearly zero to zero, and keep that if the fit is no worse."""
    raw = _changed(
        problem, maximum.raw, lambda root, scale: np.where(np.abs(root) < _NEAR * scale, 0.0, root)
    )
    if not maximum.converged or eqx.tree_equal(raw, maximum.raw):
        return maximum
    there = problem.solve(dataclasses.replace(maximum, raw=raw), 0, 50, None)
    if not there.converged or there.value < maximum.value - TOLERANCE**2 - 1e-13 * abs(
        maximum.value
    ):
        return maximum
    return dataclasses.replace(
        there,
        iterations=maximum.iterations + there.iterations,
        evaluations=maximum.evaluations + there.evaluations,
    )


def off_boundary(problem: Problem, maximum: Maximum) -> Maximum:
    """Move zero variances a little, since their gradient would hold them there on new data too."""
    problem.require_same_shapes(maximum)
    raw = _changed(problem, maximum.raw, lambda root, scale: np.where(root == 0, 0.1 * scale, root))
    return dataclasses.replace(maximum, raw=raw)


def _changed(problem: Problem, raw: PyTree, change: Callable[[Any, Any], Any]) -> PyTree:
    def one(node: Any, scale: Any) -> Any:
        if not isinstance(node, NonNegative):
            return node
        return jax.tree.map(lambda root: change(root, jax.tree.leaves(scale)[0]), node)

    return jax.tree.map(one, raw, problem.scale, is_leaf=is_constraint)
