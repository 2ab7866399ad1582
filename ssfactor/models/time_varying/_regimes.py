"""One series whose loadings switch between regimes.

Forecasts need a linear system. With x = (1, state), let z stack x times each regime's indicator.
The loadings are linear in z, and the next z's expectation is linear in this one's (Costa, Fragoso
and Marques, 2005). So a linear system has the exact means and covariances of the future.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array, Float, PRNGKeyArray

from ssfactor import kalman
from ssfactor.kalman import Initial, StateSpace, regimes, step
from ssfactor.models.dynamics import is_certain
from ssfactor.models.time_varying._gaussian import (
    ByPeriod,
    Linear,
    Moments,
    Predictions,
    Tracker,
    linear_of,
)


class RegimeTracker(Tracker):
    def switched(self) -> regimes.Switched:
        systems = [part.system for part in self._parts]
        law = self.law
        if not self._is_certain:
            return regimes.kim_filter(systems, law.transition, self.data, law.first)
        signals = jnp.sum(self.factors[:, None] * self._readouts[..., 0], axis=2)
        logs = stats.norm.logpdf(self.values[:, None], signals, jnp.sqrt(self.obs_var))
        found = regimes.hamilton_filter(self.seen[:, None] * logs, law.transition, law.first)
        no_states = jnp.zeros((*signals.shape, 0)), jnp.zeros((*signals.shape, 0, 0))
        laws = (regimes.ByRegime(shares, *no_states) for shares in found[2:])
        return regimes.Switched(found, *laws)

    def loglik(self) -> kalman.Rounded[Array]:
        return kalman.Rounded(self.switched().loglik, jnp.zeros(()))

    def predictions(self) -> Predictions:
        found = self.switched()
        return self._predicted(found.regimes.loglik_by_period, self._loadings(found.predicted))

    def filtered(self) -> Moments:
        return self._loadings(self.switched().filtered)

    def smoothed(self) -> Moments:
        return self._loadings(self.switched().smoothed)

    def smoothed_states(self) -> Moments:
        return Moments(*self.switched().smoothed.merged()[:2])

    def linear(self) -> Linear:
        """Its states are z less its smoothed mean. They are drawn afresh up to the last value.

        The smoother has used the data already, so a value that is seen does not load on them.
        """
        periods = len(self.factors)
        mean, cov = _stacked(self.switched().smoothed)
        readout = self._readouts.swapaxes(1, 2).reshape(periods, self.factors.shape[1], -1)
        moves = self._moves * ~self.has_later_data[:, None, None]
        following = jnp.concatenate([cov[1:], cov[-1:]])
        shocks = following - jnp.einsum("tij,tjk,tlk->til", moves, cov, moves)
        loadings = jnp.einsum("tki,ti->tk", readout, mean)
        design = jnp.einsum("t,tk,tki->ti", 1 - self.seen, self.factors, readout)
        system = StateSpace(
            design=design[:, None],
            obs_var=self.obs_var[None],
            obs_intercept=jnp.sum(self.factors * loadings, axis=1)[:, None],
            transition=moves.at[-1].set(0),
            state_cov=_semidefinite(shocks.at[-1].set(0)),
            initial=Initial.known(jnp.zeros(mean.shape[1]), _semidefinite(cov[0])),
        )
        return Linear(system, readout, loadings)

    def simulated(self, key: PRNGKeyArray) -> ByPeriod:
        periods = len(self.factors)
        systems = [part.system for part in self._parts]
        keys = jax.random.split(key)
        first = self.law.first
        first = regimes.stationary_probabilities(self._chain[0]) if first is None else first

        def period(shares: Array, row: Any) -> tuple[Array, Array]:
            regime = jax.random.categorical(row[1], jnp.log(shares))
            return row[0][regime], regime

        rows = self._chain, jax.random.split(keys[0], periods)
        path = jax.lax.scan(period, jnp.asarray(first, float), rows)[1]

        def along(name: str, chosen: Array) -> Array:
            return _by_regime(systems, name, periods)[jnp.arange(periods), chosen]

        covs = jnp.stack([step.start(system).cov for system in systems])
        system = systems[0].replace(
            design=along("design", path),
            obs_intercept=jnp.sum(
                self.factors * self._readouts[jnp.arange(periods), path, :, 0], axis=1
            )[:, None],
            transition=along("transition", jnp.roll(path, -1)),
            state_cov=along("state_cov", jnp.roll(path, -1)),
            initial=Initial.known(jnp.zeros(covs.shape[1]), covs[path[0]]),
        )
        return kalman.simulate(system, keys[1], periods).observations[:, 0]

    @property
    def _parts(self) -> list[Linear]:
        return [linear_of(process, self.factors, self.obs_var) for process in self.law.processes]

    @property
    def _is_certain(self) -> bool:
        return all(map(is_certain, self.law.processes))

    @property
    def _chain(self) -> Float[Array, "periods regimes regimes"]:
        count = len(self.law.processes)
        return jnp.broadcast_to(
            jnp.asarray(self.law.transition, float), (len(self.factors), count, count)
        )

    @property
    def _readouts(self) -> Float[Array, "periods regimes factors 1+states"]:
        """From x to the loadings."""
        each = []
        for _, readout, intercept in self._parts:
            ones = jnp.broadcast_to(0.0 if intercept is None else intercept, self.factors.shape)
            rest = jnp.broadcast_to(readout, (*self.factors.shape, readout.shape[-1]))
            each.append(jnp.concatenate([ones[..., None], *[rest] * (not self._is_certain)], -1))
        return jnp.stack(each, axis=1)

    @property
    def _moves(self) -> Float[Array, "periods z z"]:
        periods = len(self.factors)
        systems = [part.system for part in self._parts]
        own = _by_regime(systems, "transition", periods)
        own = own[..., :0, :0] if self._is_certain else own
        own = jnp.pad(own, ((0, 0), (0, 0), (1, 0), (1, 0))).at[..., 0, 0].set(1)
        size = own.shape[1] * own.shape[2]
        return jnp.einsum("tij,tjab->tjaib", self._chain, own).reshape(periods, size, size)

    def _loadings(self, states: regimes.ByRegime) -> Moments:
        intercepts = self._readouts[..., 0]
        readouts = self._readouts[..., 1:]
        mean = intercepts + jnp.einsum("tjki,tji->tjk", readouts, states.mean)
        cov = jnp.einsum("tjka,tjab,tjlb->tjkl", readouts, states.cov, readouts)
        return Moments(*states._replace(mean=mean, cov=cov).merged()[:2])


def _by_regime(systems: list[StateSpace], name: str, periods: int) -> Array:
    """One of the systems' matrices, by period and regime."""
    arrays = [getattr(system, name) for system in systems]
    return jnp.stack([jnp.broadcast_to(x, (periods, *x.shape[-2:])) for x in arrays], axis=1)


def _stacked(states: regimes.ByRegime) -> Moments:
    """Those of z."""
    shares = states.probabilities
    count = states.probabilities.shape[1]
    own = jnp.pad(states.mean, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    within = jnp.pad(states.cov, ((0, 0), (0, 0), (1, 0), (1, 0))) * shares[..., None, None]
    between = shares[:, :, None] * (jnp.eye(count)[None] - shares[:, None])
    cov = jnp.einsum("tij,tia,tjb->tiajb", between, own, own)
    cov += jnp.einsum("tiab,ij->tiajb", within, jnp.eye(count))
    size = own[0].size
    return Moments((shares[..., None] * own).reshape(-1, size), cov.reshape(-1, size, size))


def _semidefinite(cov: Float[Array, "*periods z z"]) -> Float[Array, "*periods z z"]:
    """The indicators sum to one, so these are singular, and rounding could leave them negative."""
    root = kalman.semidefinite_root(cov)
    return root.swapaxes(-1, -2) @ root
