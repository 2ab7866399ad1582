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
