"""What the fit says about its cells, from one series' system at a time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.gaussian import Gaussian
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._cells import Cells, SmoothedStates
from ssfactor.models.time_varying._sample import FactorSample
from ssfactor.models.time_varying._structure import Regression, TimeVaryingStructure


class Paths(NamedTuple):
    """Given all the data."""

    mean: Float[np.ndarray, "series periods factors"]
    variance: Float[np.ndarray, "series periods factors"]
    states: Float[np.ndarray, "series periods states"]


class SeriesCells(Cells):
    sample: FactorSample

    def __init__(
        self,
        likelihood: Likelihood,
        params: PyTree,
        sample: FactorSample,
        require_unchanged: Callable[[], None],
    ) -> None:
        self._require_unchanged = require_unchanged
        self._likelihood, self._params, self.sample = likelihood, params, sample

    @cached_property
    def posterior(self) -> kalman.Posterior:  # type: ignore[override]
        self._require_unchanged()
        system = self._likelihood.described(self._params, self.sample).system
        return kalman.Posterior(system, self._likelihood.data)

    @cached_property
    def paths(self) -> Paths:
        return Paths(*self._by_series(_smoothed))

    @cached_property
    def errors(self) -> Float[np.ndarray, "periods series"]:
        """The standardised errors of each series' own predictions."""
        return self._by_series(_standardized).T

    @cached_property
    def smoothed(self) -> SmoothedStates:
        factors, paths = self.sample.factors(), self.paths
        states = np.hstack([*paths.states, 0 * factors])
        signal = np.einsum("itk,tk->ti", paths.mean, factors)
        return SmoothedStates(states, np.ones(states.shape, bool), signal)

    def _by_series(self, function: Any) -> Any:
        self._require_unchanged()
        longer = self._likelihood.padded(self.sample)
        with jax.enable_x64():
            found = _for_each(longer.structure, function, self._params, longer.data)
        return jax.tree.map(lambda x: np.array(x)[:, : len(self.sample.values)], found)

    def _unseen(self, column: int, rows: Int[np.ndarray, " cells"]) -> Gaussian:
        self._require_unchanged()
        count = kalman.rounded_up(max(int(rows[-1]) + 1, self._likelihood.data.n_periods))
        structure = self._likelihood.structure.for_sample(self.sample, count).of_series(column)
        params = jax.tree.map(lambda x: x[column, None], self._params)
        with jax.enable_x64():
            system = jax.device_get(_dense(structure, params))
        data = Observations.of(padded(self.sample.values[:, [column]], count, np.nan))
        return kalman.Posterior(system, data).law(0, rows)


@jit
def _dense(structure: TimeVaryingStructure, params: PyTree) -> StateSpace:
    return structure(params).dense()


@jit
def _for_each(
    structure: TimeVaryingStructure, function: Any, params: PyTree, data: Observations
) -> Any:
    return structure.for_each(function, params, data)


def _smoothed(own: Regression, params: PyTree) -> tuple[Array, Array, Array]:
    found = kalman.kalman_smoother(own.system(params), own.data, own.path, fallback=False)
    readout = own.readout(params)
    variance = jnp.einsum("ki,tij,kj->tk", readout, found.cov, readout)
    return found.mean @ readout.T, jnp.maximum(variance, 0), found.mean


def _standardized(own: Regression, params: PyTree) -> Float[Array, " periods"]:
    system = own.system(params)
    run, design = (
        kalman.kalman_filter(system, own.data, own.path, fallback=False),
        system.design[:, 0],
    )
    variance = jnp.einsum("ti,tij,tj->t", design, run.predicted_cov, design) + params["obs_var"]
    errors = (own.values - jnp.sum(design * run.predicted_mean, axis=1)) / jnp.sqrt(variance)
    return jnp.where(own.seen > 0, errors, jnp.nan)
