"""The parts of the sampled model: the prior of the loadings' dynamics, and the factors' system."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from ssfactor import kalman
from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.estimation import (
    constrain,
    free_entries,
    is_constraint,
    log_jacobian,
    unstacked,
)
from ssfactor.kalman import Initial, Observations, StateSpace
from ssfactor.keys import key_of
from ssfactor.models.dynamics import LoadingDynamics, LoadingLayout
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._named_priors import Priors, log_density
from ssfactor.models.frame._sample import BaseSample
from ssfactor.models.frame._structure import ReducedStructure, named
from ssfactor.models.posterior import with_logs
from ssfactor.models.results._cells import Cells
from ssfactor.models.time_varying._regression import SeriesLikelihood
from ssfactor.noise import Placed, variances_ahead

Point = Float[Array, " free"]

_SPREAD = 1.5  # the default prior's sd of a logarithm or a logit


class DynamicsPrior(eqx.Module):
    """Each series' dynamics have coordinates: their free raw entries, less those of its start.

    A parameter that `laws` does not name has a normal prior on those.

    Attributes:
        template: One series' raw parameters, for their structure.
        centres: Each series' start, as one vector.
        steps: The raw entries' units: 1, or for a plain array that starts far from zero, its size.
    """

    template: dict[str, PyTree]
    centres: Float[Array | np.ndarray, "series entries"]
    free: Int[Array | np.ndarray, " free"]
    steps: Float[Array | np.ndarray, " entries"]
    laws: dict[str, Any]

    @classmethod
    def of(cls, start: dict[str, PyTree], count: int, priors: Priors) -> Self:
        """`start` is that of all `count` series."""
        known = [*(f"loading_{name}" for name in start), "error_ar"]
        for name in priors.keys() - set(known):
            raise InputError(
                f"priors may name {listing(map(repr, known))} here, each for all series, "
                f"and not {name!r}. Give the others to the laws of noise."
            )
        each = [with_logs(unstacked(start, i)) for i in range(count)]
        sizes = jax.tree.map(
            lambda x: jax.tree.map(np.ones_like, x) if is_constraint(x) else np.maximum(abs(x), 1),
            each[0],
            is_leaf=is_constraint,
        )
        free = np.flatnonzero(free_entries(each[0], None)) if start else np.zeros(0, int)
        laws = {name: priors[f"loading_{name}"] for name in start if f"loading_{name}" in priors}
        return cls(each[0], np.stack(list(map(_flat, each))), free, _flat(sizes), laws)

    def params(self, centre: Array, point: Point) -> dict[str, Any]:
        return constrain(self._raw(centre, point))

    def log_density(self, centre: Array, point: Point) -> Float[Array, ""]:
        raw = self._raw(centre, point)
        sizes = ravel_pytree(self.template)[1](jnp.zeros_like(centre).at[self.free].set(point))
        total = jnp.zeros(())
        for name, node in raw.items():
            if name in self.laws:
                total += jnp.sum(log_density(self.laws[name], constrain(node))) + log_jacobian(node)
            else:
                total -= jnp.sum(ravel_pytree(sizes[name])[0] ** 2) / (2 * _SPREAD**2)
        return total

    def reported(self, params: dict[str, Any]) -> dict[str, Array]:
        return {f"loading_{name}": x for name, x in named(params, lambda _: False)}

    def _raw(self, centre: Array, point: Point) -> dict[str, PyTree]:
        shifts = jnp.zeros_like(centre).at[self.free].set(point)
        return ravel_pytree(self.template)[1](centre + shifts * self.steps)


def _flat(tree: PyTree) -> Float[np.ndarray, " entries"]:
    return np.concatenate([np.zeros(0), *map(np.ravel, jax.tree.leaves(tree))])


def factor_system(
    loadings: Float[Array, "periods series factors"],
    transition: Float[Array, "factors factors"],
    errors: Float[Array, "periods series"],
    shocks: Float[Array, "periods factors"],
) -> StateSpace:
    """`errors` and `shocks` are the variances of the shocks that arrive in each period."""
    identity = jnp.eye(len(transition))
    return StateSpace(
        design=loadings,
        obs_var=errors,
        transition=transition,
        state_cov=jnp.vstack([shocks[1:], shocks[-1:]])[..., None] * identity[None],
        initial=Initial.known(jnp.zeros(len(identity)), identity),
        exact=(),
    )


class DrawnStructure(ReducedStructure):
    """The factors' system at one draw. After the sample, its loadings and variances are simulated.

    Attributes:
        shock_var: The usual variance of each factor's shocks.
        stream: The data of the key for that simulation; None for means in its place.
    """

    dynamics: LoadingDynamics
    layout: LoadingLayout
    errors: Placed
    shocks: Placed
    shock_var: Float[Array | np.ndarray, " factors"]
    stream: Any = None
    gaps: Any = None  # those of the data, for their quasi-differences

    def __call__(self, params: PyTree) -> StateSpace:
        ahead = len(self.layout.time) - len(params["loadings"])
        errors, shocks = variances_ahead(
            (self.errors, self.shocks), params["params"], params["memories"], ahead, self.stream
        )
        keys = None
        if self.stream is not None:
            key = jax.random.fold_in(key_of(self.stream), 2)  # the two laws have 0 and 1
            keys = jax.random.split(key, len(self.errors.names))
        each = params["dynamics"], params["last_states"], self.layout.noise, keys
        loadings = jax.vmap(lambda *own: self._loadings(ahead, *own), out_axes=1)(*each)
        return factor_system(
            jnp.concatenate([params["loadings"], loadings]),
            params["transition"],
            jnp.vstack([params["error_variance"], errors]),
            jnp.vstack([params["shock_variance"], shocks]) * self.shock_var,
        ).with_ar_errors(params["error_ar"])

    @property
    def is_reduced(self) -> bool:
        return True

    def narrowed(self, masks: Sequence[Bool[np.ndarray, "periods series"]]) -> Self:
        promise = kalman.ARErrors((), len(self.shock_var), ())
        return dataclasses.replace(self, gaps=kalman.gaps_for(promise, masks))

    def reduced(self, params: PyTree, data: Observations) -> tuple[StateSpace, Observations]:
        return kalman.quasi_differenced(self(params), self.gaps, data)

    def serial_errors(self, params: PyTree) -> kalman.SerialErrors:
        return kalman.serial_errors(self(params), self.gaps)

    def over(self, sample: BaseSample, count: int) -> Self:
        layout = dataclasses.replace(self.layout, time=sample.periods(count).time)
        return dataclasses.replace(self, layout=layout)

    def regression(self, factors: Any, noise: Any, values: Any, seen: Any) -> SeriesLikelihood:
        layout = dataclasses.replace(self.layout, noise=noise)
        return SeriesLikelihood(factors, self.dynamics, layout, values, seen)

    def _loadings(
        self, ahead: int, dynamics: PyTree, last: Array, noise: Array, key: PRNGKeyArray | None
    ) -> Float[Array, "ahead factors"]:
        count = len(self.layout.time)
        regression = self.regression(jnp.zeros((count, len(self.shock_var))), noise, None, None)
        params = {"obs_var": jnp.ones(()), "dynamics": dynamics}
        linear = regression.at(params).linear()

        def period(state: Array, row: Array) -> tuple[Array, Array]:
            now = linear.system.at(row)
            state = now.transition @ state
            if key is not None:
                normals = jax.random.normal(jax.random.fold_in(key, row), state.shape)
                state += normals @ kalman.semidefinite_root(now.state_cov)
            return state, state

        states = jax.lax.scan(period, last, jnp.arange(count - ahead, count) - 1)[1]
        return linear.loadings(jnp.pad(states, ((count - ahead, 0), (0, 0))))[count - ahead :]


class DrawnCells(Cells):
    """For an outlook alone, which needs only the quasi-differences and never the whole system."""

    def __init__(self, structure: DrawnStructure, params: PyTree, sample: BaseSample) -> None:
        self._likelihood = Likelihood.of(structure, None, sample)
        self._masks = [~np.isnan(sample.values)]
        self._reductions = {}
        self.params = params
        self.sample = sample
        self.values = sample.values
