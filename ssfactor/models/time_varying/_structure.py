"""Given the factors, each series is a small system of its own:

    y[t] = loadings[t] @ factors[t] + e[t],   with the loadings read out of the state.

After the data the factors are forecasts. Their errors are further states, shared by all series.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from ssfactor import kalman
from ssfactor.estimation import unstacked
from ssfactor.kalman import BlockDiagonal, Initial, Observations, StateSpace
from ssfactor.limits import require_memory
from ssfactor.models.dynamics import LoadingDynamics, LoadingLayout, LoadingsStructure, penalty_of
from ssfactor.models.frame._sample import padded
from ssfactor.models.time_varying._ahead import factor_error_covs, with_products
from ssfactor.models.time_varying._gaussian import Tracker
from ssfactor.models.time_varying._regression import SeriesLikelihood
from ssfactor.models.time_varying._sample import FactorSample


class TimeVaryingStructure(LoadingsStructure):
    """Its parameters, and `layout.noise`, are a `SeriesLikelihood`'s with an axis of series.

    Those that all series share have no such axis, and stand apart under "shared".
    """

    factors: Float[Array | np.ndarray, "periods factors"]
    dynamics: LoadingDynamics
    layout: LoadingLayout
    factor_transition: Float[Array | np.ndarray, "factors factors"]
    factor_shocks: Float[Array | np.ndarray, "periods factors factors"]  # zero up to the last data
    last_loadings: Float[Array | np.ndarray, "series factors"]  # on the factors' errors
    # If the system of all the series depends on the data.
    values: Float[Array | np.ndarray, "periods series"] | None = None

    def regression(
        self, noise: Any, values: Any, seen: Any, shared: Any = None
    ) -> SeriesLikelihood:
        layout = dataclasses.replace(self.layout, noise=noise)
        path = self.filter_path or "auto"
        return SeriesLikelihood(
            self.factors, self.dynamics, layout, values, seen, path, shared or {}
        )

    def regressions(
        self, values: Float[np.ndarray, "periods series"], shared: Any = None
    ) -> list[SeriesLikelihood]:
        """One for each column, which has NaN where it is missing."""
        return [
            self.regression(np.asarray(noise), np.nan_to_num(own), 1.0 - np.isnan(own), shared)
            for noise, own in zip(self.layout.noise, values.T, strict=True)
        ]

    def for_each(
        self, function: Callable[[Tracker], PyTree], params: PyTree, data: Observations
    ) -> PyTree:
        """A function of one series at its parameters, for all series in turn."""
        data = data.masked()
        columns = data.values.T, data.mask.T
        return self._mapped(lambda one, own: function(one.at(own)), params, columns)

    def loglik_and_error(self, params: PyTree, data: Observations) -> kalman.Rounded[Array]:
        values, errors = self.for_each(lambda one: one.loglik(), params, data)
        sizes = jax.lax.stop_gradient(jnp.abs(values))
        return kalman.Rounded(values.sum(), sizes @ errors / sizes.sum())

    def loglik_by_period(self, params: PyTree, data: Observations) -> Float[Array, " periods"]:
        return self.for_each(lambda one: one.predictions().loglik, params, data).sum(0)

    def penalty(self, params: PyTree) -> Float[Array, ""]:
        return self._mapped(lambda one, own: penalty_of(one.at(own).law), params).sum()

    def simulated(
        self, params: PyTree, first: Any, key: PRNGKeyArray, count: int
    ) -> Float[Array, "periods series"]:
        keys = jax.random.split(key, len(self.layout.noise))
        return self._mapped(
            lambda one, own, key: one.at(own).simulated(key), params, (None, None, keys)
        ).T

    def __call__(self, params: PyTree) -> StateSpace:
        """All series in one system, which the fit does not need."""
        return self.joined(params, slice(None))

    def joined(self, params: PyTree, rows: Any) -> StateSpace:
        """The same in some rows only."""
        count = self.factors.shape[1]
        if self.values is None:
            parts = self._mapped(
                lambda one, own: one.at(own).linear().system.at(rows), params, batched=True
            )
            shared = self.last_loadings[:, None]
        else:
            spread = factor_error_covs(self.factor_transition, self.factor_shocks)
            columns = jnp.nan_to_num(self.values).T, 1.0 - jnp.isnan(self.values).T
            parts, shared = self._mapped(
                lambda one, own: with_products(one, own, spread, rows), params, columns
            )
        series, periods, _, size = parts.design.shape
        require_memory(4 * periods * series**2 * size, f"One system of all {series} series")
        design = jnp.einsum("itk,ij->tijk", parts.design[:, :, 0], jnp.eye(series))
        shared = jnp.broadcast_to(shared, (series, periods, count)).swapaxes(0, 1)

        def beside(blocks: Array, last: Any) -> BlockDiagonal:
            return BlockDiagonal(BlockDiagonal.stack(jnp.moveaxis(blocks, 0, -3)), last)

        def side_by_side(rows: Array | None, more: int = 0) -> Array | None:
            if rows is None:
                return None
            flat = jnp.moveaxis(rows, 0, -2).reshape(*rows.shape[1:-1], -1)
            return jnp.pad(flat, [(0, 0)] * (flat.ndim - 1) + [(0, more)])

        first_cov = beside(parts.initial.cov, jnp.zeros((count, count)))
        return StateSpace(
            design=jnp.concatenate([design.reshape(periods, series, -1), shared], axis=-1),
            obs_var=side_by_side(parts.obs_var),
            obs_intercept=side_by_side(parts.obs_intercept),
            transition=beside(parts.transition, self.factor_transition),
            state_cov=beside(parts.state_cov, self.factor_shocks[rows]),
            state_intercept=side_by_side(parts.state_intercept, count),
            initial=Initial.known(jnp.zeros(series * size + count), first_cov),
        )

    def of_series(self, columns: list[int]) -> Self:
        """The structure of some series alone."""
        return self.with_layout(noise=self.layout.noise[columns])._with(
            last_loadings=self.last_loadings[columns],
            values=None if self.values is None else self.values[:, columns],
        )

    def over(self, sample: FactorSample, count: int) -> Self:
        # A row's shocks are those of the next row's factors.
        ahead = np.arange(count) + 1 >= sample.first_unknown
        needs_data = self.traits.varies or self.traits.filter != "kalman" or self.layout.drivers
        return dataclasses.replace(
            self,
            factors=sample.factors(count),
            layout=self.layout.over(sample, count),
            factor_shocks=ahead[:, None, None] * sample.shock_cov,
            values=padded(sample.values, count, np.nan) if needs_data else None,
        )

    def first_law(self, params: PyTree) -> tuple[dict[str, Any], LoadingLayout]:
        own = params.get("shared", {}) | unstacked(params["dynamics"], 0)
        return own, dataclasses.replace(self.layout, noise=self.layout.noise[0])

    def reported(self, params: PyTree) -> dict[str, Array]:
        def of_one(one: SeriesLikelihood, own: PyTree) -> dict[str, Array]:
            return self.law_params(one.shared | own["dynamics"], one.layout)

        found = self._mapped(of_one, params, batched=True)
        return {"obs_var": params["obs_var"]} | {
            f"loading_{name}": x[0] if self.is_shared(name) else x for name, x in found.items()
        }

    def is_shared(self, block: str) -> bool:
        return block.partition(".")[0] in self.traits.shared

    def _owners(self, raw: PyTree) -> Int[np.ndarray, " size"]:
        own, shared = apart(raw)
        series = len(self.layout.noise)
        owners = jax.tree.map(lambda x: np.repeat(np.arange(series), x.size // series), own)
        owners |= {"shared": jax.tree.map(lambda x: np.full(x.size, -1), shared)}
        return np.concatenate(jax.tree.leaves(owners))

    def _mapped(
        self,
        function: Callable[..., PyTree],
        params: PyTree,
        columns: tuple[Any, ...] = (None, None),
        batched: bool = False,
    ) -> PyTree:
        """It takes a regression, its parameters, and any `columns` after the values and mask."""
        own, shared = apart(params)

        def one(item: tuple[Any, ...]) -> PyTree:
            mine, noise, values, seen, *more = item
            return function(self.regression(noise, values, seen, shared), mine, *more)

        items = own, self.layout.noise, *columns
        return jax.vmap(one)(items) if batched else jax.lax.map(one, items)


def apart(params: PyTree) -> tuple[dict[str, Any], dict[str, Any]]:
    """The series' own parameters, and those that they share."""
    return {name: params[name] for name in ("obs_var", "dynamics")}, params.get("shared", {})


def together(own: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    return own | {"shared": shared} if shared else own
