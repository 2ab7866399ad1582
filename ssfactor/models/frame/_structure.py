"""The map from a model's parameters, and a range of periods, to a system."""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from ssfactor import kalman
from ssfactor.estimation import VAR
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.frame._aggregation import Aggregation
from ssfactor.models.frame._periods import Periods
from ssfactor.models.frame._sample import BaseSample


class Structure(eqx.Module):
    """A pure map from constrained parameters to a system. Subclass it, and write `__call__`.

    Its fields are the fixed inputs. A system that varies over time is built with
    `periods=sample.periods()`, and has a row for each of `self.periods`. Those are exchanged for
    a longer range to forecast, to append, and to give every window of a backtest one shape.
    """

    periods: Periods | None = eqx.field(default=None, kw_only=True)
    filter_path: Any = eqx.field(default=None, kw_only=True, static=True)
    aggregation: Aggregation | None = eqx.field(default=None, kw_only=True)
    named_priors: Any = eqx.field(default=None, kw_only=True)  # those of a posterior

    @abc.abstractmethod
    def __call__(self, params: PyTree) -> StateSpace:
        """The system at these values of the parameters. JAX traces and differentiates it."""

    def over(self, sample: Any, count: int) -> Self:
        """The same map for `count` periods from the first of a sample, which has no more."""
        if self.periods is None:
            return self
        return eqx.tree_at(lambda own: own.periods, self, sample.periods(count))

    def for_sample(self, sample: Any, count: int) -> Self:
        """`over`, with the sums in which the sample's slow series are seen."""
        return self._with(aggregation=sample.aggregation).over(sample, count)

    def aggregated(self, system: StateSpace) -> StateSpace:
        """A system of this structure, as it describes the data."""
        return system if self.aggregation is None else self.aggregation(system)

    def require_inputs(self, params: PyTree, sample: BaseSample, count: int) -> None:
        """Check that what the system takes as given is known, such as future regressors.

        Args:
            params: The constrained values of the parameters.
            sample: The model's `sample` of the data.
            count: The number of periods, which may run past the sample.

        Raises:
            InputError: If the system is not described for so many periods.
        """
        sample.require_inputs(count)

    def loglik(self, params: PyTree, data: Observations) -> Float[Array, ""]:
        return self.loglik_and_error(params, data).result

    def loglik_and_error(self, params: PyTree, data: Observations) -> kalman.Rounded[Array]:
        return kalman.loglik_and_error(*self.reduced(params, data), self.filter_path or "auto")

    @property
    def _is_penalized(self) -> bool:
        """Whether a fit maximises more than the likelihood."""
        return self.named_priors is not None

    def _owners(self, raw: PyTree) -> Int[np.ndarray, " size"] | None:
        """If the likelihood is a sum of parts: the one that each raw entry is in, or -1 for all."""
        return None

    def _log_prior(self, params: PyTree) -> Float[Array, ""]:
        """For a structure that is penalised."""
        return self.named_priors(self, params)

    def _reported_jacobian(self, params: PyTree) -> Float[Array, ""] | float:
        """The log-Jacobian from the constrained values to the named parameters, if they differ."""
        return 0.0

    def _objective(self, params: PyTree, data: Observations) -> kalman.Rounded[Array]:
        """The log-likelihood, plus the log density of any priors."""
        found = self.loglik_and_error(params, data)
        value = found.result if type(self).loglik is Structure.loglik else self.loglik(params, data)
        if self._is_penalized:
            value = value + self._log_prior(params)
        return found._replace(result=value)

    def _drawn_paths(
        self, params: PyTree, data: Observations, key: PRNGKeyArray
    ) -> dict[str, Array]:
        """What a posterior shows over time, drawn given the parameters and the data."""
        return {"states": kalman.simulation_smoother(self.aggregated(self(params)), data, key)}

    def _path_axes(self, states: list[str]) -> dict[str, dict[str, list[str]]]:
        """The labels of those paths, from the names of the states."""
        return {"states": {"state": states}}

    def loglik_by_period(self, params: PyTree, data: Observations) -> Float[Array, " periods"]:
        path: Any = self.filter_path or "auto"
        run = kalman.kalman_filter(*self.reduced(params, data), path, fallback=False)
        return run.loglik_by_period

    def simulated(
        self, params: PyTree, first: Float[Array, " states"] | None, key: PRNGKeyArray, count: int
    ) -> Float[Array, "periods series"]:
        """Data for `count` periods. Any diffuse states start at their values in `first`."""
        system = self.aggregated(self(params))
        system = system if first is None else kalman.started_at(system, first)
        return kalman.simulate(system, key, count).observations

    def on_path(self, path: Any) -> Self:
        """The same map, with its likelihood on this path of the filter."""
        return self._with(filter_path=path)

    def reduced(self, params: PyTree, data: Observations) -> tuple[StateSpace, Observations]:
        """The system and the data that the likelihood is computed from."""
        return self.aggregated(self.filtered(params)), data

    def filtered(self, params: PyTree) -> StateSpace:
        """A system with the same likelihood at `params`, if a cheaper one exists for these data."""
        return self(params)

    def held(self, raw: PyTree) -> PyTree:
        """Marks the entries of the `raw` parameters that have no effect; None if all have one."""
        return None

    def reported(self, params: PyTree) -> dict[str, Array]:
        """The constrained `params` as a user reads them, by name: each free quantity once."""
        return {
            name: value[np.tril_indices(len(value))] if triangle else value
            for name, value, triangle in self._entries(params)
        }

    def labels(self, params: PyTree) -> dict[str, list[str]]:
        """A label for each entry of `reported(params)`; by default, its position."""
        return {
            name: [f"{i}, {j}" for i, j in zip(*np.tril_indices(len(value)), strict=True)]
            if triangle
            else entry_labels(value)
            for name, value, triangle in self._entries(params)
        }

    def _with(self, **fields: Any) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self) | fields)
        return changed

    def _is_symmetric(self, name: str) -> bool:
        return False

    def _entries(self, params: PyTree) -> Iterator[tuple[str, Any, bool]]:
        """Each parameter's name and value, and whether its lower triangle says it all."""
        for name, value in named(params, lambda node: isinstance(node, VAR)):
            if isinstance(value, VAR):
                yield f"{name}.coefficients", value.coefficients, False
                yield f"{name}.cov", value.cov, True
            else:
                yield name, value, self._is_symmetric(name)


class ReducedStructure(Structure):
    """A structure whose `reduced` system is much smaller, so that forecasts and news use it too."""

    @property
    @abc.abstractmethod
    def is_reduced(self) -> bool:
        """False for settings under which nothing is gained."""

    @abc.abstractmethod
    def narrowed(self, masks: Sequence[Bool[np.ndarray, "periods series"]]) -> Self:
        """For data with any of these masks."""

    @abc.abstractmethod
    def serial_errors(self, params: PyTree) -> kalman.SerialErrors:
        """What `reduced` leaves out of its states."""


def named(tree: PyTree, is_leaf: Callable[[Any], bool]) -> Iterator[tuple[str, Any]]:
    for path, node in jax.tree.leaves_with_path(tree, is_leaf=is_leaf):
        yield jax.tree_util.keystr(path, simple=True, separator=".") or "parameter", node


def entry_labels(array: Float[Array | np.ndarray, "..."]) -> list[str]:
    """The positions of an array's entries, as labels; one blank label for a scalar."""
    return [", ".join(map(str, position)) for position in np.ndindex(np.shape(array))]
