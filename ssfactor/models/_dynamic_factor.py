"""The general dynamic factor model."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ssfactor.data import Prediction, Window, as_panel, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import Interval, Maximum, NonNegative, Positive, StableVAR
from ssfactor.models import _identification, _loadings, _var
from ssfactor.models._boundary import off_boundary, onto_boundary
from ssfactor.models._dynamic_factor_system import DynamicFactorStructure, Gaps
from ssfactor.models._likelihood import Likelihood, Problem, Progress, warn_unless_converged
from ssfactor.models._panel_fit import FactorFit
from ssfactor.models._refit import path_forecast
from ssfactor.models._sample import Sample
from ssfactor.models._static_start import StaticStart, static_starts


@dataclass(frozen=True, eq=False, repr=False)
class DynamicFactorFit(FactorFit):
    """A fitted `DynamicFactor`. Parameters and factors are those of the standardised data."""

    @property
    def factor_names(self) -> list[str]:
        blocks = list(map(str, self.model.blocks or ()))
        return super().factor_names[: self.model.n_factors - len(blocks)] + blocks

    def _labels(self) -> dict[str, list[str]]:
        names = self.sample.panel.names
        labels = _var.var_labels(self.factor_names, self.model.var_lags)
        labels["loadings"] = [f"{name}, {factor}" for name in names for factor in self.factor_names]
        return (
            labels | {"obs_var": names} | ({"persistence": names} if self.model.error_lags else {})
        )

    def _facts(self) -> dict[str, object]:
        return {
            "series": len(self.sample.panel.names),
            "factors": self.model.n_factors,
            "VAR lags": self.model.var_lags,
            "errors": "AR(1)" if self.model.error_lags else "white noise",
        }


class DynamicFactor(eqx.Module):
    """Series that load on a few factors, which follow a VAR.

        series[t] = loadings @ factors[t] + independent errors

    Each factor has an anchor: a series that loads on it with one, and not on the factors that
    could otherwise take its place.

    Args:
        n_factors: The number of factors, those of the blocks included.
        var_lags: The order of the factors' VAR.
        error_lags: 1 gives each series' error an AR(1) process.
        blocks: Names the last factors, and lists the only series that load on each.
    """

    n_factors: int = 1
    var_lags: int = 1
    error_lags: int = 0
    blocks: Mapping[str, Any] | None = None

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        whole_number("var_lags", self.var_lags)
        if whole_number("error_lags", self.error_lags, 0) > 1:
            raise InputError(f"error_lags must be 0 or 1, not {self.error_lags}.")
        if self.blocks is not None and not (
            isinstance(self.blocks, Mapping) and len(self.blocks) <= self.n_factors
        ):
            raise InputError(
                f"blocks must map at most n_factors={self.n_factors} names to lists of series."
            )

    def likelihood(self, data: Any) -> Likelihood:
        """What `fit` maximises. Loadings that are pinned or zero have no effect on it."""
        problem = self._unanchored(self._sample(data), 0, thorough=False)[0]
        return self._anchored(problem, problem.likelihood.start).likelihood

    def fit(
        self,
        data: Any,
        *,
        start: DynamicFactorFit | None = None,
        seed: int = 0,
        max_iterations: int = 5000,
        progress: Progress = None,
    ) -> DynamicFactorFit:
        """Estimate the model by maximum likelihood.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            start: An earlier fit to start from, in place of moments and the search by CMA-ES.
            seed: Of that search.
            max_iterations: The most steps of L-BFGS.
            progress: Called with a description of each stage.
        """
        fit = self._estimate(data, start, seed, max_iterations, progress)
        warn_unless_converged(
            fit.status,
            _loadings.vanishing_error(fit.maximum.params["obs_var"], fit.sample.panel.names),
        )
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
        needed = self.n_factors * (self.var_lags + 1) + self.var_lags + 2
        panel = as_panel(data)
        # Forecasts carry every AR(1) error as a state, though with fewer copies than a gradient.
        states = self.n_factors * self.var_lags + self.error_lags * len(panel.names) // 2
        errors = " with AR(1) errors" * self.error_lags
        sample = Sample.of(
            panel, needed, f"a VAR({self.var_lags}) in {self.n_factors} factors{errors}", states
        )
        sample.require_distinct(slice(None), "the likelihood has no maximum")
        return sample

    def _estimate(
        self,
        data: Any,
        start: DynamicFactorFit | None,
        seed: int,
        max_iterations: int = 5000,
        progress: Progress = None,
        periods: int = 0,
    ) -> DynamicFactorFit:
        # A rotation moves every loading but the anchors', which makes for a long, narrow ridge.
        # So climb with all loadings free, where that direction is flat, and anchor afterwards.
        sample = self._sample(data)
        problems, earlier = self._unanchored(sample, periods, thorough=start is None), None
        loose = problems[0]
        if start is not None:
            loose.require_same_shapes(start.maximum)
            earlier = off_boundary(loose, _whitened(start.maximum, loose))
        maxima = [problem.solve(earlier, seed, max_iterations, progress) for problem in problems]
        found = max(maxima, key=lambda maximum: (maximum.converged, maximum.value))
        problem = self._anchored(loose, found.raw)
        there = dataclasses.replace(found, raw=problem.likelihood.start, curvature=None)
        maximum = problem.solve(there, seed, max_iterations if found.converged else 0, None)
        maximum = dataclasses.replace(
            maximum,
            status=maximum.status if found.converged else found.status,
            iterations=found.iterations + maximum.iterations,
            evaluations=found.evaluations + maximum.evaluations,
        )
        return DynamicFactorFit(
            self, problem.likelihood, onto_boundary(problem, maximum), sample, sample.panel.names
        )

    def _unanchored(self, sample: Sample, padded: int, thorough: bool) -> list[Problem]:
        """The problem in which every loading is free that may be, from each start."""
        support = _identification.support_of(self.blocks or {}, sample.panel, self.n_factors)
        starts = static_starts(sample.values, support, thorough)
        return [self._started(sample, padded, support, start) for start in starts]

    def _started(
        self, sample: Sample, padded: int, support: np.ndarray, static: StaticStart
    ) -> Problem:
        values, (loadings, variances, factors) = sample.values, static
        var, counts = (
            StableVAR(*_var.yule_walker(factors, self.var_lags)),
            np.isfinite(values).sum(0),
        )
        start: dict[str, Any] = {
            "loadings": loadings,
            "var": var,
            "obs_var": NonNegative(variances),
        }
        scale = {
            "loadings": np.sqrt(variances / counts)[:, None] * np.ones(self.n_factors),
            "var": _var.var_scale(var, len(values)),
            "obs_var": np.sqrt(variances / counts / 2),
        }
        if self.error_lags:
            errors = np.nan_to_num(values - factors @ loadings.T)
            persistence = np.clip(
                np.sum(errors[1:] * errors[:-1], 0) / np.sum(errors**2, 0), -0.95, 0.95
            )
            start |= {
                "persistence": Interval(persistence, -1, 1),
                "obs_var": Positive(variances * (1 - persistence**2)),
            }
            scale |= {
                "persistence": 2 / np.sqrt(counts * (1 - persistence**2)),
                "obs_var": np.sqrt(2 / counts),
            }
        structure = DynamicFactorStructure(support, np.zeros(support.shape), None)
        likelihood = Likelihood(structure, sample.observations(padded), start)
        if self.error_lags:
            structure = dataclasses.replace(structure, gaps=Gaps.of(likelihood.y, self.n_factors))
        hard = {name: name == "var" for name in start}
        return Problem(
            dataclasses.replace(likelihood, structure=structure), scale, hard, generations=3
        )

    def _anchored(self, loose: Problem, raw: dict[str, Any]) -> Problem:
        """The identified problem, whose start is the same model as `raw`."""
        support = loose.likelihood.structure.free
        anchors = _identification.choose_anchors(raw["loadings"] * support, support)
        change = _identification.rotation(raw["loadings"] * support, support, anchors)
        free, pinned = _identification.pinned_cells(support, anchors)
        start = _rotated(raw, change)
        start["loadings"] = np.where(free, start["loadings"], pinned)
        structure = dataclasses.replace(loose.likelihood.structure, free=free, pinned=pinned)
        spread = np.linalg.norm(np.linalg.inv(change), axis=1)
        scale = loose.scale | {
            "loadings": loose.scale["loadings"] / spread,
            "var": _var.var_scale(start["var"], loose.likelihood.data.n_periods),
        }
        return loose._replace(
            likelihood=Likelihood(structure, loose.likelihood.data, start), scale=scale
        )


def _rotated(raw: dict[str, Any], change: Float[np.ndarray, "factors factors"]) -> dict[str, Any]:
    """The same model, with `loadings @ change` as its loadings."""
    return raw | {
        "loadings": raw["loadings"] @ change,
        "var": raw["var"].transformed(np.linalg.inv(change)),
    }


def _whitened(maximum: Maximum, loose: Problem) -> Maximum:
    """An earlier maximum, with factors as uncorrelated as the zeros allow and of unit variance."""
    count = maximum.raw["loadings"].shape[1]
    cov = maximum.params["var"].stationary_cov[:count, :count]
    change = (
        np.linalg.cholesky(cov)
        if loose.likelihood.structure.free.all()
        else np.diag(np.sqrt(np.diag(cov)))
    )
    return dataclasses.replace(maximum, raw=_rotated(maximum.raw, change), curvature=None)
