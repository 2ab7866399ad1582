"""A model's parameters by the names that users read, and statements about them."""

import difflib
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssfactor.compiling import quick_jit
from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.estimation import Ranges, ranges
from ssfactor.models.frame._structure import Structure

Labels = dict[str, list[str]]  # for each block of reported parameters, its entries
# From a name, of one parameter or of a block, to its values or to a parameter that it equals.
Statements: TypeAlias = Mapping[str, Any] | pd.Series

NUMBER = -1  # in place of a parameter on the right of an equality
_SAME = 1e-12


class Equalities(NamedTuple):
    """Each says that the parameter `left` equals the parameter `right`, or else `values`."""

    left: Int[np.ndarray, " count"]
    right: Int[np.ndarray, " count"]
    values: Float[np.ndarray, " count"]

    def gaps(self, parameters: Any) -> Any:
        return parameters[self.left] - self.values - (self.right != NUMBER) * parameters[self.right]

    def where(self, chosen: Bool[np.ndarray, " count"]) -> "Equalities":
        return Equalities(*(part[chosen] for part in self))


def names_of(labels: Labels) -> pd.Index:
    names = [f"{name}[{label}]" if label else name for name in labels for label in labels[name]]
    return pd.Index(names, name="parameter")


def reported_vector(
    structure: Structure, blocks: tuple[str, ...], params: PyTree
) -> Float[Array, " parameters"]:
    reported = structure.reported(params)
    return jnp.concatenate([jnp.ravel(reported[name]) for name in blocks] or [jnp.zeros(0)])


@dataclass(frozen=True, eq=False)
class Parameters:
    """The reported parameters at one point, and how each follows from the constrained values.

    Attributes:
        source: The entry of the values' leaves that a parameter is, but for a constant `offset`;
            or -1 if it is derived from several.
        is_constant: Whether it depends on none, as a loading that identifies a factor.
        ranges: Those of the values.
    """

    labels: Labels
    values: Float[np.ndarray, " parameters"]
    source: Int[np.ndarray, " parameters"]
    offset: Float[np.ndarray, " parameters"]
    is_constant: Bool[np.ndarray, " parameters"]
    ranges: Ranges

    @classmethod
    def of(cls, structure: Structure, labels: Labels, raw: PyTree, params: PyTree) -> Self:
        with jax.enable_x64():
            values, first, second = jax.device_get(_dependence(structure, tuple(labels), params))
        is_copy = (first > 0) & (first == np.round(first)) & (second == first**2)
        source = np.where(is_copy, first, 0).astype(int) - 1
        flat = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(params)])
        offset = np.where(is_copy, values - flat[source], 0)
        is_constant = (first == 0) & (second == 0)
        return cls(labels, values, source, offset, is_constant, ranges(raw, params))

    @cached_property
    def names(self) -> pd.Index:
        return names_of(self.labels)

    @cached_property
    def lower(self) -> Float[np.ndarray, " parameters"]:
        return np.where(self.source < 0, -np.inf, self.ranges.lower[self.source] + self.offset)

    @cached_property
    def upper(self) -> Float[np.ndarray, " parameters"]:
        return np.where(self.source < 0, np.inf, self.ranges.upper[self.source] + self.offset)

    @cached_property
    def position(self) -> Int[np.ndarray, " parameters"]:
        """The one raw entry that decides each parameter, or -1."""
        return np.where(self.source < 0, -1, self.ranges.position[self.source])

    def at_bound(self, chosen: Any, values: Any) -> Bool[np.ndarray, " count"]:
        """Whether these values of some parameters are bounds of theirs."""
        return _same(values, self.lower[chosen]) | _same(values, self.upper[chosen])

    def equalities(self, statements: Statements, argument: str) -> Equalities:
        """The statements with none that follows from the others or from the model.

        Raises:
            InputError: If a name is unknown, a value out of range, or two statements disagree.
        """
        if not isinstance(statements, Mapping | pd.Series):
            raise InputError(
                f"{argument} maps names of parameters to numbers or to other names, such as "
                f"{{{self.names[0]!r}: 0.5}}; it cannot be {statements!r}."
            )
        pairs = [pair for item in statements.items() for pair in self._spelled_out(*item)]
        groups = _Groups(self)
        for left, right in pairs:
            groups.add(left, right)
        for left, value in list(groups.fixed()):
            for other in self._with_no_variance(left) if value == 0 else ():
                groups.add(other, 0.0)
        found = [(left, NUMBER, value) for left, value in groups.fixed()]
        found += [(left, right, 0.0) for left, right in groups.tied()]
        found = sorted(one for one in found if not self.is_constant[one[0]])
        for left, right, value in found:
            if right == NUMBER:
                self._require_in_range(left, value)
        table = np.array(found, float).reshape(-1, 3)
        return Equalities(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])

    def statements(self, equalities: Equalities) -> dict[str, float | str]:
        return {
            self.names[left]: float(value) if right == NUMBER else self.names[right]
            for left, right, value in zip(*equalities, strict=True)
        }

    def _spelled_out(self, name: str, value: Any) -> Iterator[tuple[int, int | float]]:
        """Pairs of a parameter's position, and another's or a number."""
        chosen = positions(self.labels, name)
        if isinstance(value, str):
            values: Any = positions(self.labels, value)
        else:
            values = np.asarray(value, object)
            if not all(map(_is_number, values.flat)):
                raise InputError(
                    f"{name!r} must equal a finite number or another parameter, not {value!r}."
                )
            if values.ndim == 2 and len(chosen) > 1 and _is_triangle(self.labels.get(name, [])):
                values = _lower_triangle(values.astype(float), name)
            values = [float(x) for x in values.flat]
        if len(values) not in (1, len(chosen)):
            raise InputError(f"{name!r} was given {len(values)} values, and takes {len(chosen)}.")
        yield from zip(chosen, values * (len(chosen) // len(values)), strict=True)

    def _with_no_variance(self, parameter: int) -> list[int]:
        """The covariances that are zero if this variance is."""
        if (source := self.source[parameter]) < 0:
            return []
        shares = (self.ranges.variances[self.source] == source).any(1) & (self.source >= 0)
        return np.flatnonzero(shares).tolist()

    def _require_in_range(self, parameter: int, value: float) -> None:
        lower = self.lower[parameter]
        upper = self.upper[parameter]
        if not (lower <= value <= upper or self.at_bound(parameter, value)):
            span = f"from {lower:g} to {upper:g}" if np.isfinite(upper) else f"{lower:g} or more"
            raise InputError(
                f"{self.names[parameter]!r} must be {span}, so it cannot be {value:g}."
            )


class _Groups:
    """Parameters that are equal, each group with its number if it has one."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._members: dict[int, list[int]] = {}
        self._numbers: dict[int, float] = {}

    def add(self, left: int, right: int | float) -> None:
        group = self._group(left)
        if isinstance(right, float):
            self._set(group, right)
        elif (other := self._group(right)) is not group:
            if other[0] in self._numbers:
                self._set(group, self._numbers.pop(other[0]))
            if group[0] in self._numbers:
                self._numbers[other[0]] = self._numbers.pop(group[0])
            other.extend(group)
            self._members.update(dict.fromkeys(group, other))

    def fixed(self) -> Iterator[tuple[int, float]]:
        for member, group in self._members.items():
            if group[0] in self._numbers:
                yield member, self._numbers[group[0]]

    def tied(self) -> Iterator[tuple[int, int]]:
        for member, group in self._members.items():
            if group[0] not in self._numbers and member != group[0]:
                yield member, group[0]

    def _group(self, member: int) -> list[int]:
        if member not in self._members:
            self._members[member] = [member]
            if self._parameters.is_constant[member]:
                self._numbers[member] = float(self._parameters.values[member])
        return self._members[member]

    def _set(self, group: list[int], number: float) -> None:
        known = self._numbers.setdefault(group[0], number)
        if _same(known, number):
            return
        names = self._parameters.names
        for member in np.array(group)[self._parameters.is_constant[group]]:
            raise InputError(
                f"The model holds {names[member]!r} at {known:g}, to identify its factors or by "
                f"its settings, so it cannot be {number:g}."
            )
        which = listing(repr(names[member]) for member in group)
        raise InputError(f"{which} cannot be both {known:g} and {number:g}.")


def positions(labels: Labels, name: object) -> list[int]:
    """Those of one parameter, or of a whole block.

    Spaces after commas do not matter, nor does the order of a covariance's row and column.
    """
    first = 0
    for block, own in labels.items():
        if name == block:
            return list(range(first, first + len(own)))
        if isinstance(name, str) and name.startswith(f"{block}[") and name.endswith("]"):
            wanted = name[len(block) + 1 : -1]
            if wanted in own:
                return [first + own.index(wanted)]
            tight = [label.replace(", ", ",") for label in own]
            parts = wanted.replace(", ", ",").split(",")
            orders = range(len(parts)) if _is_triangle(own) else [0]
            for label in (",".join(parts[i:] + parts[:i]) for i in orders):
                if label in tight:
                    return [first + tight.index(label)]
        first += len(own)
    nearest = difflib.get_close_matches(
        str(name), list(dict.fromkeys([*labels, *names_of(labels)])), 3, 0.6
    )
    hint = "The nearest names are" if nearest else "The names begin with"
    raise InputError(
        f"The model has no parameter {name!r}. {hint} {listing(map(repr, nearest or labels))}; "
        "`params` of a fit lists them all."
    )


def _is_triangle(labels: list[str]) -> bool:
    """Whether they are those of a lower triangle, row by row."""
    size = math.isqrt(2 * len(labels))
    if size < 2 or size * (size + 1) != 2 * len(labels):
        return False
    diagonal = (labels[(i + 1) * (i + 2) // 2 - 1] for i in range(size))
    rows = [label[: len(label) // 2 - 1] for label in diagonal]
    return labels == [f"{row}, {column}" for i, row in enumerate(rows) for column in rows[: i + 1]]


def _lower_triangle(
    matrix: Float[np.ndarray, "rows columns"], name: str
) -> Float[np.ndarray, " entries"]:
    if matrix.shape != matrix.T.shape or not np.allclose(matrix, matrix.T, 1e-8, 0):
        raise InputError(f"{name!r} is a covariance, so its matrix must be symmetric.")
    return matrix[np.tril_indices(len(matrix))]


def _is_number(value: Any) -> bool:
    """True would be ambiguous: to `maximize` it means that a parameter stays at its start."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and math.isfinite(value)


def _same(first: Any, second: Any) -> Any:
    return np.isclose(first, second, _SAME, 0)


@quick_jit
def _dependence(
    structure: Structure, blocks: tuple[str, ...], params: PyTree
) -> tuple[Array, Array, Array]:
    """The parameters, and how they move if the kth value moves by k, and by k²."""
    tree: Any
    leaves, tree = jax.tree.flatten(jax.tree.map(jnp.asarray, params))
    ends = np.cumsum([leaf.size for leaf in leaves])
    counts = np.split(np.arange(1.0, ends[-1] + 1), ends[:-1])
    first = [count.reshape(leaf.shape) for count, leaf in zip(counts, leaves, strict=True)]
    values, change = jax.linearize(
        lambda own: reported_vector(structure, blocks, tree.unflatten(own)), leaves
    )
    return values, change(first), change([count**2 for count in first])
