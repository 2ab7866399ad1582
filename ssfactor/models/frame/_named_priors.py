"""Priors on a model's parameters, by the names that users read."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssfactor.compiling import quick_jit
from ssfactor.errors import InputError
from ssfactor.estimation.priors import InverseWishart, Prior
from ssfactor.models.frame._parameters import Parameters, positions, reported_vector
from ssfactor.models.frame._structure import Structure

Law: TypeAlias = Prior | InverseWishart | Callable[[Array], Array]
Priors: TypeAlias = Mapping[str, Law]


class Term(NamedTuple):
    """One law, the parameters that it is given, and those of them that it counts for."""

    law: Any
    chosen: Int[np.ndarray, " chosen"]
    counts: Bool[np.ndarray, " chosen"]


class NamedPriors(eqx.Module):
    """A parameter that no term names has a flat prior over its range."""

    blocks: tuple[str, ...] = eqx.field(static=True)
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, priors: Priors, parameters: Parameters) -> Self:
        """A single parameter's prior goes before its block's.

        Raises:
            InputError: If a name is unknown, or a prior rules out the parameters' present values.
        """
        require_priors(priors)
        named = {name: np.array(positions(parameters.labels, name), int) for name in priors}
        single = [int(own[0]) for name, own in named.items() if name not in parameters.labels]
        terms = []
        for name, chosen in named.items():
            is_named_alone = np.isin(chosen, single) & (name in parameters.labels)
            counts = ~parameters.is_constant[chosen] & ~is_named_alone
            terms.append(Term(_fitting(priors[name], name, len(chosen)), chosen, counts))
        found = cls(tuple(parameters.labels), tuple(terms))
        with jax.enable_x64():
            densities = jax.device_get(_densities(found, parameters.values))
        for name, term, own in zip(named, terms, densities, strict=True):
            for entry in np.flatnonzero(~np.isfinite(own))[:1]:
                at = term.chosen[entry]
                raise InputError(
                    f"The prior on {name!r} rules out {parameters.values[at]:g}, where "
                    f"{parameters.names[at]!r} starts. Give a prior that covers the parameter's "
                    "range. In a model of your own, an `Interval` within the prior's will do too."
                )
        return found

    def __call__(self, structure: Structure, params: PyTree) -> Float[Array, ""]:
        if not self.terms:
            return jnp.zeros(())
        values = reported_vector(structure, self.blocks, params)
        return sum(own.sum() for own in self.densities(values))  # type: ignore[return-value]

    def densities(self, values: Float[Array, " parameters"]) -> list[Array]:
        found = []
        for law, chosen, counts in self.terms:
            own = jnp.asarray(log_density(law, values[chosen]))
            if own.shape not in ((), chosen.shape):
                raise InputError(
                    f"A prior must give one number, or one for each of its {len(chosen)} "
                    f"parameters, and not the shape {own.shape}."
                )
            found.append(jnp.where(counts, own, 0) if own.ndim else own)
        return found


def log_density(law: Any, values: Array) -> Array:
    return law.log_density(values) if isinstance(law, Prior | InverseWishart) else law(values)


def require_priors(priors: object) -> None:
    if not isinstance(priors, Mapping):
        raise InputError(f"priors maps names of parameters to their laws, and is not {priors!r}.")
    for name, law in priors.items():
        if not (isinstance(law, Prior | InverseWishart) or callable(law)) or isinstance(law, type):
            raise InputError(
                f"The prior on {name!r} must be one such as ssf.priors.Normal(0, 1), or a function "
                f"that gives the log density. It is {law!r}."
            )


def _fitting(law: Law, name: str, count: int) -> Law:
    """With any arrays of settings in the order of the block's parameters."""
    if isinstance(law, InverseWishart):
        size = len(np.asarray(law.scale))
        if size * (size + 1) != 2 * count:
            raise InputError(f"{name!r} is not a covariance matrix of size {size}.")
    if not isinstance(law, Prior):
        return law
    if sizes := {np.size(leaf) for leaf in jax.tree.leaves(law)} - {1, count}:
        raise InputError(f"The prior on {name!r} has {min(sizes)} values, for {count} parameters.")
    return jax.tree.map(lambda leaf: np.ravel(leaf) if np.ndim(leaf) else leaf, law)


@quick_jit
def _densities(priors: NamedPriors, values: Float[Array, " parameters"]) -> list[Array]:
    return priors.densities(values)
