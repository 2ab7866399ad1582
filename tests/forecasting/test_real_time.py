from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from tests.mixed import economy, vintage

MODELS = {"mean": ssf.MeanForecast()}
GROWTH = economy()[1].stationary()["gdp"]


def revised(month, factor):
    levels = vintage(month).levels
    levels.loc["2011-06", "gdp"] *= factor
    return ssf.Panel(levels, 5)


VINTAGES = {
    "2011-05": vintage("2011-05"),
    "2011-08": vintage("2011-08"),
    "2011-09": revised("2011-09", 2),
}


@pytest.mark.parametrize(("release", "more"), [("first", 0), ("latest", np.log(2))])
@pytest.mark.parametrize(("outcome", "unit"), [("point", 1), ("growth", 400)])
def test_the_outcome_is_that_of_the_release_asked_for(release, more, outcome, unit):
    options = {"origins": (None, "2011-05"), "release": release, "outcome": outcome}
    with ThreadPoolExecutor(1) as pool:
        result = ssf.backtest(MODELS, VINTAGES, "gdp", [0, 1], executor=pool, **options)
    now, later = result.forecasts.itertuples()
    assert_allclose(
        [now.actual / unit, now.forecast / unit],
        [GROWTH["2011Q2"] + more, GROWTH[:"2011Q1"].mean()],
    )
    assert later.period == pd.Period("2011Q3") and np.isnan(later.actual)


def test_a_period_that_was_published_is_no_nowcast():
    with pytest.warns(ssf.ConvergenceWarning, match="2011Q2 had been published"):
        result = ssf.backtest(
            MODELS, ssf.join(*economy()), "gdp", 0, origins=("2011-04", "2011-06")
        )
    assert_allclose(result.forecasts["actual"], [GROWTH["2011Q2"]] * 2 + [np.nan])


def test_a_target_that_leaves_fails_at_its_own_origins_only():
    vintages = VINTAGES | {"2011-08": VINTAGES["2011-08"].drop("a")}
    with pytest.warns(ssf.ConvergenceWarning, match="1 of 3"):
        result = ssf.backtest(MODELS, vintages, "a", 0)
    assert result.problems["origin"].astype(str).tolist() == ["2011-08"]


def test_dask_workers_read_the_vintages_themselves(tmp_path):
    distributed = pytest.importorskip("distributed")
    for month, panel in VINTAGES.items():
        panel.levels.to_csv(tmp_path / f"{month}.csv")
    vintages = ssf.read_vintages(tmp_path, codes=5).drop("a")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, processes=False, scheduler_kwargs=http, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        remote = ssf.backtest(MODELS, vintages, "gdp", 0, executor=client).forecasts
    pd.testing.assert_frame_equal(remote, ssf.backtest(MODELS, VINTAGES, "gdp", 0).forecasts)


LEVELS = economy()[0].levels


def lagged(months, codes=lambda month: 5):
    dates = pd.period_range("2010-01", "2011-12", freq="M")
    return {x: ssf.Panel(LEVELS.loc[: x - months], codes(x)) for x in dates}


@pytest.mark.parametrize("release", ["first", "latest"])
def test_a_target_keeps_its_units_when_its_code_changes(release):
    changing = lagged(1, lambda month: 5 if month.year == 2010 else 2)
    with pytest.warns(ssf.DataWarning, match="codes for 'a' differ"):
        result = ssf.backtest(MODELS, changing, "a", 0, release=release)
    expected = ssf.backtest(MODELS, lagged(1), "a", 0, release=release)
    pd.testing.assert_frame_equal(result.forecasts, expected.forecasts)
    assert result.settings["release"] == release


@pytest.mark.parametrize(
    "dates",
    [
        pd.period_range("2018-01-07", periods=60, freq="W"),
        pd.bdate_range("2019-01-01", periods=60),
        pd.period_range("2000Q1", periods=60, freq="Q-JUN"),
    ],
    ids=["weeks", "business days", "fiscal quarters"],
)
def test_horizons_count_the_periods_of_any_calendar(dates):
    panel = ssf.Panel(pd.DataFrame({"a": np.arange(60.0)}, dates))
    index = panel.index
    vintages = {
        str(index[i].end_time.date()): panel.between(None, index[i - 1]) for i in range(40, 60)
    }
    found = ssf.backtest(MODELS, vintages, "a", 4).forecasts[:15]
    assert found["period"].tolist() == index[44:59].tolist()
    assert_allclose(found["actual"], np.arange(44, 59))


def test_the_tests_allow_for_the_wait_until_an_outcome_is_published():
    models = MODELS | {"ar": ssf.AutoRegression(1)}

    def pvalues(data, horizon, **options):
        result = ssf.backtest(models, data, "a", horizon, outcome="growth", **options)
        return result.compare("mean").filter(like="pvalue").to_numpy()

    plain, span = economy()[0], {"origins": ("2009-10", "2011-06")}
    assert_allclose(pvalues(ssf.join(*economy()), 1, **span), pvalues(plain, 1, **span))
    assert_allclose(pvalues(lagged(3), 0), pvalues(plain, 3, **span))


def test_a_window_has_the_same_state_with_a_slow_series_beside_the_target():
    class Spy:
        def forecast_window(self, window, target, horizon):
            count = window.once("count", lambda before: (before or 0) + 1)
            seen = {"refit": window.refit, "skipped": window.skipped, "count": count}
            return ssf.Prediction(len((window.whole or window).panel.names), choices=seen)

    options = {"origins": ("2011-01", "2011-06"), "window": 48, "refit_every": 3}
    plain, mixed = (
        ssf.backtest({"spy": Spy()}, data, "a", **options)
        for data in (economy()[0], ssf.join(*economy()))
    )
    pd.testing.assert_frame_equal(plain.choices, mixed.choices)
    assert mixed.choices["count"].tolist() == [1, 2, 3, 4, 5, 6]
    assert (mixed.forecasts["forecast"] == 7).all()  # 16 quarters are not too few


def test_horizon_zero_can_be_plotted():
    result = ssf.backtest(MODELS | {"median": ssf.MedianForecast()}, lagged(1), "a", [1, 0])
    (axes,) = result.plot_cumulative_loss("mean", "a", 0).axes
    assert "horizon 0" in axes.get_title("left")
