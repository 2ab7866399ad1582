"""The general dynamic factor model."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float

from ssfactor.data import Data, Names, as_panel, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import Interval, Maximum, NonNegative, Positive, StableVAR, constrained
from ssfactor.kalman import Gaps
from ssfactor.models.dynamic_factor import _identification
from ssfactor.models.dynamic_factor._adaptive_fit import AdaptiveDynamicFit
from ssfactor.models.dynamic_factor._adaptive_structure import AdaptiveDynamicStructure
from ssfactor.models.dynamic_factor._fit import DynamicFactorFit
from ssfactor.models.dynamic_factor._structure import DynamicFactorStructure
from ssfactor.models.dynamic_factor._weighting import FactorWeighting
from ssfactor.models.frame import _var
from ssfactor.models.frame._finishing import rechecked
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._robust import clipped_scaling
from ssfactor.models.frame._sample import Sample
from ssfactor.models.frame._solver import Problem, Solver, long_memory_for
from ssfactor.models.frame._static_start import (
    StaticStart,
    from_components,
    from_larger_model,
)

_CLIPPED = 4  # sds, for an adaptive model's scaling and starting values
_REWEIGHTINGS = 2
# Of what a series' own past leaves unexplained, the share that stays in its error. Without it the
# factors follow clusters of nearly equal series, and say little about the rest.
_LEAST_SHARE = 0.5
_MOST_PAIRS = 400  # that L-BFGS remembers
_LEAST_VARIANCE = 1e-6  # by which an error is weighed; the estimate itself may be zero
# The same for a slow series, whose variance has no floor. Its errors are measured from uncertain
# factors, so with a smaller variance every one of them would count as an outlier.
_LEAST_SLOW_VARIANCE = 0.05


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
        adaptive: Give the series moving trends, and the shocks variances that can jump. A large
            move in many series then moves the factors, and one in a single series is an outlier.
            A slow series also loads on the errors of the few fast ones that the data tie to it.
    """

    n_factors: int = 1
    var_lags: int = 1
    error_lags: int = 0
    blocks: Mapping[str, Names] | None = None
    adaptive: bool = False

    _checks_its_start: ClassVar[bool] = False
    _restricts_its_maximum: ClassVar[bool] = True

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        whole_number("var_lags", self.var_lags)
        if whole_number("error_lags", self.error_lags, 0) > 1:
            raise InputError(f"error_lags must be 0 or 1, not {self.error_lags}.")
        if not isinstance(self.adaptive, bool | np.bool_):
            raise InputError(f"adaptive must be True or False, not {self.adaptive!r}.")
        if self.blocks is not None and not (
            isinstance(self.blocks, Mapping) and len(self.blocks) <= self.n_factors
        ):
            raise InputError(
                f"blocks must map at most n_factors={self.n_factors} names to lists of series."
            )

    @classmethod
    def from_options(  # type: ignore[override]
        cls, factors: int = 3, var_lags: int = 1, error_lags: int = 0, adaptive: bool = False
    ) -> Self:
        return cls(factors, var_lags, error_lags, adaptive=adaptive)

    def options(self) -> dict[str, Any]:
        return {name: x for name, x in super().options().items() if name != "adaptive" or x}

    @property
    def _fit_class(self) -> Any:  # type: ignore[override]
        return AdaptiveDynamicFit if self.adaptive else DynamicFactorFit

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
        if not self.adaptive:
            return sample
        return Sample(panel, clipped_scaling(panel.stationary().to_numpy(), _CLIPPED))

    def problem(self, sample: Sample) -> Problem:
        # A rotation moves every loading but the anchors', which makes for a long, narrow ridge.
        # So climb with all loadings free, where that direction is flat, and anchor afterwards.
        support = _identification.support_of(self.blocks or {}, sample.panel, self.n_factors)
        return self._started(sample, support, from_components(self._rough(sample), support))

    def _starts(self, sample: Sample, problem: Problem) -> Iterator[Problem]:
        yield problem
        support = problem.structure.free
        if not self.adaptive and (other := from_larger_model(sample.latent, support)) is not None:
            yield self._started(sample, support, other)

    def _rough(self, sample: Sample) -> Float[np.ndarray, "periods series"]:
        return np.clip(sample.latent, -_CLIPPED, _CLIPPED) if self.adaptive else sample.latent

    def _started(
        self, sample: Sample, support: _identification.Support, static: StaticStart
    ) -> Problem:
        values = self._rough(sample)
        loadings, variances, factors = static
        slow = np.zeros(len(variances))  # the sum of each slow series' weights
        if sample.aggregation is not None:
            slow[list(sample.aggregation.series)] = list(map(sum, sample.aggregation.weights))
        variances = variances * np.maximum(slow, 1) ** 2
        var = StableVAR(*_var.yule_walker(factors, self.var_lags))
        counts = np.isfinite(sample.values).sum(0)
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
        persistence = np.zeros(len(variances))
        if self.error_lags:
            persistence = np.clip(_slopes(values - factors @ loadings.T), -0.95, 0.95) * (slow == 0)
            start |= {
                "persistence": Interval(persistence, -1, 1),
                "obs_var": Positive(variances * (1 - persistence**2)),
            }
            # What a loading multiplies is the factor net of the error's share of its lag.
            spread = 1 + persistence[:, None] * (persistence[:, None] - 2 * _slopes(factors))
            scale |= {
                "loadings": scale["loadings"] * np.sqrt((1 - persistence**2)[:, None] / spread),
                "persistence": 2 / np.sqrt(counts * (1 - persistence**2)),
                "obs_var": np.sqrt(2 / counts),
            }
        gaps = Gaps.up_to(1) if self.error_lags else None
        structure = DynamicFactorStructure(support, np.zeros(support.shape), gaps)
        searched = {name: name == "var" for name in start}
        problem = Problem(structure, start, scale, searched, 3, self._memory(sample))
        return self._made_adaptive(sample, problem) if self.adaptive else problem

    def _made_adaptive(self, sample: Sample, problem: Problem) -> Problem:
        """With a floor under the errors' variances, a first weighting, and any bridges."""
        values = self._rough(sample)
        counts = np.isfinite(sample.values).sum(0)
        own = np.nanmean(values**2, axis=0) * (1 - self.error_lags * _slopes(values) ** 2)
        floor = _LEAST_SHARE * own * ~sample.is_summed
        rest = np.maximum(constrained(problem.start)["obs_var"] - floor, floor / 4)
        start = problem.start | {"obs_var": NonNegative(rest)}
        scale = problem.scale | {"obs_var": np.sqrt((rest + floor) / counts)}
        plain = problem.structure
        weighting = _weighting_at(plain, floor, constrained(start))
        bridges = np.zeros((2, 0), int)
        if sample.aggregation is not None:
            start["bridges"] = weighting.chosen_bridges(sample)
            scale["bridges"] = 1 / np.sqrt(np.outer(counts[sample.is_summed], rest + floor))
            bridges = np.array(np.nonzero(start["bridges"]))
            if bridges.size:
                weighting = weighting._replace(bridges=start["bridges"])
        unset: Any = None  # `over` finds the scales, once the range of periods is known
        structure = AdaptiveDynamicStructure(
            plain.free,
            plain.pinned,
            plain.gaps,
            weighting,
            unset,
            floor,
            bridges,
            np.unique(bridges[1]),
        )
        searched = dict.fromkeys(start, False) | problem.search
        return problem._replace(structure=structure, start=start, scale=scale, search=searched)

    def _carried_over(self, earlier: DynamicFactorFit, problem: Problem) -> Maximum:
        """With factors of unit variance, as uncorrelated as the zeros allow."""
        maximum = earlier.maximum
        count = self.n_factors
        cov = maximum.params["var"].stationary_cov[:count, :count]
        free = problem.structure.free.all()
        change = np.linalg.cholesky(cov) if free else np.diag(np.sqrt(np.diag(cov)))
        raw = _rotated(maximum.raw, change)
        if "bridges" in raw:  # they are chosen anew
            raw["bridges"] = problem.start["bridges"]
        return dataclasses.replace(maximum, raw=raw, curvature=None)

    def _identified(
        self, problem: Problem, maximum: Maximum, solver: Solver
    ) -> tuple[Problem, Maximum]:
        """The same model with an anchor for each factor, checked there."""
        support = problem.structure.free
        for _ in range(_REWEIGHTINGS * self.adaptive):
            problem = problem._replace(structure=_weighted_at(problem.structure, maximum.params))
            maximum = solver.resume(problem, maximum, solver.max_iterations)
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
        return anchored, rechecked(solver, anchored, there)

    def _memory(self, sample: Sample) -> int | None:
        """A long one takes a fraction of the steps, and pays where the state holds lags."""
        if not (self.error_lags or self.blocks or sample.aggregation):
            return None
        size = len(sample.series) * (self.n_factors + 2) + self.var_lags * self.n_factors**2
        return long_memory_for(size, _MOST_PAIRS)


def _slopes(values: Float[np.ndarray, "periods series"]) -> Float[np.ndarray, " series"]:
    """Of each series on its own lag."""
    filled = np.nan_to_num(values)
    return np.sum(filled[1:] * filled[:-1], axis=0) / np.sum(filled**2, axis=0)


def _weighting_at(
    structure: DynamicFactorStructure, floor: Float[np.ndarray, " series"], params: dict[str, Any]
) -> FactorWeighting:
    """Without bridges."""
    variances = params["obs_var"] + floor
    return FactorWeighting(
        params["loadings"] * structure.free,
        np.maximum(variances, np.where(floor > 0, _LEAST_VARIANCE, _LEAST_SLOW_VARIANCE)),
        params.get("persistence", np.zeros_like(variances)),
        params["var"],
    )


def _weighted_at(
    structure: AdaptiveDynamicStructure, params: dict[str, Any]
) -> AdaptiveDynamicStructure:
    weighting = _weighting_at(structure, np.asarray(structure.floor), params)
    if "bridges" in params:
        bridges = params["bridges"] * structure.is_bridge(params["bridges"].shape)
        weighting = weighting._replace(bridges=bridges)
    return dataclasses.replace(structure, weighting=weighting)


def _rotated(raw: dict[str, Any], change: Float[np.ndarray, "factors factors"]) -> dict[str, Any]:
    """The same model, with `loadings @ change` as its loadings."""
    return raw | {
        "loadings": raw["loadings"] @ change,
        "var": raw["var"].transformed(np.linalg.inv(change)),
    }
