"""The robust weights, the volatility and the prior, against direct calculations."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ssfactor.models.frame._prior import (
    CrossProducts,
    MarginalLikelihood,
    ShrinkagePrior,
    random_walk_basis,
)
from ssfactor.models.frame._robust import quartile_scaling
from ssfactor.models.frame._volatility import capped_garch, local_means, smoothed_variances
from ssfactor.noise import StudentT, Volatility

RNG = np.random.default_rng(0)
X, Y, WEIGHTS = RNG.normal(size=(30, 5)), RNG.normal(size=(30, 1)), RNG.uniform(0.5, 2, (30, 1))
PATTERNS = np.array([[[1, 0.5, 0, 0, 0], [0, 0, 1, 0, 0.0]]])
PRIOR = ShrinkagePrior(np.array([[0, 0, 0, 2, 0.0]]), PATTERNS, np.array([0.2, 0.1]), np.ones(2))


def test_the_evidence_is_the_normal_density_of_the_outcomes_times_the_prior():
    def direct(tightness):
        cov = X * PRIOR.sd(tightness) ** 2 @ X.T + np.diag(1 / WEIGHTS[:, 0])
        prior = stats.norm.logpdf(np.log(tightness), np.log(PRIOR.typical)).sum()
        return stats.multivariate_normal.logpdf(Y[:, 0], cov=cov) + prior

    evidence, one, other = (
        MarginalLikelihood(CrossProducts.of(X, Y, WEIGHTS), PRIOR),
        *RNG.uniform(size=(2, 1, 2)),
    )
    with jax.enable_x64():
        assert evidence(one) - evidence(other) == pytest.approx(direct(one) - direct(other))


def test_the_posterior_mean_maximises_the_likelihood_times_the_prior():
    tightness = np.array([[0.3, 0.4]])
    mean, cov = CrossProducts.of(X, Y, WEIGHTS).posterior(PRIOR.sd(tightness))

    def density(free):
        coefficients = jax.numpy.append(free, 0)
        squares = WEIGHTS[:, 0] @ (Y[:, 0] - X @ coefficients) ** 2
        return PRIOR.log_density(tightness, coefficients[None]) - squares / 2

    with jax.enable_x64():
        assert_allclose(jax.grad(density)(mean[0, :4]), 0, atol=1e-10)
        assert_allclose(-np.linalg.inv(jax.hessian(density)(mean[0, :4])), cov[0, :4, :4])
    assert mean[0, 4] == 0


def test_all_the_cosines_have_the_covariance_of_a_random_walk():
    walk = np.tri(20) - np.tri(20).mean(0)
    basis = random_walk_basis(20, 48)
    assert_allclose(basis @ basis.T, walk @ walk.T, atol=1e-10)


def test_student_weights_give_the_score_of_the_student_law():
    law, errors = stats.t(5, scale=np.sqrt(3 / 5)), np.array([0.1, 1.0, 8.0])
    score = (law.logpdf(errors + 1e-6) - law.logpdf(errors - 1e-6)) / 2e-6
    assert_allclose(-errors / StudentT(5).weight(errors**2), score, rtol=1e-6)


def test_quartiles_and_local_means_skip_gaps():
    values = np.where(RNG.random(X.shape) < 0.2, np.nan, X)
    low, median, high = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0)
    scaling = quartile_scaling(values)
    assert_allclose([scaling.mean, scaling.sd], [median, (high - low) / 1.349])
    distance = np.subtract.outer(np.arange(30), np.arange(30))
    for two_sided, used in ((True, distance != 0), (False, distance > 0)):
        kernel = used * 0.8 ** (np.abs(distance) - 1.0)
        total = kernel @ np.nan_to_num(values) + np.nanmean(values, axis=0)
        assert_allclose(
            local_means(values, 0.8, two_sided), total / (kernel @ ~np.isnan(values) + 1)
        )


def test_outliers_hardly_move_the_volatility_and_it_returns_to_its_level():
    errors = np.random.default_rng(1).normal(size=(400, 1))
    errors[200:202] = 100
    assert smoothed_variances(errors, 0.95).max() < 4
    with jax.enable_x64():
        before = Volatility(np.full(2, 4.0), np.ones(2))
        after = capped_garch(0.1, 0.5, 0).step(before, np.array([np.nan, 1e6]))
    assert_allclose(after.variance, [2.5, (4 * (1 + 0.1 * 15) + 1) / 2])
