"""Restrictions on named parameters, in the form that an optimiser imposes them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssfactor.compiling import traced_once
from ssfactor.errors import InputError
from ssfactor.estimation import Infeasible, Surface, flatten, free_entries, spread
from ssfactor.models.frame._parameters import (
    NUMBER,
    Equalities,
    Parameters,
    Statements,
    reported_vector,
)
from ssfactor.models.frame._structure import Structure


class Violations(eqx.Module):
    """How far some constrained values are from meeting equalities, in units of `widths`."""

    structure: Any
    blocks: tuple[str, ...] = eqx.field(static=True)
    equalities: Equalities
    widths: Float[Array | np.ndarray, " count"]

    def __call__(self, params: PyTree) -> Float[Array, " count"]:
        parameters = reported_vector(self.structure, self.blocks, params)
        return self.equalities.gaps(parameters) / self.widths


@dataclass(frozen=True, eq=False)
class Restrictions:
    """A parameter that one raw entry decides is held there. The other restrictions are smooth.

    Attributes:
        statements: All of them by name, each parameter on its own.
        held, held_at: Raw entries, and their values.
        blocks: The reported parameters, among which `smooth` counts its positions.
        widths: A rough standard error of each smooth restriction.
    """

    statements: dict[str, float | str]
    held: Int[np.ndarray, " held"]
    held_at: Float[np.ndarray, " held"]
    blocks: tuple[str, ...]
    smooth: Equalities
    widths: Float[np.ndarray, " smooth"]

    @classmethod
    def of(
        cls,
        fixed: Statements,
        parameters: Parameters,
        structure: Structure,
        raw: PyTree,
        scale: PyTree,
    ) -> Self:
        """`parameters` are those at `raw`.

        Raises:
            InputError: If the statements are not understood, or no parameters meet them.
        """
        equalities = parameters.equalities(fixed, "fixed")
        is_held = (equalities.right == NUMBER) & (parameters.position[equalities.left] >= 0)
        left, _, values = equalities.where(is_held)
        values = np.clip(values, parameters.lower[left], parameters.upper[left])
        held_at = map(
            parameters.ranges.raw_of, parameters.source[left], values - parameters.offset[left]
        )
        smooth = equalities.where(~is_held)
        found = cls(
            parameters.statements(equalities),
            parameters.position[left],
            np.array(list(held_at), float),
            tuple(parameters.labels),
            smooth,
            np.ones(len(smooth.left)),
        )
        if not found.are_smooth:
            return found
        with jax.enable_x64(), traced_once():
            point = flatten(found.placed(raw))[0]
            widths = np.linalg.norm(found.surface(structure, raw, scale).at(point)[1], axis=1)
            found = dataclasses.replace(found, widths=np.where(widths > 0, widths, 1))
            try:
                found.surface(structure, raw, scale).require_some_point(point)
            except Infeasible as error:
                name = parameters.names[smooth.left[error.args[0]]]
                raise InputError(
                    f"No parameters were found with {name!r} equal to {found.statements[name]!r} "
                    "that meet the other restrictions too. A VAR must stay stable, and a "
                    "covariance positive semidefinite. If such parameters exist, start from them."
                ) from None
        return found

    @property
    def are_smooth(self) -> bool:
        return bool(len(self.widths))

    def placed(self, raw: PyTree) -> PyTree:
        """The same point, with the held entries at their values."""
        with jax.enable_x64():
            point, layout = flatten(raw)
        point[self.held] = self.held_at
        return layout.unflatten(point)

    def surface(self, structure: Structure, raw: PyTree, scale: PyTree) -> Surface:
        """That of the smooth restrictions. Call this in 64 bits."""
        steps = estimated_entries(structure, raw, self) * spread(scale, raw, "scale")
        return Surface(
            Violations(structure, self.blocks, self.smooth, self.widths), flatten(raw)[1], steps
        )


def estimated_entries(
    structure: Structure, raw: PyTree, restrictions: Restrictions | None
) -> Bool[np.ndarray, " size"]:
    """The raw entries that neither the model nor a restriction holds."""
    free = free_entries(raw, structure.held(raw))
    if restrictions is not None:
        free[restrictions.held] = False
    return free
