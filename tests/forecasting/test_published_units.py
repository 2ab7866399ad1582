"""Backtests of figures in published units, and the scores of their quantiles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssfactor as ssf
from tests.mixed import economy, vintage

pytestmark = pytest.mark.filterwarnings("ignore:Outliers may")

LEVELS = economy()[0].levels
PANEL = ssf.Panel(LEVELS, dict.fromkeys(LEVELS, 5) | {"a": 6})
ORIGINS = ("2010-01", "2010-03")
PRICES = LEVELS["a"]
ACTUAL = {
    "level": PRICES,
    "change": PRICES.diff(),
    "annualized": 100 * ((PRICES / PRICES.shift()) ** 12 - 1),
    "yoy": 100 * (PRICES / PRICES.shift(12) - 1),
    "mean-growth": 400 * np.log(PRICES).diff(3),
}
MODELS = {
    "factor": ssf.DynamicFactor(1),
    "iterated": ssf.AutoRegression(2, "iterated"),
    "direct": ssf.AutoRegression(2),
}


def run(outcome, models=MODELS, **options):
    design = {"origins": ORIGINS, "outcome": outcome, "refit_every": 3} | options
    return ssf.backtest(models, PANEL, "a", 3, **design)


@pytest.mark.parametrize("outcome", ACTUAL)
def test_outcomes_and_forecasts(outcome):
    records = run(outcome).records
    assert (records["status"] == "ok").all()
    assert_allclose(records["actual"], ACTUAL[outcome][records["origin"] + 3])
    assert ((records["forecast"] - records["actual"]).abs() < 4 * records["sd"]).all()
    if outcome != "mean-growth":
        fit = MODELS["factor"].fit(PANEL.between(None, ORIGINS[0]))
        wanted, found = fit.forecast(3, series="a", units=outcome).iloc[-1], records.iloc[0]
        quantiles = dict(zip(*found["quantiles"], strict=True))
        bounds = [quantiles[0.025], quantiles[0.975]]
        assert_allclose(bounds, wanted[["lower", "upper"]], atol=0.2 * wanted["sd"])


def test_mean_growth_is_growth_and_the_rate_at_the_origin():
    models = {name: MODELS[name] for name in ("factor", "iterated")}
    mean, growth = (run(outcome, models).records for outcome in ("mean-growth", "growth"))
    rate = 1200 * np.log(PRICES).diff()[mean["origin"]].to_numpy()
    assert_allclose(mean[["forecast", "actual"]], growth[["forecast", "actual"]] + rate[:, None])
    assert_allclose(mean["sd"], growth["sd"])


def test_a_users_path_becomes_the_outcome():
    class NoChange:
        def forecast_window(self, window, target, horizon):
            return window.from_path(target, horizon, np.zeros(horizon + 1))

    records = run("yoy", {"own": NoChange()}).records
    origins = records["origin"]
    ahead = PRICES[origins] * (PRICES / PRICES.shift())[origins] ** 3
    assert_allclose(records["forecast"], 100 * (ahead.to_numpy() / PRICES[origins - 9] - 1))


@pytest.mark.slow
def test_a_slow_target_over_vintages():
    vintages = {month: vintage(month) for month in ("2011-05", "2011-06", "2011-11")}
    models = {"factor": MODELS["factor"], "iterated": MODELS["iterated"]}
    records = ssf.backtest(models, vintages, "gdp", 0, outcome="yoy").records.dropna(
        subset="actual"
    )
    gdp = economy()[1].levels["gdp"]
    assert_allclose(records["actual"], 100 * gdp.pct_change(4)["2011Q2"])
    wanted = MODELS["factor"].fit(vintages["2011-05"]).nowcast("gdp", units="yoy").iloc[0]
    assert len(records) == 4 and abs(records["forecast"][0] - wanted["mean"]) < 0.1 * wanted["sd"]


def test_an_outcome_that_makes_no_sense_is_refused_before_the_run():
    with pytest.raises(ssf.InputError, match="positive levels"):
        ssf.backtest({"none": MODELS["direct"]}, PANEL.stationary(), "a", outcome="yoy")


def test_calibration_counts_outcomes_and_scores_quantiles():
    class Normal:
        def forecast_window(self, window, target, horizon):
            return ssf.Prediction(0.2, 1.5)

    class Drawn:
        def forecast_window(self, window, target, horizon):
            return ssf.Prediction.from_draws(
                stats.norm(0.2, 1.5).ppf(np.arange(1, 20_000) / 20_000)
            )

    y = pd.Series(np.random.default_rng(0).normal(size=80), name="y")
    models = {"normal": Normal(), "drawn": Drawn(), "point": ssf.MedianForecast()}
    table = ssf.backtest(models, y, "y").calibration([0.1, 0.6]).droplevel(["target", "horizon"])
    for probability in (0.1, 0.6):
        miss = y[40:] - stats.norm(0.2, 1.5).ppf(probability)
        wanted = (miss < 0).mean(), np.maximum(probability * miss, (probability - 1) * miss).mean()
        assert_allclose(table.loc["normal", probability], wanted)
        assert_allclose(table.loc["drawn", probability], wanted, atol=1e-3)
    assert table.loc["point"].isna().all(axis=None)


@pytest.mark.slow
def test_mean_growth_from_an_origin_just_after_a_gap():
    levels = LEVELS.copy()
    levels.loc["2009-12", "a"] = np.nan
    panel, design = ssf.Panel(levels, PANEL.codes), {"origins": (ORIGINS[0],) * 2}
    models = {"factor": MODELS["factor"]}
    found = ssf.backtest(models, panel, "a", 3, outcome="mean-growth", **design).records.iloc[0]
    fit = MODELS["factor"].fit(panel.between(None, ORIGINS[0]))
    level = fit.decomposition("a", "2010-04", units="level").sum()
    assert abs(found["forecast"] - 400 * np.log(level / PRICES["2010-01"])) < 0.07 * found["sd"]
