"""Given the factors, each series is a small system of its own:

    y[t] = loadings[t] @ factors[t] + e[t],   with the loadings read out of the state.

After the data the factors are forecasts. Their errors are further states, shared by all series.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ssfactor import kalman
from ssfactor.kalman import BlockDiagonal, Initial, Observations, StateSpace
from ssfactor.limits import require_memory
from ssfactor.models.frame._dynamics import LoadingDynamics, LoadingLayout, checked_process
from ssfactor.models.frame._structure import Structure, entry_labels, named
from ssfactor.models.time_varying._sample import FactorSample

# Of a first loading, and of any other state that the dynamics leave open. A standardised series'
# loadings on uncorrelated factors of unit variance lie between -1 and 1.
FIRST_VARIANCE = 1.0


class Regression(eqx.Module):
    """One series' likelihood, as a function of its own `obs_var` and `dynamics`."""

    factors: Float[Array | np.ndarray, "periods factors"]
    dynamics: LoadingDynamics
    layout: LoadingLayout
    values: Float[Array | np.ndarray, " periods"]  # zero where missing
    seen: Float[Array | np.ndarray, " periods"]
    path: Any = eqx.field(static=True, default="auto")

    def __call__(self, params: dict[str, Any]) -> Float[Array, ""]:
        return self.rounded(params).result

    def rounded(self, params: dict[str, Any]) -> kalman.Rounded[Array]:
        return kalman.loglik_and_error(self.system(params), self.data, self.path)

    @property
    def data(self) -> Observations:
        return Observations(
            jnp.asarray(self.values)[:, None], jnp.asarray(self.seen)[:, None], None
        )

    def readout(self, params: dict[str, Any]) -> Float[Array, "factors states"]:
        """From the state to the loadings."""
        readout = checked_process(self.dynamics, params["dynamics"], self.layout).readout
        return jnp.kron(jnp.eye(self.factors.shape[1]), readout[None])

    def system(self, params: dict[str, Any]) -> StateSpace:
        process = checked_process(self.dynamics, params["dynamics"], self.layout)
        (periods, count), size = self.factors.shape, len(process.readout)

        def whole(blocks: Any, absent: float) -> Array:
            blocks = absent * jnp.eye(size) if blocks is None else blocks
            leading = (periods,) if blocks.ndim == 4 else ()
            blocks = jnp.broadcast_to(blocks, (*leading, count, size, size))
            spread = jnp.einsum("...iab,ij->...iajb", blocks, jnp.eye(count))
            return spread.reshape(*leading, count * size, count * size)

        is_open = np.tile(np.isin(np.arange(size), (0, *process.diffuse)), count)
        first_cov = whole(process.first_cov, 0) + np.diag(FIRST_VARIANCE * is_open)
        return StateSpace(
            design=(self.factors @ self.readout(params))[:, None],
            obs_var=params["obs_var"][None],
            transition=whole(process.transition, 1),
            state_cov=whole(process.shock_cov, 0),
            initial=Initial.known(jnp.zeros(count * size), first_cov),
            exact=(0,),
            n_loaded=1,
        )


class TimeVaryingStructure(Structure):
    """Its parameters are a `Regression`'s, with a leading axis of series. So is `layout.noise`."""

    factors: Float[Array | np.ndarray, "periods factors"]
    dynamics: LoadingDynamics
    layout: LoadingLayout
    factor_transition: Float[Array | np.ndarray, "factors factors"]
    factor_shocks: Float[Array | np.ndarray, "periods factors factors"]  # zero up to the last data
    last_loadings: Float[Array | np.ndarray, "series factors"]  # on the factors' errors

    def regression(self, noise: Any, values: Any, seen: Any) -> Regression:
        layout = dataclasses.replace(self.layout, noise=noise)
        path = self.filter_path or "auto"
        return Regression(self.factors, self.dynamics, layout, values, seen, path)

    def regressions(self, values: Float[np.ndarray, "periods series"]) -> list[Regression]:
        """One for each column, which has NaN where it is missing."""
        return [
            self.regression(np.asarray(noise), np.nan_to_num(own), 1.0 - np.isnan(own))
            for noise, own in zip(self.layout.noise, values.T, strict=True)
        ]

    def for_each(
        self, function: Callable[[Regression, Any], PyTree], params: PyTree, data: Observations
    ) -> PyTree:
        """A function of a series' regression and parameters, for all series in turn."""
        data = data.masked()
        items = params, self.layout.noise, data.values.T, data.mask.T
        return jax.lax.map(lambda item: function(self.regression(*item[1:]), item[0]), items)

    def loglik_and_error(self, params: PyTree, data: Observations) -> kalman.Rounded[Array]:
        values, errors = self.for_each(Regression.rounded, params, data)
        sizes = jax.lax.stop_gradient(jnp.abs(values))
        return kalman.Rounded(values.sum(), sizes @ errors / sizes.sum())

    def loglik_by_period(self, params: PyTree, data: Observations) -> Float[Array, " periods"]:
        def one(regression: Regression, own: PyTree) -> Float[Array, " periods"]:
            system, path = regression.system(own), regression.path
            return kalman.kalman_filter(
                system, regression.data, path, fallback=False
            ).loglik_by_period

        return self.for_each(one, params, data).sum(0)

    def simulated(
        self, params: PyTree, first: Any, key: PRNGKeyArray, count: int
    ) -> Float[Array, "periods series"]:
        def one(item: tuple[PyTree, Array, PRNGKeyArray]) -> Float[Array, " periods"]:
            own, noise, key = item
            system = self.regression(noise, None, None).system(own)
            return kalman.simulate(system, key, count).observations[:, 0]

        noise = self.layout.noise
        return jax.lax.map(one, (params, noise, jax.random.split(key, len(noise)))).T

    def __call__(self, params: PyTree) -> StateSpace:
        """All series in one system, which the fit does not need."""
        return self.joined(params, slice(None))

    def joined(self, params: PyTree, rows: Any) -> StateSpace:
        """The same in some rows only."""

        def part(own: PyTree, noise: Any) -> StateSpace:
            return self.regression(noise, None, None).system(own).at(rows)

        parts = jax.vmap(part)(params, self.layout.noise)
        series, periods, _, size = parts.design.shape
        count = self.factors.shape[1]
        require_memory(4 * periods * series**2 * size, f"One system of all {series} series")
        design = jnp.einsum("itk,ij->tijk", parts.design[:, :, 0], jnp.eye(series))
        shared = jnp.broadcast_to(self.last_loadings, (periods, series, count))

        def beside(blocks: Array, last: Any) -> BlockDiagonal:
            return BlockDiagonal(BlockDiagonal.stack(jnp.moveaxis(blocks, 0, -3)), last)

        first_cov = beside(parts.initial.cov, jnp.zeros((count, count)))
        return StateSpace(
            design=jnp.concatenate([design.reshape(periods, series, -1), shared], axis=-1),
            obs_var=params["obs_var"],
            transition=beside(parts.transition, self.factor_transition),
            state_cov=beside(parts.state_cov, self.factor_shocks[rows]),
            initial=Initial.known(jnp.zeros(series * size + count), first_cov),
        )

    def of_series(self, columns: list[int]) -> Self:
        """The structure of some series alone."""
        layout = dataclasses.replace(self.layout, noise=self.layout.noise[columns])
        loadings = self.last_loadings[columns]
        return dataclasses.replace(self, layout=layout, last_loadings=loadings)

    def over(self, sample: FactorSample, count: int) -> Self:
        # A row's shocks are those of the next row's factors.
        ahead = np.arange(count) + 1 >= sample.first_unknown
        return dataclasses.replace(
            self,
            factors=sample.factors(count),
            layout=dataclasses.replace(self.layout, time=sample.periods(count).time),
            factor_shocks=ahead[:, None, None] * sample.shock_cov,
        )

    def labels(self, params: PyTree) -> dict[str, list[str]]:
        """Those of one series' dynamics."""
        return {name: entry_labels(x) for name, x in named(params, lambda _: False)}

    def reported(self, params: PyTree) -> dict[str, Array]:
        own = dict(named(params["dynamics"], lambda _: False))
        return {"obs_var": params["obs_var"]} | {f"loading_{name}": x for name, x in own.items()}
