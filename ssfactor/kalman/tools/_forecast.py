"""Forecasts of the states and the series."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssfactor.errors import InputError
from ssfactor.kalman import square_root
from ssfactor.kalman._choice import task_for
from ssfactor.kalman._guard import guarded, measured
from ssfactor.kalman._inputs import checked, promoted
from ssfactor.kalman._numerics import is_concrete, is_rounding, matvec, transpose
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._paths import Data
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import noise_var, signal_var
from ssfactor.kalman._system import StateSpace


class Forecast(eqx.Module):
    """The law of each coming period. What the data do not identify has infinite variance."""

    mean: Float[Array, "steps series"]
    var: Float[Array, "steps series"]
    state_mean: Float[Array, "steps states"]
    state_cov: Float[Array, "steps states states"]


def forecast(system: StateSpace, y: Data, steps: int) -> Forecast:
    """Forecast the periods after `y`. Time-varying arrays must cover them too.

    Where `loglik` would refuse, so does this. Under a trace, the variances are then infinite, as
    they are for data that contradict the system.

    Args:
        system: The state-space system.
        y: The data, periods by series, with NaN where missing.
        steps: The number of periods.
    """
    if steps < 1:
        raise InputError(f"`steps` must be at least 1, not {steps}.")
    data = checked(system, y, extra_periods=steps)
    fast, stable = (_Ahead(steps, path) for path in ("auto", "square-root"))
    found = guarded(fast, stable, system, data)
    if is_concrete(found):
        return found.forecast
    var = jnp.where(jnp.isfinite(found.loglik), found.forecast.var, jnp.inf)
    return dataclasses.replace(found.forecast, var=var)


class _Found(eqx.Module):
    loglik: Float[Array, ""]
    forecast: Forecast


@dataclasses.dataclass(frozen=True)
class _Ahead:
    steps: int
    path: str

    def __call__(self, system: StateSpace, data: Observations) -> Rounded[_Found]:
        system, data = promoted(system, data.extended(self.steps))
        last = slice(-self.steps, None)
        ahead = system.at(last)
        if self.path == "square-root":
            (loglik, law), error = square_root.final_laws(system, data)
            law = jax.tree.map(lambda x: x[last], law)
            mean = law.mean
            cov = law.cov
            var = law.variance_of(ahead.design)
            flat = law.flat @ transpose(law.flat) if system.initial.has_diffuse else None
        else:
            task = task_for("kalman_filter", system, data)
            run, error = measured(task, None, system, data) if task.native else task(system, data)
            loglik = run.loglik
            mean = run.predicted_mean[last]
            cov = run.predicted_cov[last]
            var = signal_var(ahead.design, cov)
            flat = run.predicted_diffuse_cov
        var = var + jnp.broadcast_to(noise_var(ahead), var.shape)
        if flat is not None:
            flat = flat[last]
            sizes = signal_var(jnp.abs(ahead.design), jnp.abs(flat))
            var = jnp.where(is_rounding(signal_var(ahead.design, flat), sizes), var, jnp.inf)
            cov = jnp.where(jnp.eye(system.n_states, dtype=bool)[None] & (flat > 0), jnp.inf, cov)
        return Rounded(_Found(loglik, Forecast(signal(ahead, mean), var, mean, cov)), error)


def signal(
    system: StateSpace, states: Float[Array, "periods states"]
) -> Float[Array, "periods series"]:
    """The series without their errors."""
    values = matvec(system.design, states)
    if system.obs_intercept is None:
        return values
    return values + jnp.broadcast_to(system.obs_intercept, values.shape)
