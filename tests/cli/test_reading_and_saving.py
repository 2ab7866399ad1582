import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.cli._backtest import _chosen_models
from ssfactor.cli._config import read_config
from ssfactor.cli._editions import combined
from ssfactor.cli._reading import DETECTED
from ssfactor.data import settings_text
from tests.mixed import vintage

NOISE = np.random.default_rng(0).normal(size=(120, 5))
DATA = pd.DataFrame(
    (NOISE[:, :1] + NOISE[:, 1:] + 1).cumsum(0) - 50,
    pd.period_range("2000-01", periods=120, freq="M"),
    list("abcd"),
)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    for module in ("_fitting", "_backtest"):
        monkeypatch.setattr(f"ssfactor.cli.{module}.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("panel.csv")
    Path("codes.csv").write_text("series,code\na,2\nb,9\n")

    def run(line, status=0):
        result = main([*line.split(), "--format", "json"])
        out, err = capsys.readouterr()
        assert result == status, err
        return err if status else json.loads(out)

    return run


def test_inspect_finds_what_was_planted(run):
    frame = pd.DataFrame(NOISE[:, :3], DATA.index, list("abc"))
    frame.loc[:"2000-06", "a"] = frame.loc["2003-01":"2003-02", "b"] = np.nan
    frame.loc["2009-12", "b"] = np.nan
    frame.loc["2002-01", "c"], frame.loc["2004-04", "c"] = 50, -100
    frame.drop(pd.Period("2005-05")).to_csv("planted.csv")
    result = run("inspect planted.csv")
    facts = [result[key] for key in ("start", "end", "frequency", "empty_periods")]
    assert facts == ["2000-01", "2009-12", "monthly", 1]
    assert [list(row.values()) for row in result["by_series"]] == [
        ["a", 1, 1, "2000-07", "2009-12", 113, 1, "2005-05", 0, ""],
        ["b", 1, 1, "2000-01", "2009-11", 116, 3, "2003-01", 0, ""],
        ["c", 1, 1, "2000-01", "2009-12", 119, 1, "2005-05", 2, "2004-04"],
    ]


def test_inspect_warns_of_trends_without_jax(run):
    script = (
        "import sys; from ssfactor.cli import main; "
        "sys.exit(main(['inspect', 'panel.csv']) or 'jax' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0 and "non-stationary" in result.stderr, result.stderr


@pytest.mark.parametrize(
    ("codes", "expected"), [("suggest", [2] * 4), ("3", [3] * 4), ("some.csv", [1, 2, 1, 1])]
)
def test_codes(run, codes, expected):
    Path("some.csv").write_text("Series,Code,note\nb,2,rate\n")
    rows = run(f"inspect panel.csv --codes {codes}")["by_series"]
    assert [row["code"] for row in rows] == expected


@pytest.mark.parametrize(
    "command", ["inspect", "factors", "forecast --target a", "backtest --target a"]
)
@pytest.mark.parametrize(("flag", "dayfirst"), [("--dayfirst", True), ("--monthfirst", False)])
def test_every_command_hands_its_options_to_the_reader(run, monkeypatch, command, flag, dayfirst):
    def refuse(file, **options):
        assert options == {
            "codes": {},
            "sheet": "s",
            "encoding": "cp1252",
            "decimal": ",",
            "dayfirst": dayfirst,
        }
        raise ssf.InputError("reached")

    monkeypatch.setattr("ssfactor.data.read_panel", refuse)
    assert "reached" in run(f"{command} x --sheet s --encoding cp1252 --decimal , {flag}", 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("inspect panel.csv --codes 8", "1 to 7"),
        ("inspect panel.csv --codes codes.csv", "code of 'b'"),
        ("inspect panel.csv --codes panel.csv", "series,code"),
        ("inspect panel.csv --vintage 2019-10", "--vintage needs"),
        ("forecast panel.csv --target a --save panel.csv", "would overwrite"),
        ("factors panel.csv --save absent/fit.ssf", "Cannot write"),
        ("forecast panel.csv --target a --error-lags 1", "--model dynamic-factor"),
        ("forecast panel.csv --target a --model reduced-rank --units level", "--units belongs"),
        ("forecast panel.csv --load fit.ssf --factors 2", "--factors cannot go with --load"),
        ("forecast panel.csv --load fit.ssf --model supervised", "--model cannot go"),
        ("forecast panel.csv --load panel.csv", "not a saved fit"),
    ],
)
def test_mistakes_are_named(run, line, message):
    assert message in run(line, 2)


def test_a_config_has_reading_options_and_the_dynamic_factor_model(run):
    Path("run.toml").write_text(
        'file = "fred-md"\ncodes = 2\n[models.d]\nclass = "DynamicFactor"\nn_factors = 3\n'
    )
    settings = read_config(Path("run.toml").resolve())
    assert (settings["file"], settings["codes"]) == (["fred-md"], "2")
    assert settings["models"]["d"] == _chosen_models(["dynamic-factor"], None)["dynamic-factor"]


def test_a_config_can_give_each_series_its_own_group(run):
    Path("run.toml").write_text(
        '[models.r]\nclass = "ReducedRank"\ndynamics = {class = "RandomWalk", groups = "series"}'
    )
    assert read_config(Path("run.toml"))["models"]["r"].dynamics == ssf.RandomWalk("series")


def test_a_backtest_shows_each_models_settings_with_their_defaults(run):
    rows = run("backtest panel.csv --codes 2 --target a --model pls --model mean")["models"]
    assert rows[0] == {"model": "pls", "settings": "PartialLeastSquares(n_factors=1)"}
    assert "n_factors=1" in settings_text(_chosen_models([], None)["supervised"])


def test_factors_are_saved(run):
    result = run("factors panel.csv --codes 2 --start 2000-02 --factors 1 --save fit.ssf")
    saved = ssf.load("fit.ssf").factors["factor_1"]
    assert [row["factor_1"] for row in result["factors"]] == saved.tolist()
    assert "--load takes" in run("forecast panel.csv --load fit.ssf", 2)


def test_the_model_is_saved_and_forecasts_from_newer_data(run):
    line = "forecast panel.csv --model dynamic-factor --factors 1 --target b --codes 2"
    first = run(f"{line} --end 2009-06 --save fit.ssf")
    again = run("forecast panel.csv --load fit.ssf --end 2009-06")
    assert first["converged"] and again["forecasts"] == first["forecasts"]
    newer = run("forecast panel.csv --load fit.ssf --target c --units level")
    fit = ssf.load("fit.ssf").append(ssf.Panel(DATA, 2))
    expected = fit.forecast(12, series="c", units="level")["mean"].tolist()
    assert [row["mean"] for row in newer["forecasts"]] == pytest.approx(expected, rel=1e-10)
    assert (newer["saved_end"], newer["forecasts"][0]["date"]) == ("2009-06", "2010-01")
    assert "before the saved" in run("forecast panel.csv --load fit.ssf --end 2005-01", 2)
    DATA.drop(columns="d").to_csv("fewer.csv")
    assert "lacks series of the saved fit: 'd'" in run("forecast fewer.csv --load fit.ssf", 2)


FILES = Path(__file__).parents[1] / "data/io/files"


def test_inspect_shows_its_guesses_and_the_options_settle_them(run):
    found = run(f"inspect {FILES / 'stacked.csv'}")
    guesses = {row["option"]: row["guess"] for row in found["guesses"]}
    assert "'200001' is 2000-01" in str(found["guesses"]) and "'By year'" in guesses["--table"]
    assert {"--encoding", "--decimal", "--layout"} < guesses.keys()
    assert run(f"inspect {FILES / 'stacked.csv'} --table year")["frequency"] == "annual"
    for option, count in (("", 3), ("--missing none", 6), ("--missing -99.99 --missing=1", 2)):
        found = run(f"inspect {FILES / 'missing_mark.csv'} {option}")
        assert found["by_series"][1]["values"] == count
    gdp = run(f"inspect {FILES / 'quarterly_in_monthly.csv'}")["by_series"][2]
    assert (gdp["frequency"], gdp["gaps"]) == ("Q", 0)


def test_a_bad_code_in_the_file_can_be_replaced_or_dropped(run):
    line = f"inspect {FILES / 'bad_code.csv'}"
    assert "--codes" in run(line, 2)
    for option, codes in (
        (f"--codes {FILES / 'bad_code_override.csv'}", [5, 6]),
        ("--codes 2", [2, 2]),
        ("--drop b", [5]),
    ):
        assert [row["code"] for row in run(f"{line} {option}")["by_series"]] == codes


def test_empty_and_constant_series_are_left_out_with_one_warning(run, capsys):
    DATA.assign(flat=3.0, late=[np.nan] * 119 + [1], line=range(120)).to_csv("more.csv")
    assert main(["factors", "more.csv", "--codes", "2", "--format", "json"]) == 0
    out, err = capsys.readouterr()
    (warning,) = (line for line in err.splitlines() if "left out" in line)
    assert all(f"'{name}'" in warning for name in ("flat", "late", "line"))
    assert json.loads(out)["series"] == 4
    assert "'flat' is constant" in run("forecast more.csv --codes 2 --target flat", 2)


def test_a_backtest_over_folders_of_vintages(run):
    months = ["2011-04", "2011-05", "2011-08"]
    for folder in ("monthly", "gdp"):
        Path(folder).mkdir()
    for month in months:
        vintage(month).drop("gdp").levels.to_csv(f"monthly/{month}.csv")
        vintage(month).series("gdp").levels.to_csv(f"gdp/gdp_{month}.csv")
    found = run("backtest monthly gdp --target gdp --codes 5 --horizon 0 --model mean --every 2")
    wanted = ssf.backtest(
        {"mean": ssf.MeanForecast()}, {x: vintage(x) for x in months}, "gdp", 0, every=2
    )
    assert found["accuracy"][0]["rmse"] == pytest.approx(wanted.accuracy()["rmse"].item())
    assert "cannot go with single files" in run("backtest monthly panel.csv --target a", 2)


def test_a_saved_fit_keeps_its_slow_target_and_needs_no_codes(run):
    quarters = pd.period_range("2000Q1", periods=40, freq="Q")
    pd.DataFrame(np.random.default_rng(1).normal(size=(40, 9)), quarters).add_prefix("q").to_csv(
        "slow.csv"
    )
    header, *rows = DATA.diff().to_csv().splitlines()
    Path("fast.csv").write_text("\n".join([f"date{header}", "Transform:,1,1,1,9", *rows]))
    line = "forecast fast.csv slow.csv --horizon 2"
    first = run(f"{line} --target q3 --drop d --model dynamic-factor --factors 1 --save fit.npz")
    again = run(f"{line} --load fit.npz")
    pd.testing.assert_frame_equal(*(pd.DataFrame(x["forecasts"]) for x in (first, again)))


def test_dropped_series_do_not_count_among_too_many_slow_ones():
    monthly, gdp = vintage("2011-06").drop("gdp"), vintage("2011-06").series("gdp").levels["gdp"]
    slow = ssf.Panel(pd.DataFrame({f"q{i}": gdp for i in range(9)}), 5)
    for dropped, kept in (([], 1), (["q8"], 9)):
        assert (
            len(combined([monthly, slow], DETECTED.dropping(dropped), ["q0"]).aggregation) == kept
        )
