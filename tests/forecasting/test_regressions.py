"""The regression competitors against statsmodels and scikit-learn."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

import ssfactor as ssf

PC = ssf.PrincipalComponents


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((90, 2))
    values = factors @ rng.standard_normal((2, 12)) + 0.5 * rng.standard_normal((90, 12))
    for t in range(2, 90):
        values[t, 0] = 1 + 0.5 * values[t - 1, 0] - 0.4 * values[t - 2, 0] + factors[t - 2].sum()
    values[:, 0] += 0.3 * rng.standard_normal(90)
    index = pd.period_range("2000-01", periods=90, freq="M")
    return pd.DataFrame(values, index, ["y", *"abcdefghijk"])


def run(models, data, horizon=2, **design):
    design.setdefault("origins", (data.index[-1], data.index[-1]))
    return ssf.backtest(models, data, "y", horizon, **design).records


def last(model, data, horizon=2, **design):
    row = run({"model": model}, data, horizon, **design).iloc[0]
    assert row["status"] == "ok"
    return row


def design_of(frame, lags, factors=None, factor_lags=()):
    columns = [frame["y"] * 0 + 1, *(frame["y"].shift(lag) for lag in lags)]
    columns[0] = columns[0].fillna(1)
    columns += [pd.DataFrame(factors, frame.index).shift(lag) for lag in factor_lags]
    return pd.concat(columns, axis=1).to_numpy()


def ols(frame, x, first=0):
    return sm.OLS(frame["y"].shift(-2).to_numpy()[first:], x[first:], missing="drop").fit()


def components(frame, count):
    return PCA(count, svd_solver="full").fit_transform(scale(frame))


@pytest.mark.parametrize(
    ("model", "lags", "factor_lags"),
    [
        (ssf.MeanForecast(), [], []),
        (ssf.AutoRegression(3), [0, 1, 2], []),
        (ssf.PrincipalComponentRegression(2), [], [0]),
        (ssf.StockWatson(2), [0], [0]),
        (ssf.DiffusionIndex(PC(2), 2, 2), [0, 1], [0, 1]),
        (ssf.DiffusionIndex(PC(4), n_factors=2), [0], [0]),
    ],
)
def test_least_squares_forecast_and_sd(frame, model, lags, factor_lags):
    x = design_of(frame, lags, components(frame, 2), factor_lags)
    expected = ols(frame, x).get_prediction(x[-1:])
    row = last(model, frame)
    assert row["forecast"] == pytest.approx(expected.predicted_mean[0])
    assert row["sd"] == pytest.approx(expected.se_obs[0])


def test_bic_chooses_on_a_common_sample(frame):
    factors, fits = components(frame, 3), {}
    for lags, count, depth in itertools.product(range(4), range(1, 4), (1, 2)):
        x = design_of(frame, range(lags), factors[:, :count], range(depth))
        fits[lags, count, depth] = ols(frame, x, first=2), x[-1]
    best = min(fits, key=lambda key: fits[key][0].bic)
    row = last(ssf.DiffusionIndex(PC(1), range(4), (1, 2), n_factors=range(4)), frame)
    assert row["choices"] == dict(zip(["ar_lags", "n_factors", "factor_lags"], best, strict=True))
    assert row["forecast"] == pytest.approx(fits[best][0].params @ fits[best][1])


def test_penalty_is_chosen_by_the_forecast_regression(frame):
    fits = {}
    for penalty in (0.001, 0.3):
        factors = ssf.SparseRobustFactors(1, penalty=penalty).fit(frame).factors.to_numpy()
        x = design_of(frame, [0], factors, [0])
        fits[penalty] = ols(frame, x), x[-1]
    best = min(fits, key=lambda key: fits[key][0].bic)
    row = last(ssf.DiffusionIndex(ssf.SparseRobustFactors(1), penalty=list(fits)), frame)
    assert row["choices"]["penalty"] == best
    assert row["forecast"] == pytest.approx(fits[best][0].params @ fits[best][1])


def test_l1_autoregression_and_median(frame):
    x, y = design_of(frame, [0]), frame["y"].to_numpy()
    expected = sm.QuantReg(y[2:], x[:-2]).fit(p_tol=1e-10, max_iter=5000).params @ x[-1]
    row = last(ssf.AutoRegression(1, loss="l1"), frame)
    assert row["forecast"] == pytest.approx(expected, abs=1e-4)
    assert pd.isna(row["sd"])
    assert last(ssf.MedianForecast(), frame)["forecast"] == np.median(y[2:])


@pytest.mark.parametrize("gaps", [[], [-1], [-2], [-4, -2, -1]])
def test_iterated_autoregression_is_the_kalman_forecast(frame, gaps):
    frame.iloc[gaps, 0] = np.nan
    fit = sm.OLS(frame["y"].shift(-1), design_of(frame, [0, 1]), missing="drop").fit()
    system = sm.tsa.SARIMAX(frame["y"].to_numpy(), order=(2, 0, 0), trend="c")
    expected = system.filter([*fit.params, fit.scale]).get_forecast(3)
    row = last(ssf.AutoRegression(2, "iterated"), frame, 3)
    assert row["forecast"] == pytest.approx(expected.predicted_mean[-1])
    assert row["sd"] == pytest.approx(expected.se_mean[-1])


@pytest.mark.parametrize("code", [1, 2, 5, 6])
def test_direct_and_iterated_growth_agree_one_period_ahead(frame, code):
    panel = ssf.Panel(np.exp(frame.cumsum() / 100), code).between("2001-01")
    direct, iterated = (
        last(ssf.AutoRegression(range(4), method), panel, 1, outcome="growth")
        for method in ("direct", "iterated")
    )
    assert direct["forecast"] == pytest.approx(iterated["forecast"])


@pytest.mark.parametrize("count", [1, 3])
def test_partial_least_squares(frame, count):
    x = frame.to_numpy()
    expected = PLSRegression(count).fit(x[:-2], x[2:, 0]).predict(x[-1:]).item()
    assert last(ssf.PartialLeastSquares(count), frame)["forecast"] == pytest.approx(expected)


def test_a_lag_missing_at_the_origin_gives_way_to_the_next(frame):
    frame.iloc[[30, -1], 0] = np.nan
    x = design_of(frame, [1, 2])
    assert last(ssf.AutoRegression(2), frame)["forecast"] == pytest.approx(
        ols(frame, x).params @ x[-1]
    )


@pytest.mark.parametrize("model", [ssf.StockWatson(2), ssf.PartialLeastSquares(2)])
def test_a_blank_origin_is_a_longer_horizon(frame, model):
    expected = last(model, frame.iloc[:-1], 3)["forecast"]
    frame.iloc[-1] = np.nan
    assert last(model, frame)["forecast"] == pytest.approx(expected, rel=1e-4)


def test_held_weights_come_from_their_sample_alone(frame):
    rule = PC(2, weights="inverse_variance", first_step_factors=2)
    models = {
        "held": ssf.DiffusionIndex(rule, weights_from=("2000-01", "2004-12")),
        "given": ssf.DiffusionIndex(PC(2, weights=rule.fit(frame[:"2004-12"]).weights)),
    }
    with pytest.warns(Warning, match="weights_from|fail"):
        records = run(models, frame, origins=("2004-11", "2006-09"), window=40)
    held, given = (records[records["model"] == name] for name in models)
    assert "ends by the origin" in held["status"].iloc[0]
    np.testing.assert_allclose(held["forecast"].iloc[1:], given["forecast"].iloc[1:])


def test_equal_estimators_share_one_warm_started_fit(frame, monkeypatch):
    warm, fit = [], PC.fit

    def counted(self, data, *, start=None):
        warm.append(start is not None)
        return fit(self, data, start=start)

    monkeypatch.setattr(PC, "fit", counted)
    models = {"one": ssf.DiffusionIndex(PC(2), 3), "other": ssf.StockWatson(2)}
    ssf.backtest(models, frame, ["y", "a"], [1, 2], origins=("2006-01", "2006-03"))
    assert warm == [False, True, True]


def test_average_weighs_its_members_and_passes_on_their_problems(frame):
    members = [ssf.AutoRegression(1), ssf.MedianForecast()]
    first, second = (last(model, frame)["forecast"] for model in members)
    mean = last(ssf.Average(members, [3, 1]), frame)["forecast"]
    assert mean == pytest.approx(0.75 * first + 0.25 * second)
    hasty = ssf.DiffusionIndex(ssf.LADFactors(1, max_iterations=1))
    with pytest.warns(ssf.ConvergenceWarning):
        status = run({"mean": ssf.Average([hasty, *members])}, frame)["status"].iloc[0]
    assert status.startswith("not converged: DiffusionIndex: LADFactors")


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ssf.AutoRegression(-1), "lags"),
        (lambda: ssf.AutoRegression([]), "lags"),
        (lambda: ssf.AutoRegression(1, "recursive"), "method"),
        (lambda: ssf.DiffusionIndex(PC), "estimator"),
        (lambda: ssf.DiffusionIndex(PC(1), loss="huber"), "loss"),
        (lambda: ssf.DiffusionIndex(PC(1), penalty=0.1), "no penalty"),
        (lambda: ssf.DiffusionIndex(PC(1), weights_from=(0, 9)), "rule"),
        (lambda: ssf.StockWatson(0), "n_factors"),
        (lambda: ssf.PartialLeastSquares(1.5), "n_factors"),
        (lambda: ssf.Average([PC(1)]), "forecast_window"),
        (lambda: ssf.Average([ssf.MeanForecast()], [1, 2]), "weights"),
    ],
)
def test_bad_settings_name_their_cause(build, cause):
    with pytest.raises(ssf.InputError, match=cause):
        build()
