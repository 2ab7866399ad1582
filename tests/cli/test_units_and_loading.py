"""`forecast` and `nowcast` in published units, and a nowcast from a saved fit."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.cli import main
from tests.mixed import vintage


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("ssfactor.cli._fitting.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    for name, month in (("old", "2011-04"), ("new", "2011-07")):
        panel = vintage(month)
        panel.drop("gdp").levels.to_csv(f"{name}.csv")
        panel.series("gdp").levels.to_csv(f"{name}_gdp.csv")

    def command(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "json" in line else out

    return command


def test_a_forecast_in_per_cent_and_the_headline_of_its_report(run):
    line = "forecast new.csv --target a --codes 6 --model dynamic-factor --factors 1 --save fit"
    run(line + " --report page.html")
    fit = ssf.load("fit")
    last = fit.forecast(12, units="yoy")["mean"].iloc[-1]
    assert f"a for 2012-06: {last:.3g}% year on year" in Path("page.html").read_text()
    for units in ("annualized", "yoy"):
        found = run(f"forecast new.csv --load fit --units {units} --format json")["forecasts"]
        assert_allclose([row["mean"] for row in found], fit.forecast(12, units=units)["mean"])


@pytest.mark.slow
def test_a_nowcast_from_a_saved_fit_has_the_news_since(run):
    run("nowcast old.csv old_gdp.csv --target gdp --codes 5 --factors 1 --gaussian --save fit")
    fit, line = ssf.load("fit"), "nowcast new.csv new_gdp.csv --load fit --units yoy"
    found = run(line + " --format json")
    wanted = fit.revision(vintage("2011-07"), "gdp", "2011Q2", units="yoy")
    assert_allclose([row["mean"] for row in found["path"]], [wanted.before, wanted.after])
    assert found["nowcasts"][0]["mean"] == pytest.approx(wanted.after)
    assert len(found["news"]) == len(wanted.releases) == 19 and found["saved_end"] == "2011-03"

    *_, rows = run(line + " --report page.html").split("─\n")
    *largest, rest = rows.splitlines()
    impacts = wanted.releases["impact"].sort_values(key=abs, ascending=False)
    assert [row.split()[1] for row in largest] == [name for _, name in impacts.index[:10]]
    assert rest.split()[:2] == ["9", "others"]
    assert float(rest.split()[2]) == pytest.approx(impacts[10:].sum(), abs=1e-4)
    assert "% year on year" in Path("page.html").read_text()

    assert run("nowcast old.csv old_gdp.csv --load fit --format json")["news"] == []
    monthly = run("nowcast new.csv --load fit --format json")
    assert len(monthly["news"]) == 18
    assert monthly["path"][-1]["mean"] == pytest.approx(monthly["nowcasts"][0]["mean"])
    assert "--factors cannot go with --load" in run(line + " --factors 3", 2)
    assert "Give a --target" in run("nowcast new.csv", 2)
