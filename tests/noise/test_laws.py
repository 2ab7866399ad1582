"""The laws' filters and simulations, against SciPy, plain loops and a grid."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssfactor as ssf
from ssfactor import priors

ERRORS = np.array([0.3, -1.2, np.nan, 6.0, 0.0, -0.4, 25.0, 1.1])
SEEN = ~np.isnan(ERRORS)


@pytest.fixture(autouse=True)
def _in_64_bits():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize("freedom", [2.5, 5, 30, 400])
def test_student_errors_have_scipys_density(freedom):
    law = stats.t(freedom, scale=2 * np.sqrt(1 - 2 / freedom))
    found = (ssf.Gaussian(2) * ssf.StudentT(freedom)).filter(ERRORS)
    assert_allclose(found.loglik, np.where(SEEN, law.logpdf(ERRORS), 0), atol=2e-3)


def test_outliers_are_a_mixture_of_normal_laws():
    wanted = stats.norm.pdf(ERRORS[:, None], 0, [1, 3, 7]) @ [0.9, 0.05, 0.05]
    found = ssf.Outliers(0.1, [3, 7]).filter(ERRORS)
    assert_allclose(found.loglik[SEEN], np.log(wanted[SEEN]), rtol=1e-12)
    assert_allclose(found.variance, 0.9 + 0.05 * 58)


def test_garch_is_bollerslevs_recursion_for_each_series():
    alpha, beta, level = 0.1, 0.85, 4.0
    errors = np.column_stack([ERRORS, ERRORS[::-1]])
    variances = [np.full(2, level)]
    for row in errors:
        square = np.where(np.isnan(row), variances[-1], row**2)
        variances.append((1 - alpha - beta) * level + alpha * square + beta * variances[-1])
    found = ssf.GARCH(alpha + beta, alpha / (alpha + beta), 2).filter(errors)
    assert_allclose(found.variance, variances[:-1], rtol=1e-12)
    assert_allclose(found.memory.variance, variances[-1], rtol=1e-12)
    wanted = np.nan_to_num(stats.norm.logpdf(errors, 0, np.sqrt(variances[:-1])))
    assert_allclose(found.loglik, wanted, rtol=1e-12, atol=1e-12)


def test_the_volatility_filter_is_close_to_one_on_a_grid():
    law = ssf.StochasticVolatility(0.95, 0.25, 2)
    errors = np.asarray(law.simulate(jax.random.key(0), 300).errors)
    grid = np.linspace(-5, 5, 400)
    moves = stats.norm.pdf(grid, 0.95 * grid[:, None], 0.25) * (grid[1] - grid[0])
    weights = stats.norm.pdf(grid, 0, 0.25 / np.sqrt(1 - 0.95**2)) * (grid[1] - grid[0])
    loglik, variances = [], []
    for error in errors:
        variances.append(weights @ (4 * np.exp(grid)))
        weights = weights * stats.norm.pdf(error, 0, 2 * np.exp(grid / 2))
        loglik.append(np.log(weights.sum()))
        weights = weights / weights.sum() @ moves
    found = law.filter(errors)
    assert abs(found.loglik.sum() - sum(loglik)) < 0.3
    assert np.abs(found.variance / np.array(variances) - 1).mean() < 0.02


def many(law, periods, memory=None):
    keys = jax.random.split(jax.random.key(1), 20_000)
    return jax.jit(jax.vmap(lambda key: law.simulate(key, periods, memory)))(keys)


@pytest.mark.parametrize(
    "law",
    [
        ssf.GARCH(0.9, 0.15) * ssf.StudentT(9),
        ssf.StochasticVolatility(0.8, 0.3, 2) * ssf.Outliers(0.05, [2, 3]),
        ssf.StochasticVolatility(1, 0.2),
    ],
    ids=["GARCH with t", "volatility with outliers", "random walk"],
)
def test_simulated_errors_have_the_variances_that_the_filter_expects(law):
    memory = law.filter(np.array([0.5, 3.0, -4.0])).memory
    expected = law.filter(np.full(6, np.nan), memory).variance
    squares = np.asarray(many(law, 6, memory).errors) ** 2
    assert (np.abs(squares.mean(0) - expected) < 4 * stats.sem(squares)).all()
    assert abs(expected[0] / law.filter(np.full(1, np.nan)).variance[0] - 1) > 0.1
    short, long = (law.simulate(jax.random.key(0), count).errors for count in (3, 6))
    assert_allclose(short, long[:3])


def test_simulated_laws_have_their_shapes():
    errors = many(ssf.StudentT(4), 1).errors[:, 0]
    assert stats.kstest(errors, stats.t(4, scale=0.5**0.5).cdf).pvalue > 1e-3
    logs = np.log(many(ssf.StochasticVolatility(0.8, 0.3, 2), 3).variance / 4)
    assert_allclose(
        np.cov(logs.T), 0.25 * 0.8 ** abs(np.subtract.outer(*[range(3)] * 2)), atol=0.01
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ssf.StudentT(2), "freedom of StudentT.*above 2"),
        (lambda: ssf.StochasticVolatility(1.1), "persistence.*between -1 and 1"),
        (lambda: ssf.StochasticVolatility(shock_sd="0.2"), "shock_sd.*real numbers"),
        (lambda: ssf.StochasticVolatility(offset=-1), "offset"),
        (lambda: ssf.GARCH(priors.Uniform(2, 3)), "persistence.*some weight"),
        (lambda: ssf.GARCH(cap=0), "cap"),
        (lambda: ssf.Outliers(sizes=[0.5]), "above 1"),
        (lambda: ssf.GARCH() * ssf.StochasticVolatility(), "Two of these laws"),
        (lambda: ssf.StudentT().filter(ERRORS), "freedom.*has a prior"),
        (lambda: ssf.StudentT().at(scale=1), "no parameter 'scale'"),
        (lambda: ssf.StudentT().draw(None, ssf.StudentT().start(ERRORS), ERRORS[1:]), "shape"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ssf.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "law", [ssf.StudentT().at(freedom=1.5), ssf.GARCH().at(persistence=1.5, response=0.5)]
)
def test_a_value_out_of_range_is_refused_when_it_comes_through_at(law):
    with pytest.raises(ssf.InputError, match=r"not 1\.5"):
        law.filter(np.zeros(5))
