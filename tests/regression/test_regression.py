import numpy as np
import pytest
import scipy.optimize
import statsmodels.api as sm

from ssfactor.errors import InputError
from ssfactor.regression import quantile_regression, regress


def draw(seed, rows=120, count=5):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(rows), rng.standard_normal((rows, count - 1))])
    return x, x @ np.arange(count) + rng.standard_t(2, rows)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("quantile", [0.02, 0.25, 0.5, 0.9])
def test_quantile_regression_reaches_the_linear_programme(quantile, tied):
    for seed in range(8):
        x, y = draw(seed, rows=12 + 20 * seed, count=1 + seed)
        weights = (
            np.random.default_rng(seed).integers(0, 4, len(y)) if seed % 2 else np.ones(len(y))
        )
        if tied:
            x, y = x.round(), y.round()
        bounds = np.outer(weights, [quantile - 1, quantile])
        dual = scipy.optimize.linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds)
        fit = quantile_regression(x, y, quantile, weights)
        assert fit.converged
        loss = weights @ (fit.residuals * (quantile - (fit.residuals < 0)))
        assert loss == pytest.approx(-dual.fun, rel=1e-9)
        if seed and not tied:
            np.testing.assert_allclose(fit.coefficients, -dual.eqlin.marginals, atol=1e-8)


def test_least_squares_and_its_bic_match_statsmodels():
    x, y = draw(0)
    fit, peer = regress(x, y), sm.OLS(y, x).fit()
    np.testing.assert_allclose(fit.coefficients, peer.params)
    assert fit.bic == pytest.approx(peer.bic / len(y) - 1 - np.log(2 * np.pi))


def test_biweight_matches_statsmodels_at_the_same_scale():
    x, y = draw(1)
    y[:12] += 50
    start = regress(x, y, "l1")
    scale = 1.482602218 * np.median(np.sort(np.abs(start.residuals))[5:])
    peer = sm.RLM(y, x, sm.robust.norms.TukeyBiweight(3.4437)).fit(
        start_params=start.coefficients, scale_est=lambda *_: scale, conv="coefs", maxiter=500
    )
    fit = regress(x, y, "tukey")
    assert fit.converged
    np.testing.assert_allclose(fit.coefficients, peer.params, atol=1e-5)
    assert fit.scale == pytest.approx(1.4826 * np.median(np.abs(fit.residuals)), rel=1e-5)


@pytest.mark.parametrize("loss", ["l2", "l1", "tukey"])
def test_units_do_not_matter_and_an_exact_fit_is_found(loss):
    x, y = draw(2)
    units = 10.0 ** np.array([0, 9, -9, 3, 0])
    scaled = regress(x * units, y * 1e-20, loss).coefficients * units * 1e20
    np.testing.assert_allclose(scaled, regress(x, y, loss).coefficients, atol=1e-7)
    y = x @ np.arange(5)
    y[:5] += 0 if loss == "l2" else 1000
    exact = regress(x, y, loss)
    assert exact.converged
    np.testing.assert_allclose(exact.coefficients, np.arange(5), atol=1e-8)


def test_bad_input_is_named():
    x, y = draw(3)
    for call, message in [
        (lambda: regress(x, y, "huber"), "loss must"),
        (lambda: regress(x, y[1:]), "shapes"),
        (lambda: regress(x[:3], y[:3]), "5 regressors"),
        (lambda: regress(np.column_stack([x, x[:, 1] - x[:, 2]]), y), "Column 5"),
        (lambda: regress(x, np.where(np.arange(120) == 7, np.nan, y)), "row 7"),
        (lambda: quantile_regression(x, y, 1), "quantile must"),
        (lambda: quantile_regression(x, y, weights=-y), "negative"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
