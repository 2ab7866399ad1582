"""Published units against plain pandas, and what an outlook does with them."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor import data
from ssfactor.cli import _options
from tests.models.outlook import panels
from tests.models.outlook.panels import STEPS, fitted

pytestmark = pytest.mark.filterwarnings("ignore:Outliers may", "ignore:Check these")

DRAWS = 400


@functools.cache
def outlook():
    return fitted("dynamic").outlook(STEPS + 14, draws=DRAWS)  # to 2022-02


def levels_of(found, panel, name):
    """By date, a column for each path: what is published, and then the draws."""
    drawn = found.draws("level", series=name, start="2019-01")[name].unstack("draw")
    published = panel.series(name).levels[name][: drawn.index[0] - 1]
    return pd.concat([pd.DataFrame(dict.fromkeys(drawn, published)), drawn])


def by_pandas(levels, code, units, by):
    if units == "q4q4":
        quarters = by_pandas(levels, code, "yoy", "quarter")
        fourth = quarters[quarters.index.quarter == 4]
        return fourth.set_axis(fourth.index.asfreq("Y"))
    if by:
        groups = levels.groupby(levels.index.asfreq(by[0].upper()))
        levels = groups.mean()[groups.size() == groups.size().max()]
    per_year = {"M": 12, "Q": 4, "Y": 1}[levels.index.freqstr[0]]
    if units == "stationary":
        return ssf.Panel(levels, code).stationary()
    return {
        "level": levels,
        "change": levels.diff(),
        "growth": 100 * (levels / levels.shift() - 1),
        "annualized": 100 * ((levels / levels.shift()) ** per_year - 1),
        "yoy": 100 * (levels / levels.shift(per_year) - 1),
    }[units]


@pytest.mark.parametrize("units", data.UNITS)
@pytest.mark.parametrize("by", [None, "quarter", "year"])
def test_units_match_pandas(units, by):
    panel = fitted("dynamic").sample.panel
    by = None if units == "q4q4" else by
    for name, code in panel.codes.items():
        if name == "spread" and units in data.PER_CENT:
            continue
        wanted = by_pandas(levels_of(outlook(), panel, name), code, units, by)
        found = outlook().draws(units, by, series=name)[name].unstack("draw")
        last = panel.series(name).levels[name].last_valid_index()
        assert found.index[0] == (last + 1).asfreq(found.index.freq)
        assert found.index[-1] == wanted.index[-1]
        wanted = wanted.loc[found.index]
        assert_allclose(found, wanted, rtol=1e-8, atol=1e-9)
        table = outlook().table(units, by, 0.8, series=name).loc[name]
        summary = [
            wanted.mean(axis=1),
            wanted.std(axis=1),
            *wanted.T.quantile([0.5, 0.1, 0.9]).values,
        ]
        assert_allclose(table, np.transpose(summary), rtol=1e-7, atol=1e-9)


def test_published_levels_stand_and_a_gap_is_drawn():
    panel = fitted("dynamic").sample.panel
    levels = levels_of(outlook(), panel, "prices")
    published = panel.levels["prices"].dropna()
    assert (published == levels.loc[published.index].T).all(axis=None)
    assert 0 < levels.loc["2019-10"].std() < levels.loc["2020-03"].std()


def test_one_table_of_draws_has_every_series_in_its_own_rows():
    panel, draws = fitted("dynamic").sample.panel, outlook().draws("level")
    assert draws.index.names == ["draw", "date"] and list(draws) == panel.names
    one = draws.loc[7]
    assert [str(one.index[0]), str(one.index[-1])] == ["2020-01", "2022-02"]
    assert one["gdp"].notna().tolist() == (one.index.month % 3 == 0).tolist()
    assert one.drop(columns="gdp").notna().all(axis=None)
    assert one.loc["2020-01", "jobs"] == panel.levels.loc["2020-01", "jobs"]
    assert_allclose(one["gdp"].dropna(), outlook().draws("level", series="gdp").loc[7, "gdp"])


def test_draws_depend_on_the_seed_and_not_on_what_else_is_asked():
    fit, wanted = fitted("dynamic"), outlook().draws(series="jobs")
    found = fit.outlook(3, series="jobs", draws=DRAWS // 2).draws()
    assert_allclose(found, wanted.loc[found.index], atol=1e-12)
    other = fit.outlook(3, series="jobs", draws=DRAWS // 2, seed=1).draws()
    assert abs(np.corrcoef(found["jobs"], other["jobs"])[0, 1]) < 0.2


def test_probabilities_and_quantiles_count_the_paths():
    paths = outlook().draws("level", series="rate")["rate"].unstack()
    bound, chance = paths["2020-12"].median(), functools.partial(outlook().probability, "rate")
    assert chance(above=bound, date="2020-12") == 0.5
    assert chance(above=bound, within=6) == (paths.iloc[:, :6] > bound).any(axis=1).mean()
    span = paths.loc[:, "2021-01":"2021-06"]
    assert chance(below=bound, within=("2021Q1", "2021Q2")) == (span < bound).any(axis=1).mean()
    inside = paths.loc[:, "2021-01":"2021-12"].mean(axis=1).between(bound, bound + 0.1)
    assert 0 < chance(above=bound, below=bound + 0.1, date="2021") == inside.mean()
    assert_allclose(chance(below=bound), (paths < bound).mean())
    assert (
        chance(above=0, units="change", date="2020-05")
        == (paths["2020-05"] > paths["2020-04"]).mean()
    )
    found = outlook().quantiles([0.1, 0.7], "level", series="rate").loc["rate"]
    assert_allclose(found, paths.quantile([0.1, 0.7]).T)


@pytest.mark.parametrize("units", ["change", "growth", "annualized", "yoy", "q4q4"])
@pytest.mark.slow
def test_a_forecast_in_these_units_is_the_centre_of_the_paths(units):
    fit = fitted("dynamic")
    names = ["prices", "jobs", "rate", "starts", "stocks", "gdp"]
    paths = fit.outlook(STEPS + 14, series=names, draws=10_000)
    for name in names:
        # The change in a level in logs is linearised, which fails once its band is very wide.
        steps = 4 if name == "gdp" or (name, units) == ("prices", "change") else 12
        forecast = fit.forecast(steps, series=name, units=units, coverage=0.8)
        table = paths.table(units, coverage=0.8, series=name).loc[name].loc[forecast.index]
        gaps = table[["median", "lower", "upper"]].to_numpy() - forecast[["mean", "lower", "upper"]]
        assert (gaps.abs().max(axis=1) < 0.12 * table["sd"]).all(), name


def test_a_fan():
    figure = outlook().plot("prices", "yoy", "quarter", history=6)
    actual, median = figure.axes[0].lines
    levels = fitted("dynamic").sample.panel.levels[["prices"]]
    assert_allclose(
        actual.get_ydata()[:-1], by_pandas(levels, 6, "yoy", "quarter")["prices"][-6:-1]
    )
    assert_allclose(
        median.get_ydata(), outlook().table("yoy", "quarter", series="prices")["median"]
    )
    plt.close(figure)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: x.table("yoy"), "'spread' cannot be given in units='yoy'.*positive levels"),
        (lambda x: x.table("level", "month"), "'gdp' cannot.*longer than a month"),
        (lambda x: x.table("q4q4", "quarter", series="jobs"), "one figure a year"),
        (lambda x: x.table("levels"), "units must be one of"),
        (lambda x: x.table(by="week"), "by must be one of"),
        (lambda x: x.table(coverage=90), "between 0 and 1"),
        (lambda x: x.table(series="job"), "nearest names are 'jobs'"),
        (lambda x: x.table("yoy", series="jobs", start="2015"), "no figure.*2015-12"),
        (lambda x: x.quantiles([5, 95]), "between 0 and 1"),
        (lambda x: x.probability("rate"), "`above`"),
        (lambda x: x.probability("rate", above=5, below=4), "Nothing is both"),
        (lambda x: x.probability("rate", above=5, within=25), "has 24 such periods"),
        (lambda x: x.probability("rate", above=5, date="2022Q1"), "ends before 2022Q1"),
        (lambda x: x.plausibility, "no assumptions"),
    ],
)
def test_what_makes_no_sense_is_refused(call, cause):
    with pytest.raises(ssf.InputError, match=cause):
        call(outlook())


def test_a_rate_of_growth_has_no_level():
    panel = fitted("dynamic").sample.panel
    rates = ssf.Panel(panel.series("gdp").stationary())
    fit = ssf.DynamicFactor(1).fit(ssf.join(panel.drop("gdp"), rates))
    found = fit.outlook(4, series="gdp", draws=DRAWS, given=ssf.Given("gdp", "2020Q2", 0.01))
    assert found.table()["mean"].iloc[-1] == pytest.approx(0.01)
    for units in ("level", "yoy"):
        with pytest.raises(ssf.InputError, match=r"'gdp' cannot.*it is a rate of growth"):
            found.table(units)


def test_too_many_paths_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(type(fitted("dynamic")._cells), "joint", None)
    for arguments in ({"draws": 10**9}, {"steps": 10**7}):
        with pytest.raises(ssf.InputError, match="GiB"):
            fitted("dynamic").outlook(**arguments)


def test_the_commands_offer_the_same_units():
    assert (_options.Units, _options.Outcome) == (data.Units, data.Outcome)


@pytest.mark.parametrize("frequency", ["Q", "W", "B", None])
@pytest.mark.slow
def test_other_calendars(frequency):
    levels = panels.economy()[["jobs", "sales", "prices"]]
    dates = pd.date_range(
        "2019-01-01", periods=len(levels), freq={"Q": "QE"}.get(frequency, frequency)
    )
    levels = levels.set_axis(dates) if frequency else levels.reset_index(drop=True)
    fit = ssf.DynamicFactor(1).fit(ssf.Panel(levels, 5))
    found = fit.outlook(30, series="jobs", draws=DRAWS)
    path = pd.concat([fit.sample.panel.levels["jobs"], found.draws("level").loc[0, "jobs"]])
    if frequency is None:
        assert_allclose(found.draws("change").loc[0, "jobs"], path.diff()[-30:])
        with pytest.raises(ssf.InputError, match="undated"):
            found.table("yoy")
        return
    by = "year" if frequency == "Q" else "month"
    means = path.groupby(path.index.asfreq(by[0].upper(), "end")).mean()
    growth = found.draws("growth", by).loc[0, "jobs"]
    assert len(growth) and growth.index[-1] < means.index[-1]
    assert_allclose(growth, 100 * means.pct_change()[growth.index])


def test_growth_from_a_level_that_is_forecast_below_zero_is_refused():
    rate = fitted("dynamic").sample.panel.levels[["rate"]]
    fit = fitted("dynamic").append(rate - rate.min() + 0.001)
    falling = fit.append(pd.DataFrame({"rate": [1e-4], "spread": -6.0}, ["2020-03"]))
    assert falling.forecast(1, series="rate", units="level")["mean"].item() < 0
    with pytest.raises(ssf.InputError, match="forecast for 2020-04 is not positive"):
        falling.forecast(1, series="rate", units="growth")


def test_new_units_are_on_the_central_path_and_a_nowcast_finishes_its_year():
    fit = fitted("dynamic")
    found = fit.forecast(3, series="jobs", units="yoy")["mean"]
    assert found["2020-05"] == pytest.approx(
        fit.decomposition("jobs", "2020-05", units="yoy").sum()
    )
    year = fit.nowcast("gdp", units="q4q4")["mean"]
    assert year["2020"] == pytest.approx(fit.decomposition("gdp", 2020, units="q4q4").sum())
