"""A forecasting round, from the command line."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.simulation import economy

HOSTILE = '=HYPERLINK("x")<b>'
CONFIG = """
file = "new.csv"
targets = ["GDP", "prices", "jobs", "policy rate"]
horizon = 12
ordering = ["...", "policy rate", "long rate"]
units = { jobs = "mean-change" }
labels = { prices = '=HYPERLINK("x")<b>' }

[[scenarios]]
name = "=1+1/[tight]"
shocks = ["policy rate"]
given = [{ series = "policy rate", date = "2026Q2", value = 6 }]

[[scenarios]]
name = "hiring"
given = [{ series = "jobs", date = "2026Q3", value = 30 }]

[[events]]
series = "unemployment"
above = 5
within = 12
"""


def written(panel, path):
    header, rows = panel.levels.to_csv(index_label="date").split("\n", 1)
    path.write_text(f"{header}\nTransform:,{','.join(map(str, panel.codes))}\n{rows}")


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("ssfactor.cli._fitting.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    written(economy(), tmp_path / "new.csv")
    written(economy().between(end="2025-11"), tmp_path / "old.csv")
    (tmp_path / "round.toml").write_text(CONFIG)

    def run(*arguments):
        return main(list(arguments)), *capsys.readouterr()

    return run


def test_the_table_is_the_librarys_outlook_in_the_units_that_a_reader_expects(run):
    status, out, _ = run("outlook", "new.csv", "--horizon", "10", "--format", "json")
    document = json.loads(out)
    table = pd.DataFrame(document["table"]).set_index("series")
    assert status == 0 and len(table) == 11
    assert table.columns[2:].tolist() == [
        "2025Q3",
        "2025Q4",
        "2026Q1",
        "2026Q2",
        "2026Q3",
        "2026Q4",
    ]
    outlook = ssf.FactorVAR().fit(ssf.read_panel("new.csv")).outlook(12)
    for name, units in {"GDP": "annualized", "prices": "yoy", "long rate": "level"}.items():
        expected = outlook.table(units, "quarter", series=name, start="2025Q3")["median"]
        assert table.loc[name, "units"] == units
        assert_allclose(table.loc[name].iloc[2:].astype(float), expected)


def test_a_configured_round_with_its_report_and_workbook(run, tmp_path):
    options = "--previous old.csv --report page.html --output book.xlsx --format json"
    status, out, _ = run("outlook", "--config", "round.toml", *options.split(), "--event=jobs<0")
    assert status == 0
    document = json.loads(out)
    figures = pd.DataFrame(document["figures"]).set_index(["scenario", "series", "date"])
    assert_allclose(figures.loc[("hiring", "jobs", "2026Q3"), ["lower", "upper"]].tolist(), 30)
    assert figures.loc[("=1+1/[tight]", "policy rate", "2026Q2"), "median"] == pytest.approx(6)
    assert len(document["probabilities"]) == 6
    assumed = document["assumptions"][1]
    baseline = figures.loc[("baseline", "jobs", "2026Q3"), "median"]
    assert (assumed["assumed"], assumed["expected"]) == pytest.approx((30, baseline))
    changes = pd.DataFrame(document["changes"]).set_index("series")
    assert_allclose(
        changes[["releases", "revisions", "new_estimates"]].sum(axis=1), changes["change"]
    )
    reasons = pd.DataFrame(document["reasons"]).groupby("series", sort=False)["impact"].sum()
    assert_allclose(reasons, changes["releases"] + changes["revisions"], atol=1e-9)
    earlier = (
        ssf.FactorVAR()
        .fit(ssf.read_panel("old.csv"))
        .forecast(13, series="policy rate", units="level")
    )
    assert changes.loc["policy rate", "before"] == pytest.approx(earlier["mean"][-3:].mean())

    book = openpyxl.load_workbook("book.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} <= {"s", "n", "b"}
    assert book["baseline"]["A4"].value == HOSTILE
    assert book["baseline"]["E4"].value == pytest.approx(document["table"][1]["2026Q1"])
    page = (tmp_path / "page.html").read_text()
    assert page.count("<img") == 4 and "<b>" not in page
    assert page.index("GDP is expected to be") < page.index("<table")


def test_the_terminal_has_sentences_and_years_across(run):
    options = (
        "--target prices --by year --horizon 12 --units prices=q4q4 --given unemployment@2026=6"
    )
    status, out, _ = run("outlook", "new.csv", *options.split())
    prices = economy().levels["prices"]
    known = 100 * (prices["2025-10":].mean() / prices["2024-10":"2024-12"].mean() - 1)
    assert status == 0 and f"over fourth quarter in 2026, after {known:.1f} in 2025." in out
    assert "In the scenario “scenario”, against the baseline in 2026: prices is" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Give one or more files"),
        ("new.csv --output book.csv", "must end in .xlsx"),
        ("new.csv --report new.csv", "would overwrite"),
        ("new.csv --units prices=percent", "no units 'percent'"),
        ("new.csv --units price=yoy", "no series 'price'"),
        ("new.csv --given prices=3", "SERIES@DATE=NUMBER"),
        ("new.csv --event prices>high", "'high' is not a number"),
        ("new.csv --floor jobs=nan", "'nan' is not a number"),
        ("old.csv --previous new.csv", "wrong way round"),
        ("new.csv --horizon 12 --event jobs>1@2031", "event 'jobs (% year on year) above 1 in"),
        ("new.csv --shock jobs", "needs --given"),
        ("new.csv --target jobs --drop jobs", "the round needs it"),
        ("new.csv --horizon 12 --given unemployment@2020-01=1", "In the scenario 'scenario'"),
    ],
)
def test_mistaken_options_are_named(run, line, message):
    status, out, err = run("outlook", *line.split())
    assert (status, out) == (2, "") and message in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizn = 3", "nearest names are 'horizon'"),
        ("horizon = true", "must be a whole number"),
        ("units = { jobs = 3 }", "units: jobs must be text"),
        ("scenarios = [{ name = 'a' }]", "scenarios, number 1: given is missing"),
        ("events = [3]", "events, number 1: expected a table"),
        ("add_factors = [{ series = 'a', date = 2026, amount = 'x' }]", "amount must be a number"),
    ],
)
def test_mistakes_in_the_file_are_named(run, tmp_path, text, message):
    (tmp_path / "round.toml").write_text(text)
    status, _, err = run("outlook", "new.csv", "--config", "round.toml")
    assert status == 2 and "round.toml: " in err and message in err


@pytest.mark.slow
def test_series_that_are_young_or_annual_do_not_stop_a_round(run, tmp_path):
    levels = economy().levels[["prices", "unemployment", "production"]][:"2025-05"]
    levels["young"] = levels["production"]["2025-01":] + np.array([0, 1, 3, 2, 7])
    written(ssf.Panel(levels, 5), tmp_path / "new.csv")
    annual = levels["prices"][11::12].set_axis(range(1996, 2025)) ** 2
    annual.rename("annual").to_csv("annual.csv", index_label="year")
    line = ["outlook", "new.csv", "annual.csv", "--horizon", "3", "--format", "json"]
    status, out, err = run(*line)
    assert status == 0 and [row["units"] for row in json.loads(out)["table"]][3] == "level"
    status, _, err = run(*line, "--by", "month", "--target", "annual")
    assert status == 2 and "Give a longer --horizon" in err


def test_the_other_commands_take_the_model(run):
    line = "forecast new.csv --target jobs --model factor-var --save fit.ssf --report page.html"
    status, out, _ = run(*line.split(), "--format", "json")
    expected = ssf.load("fit.ssf").forecast(series="jobs")["mean"]
    assert status == 0
    assert_allclose([row["mean"] for row in json.loads(out)["forecasts"]], expected)
    status, out, _ = run(
        *["nowcast", "new.csv", "--load", "fit.ssf", "--target", "GDP", "--format", "json"]
    )
    assert status == 0 and np.isfinite(json.loads(out)["nowcasts"][0]["mean"])


@pytest.mark.parametrize("corner", ["", "date"])
def test_rows_of_settings_above_the_names_are_said_to_be_unused(tmp_path, corner):
    book = openpyxl.Workbook()
    for row in (["transfo", 1, 2], ["groups", 1, 1], [corner, "output", "rate"]):
        book.active.append(row)
    for month in range(1, 13):
        book.active.append([f"2020-{month:02}-01", 100.5 + month, 3.25 - month / 8])
    book.save(tmp_path / "data.xlsx")
    with pytest.warns(ssf.DataWarning, match="not used: 'transfo' on line 1, 'groups' on line 2"):
        panel = ssf.read_panel(tmp_path / "data.xlsx")
    assert panel.codes.to_dict() == {"output": 1, "rate": 1}


def test_without_codes_the_units_follow_the_levels_and_the_report_says_what_was_guessed(run):
    """Suggestions give US output no logarithm, and give one to the unemployment rate."""
    from statsmodels.datasets import macrodata

    data = macrodata.load_pandas().data[["year", "quarter", "realgdp", "unemp", "tbilrate"]]
    data.astype({"year": int, "quarter": int}).to_csv("macro.csv", index=False)
    status, out, _ = run("outlook", "macro.csv", "--format", "json", "--report", "page.html")
    table = pd.DataFrame(json.loads(out)["table"]).set_index("series")
    assert status == 0 and table["units"].tolist() == ["annualized", "level", "level"]
    assert table.loc["unemp", "2009Q3"] == pytest.approx(9.6)
    assert "stationarity codes are guesses" in Path("page.html").read_text()


def test_an_archive_beside_a_single_file_is_named_as_the_fault_even_with_a_vintage(run):
    Path("vintages").mkdir()
    Path("old.csv").rename("vintages/2025-12.csv")
    status, _, err = run("outlook", "vintages", "new.csv", "--vintage", "2025-12")
    assert status == 2 and "cannot go with single files" in err
