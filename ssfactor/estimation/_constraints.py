"""Parameters that stay valid while an optimiser moves their unconstrained leaves.

Constructors work in NumPy, because every eager JAX operation is compiled on first use.
"""

import abc
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree
from numpy.typing import ArrayLike

from ssfactor import kalman
from ssfactor.compiling import quick_jit
from ssfactor.errors import InputError


class Constraint(eqx.Module):
    """A parameter built from its natural value, whose leaves may be any real numbers.

    A subclass stores the unconstrained leaves in `__init__` and maps them back in `value`.
    """

    @property
    @abc.abstractmethod
    def value(self) -> Any:
        """The natural value, as a differentiable function of the leaves."""

    @property
    def log_jacobian(self) -> Float[Array, ""]:
        """The log of |det ∂value / ∂leaves|, which turns a density of the one into the other's.

        By default it comes from automatic derivatives, for a value with as many entries as leaves.
        """
        point, rebuilt = ravel_pytree(self)
        slopes = jax.jacfwd(lambda own: rebuilt(own)._free_entries)(point)
        if len(slopes) != len(point):
            raise InputError(
                f"The value of {type(self).__name__} has {len(slopes)} entries, from {len(point)} "
                "free ones. To sample it, give the class a `log_jacobian` property."
            )
        return kalman.inverse_and_log_det(slopes)[1]

    @property
    def _free_entries(self) -> Float[Array, " entries"]:
        return ravel_pytree(self.value)[0]


def is_constraint(node: object) -> bool:
    return isinstance(node, Constraint)


def constrain(tree: PyTree) -> PyTree:
    """Replace each `Constraint` in a pytree by its value."""
    return jax.tree.map(
        lambda node: node.value if is_constraint(node) else node, tree, is_leaf=is_constraint
    )


def log_jacobian(tree: PyTree) -> Float[Array, ""]:
    """The sum of `log_jacobian` over the constraints in a pytree."""
    nodes = jax.tree.leaves(tree, is_leaf=is_constraint)
    return jnp.asarray(sum((node.log_jacobian for node in nodes if is_constraint(node)), 0.0))


_constrain = quick_jit(constrain)


def constrained(tree: PyTree) -> PyTree:
    """The same in NumPy and 64 bits, from one compiled program."""
    with jax.enable_x64():
        return jax.device_get(_constrain(tree))


def finite_array(value: ArrayLike, name: str) -> Float[np.ndarray, "..."]:
    """A float64 copy of `value`, which must hold finite real numbers."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of real numbers.") from error
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name}.")
    _require(np.isfinite(array), array, f"{name} must be finite")
    return array.astype(np.float64)


def _require(valid: ArrayLike, array: Float[np.ndarray, "..."], rule: str) -> None:
    if not np.all(valid):
        position = np.unravel_index(np.argmin(valid), array.shape)
        where = f"entry {[int(index) for index in position]}" if position else "it"
        raise InputError(f"{rule}, but {where} is {array[position]}.")


class Positive(Constraint):
    """Entries above zero, stored as their logarithms."""

    raw: Float[Array | np.ndarray, "*shape"]

    def __init__(self, value: ArrayLike) -> None:
        array = finite_array(value, "A Positive value")
        _require(array > 0, array, "A Positive value must be above zero")
        self.raw = np.asarray(np.log(array))

    @property
    def value(self) -> Float[Array, "*shape"]:
        return jnp.exp(self.raw)

    @property
    def log_jacobian(self) -> Float[Array, ""]:
        return jnp.sum(self.raw)


class NonNegative(Constraint):
    """Entries of zero or more, stored as their square roots, so that zero can be reached.

    The gradient vanishes at exactly zero: start above it unless the entry should stay there.
    """

    raw: Float[Array | np.ndarray, "*shape"]

    def __init__(self, value: ArrayLike) -> None:
        array = finite_array(value, "A NonNegative value")
        _require(array >= 0, array, "A NonNegative value must be zero or more")
        self.raw = np.asarray(np.sqrt(array))

    @property
    def value(self) -> Float[Array, "*shape"]:
        return jnp.square(self.raw)

    @property
    def log_jacobian(self) -> Float[Array, ""]:
        return jnp.sum(jnp.log(2 * jnp.abs(self.raw)))


class Interval(Constraint):
    """Entries strictly between two numbers, stored as logits."""

    raw: Float[Array | np.ndarray, "*shape"]
    lower: float = eqx.field(static=True)
    upper: float = eqx.field(static=True)

    def __init__(self, value: ArrayLike, lower: float, upper: float) -> None:
        array = finite_array(value, "An Interval value")
        low = finite_array(lower, "An Interval's lower bound")
        high = finite_array(upper, "An Interval's upper bound")
        if low.ndim or high.ndim or low >= high:
            raise InputError(
                f"An Interval's bounds must be two numbers with lower < upper, not {lower} "
                f"and {upper}."
            )
        rule = f"An Interval value must lie strictly between {lower} and {upper}"
        _require((array > low) & (array < high), array, rule)
        self.raw = np.asarray(np.log(array - low) - np.log(high - array))
        self.lower = float(low)
        self.upper = float(high)

    @property
    def value(self) -> Float[Array, "*shape"]:
        # A weighted mean of the bounds gives each bound exactly when the logit saturates.
        return self.lower * jax.nn.sigmoid(-self.raw) + self.upper * jax.nn.sigmoid(self.raw)

    @property
    def log_jacobian(self) -> Float[Array, ""]:
        slopes = jax.nn.log_sigmoid(self.raw) + jax.nn.log_sigmoid(-self.raw)
        return jnp.sum(slopes + math.log(self.upper - self.lower))


class Fixed(Constraint):
    """A value that `maximize` never moves. Its gradient is zero."""

    raw: Float[Array | np.ndarray, "*shape"]

    def __init__(self, value: ArrayLike) -> None:
        self.raw = finite_array(value, "A Fixed value")

    @property
    def value(self) -> Float[Array, "*shape"]:
        return jax.lax.stop_gradient(jnp.asarray(self.raw))

    @property
    def log_jacobian(self) -> Float[Array, ""]:
        return jnp.zeros(())


def cholesky_factor(value: ArrayLike, name: str) -> Float[np.ndarray, "size size"]:
    """The lower Cholesky factor of `value`, which must be symmetric and positive definite."""
    matrix = finite_array(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, but has shape {matrix.shape}.")
    sd = np.sqrt(np.abs(np.diag(matrix)))
    # Wide enough for a matrix that was computed in single precision.
    if np.any(np.abs(matrix - matrix.T) > 1e-5 * np.outer(sd, sd)):
        raise InputError(f"{name} must be symmetric.")
    try:
        return np.linalg.cholesky((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError as error:
        raise InputError(f"{name} must be positive definite.") from error


class Covariance(Constraint):
    """A positive definite matrix, stored as the free entries of its Cholesky factor.

    `raw` holds the logarithms of the factor's diagonal, then its lower triangle row by row.
    """

    raw: Float[Array | np.ndarray, " entries"]

    def __init__(self, value: ArrayLike) -> None:
        factor = cholesky_factor(value, "A Covariance")
        below = factor[np.tril_indices(len(factor), -1)]
        self.raw = np.concatenate([np.log(np.diag(factor)), below])

    @property
    def cholesky(self) -> Float[Array, "size size"]:
        """The lower triangular factor of the value."""
        size = math.isqrt(2 * len(self.raw))
        zero = jnp.zeros(1, jnp.result_type(self.raw))
        entries = jnp.concatenate([jnp.exp(self.raw[:size]), self.raw[size:], zero])
        position = np.full((size, size), len(self.raw))
        position[np.diag_indices(size)] = np.arange(size)
        position[np.tril_indices(size, -1)] = np.arange(size, len(self.raw))
        return entries[position]

    @property
    def value(self) -> Float[Array, "size size"]:
        factor = self.cholesky
        return factor @ factor.T

    @property
    def log_jacobian(self) -> Float[Array, ""]:
        """For the value's lower triangle."""
        size = math.isqrt(2 * len(self.raw))
        return size * math.log(2) + jnp.sum((size + 1 - np.arange(size)) * self.raw[:size])


class Each(Constraint):
    """Several parameters of one kind. Its leaves and its value have a leading axis of them."""

    stacked: Constraint

    @property
    def value(self) -> Any:
        return jax.vmap(constrain)(self.stacked)

    @property
    def log_jacobian(self) -> Float[Array, ""]:
        return jax.vmap(log_jacobian)(self.stacked).sum()


def stacked(trees: Sequence[PyTree]) -> PyTree:
    """Parameters of one structure as one pytree, whose values have a leading axis of them."""

    def stack(*nodes: Any) -> Any:
        node = jax.tree.map(lambda *leaves: np.stack(leaves), *nodes)
        by_entry = isinstance(node, np.ndarray | Positive | NonNegative | Interval | Fixed)
        return node if by_entry else Each(node)

    return jax.tree.map(stack, *trees, is_leaf=is_constraint)


def unstacked(tree: PyTree, position: int) -> PyTree:
    """One of the pytrees that `stacked` was given."""
    plain = jax.tree.map(
        lambda x: x.stacked if isinstance(x, Each) else x, tree, is_leaf=is_constraint
    )
    return jax.tree.map(lambda leaf: leaf[position], plain)


def rough_scale(start: PyTree, share: float = 0.3) -> PyTree:
    """A step for each raw entry that changes its value by about this share, to precondition by."""

    def scale(node: Any) -> Any:
        if isinstance(node, Each):
            count = len(jax.tree.leaves(node)[0])
            return stacked([scale(unstacked(node, i)) for i in range(count)])
        if isinstance(node, Covariance):
            size = math.isqrt(2 * len(node.raw))
            rows = np.exp(np.asarray(node.raw[:size]))[np.tril_indices(size, -1)[0]]
            return jax.tree.map(lambda _: share * np.concatenate([np.ones(size), rows]), node)
        if isinstance(node, NonNegative) or not is_constraint(node):
            return jax.tree.map(
                lambda raw: share * np.where(np.asarray(raw) != 0, np.abs(raw), 1.0), node
            )
        return jax.tree.map(
            lambda part: scale(part) if is_constraint(part) else np.full(np.shape(part), share),
            node,
            is_leaf=lambda part: part is not node and is_constraint(part),
        )

    return jax.tree.map(scale, start, is_leaf=is_constraint)
