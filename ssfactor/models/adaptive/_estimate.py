"""The estimation of the adaptive model: rounds of weights, tightness and coefficients."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ssfactor.estimation import Maximum
from ssfactor.models.adaptive._factors import Projection, principal_weights, supervised_weights
from ssfactor.models.adaptive._structure import AdaptiveStructure, Weighting
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.adaptive._variances import ByPeriod, Equations, Memory, follow, lag_layout
from ssfactor.models.frame._prior import Evidence, Moments, ShrinkagePrior, random_walk_basis
from ssfactor.models.frame._robust import limits_of, rank_autocorrelation
from ssfactor.models.frame._sample import padded
from ssfactor.models.frame._solver import Solver
from ssfactor.models.frame._volatility import local_means, smoothed_variances
from ssfactor.noise import StudentT, Volatility

Marks = Bool[np.ndarray, " targets"]

_ROUNDS = 3
_COSINES = 48  # that stand for a trend while the coefficients are estimated
_CONSTANT_SD = 3.0  # prior; the variables have about unit variance
_FIRST_TREND_VARIANCE = 0.3
_LEAST_VARIANCE = 1e-8  # of a shock; a series that its past determines must not divide by zero
_LARGEST_ROOT = 0.995


class Estimate(NamedTuple):
    """`search` is the maximum of the evidence, whose parameters are the targets' tightness."""

    structure: AdaptiveStructure
    params: dict[str, np.ndarray]
    search: Maximum
    cov: Float[np.ndarray, "variables lags lags"]  # of each equation's coefficients
    effective: float  # the number of coefficients, less what the prior takes away


class _Round(NamedTuple):
    equations: Equations
    first: Memory
    search: Maximum
    cov: Float[np.ndarray, "variables lags lags"]
    effective: float


def estimate(
    solver: Solver, n_components: int, n_supervised: int, changes: Marks, tuning: Tuning
) -> Estimate:
    """`changes` marks the targets that are differences, whose outliers are partly undone."""
    values = solver.sample.latent  # type: ignore[attr-defined]
    raw, targets = np.split(values, [-len(changes)], axis=1)
    limits = np.array(limits_of(raw, tuning.predictor_limit))
    predictors, factors = np.clip(raw, *limits), n_components + n_supervised
    # The supervised factors are zero in the first round, which finds the errors that they foretell.
    principal = principal_weights(predictors, n_components)
    projection = Projection.of(predictors, np.pad(principal, ((0, 0), (0, n_supervised))))
    observed = np.hstack([projection.factors(predictors), targets])
    clean, errors = _first_guess(observed, tuning)
    persistent = is_persistent(targets, tuning)
    fitter = _Fitter(solver, n_components, factors, changes, persistent, tuning)
    for done in range(_ROUNDS):
        if done == 1 and n_supervised:
            own = slice(factors, factors + n_supervised)
            precisions = fitter.precisions(errors)[0][:, own]
            more = supervised_weights(predictors, principal, errors[:, own], precisions, tuning)
            projection = Projection.of(predictors, np.hstack([principal, more]))
            observed = np.hstack([projection.factors(predictors), targets])
            guess = _first_guess(observed[:, :factors], tuning)
            clean[:, :factors] = np.nan_to_num(observed[:, :factors])
            errors[:, n_components:factors] = guess[1][:, n_components:]
        found = fitter.fit(clean, errors)
        rows = padded(observed, max(solver.count, len(values)) + 1, np.nan)
        path = follow(found.equations, tuning, found.first, rows)[0]
        clean, errors = (np.array(x[: len(values)]) for x in (path.value, path.error))
    weighting = Weighting(projection, limits, found.equations, tuning, found.first)
    lags = len(found.first.lags)
    spread = np.concatenate(
        [np.ones(lags), found.first.constant_variance, np.zeros(2 * len(changes))]
    )
    structure = AdaptiveStructure(
        weighting,
        fitter.used,
        _correlation(path.size[: len(values)], tuning),
        (np.zeros(len(spread)), np.diag(spread)),
    )
    params = {
        "coefficients": np.asarray(found.equations.coefficients),
        "trend_variance": np.asarray(found.equations.trend_variance),
    }
    return Estimate(structure, params, found.search, found.cov, found.effective)


class _Fitter:
    """The VAR's equations, one at a time, given cleaned values and the errors that weigh them."""

    def __init__(
        self,
        solver: Solver,
        n_components: int,
        factors: int,
        changes: Marks,
        persistent: Marks,
        tuning: Tuning,
    ) -> None:
        self._solver, self._factors, self._tuning = solver, factors, tuning
        size, periods = factors + len(changes), len(solver.sample.values)
        self._variable, self._lag, self._source = lag_layout(factors, len(changes), tuning)
        self._is_target = np.arange(size) >= factors
        self._persistent = np.pad(persistent, (factors, 0))
        self._reversal = tuning.reversal * np.pad(changes & ~persistent, (factors, 0))
        self._cosines = random_walk_basis(periods, _COSINES)

        own = self._variable == np.arange(size)[:, None]
        others = ~own & (self._lag <= tuning.factor_lags)
        supervised = (self._variable >= n_components) & (self._variable < factors)
        of_factor = np.where(self._variable < factors, tuning.factor_others, tuning.factor_targets)
        self._factor_sd = ((tuning.factor_own * own + of_factor * others) / self._lag)[:factors]
        self._own = (own / self._lag)[factors:]
        share = np.where(supervised, tuning.supervised, 1) * (tuning.others > 0)
        self._others = (others * share / self._lag)[factors:]
        self.used = np.vstack([self._factor_sd, self._own + self._others]) > 0

    def precisions(self, errors: ByPeriod) -> tuple[ByPeriod, Float[np.ndarray, " variables"]]:
        """Each error's weight, or zero if it is missing; and each variable's usual variance."""
        tuning, seen = self._tuning, np.isfinite(errors)
        variances = smoothed_variances(errors, tuning.discount, tuning.is_robust) + _LEAST_VARIANCE
        weights = 1 / (variances * StudentT(tuning.freedom).weight(errors**2 / variances))
        # Weighted errors have unit variance; and the first ones lack too many of their lags.
        weights /= np.maximum(np.nanmean(errors**2 * weights, axis=0), _LEAST_VARIANCE**0.5)
        usable = seen & (seen.cumsum(0) > np.minimum(tuning.own_lags, seen.sum(0) // 2) // 2)
        return np.where(usable, weights, 0), np.nanmedian(np.where(seen, variances, np.nan), axis=0)

    def fit(self, clean: ByPeriod, errors: ByPeriod) -> _Round:
        tuning, factors, (periods, size) = self._tuning, self._factors, clean.shape
        weights, usual = self.precisions(errors)
        earlier = np.pad(clean, ((self._lag.max(), 0), (0, 0)))
        for column in np.flatnonzero(self._persistent):  # as the recursion starts them
            start = self._lag.max() + np.argmax(np.isfinite(errors[:, column]))
            earlier[:start, column] = earlier[start, column]
        rows = np.arange(periods)[:, None] + self._lag.max() - self._lag
        regressors = np.column_stack(
            [earlier[rows, self._variable], np.ones(periods), self._cosines]
        )
        moments, lags = Moments.of(regressors, clean, weights), len(self._lag)

        prior = self._prior(clean[:, factors:], usual[factors:])
        search = Evidence(Moments(*(part[factors:] for part in moments)), prior).maximum(
            self._solver.seed, self._solver.max_iterations
        )
        speeds = np.r_[
            np.full(factors, tuning.factor_trend), search.params[:, 2] * (tuning.trend > 0)
        ]
        walks = np.outer(speeds * np.sqrt(usual), np.ones(_COSINES))[:factors]
        of_factors = np.column_stack([self._factor_sd, np.full(factors, _CONSTANT_SD), walks])
        mean, cov = moments.posterior(np.vstack([of_factors, prior.sd(search.params)]))

        coefficients = self._stable(mean[:, :lags])
        own = self._variable == np.arange(size)[:, None]
        passing = np.clip(np.diag(mean), -tuning.echo, tuning.echo) * self._is_target
        lasting = np.clip(np.sum(coefficients * own, axis=1), 0, _LARGEST_ROOT)
        equations = Equations(
            coefficients,
            usual * speeds**2,
            np.where(self._persistent, lasting, passing),
            self._reversal,
            np.where(self._is_target, tuning.target_limit, np.inf),
            self._source,
            np.where(self._persistent, 1.0, tuning.reach),
        )
        nothing, doubt = np.zeros(size), np.full(size, _FIRST_TREND_VARIANCE)
        first = Memory(
            lags=np.zeros(lags),
            constant=nothing,
            constant_variance=doubt,
            outlier=nothing,
            displaced=nothing,
            volatility=Volatility(usual, usual),
            ceiling=nothing,
            unstarted=self._persistent,
        )
        return _Round(
            equations, first, search, cov[:, :lags, :lags], float(np.vdot(cov, moments.gram))
        )

    def _prior(self, targets: ByPeriod, usual: Float[np.ndarray, " targets"]) -> ShrinkagePrior:
        tuning, (count, lags) = self._tuning, self._own.shape
        patterns = np.zeros((count, 3, lags + 1 + _COSINES))
        patterns[:, 0, :lags], patterns[:, 1, :lags] = self._own, self._others
        patterns[:, 2, lags + 1 :] = np.sqrt(usual)[:, None] * (tuning.trend > 0)
        # A persistent target's first lag must not loosen the prior of all its others.
        centred = targets - targets.mean(0)
        persistence = np.sum(centred[1:] * centred[:-1], 0) / np.sum(centred**2, 0)
        fixed = np.zeros_like(patterns[:, 0])
        fixed[:, :lags], fixed[:, lags] = (self._own == 1) * persistence[:, None] ** 4, _CONSTANT_SD
        typical = np.array([tuning.own, tuning.others or 1, tuning.trend or 1])
        return ShrinkagePrior(fixed, patterns, typical, np.full(3, tuning.doubt))

    def _stable(
        self, coefficients: Float[np.ndarray, "variables lags"]
    ) -> Float[np.ndarray, "variables lags"]:
        """With all roots scaled down, if the largest would make forecasts drift off."""
        companion = np.vstack([coefficients, np.eye(len(self._lag))])[self._source]
        largest = np.abs(np.linalg.eigvals(companion)).max()
        return coefficients * (_LARGEST_ROOT / max(largest, _LARGEST_ROOT)) ** self._lag


def is_persistent(targets: ByPeriod, tuning: Tuning) -> Marks:
    return rank_autocorrelation(targets) > tuning.persistent


def _first_guess(observed: ByPeriod, tuning: Tuning) -> tuple[ByPeriod, ByPeriod]:
    """Values held near their recent mean, and their distances from it."""
    limit = tuning.target_limit
    centre = local_means(np.clip(observed, -limit, limit), tuning.discount**2, two_sided=False)
    errors = observed - centre
    return centre + np.nan_to_num(np.clip(errors, -limit - 1, limit + 1)), errors


def _correlation(sizes: ByPeriod, tuning: Tuning) -> Float[np.ndarray, "variables variables"]:
    """Of the errors in standard deviations, clipped, and drawn a little towards none."""
    clipped = np.nan_to_num(np.clip(sizes, -tuning.target_limit, tuning.target_limit))
    moments = clipped.T @ clipped + np.eye(sizes.shape[1]) * sizes.shape[1]
    return moments / np.sqrt(np.outer(np.diag(moments), np.diag(moments)))
