"""A Gibbs sampler for factors and loadings that both move (Del Negro and Otrok, 2008).

    y[t, i] = loadings[t, i] @ f[t] + e[t, i],
    f[t] = transition @ f[t-1] + u[t],       e[t, i] = error_ar[i] e[t-1, i] + v[t, i],

with laws of noise on each u and v. The first f is standard normal, and the first e stationary. A
sweep draws

1. the factors, from the quasi-differences of the data and of the last draw's missing values;
2. a small linear map of the factors, and each series' dynamics, with the loadings integrated out;
3. the loadings with the errors, which gives the missing values anew;
4. the transition, `error_ar` and the laws of noise.

The likelihood is nearly flat along the maps of step 2, so the other steps would creep along them.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from ssfactor import kalman
from ssfactor.estimation import priors
from ssfactor.kalman import StateSpace
from ssfactor.models.dynamics import penalty_of
from ssfactor.models.frame._named_priors import log_density as prior_density
from ssfactor.models.posterior import ModelSampler
from ssfactor.models.time_varying._drawn import (
    DrawnCells,
    DrawnStructure,
    DynamicsPrior,
    factor_system,
)
from ssfactor.models.time_varying._gaussian import Tracker
from ssfactor.models.time_varying._regression import SeriesLikelihood
from ssfactor.noise import NoiseDraw, for_each
from ssfactor.sampling import Record, gibbs

Factors = Float[Array, "periods factors"]
Square = Float[Array, "factors factors"]

TRANSITION_PRIOR = priors.Normal(0, 0.5)  # of each entry, among the stable matrices
_SQUARINGS = 12  # of a transition, after which one that is stable has shrunk


class FactorDraw(NamedTuple):
    factors: Factors
    transition: Float[Any, "factors factors"]
    dynamics: Float[Any, "series free"]  # coordinates, as `DynamicsPrior` has them
    loadings: Float[Any, "periods series factors"]
    last_states: Float[Any, "series states"]  # of the loadings
    residuals: Float[Any, "periods series"]  # e
    error_ar: Float[Any, " series"]
    errors: NoiseDraw
    shocks: NoiseDraw


class _Series(NamedTuple):
    """What one series' regression reads, with a leading axis of series before it is mapped."""

    centre: Float[Array, "*series coordinates"]  # of the prior of the law's parameters
    point: Float[Array, "*series coordinates"]  # their current draw
    noise: Float[Array | np.ndarray, "*series"]
    values: Float[Array, "*series periods"]
    seen: Float[Array, "*series periods"]
    variances: Float[Array, "*series periods"]  # of the errors' shocks
    error_ar: Float[Array, "*series"]


class FactorSampler(ModelSampler):
    """`model` has the dynamics and the laws of noise, and `anchor` the static factors.

    `ar_prior` is None for errors that are not serially correlated.
    """

    model: DrawnStructure
    prior: DynamicsPrior
    ar_prior: Any
    values: Float[Array | np.ndarray, "periods series"]
    anchor: Float[Array | np.ndarray, "periods factors"]
    blocks: tuple[str, ...] = eqx.field(static=True)

    def sweep(self, key: PRNGKeyArray, state: FactorDraw, number: Int[Array, ""]) -> FactorDraw:
        keys = jax.random.split(key, 7)
        state = state._replace(factors=self._factors(keys[0], state))
        state = self._remapped(keys[1], state)
        state = self._with_loadings(keys[2], state)
        state = state._replace(transition=self._transition(keys[3], state))
        errors = state.residuals
        if self.ar_prior is not None:
            slopes = self._error_ar(keys[6], state)
            first = errors[0] * jnp.sqrt(1 - slopes**2)
            errors = jnp.vstack([first, errors[1:] - slopes * errors[:-1]])
            state = state._replace(error_ar=slopes)
        return state._replace(
            errors=self.model.errors.law.draw(keys[4], state.errors, errors),
            shocks=self.model.shocks.law.draw(keys[5], state.shocks, self._shocks(state)),
        )

    def record(self, state: FactorDraw) -> Record:
        """The factors, loadings and transition are those of the factors nearest to the anchor."""
        forth = _towards(state.factors, jnp.asarray(self.anchor))
        back = kalman.inverse(forth)
        dynamics = jax.vmap(self.prior.params)(jnp.asarray(self.prior.centres), state.dynamics)
        reported = {
            "factor_sd": state.factors.std(0),
            "transition": forth @ state.transition @ back,
            "error_ar": state.error_ar,
            **self.prior.reported(dynamics),
            **{f"errors.{name}": value for name, value in state.errors.params.items()},
            **{f"shocks.{name}": value for name, value in state.shocks.params.items()},
        }
        errors = self.model.errors.law
        shocks = self.model.shocks.law
        lasting = shocks.split(state.shocks)[0] * self.model.shock_var
        paths: dict[str, Any] = {
            "factors": state.factors @ forth.T,
            "loadings": jnp.einsum("tik,kj->tji", state.loadings, back),
            "error_volatility": jnp.sqrt(errors.split(state.errors)[0]),
            "shock_volatility": jnp.sqrt(lasting @ forth.T**2),
        }
        if errors.has_tails:
            paths["error_tails"] = jnp.sqrt(errors.split(state.errors)[1])
        paths["_given"] = {
            "forth": forth,
            "transition": state.transition,
            "error_ar": state.error_ar,
            "dynamics": dynamics,
            "last_states": state.last_states,
            "shock_variance": state.shocks.variance,
            "params": [state.errors.params, state.shocks.params],
            "memories": [
                law.memory_after(own, own.variance)
                for law, own in ((errors, state.errors), (shocks, state.shocks))
            ],
        }
        return Record(jnp.concatenate([jnp.ravel(reported[name]) for name in self.blocks]), paths)

    def cells(self, sample: Any, draw: dict[str, PyTree], stream: Any) -> DrawnCells:
        params = draw["_given"] | {
            "loadings": np.einsum("tji,jk->tik", draw["loadings"], draw["_given"]["forth"]),
            "error_variance": (draw["error_volatility"] * draw.get("error_tails", 1)) ** 2,
        }
        return DrawnCells(dataclasses.replace(self.model, stream=stream), params, sample)

    def _shocks(self, state: FactorDraw) -> Factors:
        """Over their usual standard deviations. The first period has none."""
        shocks = state.factors[1:] - state.factors[:-1] @ state.transition.T
        return jnp.pad(
            shocks / jnp.sqrt(self.model.shock_var), ((1, 0), (0, 0)), constant_values=np.nan
        )

    def _by_series(self, state: FactorDraw) -> _Series:
        is_seen = ~jnp.isnan(self.values)
        return _Series(
            centre=jnp.asarray(self.prior.centres),
            point=state.dynamics,
            noise=self.model.layout.noise,
            values=jnp.where(is_seen, self.values, 0).T,
            seen=1.0 * is_seen.T,
            variances=state.errors.variance.T,
            error_ar=state.error_ar,
        )

    def _regression(self, factors: Factors, series: _Series) -> tuple[SeriesLikelihood, Any]:
        """One series' regression, and a function from its coordinates to its system."""
        regression = self.model.regression(factors, series.noise, series.values, series.seen)

        def system(point: Array) -> StateSpace:
            plain = self._tracker(regression, series.centre, point).linear().system
            plain = plain.replace(obs_var=series.variances[:, None], n_loaded=None)
            return plain if self.ar_prior is None else plain.with_ar_errors(series.error_ar).dense()

        return regression, system

    def _tracker(self, regression: SeriesLikelihood, centre: Array, point: Array) -> Tracker:
        params = {"obs_var": jnp.ones(()), "dynamics": self.prior.params(centre, point)}
        return regression.at(params)

    def _remapped(self, key: PRNGKeyArray, state: FactorDraw) -> FactorDraw:
        """A Metropolis step on the group of linear maps (Liu and Sabatti, 2000).

        The Cayley transform of -B is the inverse of that of B, so the proposal is symmetric.
        """
        periods, count = state.factors.shape
        identity = jnp.eye(count)

        def moved(change: Square) -> tuple[FactorDraw, Array]:
            forth = kalman.inverse(identity - change / 2) @ (identity + change / 2)
            back, log_det = kalman.inverse_and_log_det(forth)
            ratios = jnp.exp(2 * jnp.diag(change))[None]
            shocks, density = self.model.shocks.law.rescaled(state.shocks, ratios)
            other = state._replace(
                factors=state.factors @ forth.T,
                transition=forth @ state.transition @ back,
                shocks=shocks,
            )
            return other, density + periods * log_det

        def log_density(change: Square) -> Array:
            other, total = moved(change)
            sd = jnp.sqrt(other.shocks.variance[1:])
            total += stats.norm.logpdf(self._shocks(other)[1:], 0, sd).sum()
            total += stats.norm.logpdf(other.factors[0]).sum()
            total += TRANSITION_PRIOR.log_density(other.transition).sum()

            def loglik(series: _Series) -> Array:
                regression, system = self._regression(other.factors, series)
                return kalman.loglik_and_error(system(series.point), regression.data).result

            return total + for_each(loglik, self._by_series(state)).sum()

        # Each series' priors say something about the factors' scale, and each period their angle.
        series = self.values.shape[1]
        sd = np.where(np.eye(count), (series + 10) ** -0.5, (series + periods) ** -0.5) / count**0.5
        return moved(gibbs.metropolis_step(key, log_density, 0 * identity, sd.ravel()))[0]

    def _with_loadings(self, key: PRNGKeyArray, state: FactorDraw) -> FactorDraw:
        def one(item: tuple[PRNGKeyArray, _Series]) -> tuple[Array, ...]:
            first, second = jax.random.split(item[0])
            series = item[1]
            centre = series.centre
            point = series.point
            regression, system = self._regression(state.factors, series)

            def log_density(own: Array) -> Array:
                loglik = kalman.loglik_and_error(system(own), regression.data).result
                penalty = penalty_of(self._tracker(regression, centre, own).law)
                return loglik + self.prior.log_density(centre, own) - penalty

            if len(point):
                point = gibbs.metropolis_step(first, log_density, point, len(point) ** -0.5, 2)
            states = kalman.simulation_smoother(system(point), regression.data, second)
            linear = self._tracker(regression, centre, point).linear()
            own = states[:, : linear.system.n_states]
            return point, linear.loadings(own), own[-1], states[:, -1]

        keys = jax.random.split(key, self.values.shape[1])
        dynamics, loadings, last_states, residuals = for_each(one, (keys, self._by_series(state)))
        loadings = loadings.swapaxes(0, 1)
        if self.ar_prior is None:
            residuals = (self.values - _signal(loadings, state.factors)).T  # NaN where missing
        return state._replace(
            dynamics=dynamics, loadings=loadings, last_states=last_states, residuals=residuals.T
        )

    def _factors(self, key: PRNGKeyArray, state: FactorDraw) -> Factors:
        variances = state.errors.variance, state.shocks.variance * self.model.shock_var
        system = factor_system(state.loadings, state.transition, *variances)
        if self.ar_prior is None:
            return kalman.simulation_smoother(system, self.values, key)
        whole = _signal(state.loadings, state.factors) + state.residuals
        small = kalman.quasi_differenced(
            system.with_ar_errors(state.error_ar),
            kalman.Gaps.up_to(1),
            kalman.Observations(whole, None, None),
        )
        return kalman.simulation_smoother(*small, key)[:, : len(state.transition)]

    def _error_ar(self, key: PRNGKeyArray, state: FactorDraw) -> Float[Array, " series"]:
        def one(item: tuple[PRNGKeyArray, Array, Array, Array]) -> Array:
            key, current, errors, variances = item
            first = errors[0] ** 2 / variances[0]
            squares = jnp.sum(errors[:-1] ** 2 / variances[1:])
            products = jnp.sum(errors[:-1] * errors[1:] / variances[1:])

            def log_density(point: Array) -> Array:
                slope = jnp.tanh(point)
                loglik = slope * products - slope**2 * (squares - first) / 2
                # The first error's density has a half of the logarithm, and the Jacobian a whole.
                return loglik + 1.5 * jnp.log1p(-(slope**2)) + prior_density(self.ar_prior, slope)

            return jnp.tanh(gibbs.slice_step(key, log_density, jnp.arctanh(current), 1.0))

        keys = jax.random.split(key, len(state.error_ar))
        return for_each(one, (keys, state.error_ar, state.residuals.T, state.errors.variance.T))

    def _transition(self, key: PRNGKeyArray, state: FactorDraw) -> Square:
        """A draw that is not stable is rejected, which makes this a Metropolis step."""
        variances = state.shocks.variance[1:] * self.model.shock_var

        def row(key: PRNGKeyArray, values: Array, own: Array) -> Array:
            return gibbs.draw_coefficients(key, values, state.factors[:-1], own, TRANSITION_PRIOR)

        keys = jax.random.split(key, len(state.transition))
        drawn = jax.vmap(row)(keys, state.factors[1:].T, variances.T)
        return jnp.where(is_stable(drawn), drawn, state.transition)


def _signal(
    loadings: Float[Array, "periods series factors"], factors: Factors
) -> Float[Array, "periods series"]:
    return jnp.sum(loadings * factors[:, None], axis=-1)


def is_stable(transition: Square) -> Bool[Array, ""]:
    """By its powers, since eigenvalues cannot be found on every device."""
    power = jax.lax.fori_loop(0, _SQUARINGS, lambda _, own: own @ own, transition)
    return jnp.abs(power).sum() < 1


def _towards(factors: Factors, anchor: Factors) -> Square:
    """The map to factors with the anchor's second moments that are nearest to it (Procrustes)."""
    own, wanted = (kalman.cholesky(x.T @ x) for x in (factors, anchor))
    whitened = kalman.solve_lower(own, factors.T)
    (rotation,) = kalman.one_by_one(_POLAR, kalman.solve_lower(wanted, anchor.T) @ whitened.T)
    return wanted @ rotation @ kalman.inverse(own)


def _nearest_rotation(matrix: Square) -> list[Square]:
    left, _, right = jnp.linalg.svd(matrix)
    return [left @ right]


_POLAR = kalman.Routine(_nearest_rotation)
