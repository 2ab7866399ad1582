"""A user's system with laws of noise on its errors and shocks.

Its parameters are {"model": the user's own, "noise": each law's, by member}. Given the variances it
is linear and Gaussian: they come from the filter of `noise.filtered`, or from a posterior's draw.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ssfactor import kalman, noise
from ssfactor.data import fingerprint, listing
from ssfactor.errors import InputError
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.custom._structure import CustomStructure
from ssfactor.models.frame._sample import BaseSample
from ssfactor.noise import Noise, Placed

Laws: TypeAlias = Noise | Mapping[str, Noise] | None
ByMember = Float[Array, "periods members"]

_PATHS = {"errors": ("error", "series"), "shocks": ("shock", "state")}


class NoisyStructure(CustomStructure):
    """Rows after the sample have the variances that are expected, or with a `stream`, drawn ones.

    Attributes:
        seen: The data that the filter's variances come from.
        known: The sample's rows, if those after them are treated apart.
        drawn: In place of the filter's: each law's variances in those rows, and its memory after.
    """

    laws: tuple[Placed, ...] = ()
    seen: Any = None
    known: int | None = eqx.field(static=True, default=None)
    stream: Any = None
    drawn: Any = None

    def __call__(self, params: PyTree) -> StateSpace:
        system = self.own_system(params)
        return noise.scaled(system, self.laws, self.variances(params, system))

    def own_system(self, params: PyTree) -> StateSpace:
        """That of the user's function."""
        return super().__call__(params)

    def variances(self, params: PyTree, system: StateSpace) -> list[ByMember]:
        count = len(self.periods)  # type: ignore[arg-type]
        if self.drawn is not None:
            variances, memories = self.drawn
        else:
            # A system with lags is differentiated in them at variances that stay as they are.
            held = jax.lax.stop_gradient(system)
            variances, memories, _ = noise.filtered(
                held, self.laws, params["noise"], self.seen.with_gaps
            )
            if self.known is None or count <= self.known:
                return variances
            memories = jax.tree.map(lambda rows: rows[self.known], memories)
        ahead = self._ahead(params, memories, count - self.known)  # type: ignore[operator]
        return [jnp.vstack([x[: self.known], y]) for x, y in zip(variances, ahead, strict=True)]

    def over(self, sample: BaseSample, count: int) -> Self:
        seen = sample.observations(count) if self.drawn is None else None
        return dataclasses.replace(self, periods=sample.periods(count), seen=seen)

    def loglik_and_error(self, params: PyTree, data: Observations) -> kalman.Rounded[Array]:
        system, gains = self._filtered(params, data)
        value, error = kalman.loglik_and_error(system, data, self.filter_path or "auto")
        total = value + gains.sum()
        return kalman.Rounded(jnp.where(jnp.isnan(total), -jnp.inf, total), error)

    def loglik_by_period(self, params: PyTree, data: Observations) -> Float[Array, " periods"]:
        system, gains = self._filtered(params, data)
        path: Any = self.filter_path or "auto"
        return kalman.kalman_filter(system, data, path, fallback=False).loglik_by_period + gains

    def _log_prior(self, params: PyTree) -> Float[Array, ""]:
        pairs = zip(self.laws, params["noise"], strict=True)
        terms = (
            unknown.prior.log_density(own[name]).sum()
            for placed, own in pairs
            for name, unknown in placed.law.unknowns.items()
        )
        return super()._log_prior(params) + sum(terms)

    def simulated(
        self, params: PyTree, first: Float[Array, " states"] | None, key: PRNGKeyArray, count: int
    ) -> Float[Array, "periods series"]:
        system = self.own_system(params)
        system = system if first is None else kalman.started_at(system, first)
        return noise.simulated(system, self.laws, params["noise"], key, count).observations

    def _drawn_paths(
        self, params: PyTree, data: Observations, key: PRNGKeyArray
    ) -> dict[str, Array]:
        system = self.own_system(params)
        variances = self.variances(params, system)
        states = kalman.simulation_smoother(noise.scaled(system, self.laws, variances), data, key)
        return {"states": states} | self.noise_paths(system, variances)

    def noise_paths(
        self, system: StateSpace, lasting: Sequence[ByMember], tails: Sequence[Any] = ()
    ) -> dict[str, Array]:
        """Standard deviations from the lasting variances, and any tails' multiples of those."""
        own = noise.own_variances(system, self.laws, len(lasting[0]))
        found: dict[str, list[Array]] = {}
        for i, placed in enumerate(self.laws):
            prefix = _PATHS[placed.kind][0]
            found.setdefault(f"{prefix}_volatility", []).append(own[i] * lasting[i])
            if tails and placed.law.has_tails:
                found.setdefault(f"{prefix}_tails", []).append(tails[i])
        return {name: jnp.sqrt(jnp.hstack(parts)) for name, parts in found.items()}

    def _path_axes(self, states: list[str]) -> dict[str, dict[str, list[str]]]:
        axes = super()._path_axes(states)
        for placed in self.laws:
            prefix, axis = _PATHS[placed.kind]
            for kind in ("volatility", "tails")[: 1 + placed.law.has_tails]:
                axes.setdefault(f"{prefix}_{kind}", {axis: []})[axis] += placed.names
        return axes

    def reported(self, params: PyTree) -> dict[str, Array]:
        found: dict[str, list[Array]] = {}
        for block, name, number in self._blocks():
            found.setdefault(block, []).append(params["noise"][number][name])
        own = super().reported(params["model"])
        return own | {block: jnp.concatenate(parts) for block, parts in found.items()}

    def labels(self, params: PyTree) -> dict[str, list[str]]:
        labels = super().labels(params["model"])
        for block, _, number in self._blocks():
            labels.setdefault(block, []).extend(self.laws[number].names)
        return labels

    def _blocks(self) -> Iterator[tuple[str, str, int]]:
        for number, placed in enumerate(self.laws):
            yield from ((f"{placed.kind}.{name}", name, number) for name in placed.law.unknowns)

    def _built(self, params: PyTree) -> StateSpace:
        return super()._built(params["model"])

    def _filtered(self, params: PyTree, data: Observations) -> tuple[StateSpace, Array]:
        system = self.own_system(params)
        variances, _, gains = noise.filtered(system, self.laws, params["noise"], data.with_gaps)
        return noise.scaled(system, self.laws, variances), gains

    def _ahead(self, params: PyTree, memories: list[PyTree], count: int) -> list[ByMember]:
        return noise.variances_ahead(self.laws, params["noise"], memories, count, self.stream)


def require_laws(laws: object, argument: str) -> None:
    for law in laws.values() if isinstance(laws, Mapping) else [] if laws is None else [laws]:
        if not isinstance(law, Noise):
            raise InputError(
                f"{argument} must be a law such as StudentT(), or a mapping from names to such "
                f"laws; not {law!r}."
            )


def placed(laws: Laws, kind: Any, names: list[str], variances: np.ndarray) -> list[Placed]:
    """One law alone is for all that have a variance. `variances` are the system's own."""
    has_variance: Any = np.reshape(variances > 0, (-1, len(names))).any(0)
    if isinstance(laws, Noise):
        if not has_variance.any():
            hint = " AR errors are states, so name them in `shocks`." * (kind == "errors")
            raise InputError(f"The system gives none of its {kind} a variance to multiply.{hint}")
        laws = {name: laws for name, has in zip(names, has_variance, strict=True) if has}
    by_position: dict[int, Noise] = {}
    for name, law in (laws or {}).items():
        if name not in names:
            raise InputError(
                f"`{kind}` names {name!r}, which is none of {listing(map(repr, names))}."
            )
        position = names.index(name)
        if not has_variance[position]:
            raise InputError(
                f"`{kind}` names {names[position]!r}, but the system gives it no variance of its "
                "own to multiply."
            )
        by_position[position] = law
    groups: dict[Any, list[int]] = {}
    for position in sorted(by_position):
        groups.setdefault(fingerprint(by_position[position]), []).append(position)
    return [
        Placed(by_position[own[0]], kind, tuple(own), tuple(names[i] for i in own))
        for own in groups.values()
    ]


def noise_start(laws: Sequence[Placed]) -> list[dict[str, Any]]:
    return [
        {
            name: unknown.constraint(np.full(len(own.names), unknown.typical))
            for name, unknown in own.law.unknowns.items()
        }
        for own in laws
    ]
