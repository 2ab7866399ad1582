"""Systems that vary over time, past the sample. The oracle is statsmodels."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import SARIMAX

import ssfactor as ssf

DATES = pd.period_range("2000-03", periods=66, freq="M")
OIL, SHOCKS = np.random.default_rng(0).normal(size=(2, 66))
DECEMBER = 1.0 * (DATES.month == 12)
TABLE = pd.DataFrame({"y": 2 * OIL + 3 * DECEMBER + SHOCKS, "oil": OIL}, DATES)
START = {"slopes": np.ones(2), "persistence": ssf.Interval(0.1, -1, 1), "shock": ssf.Positive(1.0)}


def with_errors(params, oil, december):
    return ssf.StateSpace(
        design=jnp.ones((1, 1)),
        obs_var=jnp.zeros(1),
        obs_intercept=(params["slopes"][0] * oil + params["slopes"][1] * december)[:, None],
        transition=params["persistence"].reshape(1, 1),
        state_cov=params["shock"].reshape(1, 1),
        initial=ssf.Initial.stationary(),
    )


def by_periods(params, periods):
    return with_errors(params, periods.regressors["oil"], periods.season == 11)


def by_arrays(params):
    return with_errors(params, OIL, DECEMBER)


MODELS = {
    "table": ssf.StateSpaceModel(by_periods, START, regressors=TABLE[["oil"]]),
    "arrays": ssf.StateSpaceModel(by_arrays, START),
}


def theirs(first, end, steps, params=None):
    inputs = np.c_[OIL, DECEMBER]
    model = SARIMAX(TABLE["y"].to_numpy()[first:end], inputs[first:end], order=(1, 0, 0))
    if params is None:
        fit = model.fit(disp=False, pgtol=1e-8, factr=10)
    else:
        fit = model.smooth([*params["slopes"], params["persistence"], params["shock"]])
    forecast = fit.get_forecast(steps, exog=inputs[end : end + steps])
    return np.c_[forecast.predicted_mean, forecast.se_mean]


@pytest.mark.parametrize("kind", MODELS)
def test_forecast_append_news_and_saving(kind, tmp_path):
    fit = MODELS[kind].fit(TABLE[["y"]][:56], "y")
    assert_allclose(fit.forecast(10)[["mean", "sd"]], theirs(0, 56, 10, fit.estimates), rtol=1e-8)
    fit.save(tmp_path / "fit.ssf")
    newer = ssf.load(tmp_path / "fit.ssf", [by_periods, by_arrays]).append(TABLE[["y"]][56:57])
    wanted = theirs(0, 57, 1, fit.estimates)
    assert_allclose(newer.nowcast()[["mean", "sd"]], wanted, rtol=1e-8)
    assert fit.news(TABLE[["y"]][56:57], date=DATES[57]).after == pytest.approx(wanted[0, 0])
    with pytest.raises(ssf.InputError, match=r"('oil' in|`obs_intercept` .* from) 2005-09"):
        fit.forecast(11)


@pytest.mark.parametrize("kind", MODELS)
def test_rolling_windows_keep_their_own_rows(kind):
    with pytest.warns(ssf.ConvergenceWarning, match="2005-09"):
        result = ssf.backtest(
            {kind: MODELS[kind]}, TABLE[["y"]], "y", 2, origins=(DATES[62], DATES[64]), window=54
        )
    wanted = [theirs(end - 54, end, 2)[-1] for end in (63, 64)]
    assert_allclose(result.records[["forecast", "sd"]][:2], wanted, atol=1e-3)
    assert result.problems["origin"].tolist() == [DATES[64]]


def test_regressors_among_the_columns_come_with_the_data_or_are_asked_for():
    fit = ssf.StateSpaceModel(by_periods, START, regressors=["oil"]).fit(TABLE[:56], "y")
    with pytest.raises(ssf.InputError, match="'oil' in 2004-11, 2004-12"):
        fit.forecast(2)
    table = fit.forecast(10, regressors=TABLE["oil"][56:])
    assert_allclose(table[["mean", "sd"]], theirs(0, 56, 10, fit.estimates), rtol=1e-8)
    newer = fit.append(TABLE[56:57]).with_regressors(OIL[57:58])
    assert_allclose(newer.nowcast()[["mean", "sd"]], theirs(0, 57, 1, fit.estimates), rtol=1e-8)
    with pytest.raises(ssf.InputError, match="'oil' in 2004-11"):
        fit.append(TABLE[["y"]][56:57])
    with pytest.raises(ssf.InputError, match="'oil' in 2000-08"):
        fit.model.fit(TABLE[:56].assign(oil=TABLE["oil"].drop(DATES[5])))


def test_an_outlook_takes_regressors_and_a_revision_names_them():
    fit = ssf.StateSpaceModel(by_periods, START, regressors=["oil"]).fit(TABLE[:56], "y")
    with pytest.raises(ssf.InputError, match="'oil' in 2004-11"):
        fit.outlook(10)
    table = fit.outlook(10, regressors=TABLE[["oil"]], draws=10_000).table()
    assert_allclose(table[["mean", "sd"]], theirs(0, 56, 10, fit.estimates), atol=0.04)

    planned = fit.with_regressors(TABLE[["oil"]])
    newer = TABLE[56:58].assign(y=[TABLE["y"].iloc[56], np.nan], oil=OIL[56:58] + np.array([0, 5]))
    found = planned.revision(newer, "y", DATES[57])
    assert found.before == pytest.approx(planned.forecast(2)["mean"].iloc[-1])
    assert found.revised.to_dict() == {"oil": pytest.approx(5 * fit.estimates["slopes"][0])}
    assert found.table()["total"].sum() == pytest.approx(found.after - found.before)
