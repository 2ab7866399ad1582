import io
import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.cli._config import read_config
from ssfactor.data import describe

DATES = pd.period_range("2000-01", periods=60, freq="M")
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 6)), DATES, list("yabcde"))
QUICK = "panel.csv --target y --model ar --model mean"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ssfactor.cli._backtest.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("panel.csv")
    return lambda line: (main(["backtest", *line.split()]), *capsys.readouterr())


def test_output_holds_the_librarys_results(run):
    line = f"{QUICK} --horizon 1 --horizon 3 --window 40 --first-origin 2003-09 --benchmark mean"
    models = {"ar": ssf.AutoRegression(range(7)), "mean": ssf.MeanForecast()}
    expected = ssf.backtest(models, DATA, "y", [1, 3], origins=("2003-09", None), window=40)
    status, out, err = run(f"{line} --forecasts all.csv --checkpoint kept")
    assert status == 0 and expected.table("mean") in out
    assert "0 of 15 origins done" in err and "15 of 15 origins done" in err
    columns = ["forecast", "actual"]
    np.testing.assert_allclose(pd.read_csv("all.csv")[columns], expected.forecasts[columns])
    line += " --checkpoint kept --format"
    for format in ("markdown", "latex"):
        assert run(f"{line} {format}")[1] == expected.table("mean", format)
    ratios = pytest.approx(expected.compare("mean")["ratio"].tolist())
    assert [row["ratio"] for row in json.loads(run(f"{line} json")[1])["comparison"]] == ratios
    assert pd.read_csv(io.StringIO(run(f"{line} csv")[1]))["ratio"][:2].tolist() == ratios


@pytest.mark.parametrize("format", ["table", "csv", "json", "markdown", "latex"])
def test_one_model_alone(run, format):
    assert (
        run(f"panel.csv --target y --model mean --first-origin 2004-10 --format {format}")[0] == 0
    )


@pytest.mark.slow
def test_the_default_models_run(run):
    result = json.loads(run("panel.csv --target y --first-origin 2004-11 --format json")[1])
    assert [row["model"] for row in result["accuracy"]] == ["ar", "mean", "pc", "pls", "supervised"]
    assert not [row for row in result["problems"] if row["status"].startswith("failed")]


def test_a_config_builds_nested_models_and_yields_to_options(run):
    Path("study").mkdir()
    Path("study/groups.csv").write_text("series,group\ny,1\na,2\n")
    Path("study/e.toml").write_text("""
        file = "../panel.csv"
        targets = ["y"]
        first_origin = 2004-06-01
        window = 30
        [models]
        lad = {class = "DiffusionIndex", estimator = {class = "LADFactors", n_factors = 2, scale = "none"}}
        both = {class = "Average", models = [{class = "MeanForecast"}, {class = "AutoRegression", lags = [0, 1]}]}
        moving = {class = "ReducedRank", dynamics = {class = "RandomWalk", groups = "groups.csv"}}
    """)  # noqa: E501
    expected = {
        "lad": ssf.DiffusionIndex(ssf.LADFactors(2, scale=None)),
        "both": ssf.Average([ssf.MeanForecast(), ssf.AutoRegression(range(2))]),
        "moving": ssf.ReducedRank(dynamics=ssf.RandomWalk({"y": "1", "a": "2"})),
    }
    assert describe(read_config(Path("study/e.toml"))["models"]) == describe(expected)
    result = json.loads(run("--config study/e.toml --model both --window 40 --format json")[1])
    assert (result["first_origin"], result["window"], result["left_out"]) == ("2004-06", 40, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizon = [1]", "nearest names are 'horizons'"),
        ("targets = 3", "a list of names"),
        ("window = ", "not TOML"),
        ("test = 'diebold'", "'diebold-mariano'"),
        ("models.m = 1", "models.m must be a table"),
        ("models = {}", "must map names"),
        ("models.m = {class = 'pathlib.Path'}", "no class"),
        ("models.m = {class = 'read_panel', path = 'panel.csv'}", "no class"),
        ("models.m = {class = 'autoregresion'}", "nearest names are 'AutoRegression'"),
        ("models.m = {class = 'AutoRegression', lag = 1}", "nearest names are 'lags'"),
        ("models.m = {class = 'AutoRegression', lags = -1}", "models.m: "),
        ("models.m = {class = 'LADFactors'}", "n_factors"),
        ("models.m = {class = 'PrincipalComponents'}", "inside a DiffusionIndex"),
    ],
)
def test_mistakes_in_a_config_are_named(run, text, message):
    Path("e.toml").write_text(text)
    status, out, err = run("panel.csv --target y --config e.toml")
    assert (status, out) == (2, "") and message in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("panel.csv", "--target"),
        ("--config absent.toml", "Cannot read"),
        (f"{QUICK} --model supervized", "'supervised'"),
        (f"{QUICK} --benchmark pc", "benchmark"),
        (f"{QUICK} --drop y", "dropped"),
        (f"{QUICK} --horizon 0", "horizon"),
        (f"{QUICK} --forecasts panel.csv", "overwrite"),
        (f"{QUICK} --forecasts absent/all.csv", "Cannot write"),
        (f"{QUICK} --checkpoint panel.csv", "checkpoint folder"),
        (f"{QUICK} --workers 2 --scheduler unused", "not both"),
        (f"{QUICK} --workers 2", "ssfactor[cluster]"),
    ],
)
def test_mistakes_are_named_before_any_work(run, monkeypatch, line, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, out, err = run(line)
    assert (status, out) == (2, "") and message in err and "origins done" not in err


def test_a_scheduler_gives_the_serial_result(run):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, scheduler_kwargs=http, **options
    ) as cluster:
        remote = run(f"{QUICK} --format csv --scheduler {cluster.scheduler_address}")
    assert remote[:2] == run(f"{QUICK} --format csv")[:2] and remote[0] == 0


def test_a_scheduler_that_does_not_answer(run):
    dask = pytest.importorskip("dask")
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        status, _, err = run(f"{QUICK} --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert status == 2 and "Cannot use the scheduler" in err


_CLUSTER = """
import sys, time, distributed
http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
cluster = distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, scheduler_kwargs=http,
    host="127.0.0.1", protocol="tcp", dashboard_address=None)
print(cluster.scheduler_address, flush=True)
time.sleep(120)
"""


@pytest.mark.slow
def test_a_lost_scheduler_gives_one_message_and_the_checkpoint_resumes(run):
    pytest.importorskip("distributed")
    noise = np.random.default_rng(0).normal(size=(2000, 2))
    months = pd.period_range("1850-01", periods=len(noise), freq="M")
    pd.DataFrame(noise, months, ["a", "b"]).to_csv("long.csv")
    line = "backtest long.csv --target a --model ar --model mean --format csv"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _CLUSTER], **pipes) as cluster:
        try:
            options = f"--checkpoint kept --scheduler {cluster.stdout.readline()}"
            command = [sys.executable, "-m", "ssfactor.cli", *f"{line} {options}".split()]
            process = subprocess.Popen(command, **pipes)
            while process.poll() is None and len(list(Path("kept").glob("*.json"))) < 3:
                time.sleep(0.01)
        finally:
            cluster.kill()
    out, err = process.communicate(timeout=120)
    told = [text for text in err.splitlines() if "origins done" not in text]
    assert (process.returncode, out) == (2, "") and len(told) == 1 and "resume" in told[0], err
    status, resumed, err = run(f"{line} --checkpoint kept")
    assert (status, resumed) == run(line)[:2] and not err.startswith("0 of")


@pytest.mark.parametrize("design", ["", "--first-origin 2009-12", "--window 120"])
def test_suggested_codes_do_not_look_past_the_first_origin(run, design):
    """Stationary up to there, and then a steep trend."""
    path = np.random.default_rng(0).normal(size=240) + 5 * np.maximum(np.arange(240) - 120, 0)
    data = pd.DataFrame({"y": path}, pd.period_range("2000-01", periods=240, freq="M"))
    data.to_csv("panel.csv")
    assert ssf.suggest_codes(data)["y"] != ssf.suggest_codes(data[:120])["y"] == 1
    assert run(f"{QUICK} --codes suggest {design} --every 10 --forecasts all.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("all.csv")["actual"][:12], path[120::10])
