"""What each number among the constrained values may be, and which raw entry holds it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from ssfactor.estimation._constraints import (
    Covariance,
    Each,
    Fixed,
    Interval,
    NonNegative,
    Positive,
    is_constraint,
)
from ssfactor.estimation._stable_var import StableVAR

AT_BOUND = 800.0  # a logarithm or a logit of this size gives its bound exactly


class Ranges(NamedTuple):
    """An entry for each number in the leaves of `constrain(raw)`.

    Attributes:
        lower, upper: Its bounds, which may be infinite.
        position: The one raw entry that decides it, or -1 if several do.
        is_root: Whether that raw entry is its square root.
        variances: For an entry of a covariance matrix, the two on the diagonal; otherwise -1.
    """

    lower: Float[np.ndarray, " values"]
    upper: Float[np.ndarray, " values"]
    position: Int[np.ndarray, " values"]
    is_root: Bool[np.ndarray, " values"]
    variances: Int[np.ndarray, "values 2"]

    def raw_of(self, entry: int, value: float) -> float:
        """The raw number that gives this entry a value within its bounds."""
        lower = self.lower[entry]
        upper = self.upper[entry]
        if self.is_root[entry]:
            return float(np.sqrt(value))
        if not np.isfinite(lower):
            return value
        with np.errstate(divide="ignore"):
            raw = np.log(value - lower) - (np.log(upper - value) if np.isfinite(upper) else 0)
        return float(np.clip(raw, -AT_BOUND, AT_BOUND))


def ranges(raw: PyTree, values: PyTree) -> Ranges:
    """`values` is `constrain(raw)`. A user's own kind of constraint counts as unbounded."""
    structure: Any
    layout: Any
    nodes, structure = jax.tree.flatten(raw, is_leaf=is_constraint)
    count = sum(map(np.size, jax.tree.leaves(values)))
    found = Ranges(
        np.full(count, -np.inf),
        np.full(count, np.inf),
        np.full(count, -1),
        np.zeros(count, bool),
        np.full((count, 2), -1),
    )
    leaves, layout = jax.tree.flatten(values)
    pieces = np.split(np.arange(count), np.cumsum([np.size(leaf) for leaf in leaves])[:-1])
    numbered = layout.unflatten(x.reshape(np.shape(y)) for x, y in zip(pieces, leaves, strict=True))
    first = 0
    for node, entries in zip(nodes, structure.flatten_up_to(numbered), strict=True):
        _describe(found, node, entries, first)
        first += sum(map(np.size, jax.tree.leaves(node)))
    return found


def _describe(found: Ranges, node: Any, entries: Any, first: int) -> None:
    """Fill in the `entries` of one node's value. Its raw numbers begin at `first`."""
    kind = node.stacked if isinstance(node, Each) else node
    if isinstance(kind, StableVAR):
        _describe_covariance(found, entries.cov)
        if entries.coefficients.shape[-3:] == (1, 1, 1):
            found.lower[entries.coefficients] = -1
            found.upper[entries.coefficients] = 1
    elif isinstance(kind, Covariance):
        _describe_covariance(found, entries)
    elif isinstance(node, Positive | NonNegative | Interval | Fixed) or not is_constraint(node):
        found.position[entries.ravel()] = first + np.arange(entries.size)
        found.is_root[entries] = isinstance(node, NonNegative)
        if isinstance(node, Positive | NonNegative):
            found.lower[entries] = 0
        elif isinstance(node, Interval):
            found.lower[entries] = node.lower
            found.upper[entries] = node.upper


def _describe_covariance(found: Ranges, entries: Int[np.ndarray, "*count size size"]) -> None:
    diagonal = np.diagonal(entries, axis1=-2, axis2=-1)
    found.lower[diagonal] = 0
    found.variances[entries, 0] = diagonal[..., :, None]
    found.variances[entries, 1] = diagonal[..., None, :]
