"""The uncertainty of an adaptive fit: its coefficients' normal posterior.

The factors, the variances and the prior's tightness count as given. Linear restrictions Aθ = b on
the coefficients then leave a normal law, with mean θ - VA'(AVA')⁻¹(Aθ - b).
"""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssfactor.data import Names, one_of
from ssfactor.errors import InputError
from ssfactor.estimation import Directions, Slopes, Spread, flatten, propagated
from ssfactor.kalman import StateSpace
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._parameters import NUMBER
from ssfactor.models.frame._settings import Settings
from ssfactor.models.frame._solver import Solver
from ssfactor.models.frame._structure import Structure
from ssfactor.models.results._fit import NO_LIKELIHOOD
from ssfactor.models.results._inference import Inference
from ssfactor.models.results._intervals import Resampling
from ssfactor.models.results._ratio_band import Ratios
from ssfactor.models.results._supervision import SupervisionFit
from ssfactor.progress import PATIENCE, progress_bar


class _Reporter(Structure):
    """Names the coefficients as the model's structure does, but can do so under a trace."""

    whole: Any
    cells: Int[Array | np.ndarray, "2 used"]

    def __call__(self, params: dict[str, Any]) -> StateSpace:
        return self.whole(params)

    def held(self, raw: dict[str, Any]) -> dict[str, Any]:
        return self.whole.held(raw)

    def reported(self, params: dict[str, Any]) -> dict[str, Array]:
        return params | {"coefficients": params["coefficients"][*self.cells]}


class _PosteriorInference(Inference):
    """With a known root of the raw parameters' covariance in place of derivatives."""

    root: Float[np.ndarray, "size axes"]
    may_be_unidentified = False

    @property
    def stable(self) -> Likelihood:  # type: ignore[override]
        return self._likelihood

    def on_boundary(self, chosen: Int[np.ndarray, " chosen"]) -> Bool[np.ndarray, " chosen"]:
        return np.zeros(len(chosen), bool)

    def normal_draws(self, count: int, seed: int) -> list[PyTree]:
        normals = np.random.default_rng(seed).normal(size=(count, self.root.shape[1]))
        return [self.layout.unflatten(self.point + self.root @ one) for one in normals]

    def _of(self, quantities: Callable[[Any], Any], covariance: str) -> Spread:
        one_of("covariance", covariance, ("hessian",))
        scale = np.linalg.norm(self.root, axis=1)
        vectors = self.root / np.where(scale > 0, scale, 1)[:, None]
        none = np.zeros(len(scale), bool)
        axes = Directions(vectors, np.ones(vectors.shape[1]), 1.0 * (scale > 0), none)
        with jax.enable_x64():
            return propagated(axes, Slopes.of(quantities, self.point, scale, none))


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorFit(SupervisionFit):
    """The part of an `AdaptiveFit` that concerns its coefficients."""

    tightness: pd.DataFrame
    posterior_cov: Float[np.ndarray, "variables lags lags"]
    effective_params: float

    @cached_property
    def _inference(self) -> Inference:
        likelihood = dataclasses.replace(self.likelihood, structure=self._reporter)
        blocks = tuple(self._labels())
        found = _PosteriorInference(
            likelihood, likelihood.start, self.maximum.raw, blocks, self.restrictions
        )
        found.root = self._root
        if self.restrictions is not None:
            rows, _ = self._equations
            found.root = self._root @ scipy.linalg.null_space(rows @ self._root)
            found.root[self.restrictions.held] = 0
        return found

    @property
    def _reporter(self) -> Structure:
        structure = self.likelihood.structure
        return _Reporter(structure, np.array(np.nonzero(structure.used)))

    @cached_property
    def _root(self) -> Float[np.ndarray, "size axes"]:
        """Without restrictions. The coefficients are the first raw entries, row by row."""
        used = self.likelihood.structure.used
        blocks = []
        for cov, row in zip(self.posterior_cov, used, strict=True):
            sd = np.sqrt(np.diag(cov)[row])
            block = np.zeros((len(row), len(sd)))
            block[row] = sd[:, None] * np.linalg.cholesky(cov[np.ix_(row, row)] / np.outer(sd, sd))
            blocks.append(block)
        return np.pad(scipy.linalg.block_diag(*blocks), ((0, len(used)), (0, 0)))

    @property
    def _equations(self) -> tuple[Float[np.ndarray, "count size"], Float[np.ndarray, " count"]]:
        """The restrictions as A and b."""
        named = self._parameters
        left, right, values = named.equalities(self.fixed, "fixed")
        entries = np.arange(len(self._root))
        rows = 1.0 * (named.position[left, None] == entries)
        rows -= (named.position[right, None] == entries) & (right != NUMBER)[:, None]
        return rows, values

    def _is_of(self, model: Settings, sample: Any) -> bool:
        return self.restrictions is None and super()._is_of(model, sample)

    def _under(self, solver: Solver) -> Self:
        fit = self._found_by(self._restricting(solver, 1.0), [], False)
        for name, value in fit.fixed.items():
            if not all(
                str(x).startswith("coefficients[") for x in (name, value) if isinstance(x, str)
            ):
                raise InputError(
                    f"In an adaptive model only coefficients can be fixed, not {name!r}."
                )
        if fit.restrictions is None:
            return fit
        rows, values = fit._equations
        with jax.enable_x64():
            point, layout = flatten(self.maximum.raw)
        point = point - self._root @ np.linalg.lstsq(rows @ self._root, rows @ point - values)[0]
        return fit._at(fit.restrictions.placed(layout.unflatten(point)))._valued(NO_LIKELIHOOD)

    def _valued(self, refusal: str) -> Self:
        """This new fit with its `loglik`, from the filter that its forecasts need anyway."""
        value = self._cells.run.loglik
        if not np.isfinite(value):
            raise InputError(refusal)
        object.__setattr__(self, "maximum", dataclasses.replace(self.maximum, value=value))
        return self

    def _replicates(self, how: Resampling) -> dict[int, PyTree]:
        return dict(enumerate(self._inference.normal_draws(how.draws, how.seed)))

    def _require_likelihood_ratios(self) -> None:
        raise InputError(
            "AdaptiveFactor shrinks its coefficients and builds factors from its targets, so its "
            "likelihood is not at a maximum. Use wald_test, or SupervisedFactor for this test."
        )

    def _ratio_limits(
        self, series: Names | None, autocovariance: Any, tail: float, how: Resampling
    ) -> tuple[Ratios, Ratios]:
        """Posterior quantiles, whatever the method."""
        fits = self._with_correlations(how)
        ratios = [fit.supervision_ratio(series, autocovariance).to_numpy() for fit in fits]
        lower, upper = np.quantile(ratios, [tail, 1 - tail], axis=0)
        return lower, upper

    def _with_correlations(self, how: Resampling) -> Iterator[Self]:
        """The ratio depends most on the shocks' correlations. Draw them as inverse Wishart."""
        structure = self.likelihood.structure
        rng = np.random.default_rng([how.seed, 1])
        root = np.linalg.cholesky(np.linalg.inv(structure.correlation))
        with progress_bar("Draws", how.draws, how.progress, PATIENCE) as advance:
            for fit in map(self._at, self._parameter_draws(how)):
                normals = root @ rng.normal(size=(len(root), len(self.index) + len(root)))
                cov = np.linalg.inv(normals @ normals.T)
                correlation = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
                drawn = dataclasses.replace(structure, correlation=correlation)
                likelihood = dataclasses.replace(self.likelihood, structure=drawn)
                yield dataclasses.replace(fit, likelihood=likelihood)
                advance(1)
