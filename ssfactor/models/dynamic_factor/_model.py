"""The general dynamic factor model."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float

from ssfactor.data import Data, Names, as_panel, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import Interval, Maximum, NonNegative, Positive, StableVAR
from ssfactor.models.dynamic_factor import _identification
from ssfactor.models.dynamic_factor._fit import DynamicFactorFit
from ssfactor.models.dynamic_factor._static_start import (
    StaticStart,
    from_components,
    from_larger_model,
)
from ssfactor.models.dynamic_factor._structure import DynamicFactorStructure, Gaps
from ssfactor.models.frame import _var
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._sample import Sample
from ssfactor.models.frame._solver import Problem, Solver


class DynamicFactor(Model[Sample, DynamicFactorFit]):
    """Series that load on a few factors, which follow a VAR.

        series[t] = loadings @ factors[t] + independent errors

    Each factor has an anchor: a series that loads on it with one, and not on the factors that
    could otherwise take its place. The anchors are chosen at the maximum, so in `likelihood` all
    loadings are free, and a rotation of the factors leaves it as it is. A fit's own is anchored.

    Args:
        n_factors: The number of factors, those of the blocks included.
        var_lags: The order of the factors' VAR.
        error_lags: 1 gives each series' error an AR(1) process.
        blocks: Names the last factors, and lists the only series that load on each.
    """

    n_factors: int = 1
    var_lags: int = 1
    error_lags: int = 0
    blocks: Mapping[str, Names] | None = None

    _checks_its_start: ClassVar[bool] = False
    _fit_class: ClassVar[Any] = DynamicFactorFit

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

    @classmethod
    def from_options(cls, factors: int = 3, var_lags: int = 1, error_lags: int = 0) -> Self:  # type: ignore[override]
        return cls(factors, var_lags, error_lags)

    @property
    def factor_names(self) -> list[str]:
        blocks = list(map(str, self.blocks or ()))
        return super().factor_names[: self.n_factors - len(blocks)] + blocks

    def sample(self, data: Data, targets: Names | None = None) -> Sample:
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

    def problem(self, sample: Sample) -> Problem:
        # A rotation moves every loading but the anchors', which makes for a long, narrow ridge.
        # So climb with all loadings free, where that direction is flat, and anchor afterwards.
        support = _identification.support_of(self.blocks or {}, sample.panel, self.n_factors)
        return self._started(sample, support, from_components(sample.values, support))

    def _starts(self, sample: Sample, problem: Problem) -> Iterator[Problem]:
        yield problem
        support = problem.structure.free
        if (other := from_larger_model(sample.values, support)) is not None:
            yield self._started(sample, support, other)

    def _started(
        self, sample: Sample, support: _identification.Support, static: StaticStart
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
        gaps = Gaps.of(values, self.n_factors) if self.error_lags else None
        structure = DynamicFactorStructure(support, np.zeros(support.shape), gaps)
        return Problem(structure, start, scale, {name: name == "var" for name in start}, 3)

    def _carried_over(self, earlier: DynamicFactorFit, problem: Problem) -> Maximum:
        """With factors of unit variance, as uncorrelated as the zeros allow."""
        maximum, count = earlier.maximum, self.n_factors
        cov = maximum.params["var"].stationary_cov[:count, :count]
        free = problem.structure.free.all()
        change = np.linalg.cholesky(cov) if free else np.diag(np.sqrt(np.diag(cov)))
        return dataclasses.replace(maximum, raw=_rotated(maximum.raw, change), curvature=None)

    def _identified(
        self, problem: Problem, maximum: Maximum, solver: Solver
    ) -> tuple[Problem, Maximum]:
        """The same model with an anchor for each factor, checked there."""
        support = problem.structure.free
        loadings = maximum.raw["loadings"] * support
        anchors = _identification.choose_anchors(loadings, support)
        change = _identification.rotation(loadings, support, anchors)
        free, pinned = _identification.pinned_cells(support, anchors)
        start = _rotated(maximum.raw, change)
        start["loadings"] = np.where(free, start["loadings"], pinned)
        scale = problem.scale | {
            "loadings": problem.scale["loadings"] / np.linalg.norm(np.linalg.inv(change), axis=1),
            "var": _var.var_scale(start["var"], len(solver.sample.values)),
        }
        structure = dataclasses.replace(problem.structure, free=free, pinned=pinned)
        anchored = problem._replace(structure=structure, start=start, scale=scale)
        there = dataclasses.replace(maximum, raw=start, curvature=None)
        if maximum.converged:
            return anchored, solver.resume(anchored, there, solver.max_iterations)
        return anchored, dataclasses.replace(
            solver.resume(anchored, there, 0), status=maximum.status
        )


def _rotated(raw: dict[str, Any], change: Float[np.ndarray, "factors factors"]) -> dict[str, Any]:
    """The same model, with `loadings @ change` as its loadings."""
    return raw | {
        "loadings": raw["loadings"] @ change,
        "var": raw["var"].transformed(np.linalg.inv(change)),
    }
