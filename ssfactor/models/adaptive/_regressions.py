"""The equations of the adaptive model's VAR, as weighted Bayesian regressions.

For variable i, with all variables' lags in x[t] and its trend as a sum of cosines in c[t],

    w[t, i] = a[i]' x[t] + constant + b[i]' c[t] + u[t, i],      var u[t, i] = 1 / precision[t, i].

The prior sd of lag j falls as 1/j (Litterman, 1986). A factor's prior is fixed. A target's has
three numbers that maximise its marginal likelihood: the tightness of its own lags, that of the
other variables' lags, and its trend's speed.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ssfactor.estimation import Maximum
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.adaptive._variances import ByPeriod, Equations, RecursionState, lag_layout
from ssfactor.models.frame._prior import (
    CrossProducts,
    MarginalLikelihood,
    ShrinkagePrior,
    random_walk_basis,
)
from ssfactor.models.frame._solver import Solver
from ssfactor.models.frame._volatility import smoothed_variances
from ssfactor.noise import StudentT, Volatility

Marks = Bool[np.ndarray, " targets"]
ByVariable = Float[np.ndarray, " variables"]
Coefficients = Float[np.ndarray, "variables lags"]

_COSINES = 48  # that stand for a trend while the coefficients are estimated
_CONSTANT_SD = 3.0  # prior; the variables have about unit variance
_FIRST_TREND_VARIANCE = 0.3
_LEAST_VARIANCE = 1e-8  # of a shock; a series that its past determines must not divide by zero
_LARGEST_ROOT = 0.995


class Weights(NamedTuple):
    precisions: ByPeriod  # zero where an error is missing
    usual_var: ByVariable  # the median of each variable's smoothed variances


class FittedEquations(NamedTuple):
    equations: Equations
    first: RecursionState
    search: Maximum  # of the marginal likelihood, over the targets' tightness
    cov: Float[np.ndarray, "variables lags lags"]  # of each equation's coefficients
    effective: float  # the number of coefficients, less what the prior takes away


class Regressions:
    """The variables are the principal components, the supervised factors and the targets.

    Args:
        is_change: The targets that are differences, whose outliers are partly undone.
        is_persistent: Those whose outliers last as any shock does.

    Attributes:
        used: By equation and lag, whether the prior allows a coefficient.
    """

    def __init__(
        self,
        solver: Solver,
        n_components: int,
        n_factors: int,
        is_change: Marks,
        is_persistent: Marks,
        tuning: Tuning,
    ) -> None:
        self._solver = solver
        self._n_factors = n_factors
        self._tuning = tuning
        variables = np.arange(n_factors + len(is_change))
        self._variable, self._lag, self._source = lag_layout(n_factors, len(is_change), tuning)
        self._is_target = variables >= n_factors
        self._is_persistent = np.pad(is_persistent, (n_factors, 0))
        self._reversal = tuning.reversal * np.pad(is_change & ~is_persistent, (n_factors, 0))
        self._cosines = random_walk_basis(len(solver.sample.values), _COSINES)

        # By equation and lag. The targets' two patterns are still to be multiplied by a tightness.
        self._is_own = self._variable == variables[:, None]
        is_other = ~self._is_own & (self._lag <= tuning.factor_lags)
        is_factor = self._variable < n_factors
        is_supervised = is_factor & (self._variable >= n_components)
        of_others = np.where(is_factor, tuning.factor_others, tuning.factor_targets)
        factor_sd = (tuning.factor_own * self._is_own + of_others * is_other) / self._lag
        share = np.where(is_supervised, tuning.supervised, 1) * (tuning.others > 0)
        self._factor_sd = factor_sd[:n_factors]
        self._own_pattern = (self._is_own / self._lag)[n_factors:]
        self._others_pattern = (is_other * share / self._lag)[n_factors:]
        self.used = np.vstack([self._factor_sd, self._own_pattern + self._others_pattern]) > 0

    def weights(self, errors: ByPeriod) -> Weights:
        """One over each error's smoothed variance times its Student t factor."""
        tuning = self._tuning
        seen = np.isfinite(errors)
        variances = smoothed_variances(errors, tuning.discount, tuning.is_robust) + _LEAST_VARIANCE
        precisions = 1 / (variances * StudentT(tuning.freedom).weight(errors**2 / variances))
        # Weighted errors have unit variance; and the first ones lack too many of their lags.
        precisions /= np.maximum(np.nanmean(errors**2 * precisions, axis=0), _LEAST_VARIANCE**0.5)
        usable = seen & (seen.cumsum(0) > np.minimum(tuning.own_lags, seen.sum(0) // 2) // 2)
        usual_var = np.nanmedian(np.where(seen, variances, np.nan), axis=0)
        return Weights(np.where(usable, precisions, 0), usual_var)

    def fit(self, clean: ByPeriod, errors: ByPeriod) -> FittedEquations:
        """To the values net of outliers, with the weights of these `errors`."""
        tuning = self._tuning
        n_factors = self._n_factors
        n_lags = len(self._lag)
        precisions, usual_var = self.weights(errors)
        products = CrossProducts.of(self._regressors(clean, errors), clean, precisions)

        of_targets = CrossProducts(*(part[n_factors:] for part in products))
        prior = self._prior(clean[:, n_factors:], usual_var[n_factors:])
        search = MarginalLikelihood(of_targets, prior).maximum(
            self._solver.seed, self._solver.max_iterations
        )
        target_speeds = search.params[:, 2] * (tuning.trend > 0)
        speeds = np.r_[np.full(n_factors, tuning.factor_trend), target_speeds]
        trend_sd = np.outer(speeds * np.sqrt(usual_var), np.ones(_COSINES))[:n_factors]
        factor_sd = np.column_stack([self._factor_sd, np.full(n_factors, _CONSTANT_SD), trend_sd])
        mean, cov = products.posterior(np.vstack([factor_sd, prior.sd(search.params)]))

        return FittedEquations(
            equations=self._equations(mean[:, :n_lags], usual_var * speeds**2),
            first=self._first_state(usual_var),
            search=search,
            cov=cov[:, :n_lags, :n_lags],
            effective=float(np.vdot(cov, products.gram)),
        )

    def _regressors(self, clean: ByPeriod, errors: ByPeriod) -> Float[np.ndarray, "periods all"]:
        """x, the constant and c. Early lags are zero, or a persistent target's first value."""
        longest = self._lag.max()
        earlier = np.pad(clean, ((longest, 0), (0, 0)))
        for column in np.flatnonzero(self._is_persistent):
            start = longest + np.argmax(np.isfinite(errors[:, column]))
            earlier[:start, column] = earlier[start, column]
        rows = np.arange(len(clean))[:, None] + longest - self._lag
        return np.column_stack([earlier[rows, self._variable], np.ones(len(clean)), self._cosines])

    def _prior(self, targets: ByPeriod, usual_var: Float[np.ndarray, " targets"]) -> ShrinkagePrior:
        tuning = self._tuning
        n_targets, n_lags = self._own_pattern.shape
        patterns = np.zeros((n_targets, 3, n_lags + 1 + _COSINES))
        patterns[:, 0, :n_lags] = self._own_pattern
        patterns[:, 1, :n_lags] = self._others_pattern
        patterns[:, 2, n_lags + 1 :] = np.sqrt(usual_var)[:, None] * (tuning.trend > 0)
        # A persistent target's first lag must not loosen the prior of all its others.
        centred = targets - targets.mean(0)
        persistence = np.sum(centred[1:] * centred[:-1], 0) / np.sum(centred**2, 0)
        fixed = np.zeros_like(patterns[:, 0])
        fixed[:, :n_lags] = (self._own_pattern == 1) * persistence[:, None] ** 4
        fixed[:, n_lags] = _CONSTANT_SD
        typical = np.array([tuning.own, tuning.others or 1, tuning.trend or 1])
        return ShrinkagePrior(fixed, patterns, typical, np.full(3, tuning.doubt))

    def _equations(self, mean: Coefficients, trend_variance: ByVariable) -> Equations:
        tuning = self._tuning
        coefficients = self._stable(mean)
        first_own = np.clip(np.diag(mean), -tuning.echo, tuning.echo) * self._is_target
        all_own = np.clip(np.sum(coefficients * self._is_own, axis=1), 0, _LARGEST_ROOT)
        return Equations(
            coefficients=coefficients,
            trend_variance=trend_variance,
            echo=np.where(self._is_persistent, all_own, first_own),
            reversal=self._reversal,
            limit=np.where(self._is_target, tuning.target_limit, np.inf),
            source=self._source,
            reach=np.where(self._is_persistent, 1.0, tuning.reach),
        )

    def _stable(self, coefficients: Coefficients) -> Coefficients:
        """With all roots scaled down, if the largest would make forecasts drift off."""
        companion = np.vstack([coefficients, np.eye(len(self._lag))])[self._source]
        largest = np.abs(np.linalg.eigvals(companion)).max()
        return coefficients * (_LARGEST_ROOT / max(largest, _LARGEST_ROOT)) ** self._lag

    def _first_state(self, usual_var: ByVariable) -> RecursionState:
        zeros = np.zeros(len(usual_var))
        return RecursionState(
            lags=np.zeros(len(self._lag)),
            constant=zeros,
            constant_variance=np.full(len(usual_var), _FIRST_TREND_VARIANCE),
            outlier=zeros,
            displaced=zeros,
            volatility=Volatility(usual_var, usual_var),
            ceiling=zeros,
            unstarted=self._is_persistent,
        )
