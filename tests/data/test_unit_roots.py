import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import adfuller

import ssfactor as ssf
from ssfactor.data import warn_if_nonstationary
from ssfactor.data._unit_roots import _critical_value, dickey_fuller

pytestmark = pytest.mark.filterwarnings("error", "ignore:adfuller:FutureWarning")


@pytest.mark.parametrize("lags", [0, 1, 7])
def test_the_statistic_is_statsmodels(lags):
    rows = np.random.default_rng(lags).normal(size=(4, 150))
    rows[:2] = rows[:2].cumsum(1)
    rows[1, :30] = rows[2, -5:] = np.nan
    statistics, counts = dickey_fuller(rows, lags)
    for row, statistic, count in zip(rows, statistics, counts, strict=True):
        expected = adfuller(row[~np.isnan(row)], lags, autolag=None)
        assert (statistic, count) == pytest.approx((expected[0], expected[3]), rel=1e-9)
        assert _critical_value(count) == pytest.approx(expected[4]["5%"])


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6])
def test_known_processes_mostly_get_their_code(code, scale):
    noise = np.random.default_rng(code).normal(size=(400, 60))
    once, twice = noise.cumsum(0), noise.cumsum(0).cumsum(0)
    levels = {
        1: noise,
        2: once - once.mean(0),
        3: twice - twice.mean(0),
        5: np.exp(0.01 * once + 0.005 * np.arange(400)[:, None]),
        6: np.exp(2e-4 * twice + 0.005 * np.arange(400)[:, None]),
    }[code]
    # One or two tests at 5% each go wrong now and then.
    assert (ssf.suggest_codes(scale * levels) == code).mean() > 0.8


def test_awkward_series():
    time = np.arange(100.0)
    noise = np.random.default_rng(0).normal(size=100)
    frame = pd.DataFrame({"flat": 0.1, "zero": 0.0, "blank": np.nan, "line": time})
    frame["exponential"] = 1.01**time
    frame["short"] = np.where(time < 5, time, np.nan)
    frame["alternate"] = np.where(time % 2, noise, np.nan)
    frame["infinite"] = np.where(time == 3, np.inf, noise)
    assert ssf.Panel(frame, "suggest").codes.tolist() == [1, 1, 1, 2, 5, 1, 1, 1]
    assert ssf.suggest_codes(frame.head(2)).eq(1).all()
    with pytest.warns(ssf.DataWarning, match=r": 'line', 'exponential'\.") as caught:
        warn_if_nonstationary(frame)
    assert len(caught) == 1


def test_persistent_series_pass_and_noisy_trends_do_not():
    values = np.random.default_rng(0).normal(size=(300, 1000))
    for t in range(1, 300):
        values[t] += 0.9 * values[t - 1]
    warn_if_nonstationary(pd.DataFrame(values))
    values[:, -1] += 0.15 * np.arange(300)
    with pytest.warns(ssf.DataWarning, match=r": '999'\."):
        warn_if_nonstationary(pd.DataFrame(values))


def test_fred_md_warns_in_levels_only(data_dir):
    with warnings.catch_warnings(action="ignore"):
        panel = ssf.read_panel(data_dir / "fred_md_2019-10.csv")
        stationary = panel.stationary()
    warn_if_nonstationary(stationary)
    with pytest.warns(ssf.DataWarning, match="INDPRO"):
        warn_if_nonstationary(panel.levels)
