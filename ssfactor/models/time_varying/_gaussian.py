"""One series whose loadings are a Gaussian process, which the Kalman filter follows exactly."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssfactor import kalman
from ssfactor.kalman import Initial, Observations, StateSpace
from ssfactor.models.dynamics import LoadingProcess, processes_of

ByPeriod = Float[Array, " periods"]

# Of a first loading, and of any other state that the dynamics leave open. A standardised series'
# loadings on uncorrelated factors of unit variance lie between -1 and 1.
FIRST_VARIANCE = 1.0
_UNINFORMED = 1e-10  # a share of that variance, whose loss is only rounding


class Moments(NamedTuple):
    """Of the loadings, or of some states."""

    mean: Float[Array, "periods size"]
    cov: Float[Array, "periods size size"]


class Predictions(NamedTuple):
    """Each value's log density, and its error with that error's variance, given the past."""

    loglik: ByPeriod
    error: ByPeriod
    variance: ByPeriod


class Linear(NamedTuple):
    """A Gaussian system for one series, and the map from its states to the loadings."""

    system: StateSpace
    readout: Float[Array, "*periods factors states"]
    intercept: Float[Array, "#periods #factors"] | None

    def loadings(self, states: Float[Array, "periods states"]) -> Float[Array, "periods factors"]:
        found = jnp.einsum("...ki,...i->...k", self.readout, states)
        return found if self.intercept is None else found + self.intercept

    def moments(self, mean: Float[Array, "periods states"], cov: Array) -> Moments:
        spread = jnp.einsum("...ki,...ij,...lj->...kl", self.readout, cov, self.readout)
        return Moments(self.loadings(mean), spread)


def observations(values: ByPeriod | np.ndarray, seen: ByPeriod | np.ndarray) -> Observations:
    return Observations(jnp.asarray(values)[:, None], jnp.asarray(seen)[:, None], None)


def open_states(process: LoadingProcess, count: int) -> np.ndarray:
    """Marks the states that start with `FIRST_VARIANCE`."""
    positions = process.diffuse if process.known_start else (0, *process.diffuse)
    return np.tile(np.isin(np.arange(process.readout.shape[-1]), positions), count)


def linear_of(
    process: LoadingProcess, factors: Float[Array | np.ndarray, "periods factors"], obs_var: Array
) -> Linear:
    """The state is each loading's own small state in turn."""
    periods, count = factors.shape
    size = process.readout.shape[-1]

    def whole(blocks: Any, absent: float) -> Array:
        blocks = absent * jnp.eye(size) if blocks is None else blocks
        leading = (periods,) if blocks.ndim == 4 else ()
        blocks = jnp.broadcast_to(blocks, (*leading, count, size, size))
        spread = jnp.einsum("...iab,ij->...iajb", blocks, jnp.eye(count))
        return spread.reshape(*leading, count * size, count * size)

    leading = (periods,) if process.readout.ndim == 3 else ()
    rows = jnp.broadcast_to(process.readout, (*leading, count, size))
    readout = jnp.einsum("...ia,ij->...ija", rows, jnp.eye(count)).reshape(*leading, count, -1)
    intercept = None if process.intercept is None else jnp.atleast_2d(process.intercept)
    design = factors[:, :, None] * jnp.broadcast_to(rows, (periods, count, size))
    first_cov = whole(process.first_cov, 0) + np.diag(FIRST_VARIANCE * open_states(process, count))
    system = StateSpace(
        design=design.reshape(periods, 1, -1),
        obs_var=obs_var[None],
        obs_intercept=None if intercept is None else jnp.sum(factors * intercept, 1)[:, None],
        transition=whole(process.transition, 1),
        state_cov=whole(process.shock_cov, 0),
        initial=Initial.known(jnp.zeros(count * size), first_cov),
        exact=(0,),
        n_loaded=1,
    )
    return Linear(system, readout, intercept)


@dataclass(frozen=True)
class Tracker:
    """One series at some parameters. `values` are zero where they are not `seen`."""

    law: Any  # a checked process, or regimes
    factors: Float[Array | np.ndarray, "periods factors"]
    obs_var: Float[Array, ""]
    values: Any
    seen: Any
    path: Any

    @property
    def data(self) -> Observations:
        return observations(self.values, self.seen)

    @property
    def has_later_data(self) -> ByPeriod:
        """Marks the rows before the last value."""
        return jnp.cumsum(self.seen[::-1])[::-1] - self.seen > 0

    def linear(self) -> Linear:
        """A system whose smoother and forecasts have the moments of this law, given the data."""
        return linear_of(self.law, self.factors, self.obs_var)

    def loglik(self) -> kalman.Rounded[Array]:
        return kalman.loglik_and_error(self.linear().system, self.data, self.path)

    def predictions(self) -> Predictions:
        linear = self.linear()
        run = self.run(linear)
        return self._predicted(
            run.loglik_by_period, linear.moments(run.predicted_mean, run.predicted_cov)
        )

    def filtered(self) -> Moments:
        linear = self.linear()
        run = self.run(linear)
        return linear.moments(run.filtered_mean, run.filtered_cov)

    def smoothed(self) -> Moments:
        return self.linear().moments(*self.smoothed_states())

    def smoothed_states(self) -> Moments:
        """Those of the law's own process."""
        found = kalman.kalman_smoother(self.linear().system, self.data, self.path, fallback=False)
        return Moments(found.mean, found.cov)

    def simulated(self, key: PRNGKeyArray) -> ByPeriod:
        return kalman.simulate(self.linear().system, key, len(self.factors)).observations[:, 0]

    def run(self, linear: Linear) -> kalman.Filtered:
        return kalman.kalman_filter(linear.system, self.data, self.path, fallback=False)

    def _predicted(self, loglik: ByPeriod, loadings: Moments) -> Predictions:
        error = self.values - jnp.sum(self.factors * loadings.mean, axis=1)
        variance = jnp.einsum("tk,tkl,tl->t", self.factors, loadings.cov, self.factors)
        return Predictions(loglik, error, variance + self.obs_var)


def first_loadings_gain(one: Tracker) -> tuple[Float[Array, ""], int]:
    """What the log-likelihood gains with the open first states at their best, and their number.

    Their likelihood is their smoothed law N(m, V) over their prior N(0, I), times the likelihood
    with them integrated out. Its peak is higher than that by (m'(I - V)⁻¹m - log|V|) / 2.
    """
    states = np.flatnonzero(open_states(processes_of(one.law)[0], one.factors.shape[1]))
    if not len(states):
        return jnp.zeros(()), 0
    smoothed = one.smoothed_states()
    mean = smoothed.mean[0, states] / FIRST_VARIANCE**0.5
    cov = smoothed.cov[0][np.ix_(states, states)] / FIRST_VARIANCE
    # A late series' data may say nothing of some first states, which then gain nothing.
    learnt = kalman.inverse((1 + _UNINFORMED) * jnp.eye(len(states)) - cov)
    return (mean @ learnt @ mean - kalman.inverse_and_log_det(cov)[1]) / 2, len(states)
