"""The estimation of the adaptive model, with the factors taken as observed.

The weights of the regressions depend on their errors, and the values net of outliers on their
coefficients. So a few rounds alternate between `Regressions.fit` and the recursion `follow`.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ssfactor.estimation import Maximum
from ssfactor.models.adaptive._factors import Projection, principal_weights, supervised_weights
from ssfactor.models.adaptive._regressions import FittedEquations, Marks, Regressions
from ssfactor.models.adaptive._structure import AdaptiveStructure, Weighting
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.adaptive._variances import ByPeriod, follow
from ssfactor.models.frame._robust import limits_of, rank_autocorrelation
from ssfactor.models.frame._sample import padded
from ssfactor.models.frame._solver import Solver
from ssfactor.models.frame._volatility import local_means

_ROUNDS = 3


class Estimate(NamedTuple):
    """`search` is the maximum of the marginal likelihood, over the targets' tightness."""

    structure: AdaptiveStructure
    params: dict[str, np.ndarray]
    search: Maximum
    cov: Float[np.ndarray, "variables lags lags"]  # of each equation's coefficients
    effective: float  # the number of coefficients, less what the prior takes away


class _Cleaned(NamedTuple):
    """What one round passes to the next."""

    values: ByPeriod  # net of outliers
    errors: ByPeriod
    sizes: ByPeriod  # the errors in standard deviations


def estimate(
    solver: Solver, n_components: int, n_supervised: int, changes: Marks, tuning: Tuning
) -> Estimate:
    """`changes` marks the targets that are differences, whose outliers are partly undone."""
    values = solver.sample.latent  # type: ignore[attr-defined]
    n_periods = len(values)
    n_factors = n_components + n_supervised
    unclipped, targets = np.split(values, [-len(changes)], axis=1)
    limits = np.array(limits_of(unclipped, tuning.predictor_limit))
    predictors = np.clip(unclipped, *limits)
    regressions = Regressions(
        solver, n_components, n_factors, changes, is_persistent(targets, tuning), tuning
    )

    def one_round(observed: ByPeriod, last: _Cleaned) -> tuple[FittedEquations, _Cleaned]:
        fitted = regressions.fit(last.values, last.errors)
        rows = padded(observed, max(solver.count, n_periods) + 1, np.nan)
        history = follow(fitted.equations, tuning, fitted.first, rows)[0]
        parts = history.value, history.error, history.size
        return fitted, _Cleaned(*(np.array(part[:n_periods]) for part in parts))

    # The supervised factors are zero in the first round, which finds the errors that they predict.
    principal = principal_weights(predictors, n_components)
    projection = Projection.of(predictors, np.pad(principal, ((0, 0), (0, n_supervised))))
    observed = np.hstack([projection.factors(predictors), targets])
    fitted, cleaned = one_round(observed, _first_guess(observed, tuning))

    if n_supervised:
        own = slice(n_factors, n_factors + n_supervised)  # the targets that get a factor
        precisions = regressions.weights(cleaned.errors).precisions[:, own]
        more = supervised_weights(predictors, principal, cleaned.errors[:, own], precisions, tuning)
        projection = Projection.of(predictors, np.hstack([principal, more]))
        factors = projection.factors(predictors)
        observed = np.hstack([factors, targets])
        guess = _first_guess(observed[:, :n_factors], tuning)
        cleaned.values[:, :n_factors] = np.nan_to_num(factors)
        cleaned.errors[:, n_components:n_factors] = guess.errors[:, n_components:]

    for _ in range(_ROUNDS - 1):
        fitted, cleaned = one_round(observed, cleaned)

    first = fitted.first
    first_var = np.r_[np.ones(len(first.lags)), first.constant_variance, np.zeros(2 * len(changes))]
    structure = AdaptiveStructure(
        Weighting(projection, limits, fitted.equations, tuning, first),
        regressions.used,
        _correlation(cleaned.sizes, tuning),
        (np.zeros(len(first_var)), np.diag(first_var)),
    )
    params = {
        "coefficients": np.asarray(fitted.equations.coefficients),
        "trend_variance": np.asarray(fitted.equations.trend_variance),
    }
    return Estimate(structure, params, fitted.search, fitted.cov, fitted.effective)


def is_persistent(targets: ByPeriod, tuning: Tuning) -> Marks:
    return rank_autocorrelation(targets) > tuning.persistent


def _first_guess(observed: ByPeriod, tuning: Tuning) -> _Cleaned:
    """Values held near their recent mean, and their distances from it."""
    limit = tuning.target_limit
    centre = local_means(np.clip(observed, -limit, limit), tuning.discount**2, two_sided=False)
    errors = observed - centre
    values = centre + np.nan_to_num(np.clip(errors, -limit - 1, limit + 1))
    return _Cleaned(values, errors, errors)  # the variables have about unit variance


def _correlation(sizes: ByPeriod, tuning: Tuning) -> Float[np.ndarray, "variables variables"]:
    """Of the errors in standard deviations, clipped, and drawn a little towards none."""
    clipped = np.nan_to_num(np.clip(sizes, -tuning.target_limit, tuning.target_limit))
    moments = clipped.T @ clipped + np.eye(sizes.shape[1]) * sizes.shape[1]
    return moments / np.sqrt(np.outer(np.diag(moments), np.diag(moments)))
