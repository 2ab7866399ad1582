"""Fiscal periods, half-years, fortnights, uneven weeks, and dates that were stored in UTC."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssfactor as ssf
from ssfactor.cli import main

pytestmark = pytest.mark.filterwarnings("error::ssfactor.DataWarning")
SALES = pd.DataFrame({"sales": np.arange(96.0)}, pd.period_range("2001-01", "2008-12", freq="M"))


def counted(dates, name="x"):
    return pd.DataFrame({name: 10.0 + np.arange(len(dates))}, pd.Index(dates, name="date"))


@pytest.mark.parametrize(
    ("frequency", "last"),
    [("YE-JUN", "2008-06"), ("BYE-MAR", "2008-03"), ("QE-JAN", "2008-10"), ("2QE-MAR", "2008-09")],
)
def test_dates_of_fiscal_periods_are_not_moved_in_silence(read, frequency, last):
    budget = counted(pd.date_range("2001-01-01", "2008-12-31", freq=frequency), "budget")
    for panel in (ssf.Panel(budget), read(budget.to_csv())):
        assert str(panel.index[-1].asfreq("M", "end")) == last
        assert len(panel.index) == len(budget)
    assert ssf.join(panel, budget.add_prefix("other ")).index.equals(panel.index)
    with pytest.warns(ssf.DataWarning, match=f"'budget'.*{last} stands in 2008-12"):
        joined = ssf.join(SALES, budget)
    assert_array_equal(joined.levels["budget"].dropna(), budget["budget"])


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        ("2001-04-01 2002-04-01 2003-04-01", "2001"),
        ("2001-06 2002-06 2003-06", "2001"),
        ("2001-02-01 2001-05-01 2001-08-01", "2001Q1"),
        ("2010-11 2011-12 2012-13", "2011"),
        ("1999/00 2000/01 2001/02", "2000"),
        ("1999-2000 2000-2001", "2000"),
        ("FY2001 FY2002", "2001"),
        ("FY2001Q4 FY2002Q1", "2001Q4"),
        ("1973-06-30 1974-06-30 1975-06-30 1976-06-30 1977-09-30 1978-09-30", "1973"),
    ],
)
def test_periods_that_may_be_fiscal_are_told(read, dates, first):
    with pytest.warns(ssf.DataWarning, match="'budget'.*last day"):
        panel = read(counted(dates.split(), "budget").to_csv())
    assert str(panel.index[0]) == first and len(panel.index) == len(dates.split())


def test_fiscal_quarters_of_thirteen_weeks():
    panel = ssf.Panel(counted(pd.date_range("2019-02-02", periods=9, freq="91D")))
    assert panel.index.asfreq("M", "end").month.tolist() == [1, 4, 7, 10] * 2 + [1]


def test_a_yearly_value_among_months_is_not_moved_in_silence(read):
    table = SALES.assign(budget=SALES["sales"].where(SALES.index.month == 6))
    with pytest.warns(ssf.DataWarning, match="'budget' from 2001-06 to 2001-12"):
        read(table.to_csv())


@pytest.mark.parametrize(
    "halves",
    ["{}-01-01 {}-07-01", "{}-06-30 {}-12-31", "{}-S1 {}-S2", "{}h1 {}h2", "H1-{} H2-{}"],
)
def test_dates_half_a_year_apart(read, halves):
    dates = [half.format(year) for year in range(2001, 2005) for half in halves.split()]
    panel = read(counted(dates).to_csv(), codes=2)
    assert panel.stationary()["x"].dropna().tolist() == [1.0] * 7
    assert panel.periods_per_year == 2
    assert panel.future(2).astype(str).tolist() == ["2005-01", "2005-07"]
    assert len(panel.between("2001-09", "2002-02").index) == 2


def test_half_years_beside_other_frequencies(read):
    halves = counted(pd.period_range("2001Q1", periods=16, freq="2Q"))
    panel = ssf.join(SALES, ssf.Panel(halves, 2))
    assert panel.frequencies.tolist() == ["M", "6M"] and panel.levels.loc["2001-12", "x"] == 11
    assert panel.series("x").levels.equals(ssf.Panel(halves).levels)
    assert panel.at_frequency_of("x").levels["sales"].iloc[1] == 8.5
    assert read(panel.levels.to_csv()).frequencies["x"] == "6M"
    years = counted(pd.period_range("2001", periods=8, freq="Y"), "y")
    assert ssf.join(halves, years).spans.tolist() == [2, 4]
    assert (
        str(ssf.join({"2003-05": SALES[:28]}, halves)["2003-05"].series("x").dates(4)[-1])
        == "2002-07"
    )
    assert ssf.join({"2003-05": SALES[:28]}, halves)["2003-05"].levels["x"].count() == 4
    rows = [f"a,2001-0{month},1" for month in range(1, 7)] + ["b,2001-S1,2", "b,2001-S2,3"]
    assert read("\n".join(["series,date,value", *rows])).frequencies.tolist() == ["M", "6M"]


def test_fortnights(read):
    days = pd.date_range("2001-01-03", periods=27, freq="14D")
    late = days + pd.to_timedelta(1 * (np.arange(27) == 5), "D")
    panel = read(counted(late).to_csv(), codes=2)
    assert panel.stationary()["x"].dropna().tolist() == [1.0] * 26
    assert panel.periods_per_year == 26 and str(panel.future(1)[0]).endswith("2002-01-16")
    assert len(panel.between(None, "2001-01-24").index) == 2
    with pytest.warns(ssf.DataWarning, match="unfinished"):
        assert ssf.join(SALES, panel).levels.loc["2001-01", "x"] == 11
    with pytest.raises(ssf.InputError, match="not whole periods"):
        panel.updated(ssf.Panel(counted(days + pd.Timedelta(weeks=1)), 2))


CALENDARS = {
    "half-yearly": pd.date_range("1980-01-01", periods=62, freq="6MS"),
    "fortnightly": pd.date_range("2001-01-03", periods=62, freq="14D"),
    "annual": pd.date_range("1950-01-01", periods=62, freq="YE-JUN"),
}


def noise(dates):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(len(dates), 1)) + rng.normal(size=(len(dates), 3))
    return pd.DataFrame(values, dates, list("abc"))


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_in_updates_backtests_and_inspect(name, tmp_path, capsys):
    table = noise(CALENDARS[name])
    whole = ssf.Panel(table)
    assert ssf.Panel(table[:-1]).updated(table[-1:]).levels.equals(whole.levels)
    vintages = {
        str(
            whole.index[i].start_time.date() + pd.Timedelta(days=40 if name[0] != "f" else 8)
        ): table[:i]
        for i in range(50, 62)
    }
    found = ssf.backtest({"mean": ssf.MeanForecast()}, vintages, "a", 0).forecasts
    assert_allclose(found["actual"][:-1], table["a"][50:61])
    table.to_csv(tmp_path / "file.csv")
    assert main(["inspect", str(tmp_path / "file.csv"), "--format", "json"]) == 0
    told = json.loads(capsys.readouterr().out)
    assert (told["frequency"], told["gaps"]) == (name, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_in_a_fit_that_is_saved(name, tmp_path):
    table = noise(CALENDARS[name])
    fit = ssf.DynamicFactor(1).fit(table[:-2], "a")
    undated = ssf.DynamicFactor(1).fit(table[:-2].reset_index(drop=True), "a")
    assert_allclose(fit.forecast(2), undated.forecast(2))
    assert fit.forecast(2).index.get_level_values(-1).equals(ssf.Panel(table).index[-2:])
    fit.save(tmp_path / "fit")
    assert ssf.load(tmp_path / "fit").forecast(2).equals(fit.forecast(2))


@pytest.mark.parametrize(("row", "days"), [(0, 1), (3, 1), (3, -2), (3, 3), (11, 1)])
def test_a_week_that_is_dated_some_days_off(row, days):
    fridays = pd.date_range("2001-03-02", periods=12, freq="7D")
    panel = ssf.Panel(counted(fridays + pd.to_timedelta(days * (np.arange(12) == row), "D")))
    assert panel.index.equals(fridays.to_period("W-FRI"))


def test_two_dates_in_one_week_are_still_refused():
    fridays = pd.date_range("2001-03-02", periods=12, freq="7D")
    with pytest.raises(ssf.InputError, match="more than one row"):
        ssf.Panel(counted(fridays.append(pd.to_datetime(["2001-03-15"]))))


@pytest.mark.parametrize("end", [2004, 2020])
def test_dates_of_statas_weeks(read, tmp_path, end):
    warnings.filterwarnings("ignore", "For even weeks")
    pairs = [(year, week) for year in range(2000, end) for week in range(52)]
    table = counted([pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week) for year, week in pairs])
    table.to_stata(tmp_path / "weeks.dta", convert_dates={"date": "tw"})
    stored = ssf.read_panel(tmp_path / "weeks.dta")
    assert stored.index[-1].end_time.date() == table.index[-1].date()
    for panel in (stored, read(counted([f"{year}w{week + 1}" for year, week in pairs]).to_csv())):
        assert panel.levels["x"].tolist() == table["x"].tolist()


def test_empty_weekends_in_a_frame_and_in_new_rows():
    table = counted(pd.date_range("2021-03-01", "2021-03-31"))
    table[table.index.day_of_week > 4] = np.nan
    panel = ssf.Panel(table[:20])
    assert panel.periods_per_year == 260
    assert_array_equal(panel.updated(table[20:]).levels, table.dropna())
    table.loc["2021-03-06"] = 1.0
    assert ssf.Panel(table).periods_per_year == 365


FORMS = {
    "frame": lambda table, _: ssf.Panel(table),
    "Parquet": lambda table, read: read(table.reset_index().to_parquet()),
    "text": lambda table, read: read(table.to_csv()),
    "ISO": lambda table, read: read(table.to_csv(date_format="%Y-%m-%dT%H:%M:%S.000Z")),
    "long": lambda table, _: ssf.read_panel(pd.concat([table.assign(id=name) for name in "ab"])),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("frequency", ["MS", "QS", "YS", "ME", "B"])
def test_local_midnights_that_were_stored_in_utc(read, frequency, form):
    warnings.filterwarnings("ignore", "The times of")
    days = pd.date_range("2001-01-01", periods=24, freq=frequency)
    zones = ["Asia/Tokyo", "Asia/Kolkata", "Europe/London", "Pacific/Auckland", "America/Chicago"]
    for zone in zones:
        stored = counted(days.tz_localize(zone).tz_convert("UTC"))
        assert FORMS[form](stored, read).index.equals(ssf.Panel(counted(days)).index), zone


def test_a_move_from_utc_is_told_and_holds_for_new_rows():
    table = counted(pd.date_range("2001-01", periods=12, freq="MS", tz="Europe/Berlin"))
    with pytest.warns(ssf.DataWarning, match="'x'.*UTC"):
        panel = ssf.Panel(table[:-1].tz_convert(None)).updated(table[-1:].tz_convert("UTC"))
    assert panel.levels.equals(ssf.Panel(table).levels)


def test_the_last_second_of_a_western_month():
    starts = pd.date_range("2001-02", periods=12, freq="MS", tz="America/New_York")
    with pytest.warns(ssf.DataWarning, match="the end of 2001-01-31"):
        panel = ssf.Panel(counted(starts.tz_convert("UTC") - pd.Timedelta(seconds=1)))
    assert str(panel.index[0]) == "2001-01"


@pytest.mark.parametrize("frequency", ["B", "BME"])
def test_the_times_at_which_a_market_closes_keep_their_days(frequency):
    days = pd.date_range("2001-03-01", periods=40, freq=frequency)
    closes = (days + pd.Timedelta(hours=16)).tz_localize("America/New_York").tz_convert("UTC")
    assert ssf.Panel(counted(closes)).index.equals(ssf.Panel(counted(days)).index)


def test_one_time_without_a_zone_keeps_its_day_and_is_told():
    with pytest.warns(ssf.DataWarning, match="2001-01-31 16:00 was read as that day"):
        panel = ssf.Panel(counted(pd.date_range("2001-01-31 16:00", periods=9, freq="ME")))
    assert str(panel.index[0]) == "2001-01"
