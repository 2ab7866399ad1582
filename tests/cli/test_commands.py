import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._forecast import _assigned


@pytest.fixture
def run(capsys, monkeypatch):
    # The cache is a setting of the whole process; the demo's test checks it in a process apart.
    monkeypatch.setattr("ssfactor.cli._fitting.keep_compiled_programs", lambda: None)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def file(tmp_path):
    rng = np.random.default_rng(0)
    factor = np.convolve(rng.normal(size=129), 0.7 ** np.arange(10), "valid")
    growth = 0.01 * (factor[:, None] + rng.normal(size=(120, 10)))
    names = ["INDPRO", "UNRATE", *"abcdefgh"]
    dates = pd.period_range("2000-01", periods=120, freq="M")
    levels = pd.DataFrame(100 * np.exp(growth.cumsum(0)), dates, names).assign(flat=1.0)
    path = tmp_path / "panel.csv"
    header, rows = levels.to_csv(index_label="date").split("\n", 1)
    path.write_text(f"{header}\nTransform:{',5' * 11}\n{rows}")
    return path


def test_help_does_not_import_jax():
    script = (
        "import sys; from ssfactor.cli import main; "
        "main(['--help']); main(['forecast', '--help']); sys.exit('jax' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "--var-lags" in result.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--target"),
        ("--target indpro", "nearest names are 'INDPRO'"),
        ("--target a --drop UNRAT", "'UNRATE'"),
        ("--target a --drop a", "both --target and --drop"),
        ("--target a --horizon 0", "horizon"),
        ("--target a --coverage 95", "between 0 and 1"),
        ("--target a --loadings sine", "cosine"),
        ("--target a --seed -1", "seed"),
        ("--target a --start 2030", "2000-01 to 2009-12"),
        ("--target a --colour", "--colour"),
        ("--target a --factors 0", "factors"),
        ("--target a --model dynamic", "nearest names are 'dynamic-factor'"),
        ("--target a --set factor=2", "nearest names are 'factors'"),
        ("--target a --set units=level", "use --units"),
        ("--target a --model cosine-factor --set method=direct", "backtest only"),
        ("--target a --set factors", "NAME=VALUE"),
        ("--target a --set factors=two", "n_factors must be a whole number"),
        ("--target a --ar-lags 0", "--ar-lags belongs to --model reduced-rank"),
        ("--target a --prior", "--prior belongs to --model reduced-rank"),
        ("--target a --model reduced-rank --factors 3", "--factors belongs to --model supervised"),
        ("--target a --model reduced-rank --rank 0", "--rank"),
        ("--target a --model reduced-rank --ar-lags -1", "--ar-lags"),
        ("--target a --model reduced-rank --dynamics break", "--break-date"),
        ("--target a --model reduced-rank --break-date 2005-01", "--dynamics break"),
        ("--target a --model reduced-rank --dynamics constant --groups g.csv", "--groups needs"),
        ("--target a --model reduced-rank --groups absent.csv", "absent.csv"),
    ],
)
def test_a_mistake_gives_one_message(run, file, options, message):
    status, out, err = run("forecast", file, *options.split())
    assert (status, out, err.count("Error:")) == (2, "", 1)
    assert message in err


def test_settings_are_read_as_people_type_them():
    typed = ["a=False", "b=no", "c=true", "var-lags=2", "e=pca", "f=[1, 2]"]
    assert _assigned(typed) == {
        "a": False,
        "b": False,
        "c": True,
        "var_lags": 2,
        "e": "pca",
        "f": [1, 2],
    }


def test_an_absent_file_is_named(run, tmp_path):
    status, _, err = run("forecast", tmp_path / "absent.csv", "--target", "a")
    assert status == 2
    assert "absent.csv" in err


def test_an_unusable_cache_is_only_a_warning(file, monkeypatch):
    monkeypatch.setenv("SSFACTOR_CACHE", str(file / "cache"))
    with pytest.warns(UserWarning, match="SSFACTOR_CACHE"):
        keep_compiled_programs()


@pytest.mark.parametrize(
    ("options", "message"),
    [("--target flat", "'flat' is constant"), ("--drop flat --end 2000-03", "too short")],
)
def test_the_model_refuses_unusable_data(run, file, options, message):
    status, out, err = run("forecast", file, "--target", "a", *options.split())
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.slow
def test_the_model_gives_the_same_forecast_as_in_python(run, file):
    options = "--target INDPRO --target UNRATE --drop flat --factors 1 --horizon 4 --end 2008-12"
    options += " --units level --coverage 0.8 --format csv"
    status, out, _ = run("forecast", file, *options.split())
    sample = ssf.read_panel(file).drop("flat").between(end="2008-12")
    fit = ssf.SupervisedFactor(1).fit(sample, ["INDPRO", "UNRATE"])
    table = pd.read_csv(io.StringIO(out), index_col=["series", "date"])
    assert status == 0
    assert table.index[[0, -1]].tolist() == [("INDPRO", "2009-01"), ("UNRATE", "2009-04")]
    np.testing.assert_allclose(table, fit.forecast(4, units="level", coverage=0.8), rtol=1e-10)


@pytest.mark.slow
def test_the_model_demo_converges_and_fills_the_cache(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "ssfactor.cli", "demo", "--format", "json"],
        capture_output=True,
        text=True,
        env=os.environ | {"SSFACTOR_CACHE": str(tmp_path)},
    )
    assert result.returncode == 0, result.stderr
    document = json.loads(result.stdout)
    assert (document["converged"], document["filter_path"]) == (True, "collapsed")
    assert len(document["forecasts"]) == 12
    assert len(document["supervision_ratio"]) == 3
    assert document["adaptive_converged"] and len(document["adaptive_forecasts"]) == 12
    assert any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("fred_md_2023_subset", "INDPRO"),
        ("fred_md_2019-10", "UNRATE"),
        ("jurado_ludvigson_ng_2013", "IP: total"),
        ("kristensen_fred_2012", "CPIAUCSL"),
        ("ludvigson_ng_2010", "ips10"),
    ],
)
def test_the_model_converges_on_real_panels(run, data_dir, name, target):
    path = data_dir / f"{name}.csv"
    status, out, err = run("forecast", path, "--target", target, "--format", "json")
    assert status == 0, err
    document = json.loads(out)
    assert (document["converged"], document["filter_path"]) == (True, "collapsed")
    assert len(document["forecasts"]) == 12
    assert all(row["lower"] < row["mean"] < row["upper"] for row in document["forecasts"])


@pytest.fixture
def groups(tmp_path):
    labels = dict.fromkeys(["INDPRO", "UNRATE"], "real") | dict.fromkeys("abcdefgh", "other")
    path = tmp_path / "groups.csv"
    pd.Series(labels, name="group").to_csv(path, index_label="series")
    return path, labels


def test_options_choose_the_reduced_rank_model(groups):
    path, labels = groups
    for options, dynamics in [
        ({}, ssf.Constant()),
        ({"groups": path}, ssf.RandomWalk(labels)),
        ({"dynamics": "random-walk"}, ssf.RandomWalk()),
        ({"dynamics": "mean-reverting", "groups": path}, ssf.MeanReverting(labels)),
        ({"dynamics": "break", "break_date": "2005-01"}, ssf.Break("2005-01")),
    ]:
        assert ssf.ReducedRank.from_options(**options) == ssf.ReducedRank(dynamics=dynamics)
    model = ssf.ReducedRank.from_options(rank=2, ar_lags=3, prior=True)
    assert model == ssf.ReducedRank(2, 3, first_loadings="prior")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "law", "table"),
    [
        ("smooth-transition --driver a --driver-lag 1", ssf.SmoothTransition("a", 1), "loadings"),
        ("unknown-break --common-break", ssf.UnknownBreak(common=True), "breaks"),
        ("score-driven --errors student-t", ssf.ScoreDriven("student-t"), "loadings"),
        ("switching --regimes 2", ssf.Switching(2), "regimes"),
    ],
)
def test_each_law_of_the_loadings_forecasts_as_in_python(run, file, options, law, table):
    common = "--model time-varying --factors 1 --target INDPRO --drop flat --format json --dynamics"
    status, out, err = run("forecast", file, *common.split(), *options.split())
    assert status == 0, err
    document = json.loads(out)
    fit = ssf.TimeVaryingFactor(1, law).fit(
        ssf.read_panel(file).drop("flat").informative(["INDPRO"])
    )
    found = pd.DataFrame(document["forecasts"]).set_index(["series", "date"])
    np.testing.assert_allclose(found, fit.forecast(series="INDPRO"), rtol=1e-8)
    assert document["dynamics"] == options.split()[0] and len(document[table]) == 1


@pytest.mark.slow
def test_the_model_of_reduced_rank_forecasts_as_in_python(run, file, groups):
    path, labels = groups
    options = "--model reduced-rank --target INDPRO --target UNRATE --drop flat --ar-lags 1"
    options += " --horizon 2 --start 2000-03 --coverage 0.8 --format json"
    status, out, err = run("forecast", file, "--groups", path, *options.split())
    assert status == 0, err
    sample = ssf.read_panel(file).drop("flat").between("2000-03")
    fit = ssf.ReducedRank(1, 1, ssf.RandomWalk(labels)).fit(sample, ["INDPRO", "UNRATE"], 2)
    document = json.loads(out)
    table = pd.DataFrame(document["forecasts"]).set_index(["series", "date"])
    assert (document["dynamics"], document["converged"]) == ("random-walk", True)
    assert table.index.tolist() == [("INDPRO", "2010-02"), ("UNRATE", "2010-02")]
    assert [row["parameter"] for row in document["parameters"]] == list(fit.params.index)
    np.testing.assert_allclose(table, fit.forecast(coverage=0.8).drop(columns="date"), rtol=1e-10)
