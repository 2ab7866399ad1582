"""The Gibbs sampler of a user's system whose variances are drawn.

A sweep draws the system's parameters by NUTS with the states integrated out, then the states by the
simulation smoother, and then each law's parameters and variances from the errors and shocks.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from ssfactor import kalman, noise
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.custom._lagged import LaggedCells
from ssfactor.models.custom._noisy import NoisyStructure
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._parameters import names_of, reported_vector
from ssfactor.models.frame._sample import Sample
from ssfactor.models.posterior import Coordinates, ModelPosterior, ModelSampler
from ssfactor.models.results._cells import Cells
from ssfactor.noise import NoiseDraw
from ssfactor.sampling import Nuts, NutsState, Record


class SystemDraw(NamedTuple):
    parameters: NutsState | None  # None if the system has no free one
    states: Float[Array, "periods states"]
    noise: list[NoiseDraw]


class GivenVariances(eqx.Module):
    """The log density of the system's parameters, given the variances of a `reference` system."""

    structure: NoisyStructure
    data: Observations
    draws: list[NoiseDraw]
    reference: list[Array] | None

    def __call__(self, model: PyTree) -> Float[Array, ""]:
        system, draws, density = self.moved(model)
        whole = noise.scaled(system, self.structure.laws, [own.variance for own in draws])
        params = _params(model, draws)
        return kalman.loglik(whole, self.data) + density + self.structure._log_prior(params)

    def moved(self, model: PyTree) -> tuple[StateSpace, list[NoiseDraw], Array]:
        """Stochastic volatility makes up for any change in the system's own variances."""
        laws = self.structure.laws
        system = self.structure.own_system({"model": model})
        if self.reference is None:
            return system, self.draws, jnp.zeros(())
        draws = []
        density = jnp.zeros(())
        variances = noise.own_variances(system, laws, self.data.n_periods)
        for placed, draw, old, new in zip(laws, self.draws, self.reference, variances, strict=True):
            has_both = (old > 0) & (new > 0)
            ratios = jnp.where(has_both, old, 1) / jnp.where(has_both, new, 1)
            draw, own = placed.law.rescaled(draw, ratios)
            draws.append(draw)
            density += own
        return system, draws, density


class SystemSampler(ModelSampler):
    structure: NoisyStructure
    data: Observations
    coordinates: Coordinates
    nuts: Nuts | None
    blocks: tuple[str, ...] = eqx.field(static=True)

    def sweep(self, key: PRNGKeyArray, state: SystemDraw, number: Int[Array, ""]) -> SystemDraw:
        laws = self.structure.laws
        parameters = state.parameters
        draws = state.noise
        keys = jax.random.split(key, 2 + len(laws))
        system = self.structure.own_system({"model": self._model(parameters)})
        if self.nuts is not None and parameters is not None:
            reference = noise.own_variances(system, laws, self.data.n_periods)
            target = GivenVariances(self.structure, self.data, draws, reference)
            parameters = self.nuts.step(
                keys[0], lambda x: self.coordinates.density(target, x), parameters, number
            )
            system, draws, _ = target.moved(self._model(parameters))
        whole = noise.scaled(system, laws, [own.variance for own in draws])
        states = kalman.simulation_smoother(whole, self.data, keys[1])
        errors = noise.standardized(system, laws, self.data.with_gaps, states)
        each = zip(laws, keys[2:], draws, errors, strict=True)
        return SystemDraw(
            parameters, states, [x.law.draw(own, old, new) for x, own, old, new in each]
        )

    def record(self, state: SystemDraw) -> Record:
        laws = self.structure.laws
        draws = state.noise
        params = _params(self._model(state.parameters), draws)
        lasting, tails = zip(
            *(x.law.split(y) for x, y in zip(laws, draws, strict=True)), strict=True
        )
        paths = self.structure.noise_paths(self.structure.own_system(params), lasting, tails)
        memories = [x.law.memory_after(y, y.variance) for x, y in zip(laws, draws, strict=True)]
        given = params, [own.variance for own in draws], memories
        return Record(
            reported_vector(self.structure, self.blocks, params),
            {"states": state.states, **paths, "_given": noise.in_floats(given)},
            0 if state.parameters is None else state.parameters.divergences,
        )

    def cells(self, sample: Sample, draw: dict[str, PyTree], stream: Any) -> Cells:
        return cells_given(self.structure, sample, draw, stream)

    def _model(self, parameters: NutsState | None) -> PyTree:
        return self.coordinates.params(jnp.zeros(0) if parameters is None else parameters.point)


def cells_given(
    structure: NoisyStructure, sample: Sample, draw: dict[str, PyTree], stream: Any
) -> Cells:
    params, variances, memories = draw["_given"]
    changes = {"drawn": (variances, memories), "known": len(variances[0]), "stream": stream}
    likelihood = Likelihood.of(dataclasses.replace(structure, **changes), None, sample)
    system = likelihood.described(params, sample).system
    return (LaggedCells if sample.lags else Cells)(likelihood, params, system, sample, lambda: None)


def _params(model: PyTree, draws: Sequence[NoiseDraw]) -> dict[str, PyTree]:
    return {"model": model, "noise": [own.params for own in draws]}


def system_posterior(
    structure: NoisyStructure,
    sample: Sample,
    coordinates: Coordinates,
    states: list[str],
    run: Any,
    acceptance: float,
) -> ModelPosterior:
    """`run` is a completed `Run`."""
    periods = len(sample.values)
    data = sample.observations()
    unseen = (np.full((periods, len(own.names)), np.nan) for own in structure.laws)
    draws = [placed.law.start(own) for placed, own in zip(structure.laws, unseen, strict=True)]
    target = GivenVariances(structure, data, draws, None)
    points = coordinates.starts(target, run.chains, run.seed)
    nuts = Nuts.of(len(points[0]), run.warmup, acceptance) if len(points[0]) else None
    blank: Any = np.zeros((periods, len(states)))
    with jax.enable_x64():
        model = jax.eval_shape(coordinates.params, points[0])
    labels = structure.labels(_params(model, draws))
    return ModelPosterior._sampled(
        SystemSampler(structure, data, coordinates, nuts, tuple(labels)),
        [SystemDraw(None if nuts is None else nuts.start(point), blank, draws) for point in points],
        run,
        names=names_of(labels),
        index=sample.panel.index,
        axes=structure._path_axes(states),
        sample=sample,
    )
