"""Every model's outlook against dense Gaussian conditioning of its whole system."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssfactor as ssf
from tests.dense import Law
from tests.models.outlook import panels
from tests.models.outlook.panels import STEPS, Dense, fitted

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")

QUICK = ("dynamic",)
EVERY = [
    pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in panels.MODELS
]
DRAWS = 10_000
FREEDOM = {"adaptive": 8, "adaptive nowcast": 5}


def scenario(fit, dense):
    """One condition of each kind that is linear, and the same as weights on the levels' points."""
    levels = fit.sample.panel.levels
    table = pd.DataFrame({"rate": [np.nan, 6.4], "spread": [1.0, np.nan]}, ["2020-04", "2020-12"])
    given = [table]
    rows = [("spread", {"2020-04": 1}, 1.0, 0), ("rate", {"2020-12": 1}, 6.4, 0)]

    def assume(one, terms, value, sd=0):
        given.append(one)
        rows.append((one.series, terms, value, sd))

    prices = np.log(1.02 * levels.loc["2019-12", "prices"])
    assume(ssf.Given("prices", "2020-12", 2.0, "yoy", 0.2), {"2020-12": 1}, prices, 0.2 / 102)
    may, june = {"2020-05": 1, "2020-04": -1}, {"2020-06": 1, "2020-05": -1}
    assume(ssf.Given("jobs", "2020-05", 4.0, "annualized"), may, np.log(1.04) / 12)
    assume(ssf.Given("sales", "2020-06", 0.5, "growth"), june, np.log(1.005))
    assume(ssf.Given("rate", "2020-06", 0.1, "change", 0.05), june, 0.1, 0.05)
    quarter = dict.fromkeys(["2020-07", "2020-08", "2020-09"], 1 / 3)
    assume(ssf.Given("rate", "2020Q3", 6.2), quarter, 6.2)
    second = {"2020-06": 1, "2020-05": -2, "2020-04": 1}
    assume(ssf.Given("stocks", "2020-06", 0.2, "stationary"), second, 0.2)
    assume(ssf.Given("starts", "2020-08", 1050), {"2020-08": 1}, np.log(1050))
    if "gdp" in levels:
        terms = {"2020Q3": 1, "2020Q2": -1}
        assume(ssf.Given("gdp", "2020Q3", 3.0, "annualized"), terms, np.log(1.03) / 4)
    names, terms, values, sd = zip(*rows, strict=True)
    weights = np.array([dense.weights(*pair) for pair in zip(names, terms, strict=True)])
    return given, weights, np.array(values), np.array(sd)


def normal_draws(dense, law, outlook, name):
    """With each path's own volatility taken out again."""
    scales = ssf.data.path_scales(FREEDOM.get(name, np.inf), DRAWS, 0)
    return law.mean + (dense.draws(outlook) - law.mean) / scales


@pytest.mark.parametrize("name", EVERY)
def test_draws_and_scenarios(name):
    fit = fitted(name)
    dense = Dense(fit)
    baseline = fit.outlook(STEPS, draws=DRAWS)
    dense.law.assert_draws(normal_draws(dense, dense.law, baseline, name))

    given, weights, values, sd = scenario(fit, dense)
    outlook, wanted = (
        fit.outlook(STEPS, draws=DRAWS, given=given),
        dense.law.given(weights, values, sd),
    )
    wanted.assert_draws(normal_draws(dense, wanted, outlook, name))
    assert_allclose((dense.draws(outlook) @ weights.T - values)[:, sd == 0], 0, atol=1e-9)

    # On common random numbers, the difference is exactly the regression on the conditions' errors.
    change = dense.draws(outlook) - dense.draws(baseline)
    prior = dense.law.mapped(weights)
    cov = prior.cov + np.diag(sd**2)
    directions = dense.law.cov @ weights.T / dense.law.cov.diagonal()[:, None] ** 0.5
    change = change / dense.law.cov.diagonal() ** 0.5
    assert_allclose(directions @ np.linalg.lstsq(directions, change.T)[0], change.T, atol=1e-5)

    distance = (values - prior.mean) @ np.linalg.solve(cov, values - prior.mean)
    found, count = outlook.plausibility, len(values)
    assert (found.statistic, found.df) == (pytest.approx(distance, rel=1e-6), count)
    if freedom := FREEDOM.get(name):
        p_value = stats.f.sf(distance / count * freedom / (freedom - 2), count, freedom)
    else:
        p_value = stats.chi2.sf(distance, count)
    assert found.p_value == pytest.approx(p_value, rel=1e-4)


@pytest.mark.parametrize("name", EVERY)
def test_the_central_path_and_its_parts(name):
    fit = fitted(name)
    dense = Dense(fit)
    # A year before, the level is missing too.
    terms = dense.weights("prices", {"2020-10": 1, "2019-10": -1})
    wanted = 100 * np.expm1(terms @ dense.law.mean)
    parts = fit.decomposition("prices", "2020-10", units="yoy")
    assert parts.sum() == pytest.approx(wanted, abs=1e-6)
    assert parts.index[0] == "trend" and set(parts.index[1:]) == set(fit.sample.series)

    levels = panels.panel(panels.MODELS[name][1], panels.COUNT + 1).levels
    levels.loc["2020-02", "rate"] += 0.1
    found = fit.revision(levels, "prices", "2020-10", units="yoy")
    after = fit.append(levels).decomposition("prices", "2020-10", units="yoy").sum()
    assert [found.before, found.after] == pytest.approx([wanted, after], abs=1e-6)
    table = found.table({"rate": "rates", "spread": "rates"})
    assert table["total"].sum() == pytest.approx(after - wanted, abs=1e-6)
    assert found.revised.index.tolist() == ["rate"] and "rates" in table.index
    alone = fit.revision(levels.loc[["2020-02"], ["rate"]], "prices", "2020-10", units="yoy")
    assert alone.releases.empty and alone.after - alone.before == pytest.approx(found.revisions)


@pytest.mark.slow
def test_the_tails_are_those_of_the_forecasts():
    fit = fitted("adaptive")
    values = fit.outlook(3, series="stocks", draws=40_000).draws("stationary")["stocks"].unstack()
    row = fit.forecast(3, series="stocks").iloc[-1]
    scaled = (values.iloc[:, -1] - row["mean"]) / row["sd"]
    assert stats.kstest(scaled * np.sqrt(8 / 6), stats.t(8).cdf).pvalue > 1e-3
    assert stats.kstest(scaled, stats.norm.cdf).pvalue < 1e-6


@pytest.mark.slow
def test_paths_are_wider_after_turbulence_and_an_assumption_is_never_doubted():
    fit = fitted("adaptive")
    last = fit.sample.panel.levels["prices"].iloc[-1]
    dates = panels.MONTHS[panels.COUNT :][:6]

    def spread(size):
        steps = 0.002 + size * np.array([1, -1, 1, -1, 1, -1])
        newer = fit.append(pd.DataFrame({"prices": last * np.exp(steps.cumsum())}, dates))
        return newer.outlook(1, series="prices").table("growth")["sd"].item()

    assert spread(0.012) > 1.3 * spread(0.0)

    def response(growth):
        given = ssf.Given("prices", "2020-03", 100 * np.expm1(growth), "growth")
        return fit.outlook(3, series="rate", given=given).table("level")["mean"].iloc[-1]

    small, large = response(0.005) - response(0.0), response(0.1) - response(0.0)
    assert abs(small) > 1e-4 and large == pytest.approx(20 * small, rel=1e-6)


@pytest.mark.slow
def test_values_in_thin_rows_inform_the_other_series_of_moving_loadings():
    fit = fitted("time-varying")
    newer = fit.append(pd.DataFrame({"spread": [4.0]}, ["2020-03"]))
    law = Dense(newer)
    cells = [i for i, (name, _) in enumerate(law.cells) if name == "starts"]
    outlook = newer.outlook(STEPS - 1, series="starts", draws=DRAWS)
    wanted = Law(law.law.mean[cells], law.law.cov[np.ix_(cells, cells)], None)
    wanted.assert_draws(np.log(outlook.draws("level")["starts"].unstack()))
