"""A season that was never seen is reported as unknown, wherever it surfaces."""

import jax
import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.report import forecast_contents

DATES = pd.period_range("2000Q1", periods=40, freq="Q")
DATA = pd.DataFrame({"y": 100 + np.random.default_rng(0).normal(size=40)}, DATES)
DATA.iloc[::4] = np.nan


def seasons(params):
    return ssf.StateSpace(
        design=np.eye(1, 4),
        obs_var=params["noise"][None],
        transition=np.roll(np.eye(4), 1, 1),
        state_cov=np.zeros((4, 4)),
        initial=ssf.Initial.diffuse(),
    )


MODEL = ssf.StateSpaceModel(seasons, {"noise": ssf.Positive(1.0)})


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA, "y")


@pytest.mark.parametrize("units", ["stationary", "level"])
def test_forecasts(fit, units):
    with pytest.warns(ssf.DataWarning, match="'y' in 2010Q1, 2011Q1"):
        table = fit.forecast(5, units=units)
    np.testing.assert_array_equal(table.iloc[[0, 4]], [[np.nan, np.inf, -np.inf, np.inf]] * 2)
    np.testing.assert_allclose(table["mean"][1:4], DATA["y"].groupby(DATES.quarter).mean()[1:])
    np.testing.assert_allclose(table["sd"][1:4] ** 2, 1.1 * fit.params["noise"])


def test_fitted_values_states_and_draws(fit):
    with pytest.warns(ssf.DataWarning, match="'y' in 2000Q1"):
        assert fit.fitted().isna().equals(DATA.isna())
    with pytest.warns(ssf.DataWarning, match="state_1"):
        smoothed, filtered, draws = fit.states(), fit.states("filtered"), fit.simulate_states(2)
    assert (smoothed.isna().sum(axis=1) == 1).all() and smoothed["state_1"].isna().equals(
        DATA["y"].isna()
    )
    assert filtered.isna().sum(axis=1).tolist()[:5] == [4, 3, 2, 1, 1]
    assert (np.isnan(draws) == smoothed.isna().to_numpy()).all()
    with jax.enable_x64():
        ahead = ssf.forecast(fit.system, DATA.to_numpy(), 1)
    assert np.isinf(np.diag(ahead.state_cov[0])).tolist() == [True, False, False, False]


def test_news(fit):
    newer = pd.DataFrame({"y": [90.0, 101.0]}, pd.period_range("2010Q1", periods=2, freq="Q"))
    with pytest.raises(ssf.InputError, match="do not identify 'y' in 2011Q1"):
        fit.news(newer, date="2011Q1")
    news = fit.news(newer, date="2011Q2")
    assert news.releases["expected"].isna().tolist() == [True, False]
    assert news.after - news.before == pytest.approx(news.releases["impact"].sum())


def test_backtests():
    with pytest.warns(ssf.ConvergenceWarning, match="do not identify"):
        result = ssf.backtest({"own": MODEL}, DATA, "y", origins=("2008Q4", "2009Q3"))
    assert result.problems["origin"].astype(str).tolist() == ["2008Q4"]


@pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")
def test_reports(fit):
    forecasts = fit.answer(["y"], 2)[1].frame
    contents = forecast_contents(fit, ["y"], {"Forecasts": forecasts}, {"steps": 2}, 0.95)
    assert contents.answer[0] == "y for 2010Q1: the data do not identify it."
    assert np.isfinite(contents.plots["Forecast of y"]().axes[0].get_ylim()).all()


def test_outlooks(fit):
    outlook = fit.outlook(5, draws=200)
    with pytest.warns(ssf.DataWarning, match="'y' in 2010Q1, 2011Q1"):
        table = outlook.table()
    assert table.iloc[0].fillna(0).tolist() == [0, np.inf, 0, -np.inf, np.inf]
    assert np.isfinite(table[1:4]).all(axis=None)
    with pytest.raises(ssf.InputError, match="do not identify"):
        fit.decomposition(date="2010Q1")
    # One assumed value of the unseen season says where the next one lies.
    given = fit.outlook(5, draws=200, given=ssf.Given("y", "2010Q1", 90.0))
    assert given.table()["mean"].iloc[-1] == pytest.approx(90, abs=0.5)
    assert given.plausibility.df == 0
