"""NUTS on a likelihood from which the Kalman filter has integrated the states out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from ssfactor.compiling import jit, quick_jit, traced_once
from ssfactor.errors import InputError
from ssfactor.estimation import NO_DIGITS
from ssfactor.kalman import Observations
from ssfactor.keys import key_of
from ssfactor.limits import require_memory
from ssfactor.models.frame._parameters import reported_vector
from ssfactor.models.posterior._coordinates import Coordinates
from ssfactor.models.posterior._result import ModelPosterior
from ssfactor.models.results._cells import Cells
from ssfactor.models.results.outlook._fit import OutlookFit
from ssfactor.models.results.outlook._outlook import Outlook
from ssfactor.progress import PATIENCE, progress_bar
from ssfactor.sampling import Nuts, NutsState, Record, Sampler


class LogPosterior(eqx.Module):
    """Of the constrained values, up to a constant."""

    structure: Any
    data: Observations

    def __call__(self, params: PyTree) -> Array:
        value, error = self.structure._objective(params, self.data)
        return jnp.where(
            error > NO_DIGITS, -jnp.inf, value + self.structure._reported_jacobian(params)
        )


class MarginalSampler(Sampler):
    target: LogPosterior
    coordinates: Coordinates
    nuts: Nuts
    blocks: tuple[str, ...] = eqx.field(static=True)

    def sweep(self, key: PRNGKeyArray, state: NutsState, number: Int[Array, ""]) -> NutsState:
        return self.nuts.step(
            key, lambda x: self.coordinates.density(self.target, x), state, number
        )

    def record(self, state: NutsState) -> Record:
        params = self.coordinates.params(state.point)
        values = reported_vector(self.target.structure, self.blocks, params)
        return Record(values, {"_point": state.point}, state.divergences)


@dataclass(frozen=True, eq=False, repr=False)
class MarginalPosterior(ModelPosterior):
    """Its paths are drawn when they are first asked for, one for each draw of the parameters.

    Attributes:
        mode: The fit at the posterior's mode.
    """

    sampler: MarginalSampler
    mode: Any

    def extend(self, draws: int, **options: Any) -> Self:
        self.mode._require_unchanged()
        return super().extend(draws, **options)

    def outlook(self, *arguments: Any, **options: Any) -> Outlook:
        if not isinstance(self.mode, OutlookFit):
            self.mode.outlook()  # which says why there is none
        self.mode._require_unchanged()
        return super().outlook(*arguments, **options)

    def _cells(self, sample: Any, number: int, stream: Any) -> Cells:
        with jax.enable_x64():
            raw = jax.device_get(_raw_at(self.sampler.coordinates, self._draw(number)["_point"]))
        fit = self.mode._at(raw)
        fit = fit if sample is self.sample else fit._unvalued(sample)
        return fit._cells_ahead(stream)

    def _path_by_chain(self, name: str) -> list[np.ndarray]:
        return np.split(self._paths[name], len(self.chains))

    @cached_property
    def _paths(self) -> dict[str, np.ndarray]:
        self.mode._require_unchanged()
        points = np.concatenate([chain.kept.paths["_point"] for chain in self.chains])
        size = len(self.index) * self.mode._outline.n_states
        require_memory(2 * len(points) * size, f"{len(points)} draws of the states")
        each = []
        bar = progress_bar("Drawing the states", len(points), delay=PATIENCE)
        with jax.enable_x64(), traced_once(), bar as advance:
            for number, point in enumerate(points):
                stream = np.random.SeedSequence([self.plan.seed, number, 1]).generate_state(2)
                each.append(jax.device_get(_paths_at(self.sampler, point, stream)))
                advance(1)
        paths = {
            name: np.stack([own[name][: len(self.index)] for own in each]) for name in self.axes
        }
        for state in np.flatnonzero(np.isnan(paths["states"]).any((0, 1)))[:1]:
            name = self.axes["states"]["state"][state]
            raise InputError(f"The data do not identify the state {name!r}, so it has no draws.")
        return paths

    @property
    def _judged(self) -> Any:
        return self._diagnostics


@quick_jit
def _raw_at(coordinates: Coordinates, point: Array) -> PyTree:
    return coordinates.raw(point)


@jit
def _paths_at(sampler: MarginalSampler, point: Array, stream: Array) -> dict[str, Array]:
    key = key_of(stream)
    structure = sampler.target.structure
    data = sampler.target.data
    return structure._drawn_paths(sampler.coordinates.params(point), data, key)


def marginal_posterior(mode: Any, run: Any, acceptance: float) -> MarginalPosterior:
    """`mode` is a fit whose structure has the priors, and `run` a completed `Run`."""
    inference = mode._inference
    likelihood = mode._inference.stable
    if not inference.free.any():
        raise InputError("The model has no free parameter to sample.")
    coordinates = Coordinates.at(mode)
    target = LogPosterior(likelihood.structure, likelihood.data)
    nuts = Nuts.of(len(coordinates.free), run.warmup, acceptance)
    starts = [nuts.start(point) for point in coordinates.starts(target, run.chains, run.seed)]
    size = len(mode.index) * mode._outline.n_states
    return MarginalPosterior._sampled(
        MarginalSampler(target, coordinates, nuts, tuple(mode._labels())),
        starts,
        run.with_paths_of(size),
        names=mode.params.index,
        index=mode.index,
        axes=likelihood.structure._path_axes(mode._state_names),
        sample=mode.sample,
        mode=mode,
    )
