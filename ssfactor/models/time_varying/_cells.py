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
from ssfactor.estimation import constrain
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.dynamics import penalty_of
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._cells import Cells, SmoothedSignal, require_room
from ssfactor.models.results._joint import Joint, Rows
from ssfactor.models.time_varying._estimate import constant_fit
from ssfactor.models.time_varying._gaussian import Predictions, Tracker
from ssfactor.models.time_varying._regimes import RegimeTracker
from ssfactor.models.time_varying._sample import FactorSample
from ssfactor.models.time_varying._structure import TimeVaryingStructure, apart, together


class SmoothedLoadings(NamedTuple):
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
        self._likelihood = likelihood
        self._params = params
        self.sample = sample
        self.values = sample.values

    @cached_property
    def run(self) -> kalman.FilterRun:  # type: ignore[override]
        self._require_unchanged()
        system = self._likelihood.described(self._params, self.sample).system
        return kalman.FilterRun(system, self._likelihood.data)

    @cached_property
    def paths(self) -> SmoothedLoadings:
        return SmoothedLoadings(*self.by_series(_smoothed))

    @cached_property
    def errors(self) -> Float[np.ndarray, "periods series"]:
        """The standardised errors of each series' own predictions."""
        found = self.by_series(predictions)
        return (found.error / np.sqrt(found.variance)).T

    @cached_property
    def smoothed(self) -> SmoothedSignal:
        factors = self.sample.factors()
        paths = self.paths
        states = np.hstack([*paths.states, 0 * factors])
        signal = np.einsum("itk,tk->ti", paths.mean, factors)
        return SmoothedSignal(states, np.ones(states.shape, bool), signal)

    @cached_property
    def _padded(self) -> Likelihood:
        return self._likelihood.padded(self.sample)

    @cached_property
    def _first_step_errors(
        self,
    ) -> tuple[Float[np.ndarray, "factors factors"], Float[np.ndarray, " series"]]:
        """A root of the covariance of a period's factors (Bai, 2003), and the sd of each mean."""
        loadings, residuals = constant_fit(self.values, self.sample.factors())
        sd = np.sqrt(np.nanmean(residuals**2, axis=0))
        root = np.linalg.qr((np.linalg.pinv(loadings) * sd).T).R
        return root, sd / np.sqrt(np.isfinite(residuals).sum(0))

    def by_series(
        self, function: Any, params: PyTree = None, rng: np.random.Generator | None = None
    ) -> Any:
        """A function of one series that gives arrays by period; by default at the estimates.

        With `rng`, the factors and the series' means have errors like those of their estimates.
        """
        if params is None:
            self._require_unchanged()
        structure = self._padded.structure
        data = self._padded.data
        if rng is not None:
            of_factors, of_means = self._first_step_errors
            errors = rng.normal(size=structure.factors.shape) @ of_factors
            structure = structure._with(factors=structure.factors + errors)
            values = self.values + of_means * rng.normal(size=len(of_means))
            data = Observations.of(padded(values, data.n_periods, np.nan))
        with jax.enable_x64():
            found = _for_each(structure, function, params or self._params, data)
        return jax.tree.map(lambda x: np.array(x)[:, : len(self.sample.values)], found)

    def joint(self, wanted: Mapping[int, Rows], since: int | None = None) -> Joint:
        """The series are independent while the factors are known, and are filtered singly."""
        self._require_unchanged()
        columns = list(wanted)
        values = self.values[:, columns]
        first, end = self.reach(wanted, since)
        self._likelihood.structure.require_inputs(self._params, self.sample, end)
        last = int(np.flatnonzero(np.isfinite(values).any(1)).max(initial=0))
        span = kalman.Span.of(min(first, self.sample.first_unknown), end, last)
        count = kalman.rounded_up(max(end, self._likelihood.data.n_periods))
        structure = self._likelihood.structure.for_sample(self.sample, count).of_series(columns)
        own, shared = apart(self._params)
        params = together(jax.tree.map(lambda x: x[columns], own), shared)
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

    def layout(self, joint: Joint) -> tuple[object, ...]:
        return *super().layout(joint), *joint.columns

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
    return structure.for_each(function, constrain(params), data)


def smoothed_loadings(one: Tracker) -> tuple[Array, Array]:
    mean, cov = one.smoothed()
    return mean, jnp.maximum(jnp.diagonal(cov, axis1=1, axis2=2), 0)


def filtered_loadings(one: Tracker) -> tuple[Array, Array]:
    mean, cov = one.filtered()
    return mean, jnp.diagonal(cov, axis1=1, axis2=2)


def predictions(one: Tracker) -> Predictions:
    """NaN where a value is missing."""
    return jax.tree.map(lambda x: jnp.where(one.seen > 0, x, jnp.nan), one.predictions())


def objective(one: Tracker) -> Float[Array, " 1"]:
    return (one.loglik().result - penalty_of(one.law))[None]


def probabilities(one: RegimeTracker) -> tuple[Array, Array, Array]:
    return one.switched().regimes[2:]


def _smoothed(one: Tracker) -> tuple[Array, Array, Array]:
    return *smoothed_loadings(one), one.smoothed_states().mean


def _filtered(one: Tracker) -> tuple[Array, Array]:
    run = one.run(one.linear())
    return run.filtered_mean, run.filtered_cov
