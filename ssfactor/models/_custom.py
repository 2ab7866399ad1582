"""A user's own model: parameters, and a function from them to a `StateSpace`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree

from ssfactor import kalman
from ssfactor.data import Prediction, Window, as_panel
from ssfactor.errors import InputError
from ssfactor.estimation import VAR, Covariance, is_constraint, rough_scale
from ssfactor.kalman import StateSpace
from ssfactor.models._boundary import settle
from ssfactor.models._fit import entry_labels
from ssfactor.models._likelihood import (
    Likelihood,
    Problem,
    Progress,
    Structure,
    warn_unless_converged,
)
from ssfactor.models._panel_fit import PanelFit
from ssfactor.models._refit import path_forecast
from ssfactor.models._sample import Sample


class CustomStructure(Structure):
    build: Callable[[PyTree], StateSpace]
    symmetric: tuple[str, ...] = eqx.field(static=True)  # the parameters that are covariances

    def __call__(self, params: PyTree) -> StateSpace:
        system = self.build(params)
        if not isinstance(system, StateSpace):
            raise InputError(f"`build` must return a StateSpace, not {type(system).__name__}.")
        return system

    def reported(self, params: PyTree) -> dict[str, Array]:
        return {
            name: value[np.tril_indices(len(value))] if triangle else value
            for name, value, triangle in self.entries(params)
        }

    def entries(self, params: PyTree) -> Iterator[tuple[str, Any, bool]]:
        """Each parameter's name and value, and whether its lower triangle says it all."""
        for name, value in _named(params, lambda node: isinstance(node, VAR)):
            if isinstance(value, VAR):
                yield f"{name}.coefficients", value.coefficients, False
                yield f"{name}.cov", value.cov, True
            else:
                yield name, value, name in self.symmetric


@dataclass(frozen=True, eq=False, repr=False)
class CustomFit(PanelFit):
    """A fitted `StateSpaceModel`."""

    def _labels(self) -> dict[str, list[str]]:
        return {
            name: [f"{i}, {j}" for i, j in zip(*np.tril_indices(len(value)), strict=True)]
            if triangle
            else entry_labels(value)
            for name, value, triangle in self.likelihood.structure.entries(self.maximum.params)
        }


class StateSpaceModel(eqx.Module):
    """Your own model, with the fit, forecasts and inference of the built-in ones.

    Args:
        build: A function from the parameters to a `StateSpace` of the data's columns.
        start: The parameters' starting values: a pytree of arrays and constraints.
        standardize: Whether each series is scaled to mean 0 and sd 1 first.
    """

    build: Callable[[PyTree], StateSpace]
    start: PyTree
    standardize: bool = False

    def likelihood(self, data: Any) -> Likelihood:
        """What `fit` maximises."""
        return self._likelihood(self._sample(data), 0)

    def fit(
        self,
        data: Any,
        *,
        start: CustomFit | None = None,
        seed: int = 0,
        max_iterations: int = 5000,
        progress: Progress = None,
    ) -> CustomFit:
        """Estimate by CMA-ES and then L-BFGS, or by L-BFGS alone from an earlier fit as `start`."""
        fit = self._estimate(data, start, seed, max_iterations, progress)
        warn_unless_converged(fit.status)
        return fit

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        """The backtest's forecast, from one fit for all targets."""
        return path_forecast(
            window,
            id(self),
            target,
            horizon,
            lambda start: self._estimate(
                window.panel, start, window.seed, periods=window.longest + 1
            ),
        )

    def _sample(self, data: Any) -> Sample:
        return Sample.of(
            as_panel(data),
            2,
            "a state-space model",
            0,
            "sd" if self.standardize else None,
            stationary=False,
        )

    def _likelihood(self, sample: Sample, periods: int) -> Likelihood:
        covariances = (
            name for name, node in _named(self.start, is_constraint) if isinstance(node, Covariance)
        )
        start = jax.tree.map(lambda leaf: np.asarray(leaf, float), self.start)
        structure = CustomStructure(self.build, tuple(covariances))
        return Likelihood(structure, sample.observations(periods, self.standardize), start)

    def _estimate(
        self,
        data: Any,
        start: CustomFit | None,
        seed: int,
        max_iterations: int = 5000,
        progress: Progress = None,
        periods: int = 0,
    ) -> CustomFit:
        sample = self._sample(data)
        likelihood = self._likelihood(sample, periods)
        with jax.enable_x64():
            # With concrete values, a mistake in `build` is named instead of ending as -inf.
            kalman.check_system(likelihood.system(likelihood.start), likelihood.data.n_periods)
        problem = Problem(likelihood, rough_scale(likelihood.start, 0.1), True, generations=100)
        maximum = settle(problem, start.maximum if start else None, seed, max_iterations, progress)
        return CustomFit(self, likelihood, maximum, sample, sample.panel.names)


def _named(tree: PyTree, is_leaf: Callable[[Any], bool]) -> Iterator[tuple[str, Any]]:
    for path, node in jax.tree.leaves_with_path(tree, is_leaf=is_leaf):
        yield jax.tree_util.keystr(path, simple=True, separator=".") or "parameter", node
