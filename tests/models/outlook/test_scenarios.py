"""Scenarios that are not linear, that contradict, or that rest on judgement."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from examples.outlooks import var_model
from ssfactor import AddFactor, Given
from ssfactor.models.results.outlook._revision import on_levels
from tests.models.outlook import panels
from tests.models.outlook.panels import STEPS, fitted

pytestmark = pytest.mark.filterwarnings(
    "error::ssfactor.errors.DataWarning", "ignore:Outliers may", "ignore:Check these"
)

DRAWS = 400


def outlook(steps=STEPS + 14, **options):
    return fitted("dynamic").outlook(steps, **{"draws": DRAWS} | options)


baseline = functools.cache(outlook)


def paths(found, name, units="level", by=None):
    return found.draws(units, by, series=name)[name].unstack()


def test_the_conditional_forecast_of_the_bank_of_englands_package():
    """The figures are those of `bvar` 0.3.5, by the method of Waggoner and Zha (1999)."""
    slopes = np.array([[0.6, 0.2, 0.1, -0.1], [-0.3, 0.8, 0.2, 0.1]])
    model = var_model(np.array([0.5, -0.2]), slopes, np.array([[1, 0.4], [0.4, 0.5]]), np.zeros(2))
    fit = model.fit(np.array([[0, 0], [1, 2], [1.5, 0.5]]))
    given = pd.DataFrame(
        {"x0": [np.nan, np.nan, np.nan, 0], "x1": [1, 1.5, np.nan, np.nan]}, range(3, 7)
    )
    wanted = [
        [1.3103390445, 1],
        [1.9875880482, 1.5],
        [1.1408448607, 0.3244204581],
        [0, -0.2544594072],
    ]
    table = fit.outlook(4, given=given, draws=10_000).table("level").unstack("series")
    assert (np.abs(table["mean"] - np.array(wanted)) <= 4 * table["sd"] / 100 + 1e-9).all(axis=None)


@pytest.mark.parametrize(
    ("one", "by"),
    [
        (Given("prices", "2021", 3.0, "growth"), "year"),
        (Given("prices", "2020Q1", 2.5, "yoy"), "quarter"),
        (Given("jobs", "2021-05", 2.0, "annualized", by="quarter"), "quarter"),
        (Given("jobs", "2020-09", 0.4, "change"), None),
        (Given("sales", 2021, 3.0, "q4q4"), None),
        (Given("starts", "2020Q4", 1040), "quarter"),
        (Given("rate", "2021-06", 5.0, "yoy"), None),
        (Given("gdp", "2020", 2.0, "growth"), "year"),
    ],
    ids=lambda one: f"{one.series} {one.units}" if isinstance(one, Given) else "",
)
def test_every_path_meets_a_condition_that_is_not_linear(one, by):
    found = paths(outlook(given=one), one.series, one.units or "level", by)
    assert_allclose(
        found[pd.Period(str(one.date)).asfreq(found.columns.freq)], one.value, rtol=1e-8
    )


@pytest.mark.slow
def test_such_a_condition_gives_the_law_of_the_paths_that_nearly_meet_it():
    one = Given("starts", "2020Q2", 1040.0)
    free = outlook(4, series=["starts", "jobs"], draws=200_000)
    near = (paths(free, "starts", by="quarter")["2020Q2"] - one.value).abs() < 2
    found = outlook(4, series=["starts", "jobs"], draws=10_000, given=one)
    for name in ("starts", "jobs"):
        wanted, drawn = paths(free, name)[near], paths(found, name)
        assert (
            near.sum() > 3000 and ((drawn.mean() - wanted.mean()).abs() < 0.08 * wanted.std()).all()
        )
        assert_allclose(drawn.std(), wanted.std(), rtol=0.06)


@pytest.mark.slow
def test_code_7_honours_its_levels_and_its_conditions():
    levels = panels.panel(extra={"reserves": 7}).levels
    levels.loc["2019-12", "reserves"] = np.nan
    fit = ssf.DynamicFactor(1).fit(ssf.Panel(levels, panels.CODES | {"reserves": 7}))
    last = levels["reserves"].iloc[-1]
    found = fit.outlook(12, draws=DRAWS, given=Given("reserves", "2021-02", 1.2 * last))
    drawn = found.draws("level", series="reserves", start="2019-10")["reserves"].unstack("draw")
    assert_allclose(drawn.iloc[-1], 1.2 * last)
    values = found.draws(series="reserves", start="2019-12")["reserves"].unstack("draw")
    assert_allclose(ssf.Panel(drawn, 7).stationary()[2:], values, atol=1e-9)


def test_a_lone_level_after_the_last_step_and_of_another_series_counts():
    level = paths(baseline(), "jobs")["2021-02"]
    high = Given("jobs", "2021-02", level.mean() + 2 * level.std())
    found = outlook(3, series="sales", given=high)
    assert found.series == ["sales"] and str(paths(found, "sales").columns[-1]) == "2020-05"
    assert (found.minus(baseline()).table("level")["mean"] > 0).all()
    assert found.plausibility.conditions["size"].item() == pytest.approx(2, abs=0.25)


def test_minus_takes_out_the_noise_that_the_paths_share():
    scenario = outlook(given=Given("rate", "2020-04", 0.2, "change"))
    difference = scenario.minus(baseline())
    wanted = paths(scenario, "jobs", "yoy") - paths(baseline(), "jobs", "yoy")
    assert_allclose(paths(difference, "jobs", "yoy"), wanted, atol=1e-12)
    assert wanted["2021-03"].std() < 0.4 * paths(baseline(), "jobs", "yoy")["2021-03"].std()
    with pytest.raises(ssf.InputError, match="same `draws` and `seed`"):
        scenario.minus(outlook(seed=1))


@pytest.mark.parametrize("name", ["dynamic", pytest.param("time-varying", marks=pytest.mark.slow)])
def test_minus_when_the_scenario_needs_more_rows_or_states(name):
    panel = fitted(name).sample.panel
    levels = panel.levels
    levels.loc["2018-01":, "stocks"] = np.nan
    fit = on_levels(fitted(name), levels)
    idle = Given("stocks", "2020-06", 500.0, sd=1e9)
    first, second = (fit.outlook(6, series="jobs", draws=DRAWS, given=x) for x in (None, idle))
    assert (paths(second, "jobs") - paths(first, "jobs")).std().min() > 0.1
    assert_allclose(second.minus(first).draws("level"), 0, atol=1e-5)


def test_conditions_may_repeat_each_other_and_the_data():
    table = fitted("dynamic").sample.panel.levels[["jobs", "sales"]][-4:]
    months = pd.DataFrame(
        {"jobs": [116.0, 116.5, 117.5]}, pd.date_range("2020-04", periods=3, freq="MS")
    )
    months *= table["jobs"].dropna().iloc[-1] / 115.5
    given = [table, months, Given("jobs", "2020Q2", months["jobs"].mean())]
    found = outlook(given=given)
    assert found.plausibility.df == 3
    assert_allclose(paths(found, "sales"), paths(outlook(given=months), "sales"), rtol=1e-9)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (Given("rate", "2020-01", 9), r"contradicts the data.*'rate' in 2020-01 \(level\) = 9"),
        (Given("prices", "2020-02", 50, "yoy"), "contradicts the data.*already known"),
        (
            [
                Given("rate", "2020-05", 6),
                Given("jobs", "2020-05", 0, "growth"),
                Given("rate", "2020-05", 7),
            ],
            r"itself.*\(level\) = 7, but that figure is 6 given 'rate' in 2020-05 \(level\) = 6\.",
        ),
        (
            [
                pd.DataFrame({"rate": [6, 6.1]}, ["2020-04", "2020-05"]),
                Given("rate", "2020-05", 0.3, "change"),
            ],
            r"= 0.3, but that figure is 0.1 given 'rate' in 2020-04.*; 'rate' in 2020-05",
        ),
        (
            [
                Given("starts", "2020Q2", 1100),
                pd.Series(1000, pd.period_range("2020-04", "2020-06", freq="M"), name="starts"),
            ],
            "contradicts itself.*'starts' in 2020Q2",
        ),
        (Given("jobs", "2020-05", -1), "modelled in logarithms"),
        (Given("jobs", "2020-05", -100, "growth"), "would not be positive"),
        (Given("jobs", "2020-05", -500, "change"), "No path was found.*'jobs' in 2020-05"),
        (Given("spread", "2020-05", 1, "yoy"), "positive levels"),
        (Given("job", "2020-05", 1), "no series 'job'"),
        (Given("jobs", "soon", 1), "For 'jobs', 'soon' is not a date"),
        (Given("jobs", "1990-01", 1), "not in the sample"),
        (Given("jobs", "2015-03", 1), "contradicts the data.*2015-03"),
        (Given("jobs", pd.Period("2020", "Y-SEP"), 100), "fiscal period"),
        ({"jobs": 3}, "Expected ssf.Given"),
        (AddFactor("jobs", "2020-05", 1), "Expected ssf.Given"),
    ],
)
def test_a_scenario_that_cannot_be_is_refused(given, cause):
    with pytest.raises(ssf.InputError, match=cause):
        outlook(given=given)


def test_mistakes_in_an_assumption_are_named():
    for arguments in ({"value": np.nan}, {"value": "2"}, {"value": 1, "sd": -1}):
        with pytest.raises(ssf.InputError, match="for 'jobs' in 2020-05"):
            Given("jobs", "2020-05", **arguments)
    with pytest.warns(ssf.DataWarning, match="check their units: 'prices' in 2020-12"):
        outlook(given=Given("prices", "2020-12", 2.0))
    with pytest.warns(ssf.DataWarning, match="known already"):
        outlook(given=Given("rate", "2020-01", 9, sd=1))


@pytest.mark.parametrize(
    ("one", "by"),
    [
        (AddFactor("prices", "2020-07", 0.3, "yoy"), None),
        (AddFactor("prices", "2020Q1", 0.3, "annualized"), "quarter"),
        (AddFactor("rate", "2020-05", -0.25), None),
        (AddFactor("jobs", "2020", 1.0, "growth"), "year"),
        (AddFactor("sales", "2020-04", 0.01, "stationary"), None),
    ],
    ids=lambda one: f"{one.series} {one.units}" if isinstance(one, AddFactor) else "",
)
def test_an_add_factor_moves_its_figure_by_its_amount_and_no_other_series(one, by):
    change = outlook(add_factors=one).minus(baseline())
    assert_allclose(paths(change, one.series, one.units or "level", by)[one.date], one.amount)
    assert not change.draws("level").drop(columns=one.series).fillna(0).any(axis=None)
    later = paths(change, one.series, "change" if one.series == "rate" else "growth")
    assert_allclose(later.loc[:, "2021-01":], 0, atol=1e-10)


def test_a_table_of_add_factors_and_a_scenario_on_top_of_them():
    table = pd.DataFrame({"rate": [0.2, 0.1, 0.0]}, ["2020-04", "2020-06", "2020-07"])
    change = paths(outlook(add_factors=table).minus(baseline()), "rate").iloc[0, :7]
    assert_allclose(change, [0, 0.2, 0.2, 0.1, 0, 0, 0], atol=1e-12)
    both = outlook(add_factors=table, given=Given("rate", "2020-05", 6.5))
    assert_allclose(paths(both, "rate")["2020-05"], 6.5)
    assert_allclose(
        paths(both, "jobs"), paths(outlook(given=Given("rate", "2020-05", 6.3)), "jobs")
    )
    with pytest.raises(ssf.InputError, match="overlap"):
        outlook(add_factors=[table, AddFactor("rate", "2020Q2", 1)])
    with pytest.raises(ssf.InputError, match=r"'starts' in 2020-05.* to zero or below"):
        outlook(add_factors=AddFactor("starts", "2020-05", -1000))
    with pytest.raises(ssf.InputError, match="published up to then"):
        outlook(add_factors=AddFactor("rate", "2020-02", 1))


def test_a_whole_newer_panel_is_a_scenario_of_its_new_levels_at_their_own_frequencies():
    newer = panels.panel(True, panels.COUNT + 1)
    found = outlook(given=newer)
    dates = found.plausibility.conditions.groupby("series")["date"].last().astype(str)
    assert (dates["gdp"], dates["rate"]) == ("2020Q1", "2020-03")
    assert_allclose(paths(found, "rate")["2020-03"], newer.levels["rate"].iloc[-1])
    assert outlook(given=fitted("dynamic").sample.panel).plausibility.df == 0

    quarters = ssf.Panel(
        pd.DataFrame({"rate": [6.2]}, pd.period_range("2020Q3", periods=1, freq="Q"))
    )
    months = ssf.Panel(
        pd.DataFrame({"spread": 0.0}, pd.period_range("2020-07", periods=3, freq="M"))
    )
    assert_allclose(
        paths(outlook(given=ssf.join(months, quarters)), "rate", by="quarter")["2020Q3"], 6.2
    )


@pytest.mark.slow
def test_an_old_gap_can_be_assumed_and_a_stale_series_says_where_it_counts_from():
    levels = fitted("dynamic").sample.panel.levels
    value, levels.loc["2015-09", "rate"] = levels.loc["2015-09", "rate"], np.nan
    levels.loc["2018-01":, "stocks"] = np.nan
    fit = on_levels(fitted("dynamic"), levels)
    found = fit.outlook(2, draws=DRAWS, given=Given("rate", "2015-09", value))
    assert_allclose(
        found.draws("level", series="rate", start="2015-09").xs("2015-09", level=1), value
    )
    with pytest.warns(ssf.DataWarning, match="counts from 2018-01"):
        found.probability("stocks", above=0, within=3)


@pytest.mark.slow
def test_minus_says_when_two_fits_share_no_random_numbers():
    other = ssf.DynamicFactor(1).fit(panels.panel()).outlook(3, series="rate", draws=DRAWS)
    with pytest.warns(ssf.DataWarning, match="cannot share"):
        change = other.minus(baseline())
    wanted = paths(other, "rate").mean() - paths(baseline(), "rate").mean()
    assert_allclose(paths(change, "rate").mean(), wanted.dropna())
