"""No iterative estimator's answer hangs on the data's last bits, or on their units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.estimation import quantile_regression, regress
from ssfactor.quantile import PanelQuantile
from ssfactor.simulation import supervised_panel

# Far above what rounding adds up to on any processor, and far below any change of minimum.
CLOSE = 1e-8
LIKELIHOOD_TOLERANCE = 1e-4


def noisy(values, seed=0):
    last_bits = np.random.default_rng(seed).integers(-3, 4, np.shape(values))
    return values * (1 + np.finfo(float).eps * last_bits)


def variants(values):
    """The same data but for rounding, each with its unit."""
    return [(noisy(values), 1), (values * 1e-30, 1e-30), (noisy(values * 7e5, 1), 7e5)]


def panel(seed, kind):
    rng = np.random.default_rng(seed)
    periods, series = [(80, 40), (40, 60), (31, 15)][seed % 3]
    values = rng.normal(size=(periods, 2)) @ rng.normal(size=(2, series))
    values += rng.standard_t(3, values.shape)
    if "tied" in kind:
        values = (2 * values).round()
    if "signs" in kind:
        values = np.sign(values)
    if "gaps" in kind:
        values[rng.random(values.shape) < 0.15] = np.nan
    return values


def assert_same_factors(model, values, close=CLOSE):
    fit = model.fit(values)
    for changed, unit in variants(values):
        other = model.fit(changed)
        assert_allclose(other.loadings, fit.loadings, rtol=0, atol=close)
        assert_allclose(other.factors / (1 if model.scale else unit), fit.factors, close, close)


@pytest.mark.parametrize("scale", ["sd", "mad", None])
@pytest.mark.parametrize("kind", ["plain", "gaps", "tied", "tied gaps"])
def test_lad_factors(scale, kind):
    for seed in range(3):
        assert_same_factors(ssf.LADFactors(2, scale), panel(seed, kind))


@pytest.mark.parametrize("scale", ["sd", None])
def test_lad_factors_of_signs_whose_medians_all_tie(scale):
    for seed in range(3):
        assert_same_factors(ssf.LADFactors(2, scale), panel(seed, "signs"))


@pytest.mark.parametrize("loss", ["l2", "l1", "tukey"])
@pytest.mark.parametrize("penalty", [0, 0.01])
def test_sparse_robust_factors(loss, penalty):
    for seed, kind in [(0, "gaps"), (1, "tied")]:
        assert_same_factors(ssf.SparseRobustFactors(2, loss, penalty), panel(seed, kind))


@pytest.mark.parametrize(("seed", "penalty"), [(8, 0), (1, 0.01)])
def test_biweight_factors_whose_scales_never_settle(seed, penalty):
    model = ssf.SparseRobustFactors(2, "tukey", penalty)
    assert model.fit(panel(seed, "gaps")).iterations > 100
    assert_same_factors(model, panel(seed, "gaps"), model.tolerance)


@pytest.mark.parametrize(
    "weights", [None, "inverse_variance", "inverse_covariance", "drop_closest", "drop_two_closest"]
)
@pytest.mark.parametrize(("screen", "kind"), [(False, "tied gaps"), (True, "gaps")])
def test_principal_components_by_em(weights, screen, kind):
    model = ssf.PrincipalComponents(2, screen, weights, first_step_factors=2)
    assert_same_factors(model, panel(0, kind))


REGRESSIONS = {
    "l1": lambda x, y: regress(x, y, "l1"),
    "tukey": lambda x, y: regress(x, y, "tukey"),
    "quartile": lambda x, y: quantile_regression(x, y, 0.25),
    "weighted": lambda x, y: quantile_regression(x, y, 0.75, 1 + np.arange(len(y)) % 3),
}


@pytest.mark.parametrize("name", REGRESSIONS)
@pytest.mark.parametrize("kind", ["plain", "constant", "dummies", "tied", "tied dummies"])
def test_regressions(name, kind):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=([20, 60, 200][seed % 3], 0 if kind == "constant" else 3))
        x = np.column_stack([np.ones(len(x)), x > 0 if "dummies" in kind else x])
        y = x.sum(axis=1) + rng.standard_t(3, len(x))
        if "tied" in kind:
            x, y = x.round(), y.round()
        fit = REGRESSIONS[name](x, y)
        assert fit.converged
        for (new_x, x_unit), (new_y, y_unit) in zip(variants(x), variants(y)[::-1], strict=True):
            other = REGRESSIONS[name](new_x, new_y)
            assert other.converged
            assert_allclose(other.coefficients * x_unit / y_unit, fit.coefficients, CLOSE, CLOSE)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "method", ["pooled", "ad", "crem", "two_step", "dummy", "koenker", "refitted"]
)
def test_panel_quantiles(method, tied):
    refit = method == "refitted"
    model = PanelQuantile("koenker" if refit else method, [0.25, 0.5, 0.75], refit=refit)
    for seed in range(3):
        rng, units = np.random.default_rng(seed), np.repeat(np.arange(30), 2 + seed)
        x1, x2 = rng.integers(2, size=len(units)), rng.normal(size=len(units))
        y = x1 + x2 + rng.normal(size=30)[units] + rng.normal(size=len(units))
        if tied:
            x2, y = x2.round(), y.round()
        frame = pd.DataFrame({"unit": units, "x1": x1, "x2": x2, "y": y})
        fit = model.fit(frame, "y", ["x1", "x2"], unit="unit")
        for new_y, unit in variants(y):
            changed = frame.assign(y=new_y, x1=noisy(x1, 2), x2=noisy(x2, 3))
            other = model.fit(changed, "y", ["x1", "x2"], unit="unit")
            in_units = np.where(fit.params.index == "unit effect", 1, unit)[:, None]
            assert_allclose(other.params / in_units, fit.params, CLOSE, CLOSE)
            if fit.effects is not None:
                assert_allclose(other.effects / unit, fit.effects, CLOSE, CLOSE)


@pytest.mark.slow
def test_moving_average():
    shocks = np.random.default_rng(0).normal(size=83)
    index = pd.period_range("2000-01", periods=82, freq="M")
    frame = pd.DataFrame({"y": 3 + shocks[1:] + 0.5 * shocks[:-1]}, index)

    def forecasts(data):
        models = {"model": ssf.MovingAverage(range(2))}
        return ssf.backtest(models, data, "y", 1, origins=(index[-3], index[-2])).records

    records = forecasts(frame)
    assert (records.status == "ok").all()
    for changed, unit in variants(frame):
        other = forecasts(changed)
        assert other.choices.tolist() == records.choices.tolist()
        for column in ("forecast", "sd"):
            assert_allclose(other[column] / unit, records[column], 0, LIKELIHOOD_TOLERANCE)


@pytest.mark.slow
def test_supervised_factor():
    data = supervised_panel(60, 4, 1).data
    fit = ssf.SupervisedFactor(1).fit(data, "target")
    for changed, _ in variants(data):
        other = ssf.SupervisedFactor(1).fit(changed, "target")
        assert other.converged
        assert_allclose(other.params, fit.params, 0, LIKELIHOOD_TOLERANCE)


def test_screening_of_a_value_exactly_on_the_limit():
    values = np.random.default_rng(0).permuted(np.tile([-1.0, 0, 1], (9, 11)), axis=1).T
    values[np.argmax(values, axis=0), np.arange(9)] = 12
    assert_same_factors(ssf.PrincipalComponents(2, screen=True), values)


def test_the_sign_of_a_factor_whose_loadings_sum_to_zero():
    for seed in range(8):
        values = panel(seed, "plain")
        assert_same_factors(ssf.PrincipalComponents(2), np.hstack([values, -values]))
