"""Laws of noise on a system's errors and shocks: their variances multiply the system's own.

With Q = R'R for an upper triangular R, the shocks are R' (√v z). So a law belongs to the part of a
state's shock that the earlier states' shocks leave, as in Cogley and Sargent (2005). A shock counts
for the period that it arrives in, and the first state keeps the law that the system gives it.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ssfactor import kalman
from ssfactor.kalman import Initial, StateSpace
from ssfactor.keys import key_of
from ssfactor.noise._law import NoisePath, in_floats
from ssfactor.noise._mixture import Inferred
from ssfactor.noise._noise import Noise

ByMember = Float[Array, "periods members"]
Params = dict[str, Float[Array, " members"]]

_PASSES = 4  # over a period, in which several laws settle which of them a surprise is due to


def _hashable(law: Noise) -> Noise:
    return jax.tree.map(lambda leaf: float(leaf) if eqx.is_array(leaf) else leaf, law)


class Placed(eqx.Module):
    """A law on some errors or shocks, each of which has its own parameters and variances."""

    # Static, because its priors decide the parameters' constraints.
    law: Noise = eqx.field(static=True, converter=_hashable)
    kind: Literal["errors", "shocks"] = eqx.field(static=True)
    positions: tuple[int, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    def each(self, method: Any, params: Params, *arrays: PyTree) -> PyTree:
        """A function of a law, for each member."""
        return jax.vmap(
            lambda own, *rest: method(self.law.at(**own), *rest), axis_size=len(self.positions)
        )(params, *arrays)

    def simulated(self, key: PRNGKeyArray, params: Params, memory: PyTree, count: int) -> NoisePath:
        """By period and member. A `memory` of None is that before any error."""
        keys = jax.random.split(key, len(self.positions))
        paths = self.each(
            lambda law, own, last: law.simulate(own, count, last), params, keys, memory
        )
        return NoisePath(paths.errors.T, paths.variance.T)

    def expected(self, params: Params, memory: PyTree, count: int) -> ByMember:
        """Their means, as a filter without data finds them."""

        def ahead(law: Noise, last: PyTree) -> Array:
            return law.filter(jnp.full(count, jnp.nan), last).variance

        return self.each(ahead, params, memory).T


class NoisyFiltered(NamedTuple):
    """A filter's results, by period.

    Attributes:
        variances: For each law, those with which a Gaussian filter finds the same means.
        memories: For each law, what it remembers before the period.
        gains: What the laws add to that Gaussian filter's log-likelihood.
    """

    variances: list[ByMember]
    memories: list[PyTree]
    gains: Float[Array, " periods"]


def scaled(system: StateSpace, laws: Sequence[Placed], variances: Sequence[ByMember]) -> StateSpace:
    """The Gaussian system that these variances make."""
    system = system.dense()
    errors, shocks = _spread(system, laws, variances)
    changes: dict[str, Any] = {}
    if _has(laws, "errors"):
        changes["obs_var"] = system.obs_var * errors
    if _has(laws, "shocks"):
        first = kalman.step.start(system)
        diffuse = system.initial.mask(system.n_states) if system.initial.has_diffuse else None
        changes["initial"] = Initial.known(first.mean, first.cov, diffuse)
        root = kalman.semidefinite_root(jnp.asarray(system.state_cov))
        changes["state_cov"] = _shock_cov(root, jnp.vstack([shocks[1:], shocks[-1:]]))
    return system.replace(**changes)


def own_variances(system: StateSpace, laws: Sequence[Placed], periods: int) -> list[ByMember]:
    """The system's variances that each law multiplies."""
    system = system.dense()
    found = {"errors": jnp.broadcast_to(system.obs_var, (periods, system.n_series))}
    if _has(laws, "shocks"):
        root = kalman.semidefinite_root(jnp.asarray(system.state_cov))
        pivots = jnp.broadcast_to(jnp.diagonal(root, 0, -2, -1) ** 2, (periods, system.n_states))
        found["shocks"] = jnp.vstack([pivots[:1], pivots[:-1]])
    return [found[own.kind][:, np.array(own.positions)] for own in laws]


def standardized(
    system: StateSpace,
    laws: Sequence[Placed],
    y: Float[Array, "periods series"],
    states: Float[Array, "periods states"],
) -> list[ByMember]:
    """Each law's errors over the system's own sds; NaN where missing, or where those are zero."""
    system = jax.tree.map(jnp.asarray, system.dense())
    found = {}
    if _has(laws, "errors"):
        sd = jnp.sqrt(system.obs_var)
        found["errors"] = jnp.where(sd > 0, (y - kalman.signal(system, states)) / sd, jnp.nan)
    if _has(laws, "shocks"):
        carried = jnp.einsum("...ij,...j->...i", system.transition, states)
        carried += 0 if system.state_intercept is None else system.state_intercept
        shocks = jnp.roll(states, -1, axis=0) - carried
        root = kalman.semidefinite_root(system.state_cov)
        has_shock = jnp.diagonal(root, 0, -2, -1) > 0
        lower = root.mT + ~has_shock[..., None] * jnp.eye(system.n_states)
        if lower.ndim == 2:
            sizes = kalman.solve_lower(lower, shocks.T).T
        else:
            sizes = kalman.solve_lower(lower, shocks[..., None])[..., 0]
        found["shocks"] = (
            jnp.roll(jnp.where(has_shock, sizes, jnp.nan), 1, axis=0).at[0].set(jnp.nan)
        )
    return [found[own.kind][:, np.array(own.positions)] for own in laws]


def filtered(
    system: StateSpace,
    laws: Sequence[Placed],
    params: Sequence[Params],
    y: Float[Array, "periods series"],
) -> NoisyFiltered:
    """A filter that takes the state to be normal again after each period.

    Each law is mixed over exactly, while the others are held at one variance each. GARCH reads the
    squared errors that are expected given the data, much as in Harvey, Ruiz and Sentana (1992).
    """
    system = jax.tree.map(jnp.asarray, system.dense())
    latent = sum(len(x.positions) for x in laws if any(law.is_latent for law in x.law.factors))
    passes = _PASSES if latent > 1 else latent
    root = kalman.semidefinite_root(system.state_cov)
    root = jnp.broadcast_to(root, (len(y), *root.shape[-2:]))
    arriving = jnp.roll(root, 1, axis=0).at[0].set(0)

    def period(carry: tuple[kalman.Belief, list[PyTree]], row: Any) -> tuple[Any, NoisyFiltered]:
        carried, memories = carry  # the belief lacks the period's shocks
        varying, values, root = row
        now = system.replace(**varying)
        mixtures = [
            x.each(lambda law, own: law.mixture(own), *rest)
            for x, *rest in zip(laws, params, memories, strict=True)
        ]

        def attempt(variances: list[Array]) -> tuple[kalman.Belief, list[Inferred]]:
            errors, shocks = _spread(now, laws, variances)
            belief = carried._replace(cov=carried.cov + _shock_cov(root, shocks))
            found = kalman.step.update(now.replace(obs_var=now.obs_var * errors), belief, values)
            slopes = _slopes(found, now.obs_var, root)
            return found.belief, [
                jax.vmap(lambda own, *rest: own.given(*rest))(
                    mixture, used, *(part[np.array(x.positions)] for part in slopes[x.kind])
                )
                for x, mixture, used in zip(laws, mixtures, variances, strict=True)
            ]

        def improve(number: Array, variances: list[Array]) -> list[Array]:
            # Full steps could hand a large surprise back and forth between two laws.
            pairs = zip(variances, attempt(variances)[1], strict=True)
            return [jnp.where(number, jnp.sqrt(old * x.variance), x.variance) for old, x in pairs]

        variances = [jax.vmap(lambda own: own.mean)(mixture) for mixture in mixtures]
        variances = jax.lax.fori_loop(0, passes, improve, variances) if passes else variances
        belief, inferred = attempt(variances)
        later = [
            x.each(lambda law, *rest: law.step(*rest), own, memory, found.square, found.weights)
            for x, own, memory, found in zip(laws, params, memories, inferred, strict=True)
        ]
        without_shocks = now.replace(state_cov=jnp.zeros_like(now.state_cov))
        gain = sum(found.gain.sum() for found in inferred)
        result = NoisyFiltered(variances, memories, jnp.asarray(gain))
        return (kalman.step.predict(without_shocks, belief), later), result

    pairs = zip(laws, params, strict=True)
    first = (
        kalman.step.start(system),
        [x.each(lambda law: in_floats(law.init()), y) for x, y in pairs],
    )
    return jax.lax.scan(period, first, (system.varying(), y, arriving))[1]


def simulated(
    system: StateSpace,
    laws: Sequence[Placed],
    params: Sequence[Params],
    key: PRNGKeyArray,
    count: int,
) -> kalman.Simulation:
    system = kalman.promoted(system)[0]
    first, *keys = jax.random.split(key, 1 + len(laws))
    sizes = kalman.standard_normals(system, first, count)
    for placed, own, stream in zip(laws, params, keys, strict=True):
        is_shock = placed.kind == "shocks"
        columns = np.array(placed.positions) + (0 if is_shock else system.n_states)
        errors = placed.simulated(stream, own, None, count).errors
        sizes = sizes.at[int(is_shock) :, columns].set(errors[int(is_shock) :])
    return kalman.simulated(system, sizes)


def _slopes(
    found: kalman.step.Update, obs_var: Float[Array, " series"], root: Float[Array, "states states"]
) -> dict[str, tuple[Array, Array]]:
    """The score and information of each standardised error and shock."""
    sd = jnp.where(obs_var > 0, jnp.sqrt(jnp.where(obs_var > 0, obs_var, 1)), 0)
    return {
        "errors": (sd * found.error_score, obs_var * found.error_information),
        "shocks": (root @ found.score, jnp.sum(root @ found.information * root, axis=1)),
    }


def _has(laws: Sequence[Placed], kind: str) -> bool:
    return any(own.kind == kind for own in laws)


def _spread(
    system: StateSpace, laws: Sequence[Placed], variances: Sequence[Array]
) -> tuple[Float[Array, "*periods series"], Float[Array, "*periods states"]]:
    """With ones for the errors and shocks that have no law."""
    periods = variances[0].shape[:-1]
    sizes = {"errors": system.n_series, "shocks": system.n_states}
    whole = {kind: jnp.ones((*periods, size)) for kind, size in sizes.items()}
    for own, values in zip(laws, variances, strict=True):
        whole[own.kind] = whole[own.kind].at[..., np.array(own.positions)].set(values)
    return whole["errors"], whole["shocks"]


def _shock_cov(
    root: Float[Array, "*#periods states states"], variances: Float[Array, "*periods states"]
) -> Float[Array, "*periods states states"]:
    return jnp.einsum("...ki,...k,...kj->...ij", root, variances, root)


def variances_ahead(
    laws: Sequence[Placed],
    params: Sequence[PyTree],
    memories: Sequence[PyTree],
    count: int,
    stream: Array | None,
) -> list[ByMember]:
    """Each law's next `count` variances: drawn by this key's data, or for None at their mean."""
    each = list(zip(laws, params, memories, strict=True))
    if stream is None:
        return [law.expected(own, memory, count) for law, own, memory in each]
    return [
        law.simulated(jax.random.fold_in(key_of(stream), i), own, memory, count).variance
        for i, (law, own, memory) in enumerate(each)
    ]
