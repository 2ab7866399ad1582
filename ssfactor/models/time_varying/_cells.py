"""What the fit says about its cells, from one series' system at a time."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float, PyTree

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._cells import Cells, SmoothedStates, require_room
from ssfactor.models.results._joint import Joint, Rows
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
        self.values = sample.values

    @cached_property
    def posterior(self) -> kalman.FilterRun:  # type: ignore[override]
        self._require_unchanged()
        system = self._likelihood.described(self._params, self.sample).system
        return kalman.FilterRun(system, self._likelihood.data)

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

    def joint(self, wanted: Mapping[int, Rows], since: int | None = None) -> Joint:
        """The series are independent while the factors are known, and are filtered singly."""
        self._require_unchanged()
        columns = list(wanted)
        values = self.values[:, columns]
        first, end = self.reach(wanted, since)
        last = int(np.flatnonzero(np.isfinite(values).any(1)).max(initial=0))
        span = kalman.Span.of(min(first, self.sample.first_unknown), end, last)
        count = kalman.rounded_up(max(end, self._likelihood.data.n_periods))
        structure = self._likelihood.structure.for_sample(self.sample, count).of_series(columns)
        params = jax.tree.map(lambda x: x[columns], self._params)
        data = Observations.of(padded(values, count, np.nan)).blank_up_to(count)
        with jax.enable_x64():
            mean, cov = jax.device_get(_for_each(structure, _filtered, params, data))
            factors = structure.factors.shape[1]
            states = mean[:, 0].size + factors
            require_room(span._replace(past=span.length), states, len(columns), len(columns))
            system = _in_rows(structure, params, span.rows(count))
        start = kalman.Start()
        if span.since:
            cov = scipy.linalg.block_diag(*cov[:, span.since - 1], np.zeros((factors, factors)))
            mean = np.pad(mean[:, span.since - 1].ravel(), (0, factors))
            start = kalman.Start(filtered=kalman.Belief(mean, cov, None))  # type: ignore[arg-type]
        law = kalman.law_in(span, jax.device_get(system), start, data, np.arange(len(columns)))
        return Joint(jax.device_get(law.result), span.since, columns, self.sample.units)

    def layout(self, joint: Joint) -> tuple[int, ...]:
        return joint.since, *joint.columns

    def informing(self) -> list[int]:
        """Values in rows too thin for the factors still say something about their errors."""
        late = self.values[self.sample.first_unknown :]
        return np.flatnonzero(np.isfinite(late).any(0)).tolist()


@jit
def _in_rows(structure: TimeVaryingStructure, params: PyTree, rows: Array) -> StateSpace:
    return structure.joined(params, rows)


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


def _filtered(own: Regression, params: PyTree) -> tuple[Array, Array]:
    run = kalman.kalman_filter(own.system(params), own.data, own.path, fallback=False)
    return run.filtered_mean, run.filtered_cov


def _standardized(own: Regression, params: PyTree) -> Float[Array, " periods"]:
    system = own.system(params)
    run, design = (
        kalman.kalman_filter(system, own.data, own.path, fallback=False),
        system.design[:, 0],
    )
    variance = jnp.einsum("ti,tij,tj->t", design, run.predicted_cov, design) + params["obs_var"]
    errors = (own.values - jnp.sum(design * run.predicted_mean, axis=1)) / jnp.sqrt(variance)
    return jnp.where(own.seen > 0, errors, jnp.nan)
