"""Reduced-rank regression with time-varying loadings (Kristensen, 2011, chapter 3)."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from ssfactor.data import (
    OUTCOMES,
    Prediction,
    Scaling,
    Window,
    as_panel,
    frequency_of,
    one_of,
    period_number,
    require_periods,
    warn_if_nonstationary,
    whole_number,
)
from ssfactor.errors import InputError
from ssfactor.estimation import Covariance, NonNegative, StableVAR, constrain, rough_scale
from ssfactor.kalman import Observations
from ssfactor.limits import require_memory
from ssfactor.models import _var
from ssfactor.models._boundary import off_boundary, onto_boundary
from ssfactor.models._direct_sample import DirectSample
from ssfactor.models._dynamics import Constant, LoadingDynamics, LoadingLayout
from ssfactor.models._likelihood import Likelihood, Problem, Progress, warn_unless_converged
from ssfactor.models._reduced_rank_fit import ReducedRankFit
from ssfactor.models._reduced_rank_system import ReducedRankStructure
from ssfactor.models._refit import refit, with_status
from ssfactor.models._sample import distinct_targets


class ReducedRank(eqx.Module):
    """A direct forecast from a few linear combinations of many predictors.

        outcome[t] = intercept + own lags + regressors + weights @ factors[t] + u[t]
        factors[t] = loadings[t]' @ predictors[t]

    The first rows of `weights` are the identity, and u follows a stationary VAR.

    Args:
        rank: The number of combinations, which are the factors. At most the number of targets.
        ar_lags: How many of each target's latest one-period outcomes enter its own equation.
        dynamics: How the loadings move.
        error_lags: The order of the errors' VAR; zero for white noise.
        intercept: Whether each equation has one.
        first_loadings: "diffuse" puts a flat prior on the first loadings. "prior" puts a normal
            one with estimated variance, which allows more predictors than periods.
        criterion: With a flat prior, maximise the "diffuse" likelihood or the "marginal" one of
            Francke, Koopman and de Vos (2010).
        standardize: Whether predictors and regressors are scaled to mean 0 and sd 1.
    """

    rank: int = 1
    ar_lags: int = 0
    dynamics: LoadingDynamics = eqx.field(default_factory=Constant)
    error_lags: int = 1
    intercept: bool = True
    first_loadings: Literal["diffuse", "prior"] = "diffuse"
    criterion: Literal["diffuse", "marginal"] = "diffuse"
    standardize: bool = True

    def __check_init__(self) -> None:
        whole_number("rank", self.rank)
        whole_number("ar_lags", self.ar_lags, 0)
        whole_number("error_lags", self.error_lags, 0)
        one_of("first_loadings", self.first_loadings, ("diffuse", "prior"))
        one_of("criterion", self.criterion, ("diffuse", "marginal"))
        if not isinstance(self.dynamics, LoadingDynamics):
            raise InputError(
                f"dynamics must be a LoadingDynamics, such as RandomWalk(), not {self.dynamics!r}."
            )

    def likelihood(
        self,
        data: Any,
        targets: Any,
        horizon: int = 1,
        *,
        predictors: Sequence[str] | None = None,
        regressors: Sequence[str] = (),
        outcome: Literal["growth", "point"] = "growth",
    ) -> Likelihood:
        """What `fit` maximises: the likelihood of the outcomes, in their own units."""
        return self._problem(
            self._sample(data, targets, horizon, predictors, regressors, outcome)
        ).likelihood

    def fit(
        self,
        data: Any,
        targets: Any,
        horizon: int = 1,
        *,
        predictors: Sequence[str] | None = None,
        regressors: Sequence[str] = (),
        outcome: Literal["growth", "point"] = "growth",
        start: ReducedRankFit | None = None,
        seed: int = 0,
        max_iterations: int = 2000,
        progress: Progress = None,
    ) -> ReducedRankFit:
        """Estimate the model by maximum likelihood. The sample's last period is the origin.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            targets: One name or a list. The first `rank` of them identify the factors.
            horizon: How many periods ahead the outcome is known.
            predictors: By default all series, the targets included, apart from the regressors.
                A missing value is taken to be at its series' mean.
            regressors: Series that enter every equation with constant coefficients.
            outcome: Annualised growth up to the horizon, or the stationary value at it.
            start: An earlier fit to start from, in place of the search by CMA-ES.
            seed: Of that search.
            max_iterations: The most steps of L-BFGS.
            progress: Called with a description of each stage.
        """
        sample = self._sample(data, targets, horizon, predictors, regressors, outcome)
        fit = self._estimate(sample, start, seed, max_iterations, progress)
        warn_unless_converged(fit.status)
        return fit

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        """The backtest's forecast, from one fit to all its targets for each horizon."""

        def estimate(start: ReducedRankFit | None) -> ReducedRankFit:
            sample = self._sample(window.panel, window.targets, horizon, None, (), window.outcome)
            return self._estimate(sample, start, window.seed, periods=window.longest + 1)

        fit = refit(window, (id(self), horizon), estimate)
        table = window.once((id(self), horizon, "forecast"), lambda _: fit.forecast())
        return with_status(Prediction(table["mean"][target], table["sd"][target]), fit)

    def _estimate(
        self,
        sample: DirectSample,
        start: ReducedRankFit | None,
        seed: int = 0,
        max_iterations: int = 2000,
        progress: Progress = None,
        periods: int = 0,
    ) -> ReducedRankFit:
        problem = self._problem(sample, periods)
        earlier = off_boundary(problem, start.maximum) if start else None
        maximum = problem.solve(earlier, seed, max_iterations, progress)
        if start is None and maximum.params["dynamics"]:
            # Loadings that move a lot hide from a constant regression, so start from there too.
            restless = self._problem(sample, periods, restless=True)._replace(generations=0)
            other = restless.solve(None, seed, max_iterations, progress)
            maximum = max(maximum, other, key=lambda found: (found.converged, found.value))
        return ReducedRankFit(self, problem.likelihood, onto_boundary(problem, maximum), sample)

    def _sample(
        self, data: Any, targets: Any, horizon: int, predictors: Any, regressors: Any, outcome: str
    ) -> DirectSample:
        panel = as_panel(data)
        targets, regressors = (
            distinct_targets(panel, targets),
            list(dict.fromkeys(panel.resolve(regressors))),
        )
        predictors = panel.names if predictors is None else dict.fromkeys(panel.resolve(predictors))
        predictors = [name for name in predictors if name not in regressors]
        if self.rank > min(len(targets), len(predictors)):
            raise InputError(
                f"Rank {self.rank} needs as many targets and predictors; there are "
                f"{len(targets)} and {len(predictors)}."
            )
        horizon, outcome = whole_number("horizon", horizon), one_of("outcome", outcome, OUTCOMES)
        periods, states = (
            len(panel.index),
            self.rank * len(predictors) + len(targets) * self.error_lags,
        )
        what = f"Rank {self.rank} with {len(predictors)} predictors and {periods} periods"
        require_memory(
            states**2 * (20 + periods * len(targets) / 8) + 6 * periods * len(targets) * states,
            what,
        )
        frame = panel.select(predictors + regressors).stationary()
        require_periods(
            frame, horizon + self._spare(targets, regressors), f"a regression at horizon {horizon}"
        )
        scaling = Scaling.of(frame, "sd" if self.standardize else None)
        warn_if_nonstationary(frame)
        return DirectSample(panel, targets, predictors, regressors, horizon, outcome, scaling)

    def _spare(self, targets: list[str], regressors: list[str]) -> int:
        """The periods that the parameters other than the loadings use up."""
        return 2 + self.ar_lags + len(regressors) + len(targets) * (self.error_lags + 1)

    def _problem(self, sample: DirectSample, periods: int = 0, restless: bool = False) -> Problem:
        """`periods` asks for blank rows at the end, so that samples can share one shape."""
        spread = Scaling.of(sample.outcomes).sd
        y, x = sample.outcomes.to_numpy(), sample.inputs[:, : len(sample.predictors)]
        terms = sample.terms(self.intercept, self.ar_lags)
        coefficients, weights, errors = _moments(y / spread, x, terms, self.rank, restless)
        coefficients, errors = coefficients * spread[:, None], errors * spread
        weights = weights * spread[self.rank :, None] / spread[: self.rank]
        var_start, cov = _var.yule_walker(errors, max(self.error_lags, 1))
        process = (
            StableVAR(var_start, cov)
            if self.error_lags
            else Covariance(_var.yule_walker(errors, 0)[1])
        )

        first, frequency = sample.panel.index[0], frequency_of(sample.panel.with_history().index)
        time = (period_number(first, frequency) if frequency else first) + np.arange(
            max(periods, len(y))
        )
        noise = np.mean(np.diag(cov)[: self.rank]) / np.sum(np.mean(x**2, 0))
        layout = LoadingLayout(
            tuple(sample.predictors), self.rank, frequency, time, np.asarray(noise)
        )
        dynamics = self.dynamics.start(
            dataclasses.replace(
                layout, time=time[: len(y)], noise=layout.noise * (100 if restless else 1)
            )
        )
        start = {
            "coefficients": coefficients,
            "weights": weights,
            "errors": process,
            "dynamics": dynamics,
        }
        if self.first_loadings == "prior":
            start["prior_variance"] = NonNegative(noise)

        error = 2 / np.sqrt(len(y))
        scale = rough_scale(start, 0.5) | {
            "coefficients": error * spread[:, None] / np.sqrt(np.mean(terms**2, axis=0)),
            "weights": error * spread[self.rank :, None] / spread[: self.rank],
            "errors": _var.var_scale(process, len(y))
            if isinstance(process, StableVAR)
            else rough_scale(process, error / 2),
        }

        def padded(array: np.ndarray, value: float = 0) -> np.ndarray:
            return np.pad(
                array,
                [(0, len(time) - len(y))] + [(0, 0)] * (array.ndim - 1),
                constant_values=value,
            )

        structure = ReducedRankStructure(
            padded(x), padded(terms), self.dynamics, layout, self.criterion == "marginal"
        )
        other_flat = len(jax.eval_shape(lambda: structure.process(constrain(start))).diffuse)
        flat = other_flat + (self.first_loadings == "diffuse")
        sample.require_identified(
            self.rank, flat, self._spare(sample.targets, sample.regressors), self.intercept
        )
        hard = {name: name != "coefficients" for name in start}
        return Problem(
            Likelihood(structure, Observations.of(padded(y, np.nan)), start),
            scale,
            hard,
            generations=8,
        )


def _moments(
    y: Float[np.ndarray, "periods targets"],
    x: Float[np.ndarray, "periods predictors"],
    terms: Float[np.ndarray, "periods targets terms"],
    rank: int,
    restless: bool,
) -> tuple[
    Float[np.ndarray, "targets terms"],
    Float[np.ndarray, "targets-rank rank"],
    Float[np.ndarray, "periods targets"],
]:
    """Starting coefficients, weights and errors, from a ridge regression cut down to `rank`.

    `restless` credits half of that regression's errors to loadings that move.
    """
    known = ~np.isnan(y)
    coefficients = np.stack(
        [np.linalg.lstsq(terms[seen, i], y[seen, i])[0] for i, seen in enumerate(known.T)]
    )
    net = np.where(known, y - np.einsum("tik,ik->ti", terms, coefficients), 0)
    x = x * known.any(1, keepdims=True) / np.sqrt(np.mean(x**2, 0))
    fitted = x @ np.linalg.solve(x.T @ x + x.shape[1] * np.eye(x.shape[1]), x.T @ net)
    if restless:
        fitted = (net + fitted) / 2
    directions = np.linalg.svd(fitted, full_matrices=False)[2][:rank].T
    weights = np.clip(directions[rank:] @ np.linalg.pinv(directions[:rank]), -3, 3)
    return coefficients, weights, np.where(known, net - fitted @ directions @ directions.T, np.nan)
