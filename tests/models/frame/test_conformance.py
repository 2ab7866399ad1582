"""Every registered model, and each of their larger options, does all that the frame promises."""

import json
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor import registry
from ssfactor.cli import main
from ssfactor.compiling import _programs
from tests import oracle
from tests.lapack import batched_calls
from tests.models.frame import common_cycle

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore:Missing values of")

PERIODS = 60
OPTIONS = {
    "supervised": [{"factors": 2, "var_lags": 2}, {"factors": 1, "loadings": "free"}],
    "dynamic-factor": [{"factors": 1, "error_lags": 1}, {"factors": 2, "var_lags": 2}],
    "time-varying": [{"factors": 1, "dynamics": "break", "break_date": "2002-06"}],
    "reduced-rank": [
        {"dynamics": "mean-reverting"},
        {"dynamics": "break", "break_date": "2002-06", "ar_lags": 1},
    ],
}
CASES = [
    pytest.param(
        name, options, marks=[pytest.mark.slow] * (name != "common-cycle"), id=f"{name} {options}"
    )
    for name in registry.model_names()
    if issubclass(registry.model_class(name), ssf.Model)  # FactorVAR has no one likelihood
    for options in [{}, *OPTIONS.get(name, [])]
]


def simulated():
    rng = np.random.default_rng(1)
    factors, shocks = np.zeros((PERIODS, 3)), rng.normal(size=(PERIODS, 3))
    for t in range(1, PERIODS):
        factors[t] = [[0.6, 0.5, 0], [-0.5, 0.6, 0], [0, 0, 0.3]] @ factors[t - 1] + shocks[t]
    values = factors @ rng.normal([[1], [0], [0]], 0.6, (3, 8)) + rng.normal(size=(PERIODS, 8))
    values[20, 2] = values[-1, 7] = np.nan
    dates = pd.period_range("2000-01", periods=PERIODS, freq="M")
    return pd.DataFrame(values, dates, [*"abcdefg", "y"])


DATA = simulated()


def dense(fit, count):
    """The oracle's law of each cell and signal, in the data's units, for so many periods."""
    likelihood = ssf.models.Likelihood.of(fit.likelihood.structure, None, fit.sample, count)
    with jax.enable_x64():
        system = jax.device_get(likelihood.system(fit.maximum.raw).dense())
    arrays = {name: getattr(system, name) for name in oracle.RANKS}
    arrays |= {"initial_mean": system.initial.mean, "initial_cov": system.initial.cov}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    diffuse = tuple(np.flatnonzero(system.initial.mask(system.n_states)))
    joint = oracle.Joint(oracle.Case(arrays, likelihood.y, diffuse))
    loglik, law = joint.given(count)
    centre, sd = fit.sample.units.mean[-1], fit.sample.units.sd[-1]
    mean, cov, _ = law(joint.observations[:, -1])
    signal = law(joint.observations[:, -1] - joint.obs_noise[:, -1])[0]
    cells = np.c_[centre + sd * mean, sd * np.sqrt(np.abs(np.diag(cov)))]
    return loglik, cells, centre + sd * signal


@pytest.fixture(autouse=True)
def no_program_batches_lapack(monkeypatch):
    """Every program that a model lowers here is searched."""
    lower = _programs._lowered
    found = []

    def searched(trace, **options):
        program = lower(trace, **options)
        found.extend(batched_calls(program.as_text()))
        return program

    monkeypatch.setattr(_programs, "_lowered", searched)
    yield
    assert not found


@pytest.mark.parametrize(("name", "options"), CASES)
def test_conformance(name, options, tmp_path, capsys, monkeypatch):
    model = registry.model_class(name).from_options(**options)
    arguments, direct = model.arguments("y", 1, "point"), model.serves == "horizon"
    fit = model.fit(DATA, **arguments)
    assert fit.converged and np.isfinite([*fit.params, fit.aic, fit.bic]).all()
    with jax.enable_x64():
        assert model.likelihood(DATA, **arguments)(fit.maximum.raw) == pytest.approx(fit.loglik)
    assert model.fit(DATA, **arguments, start=fit).loglik == pytest.approx(fit.loglik, abs=1e-5)

    # A direct model's row holds the next period's value.
    loglik, cells, signal = dense(fit, PERIODS + 1 - direct)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert_allclose(fit.fitted()["y"], signal[:PERIODS], atol=1e-6)
    nowcast, forecast = fit.nowcast("y"), fit.answer(["y"], 1)[1].frame
    assert nowcast.index.astype(str).tolist() == ["2004-12", "2005-01"]
    assert_allclose(nowcast[["mean", "sd"]], cells[-2:], atol=1e-6)
    assert_allclose(forecast[nowcast.columns], nowcast[-1:], atol=1e-9)

    fit.save(tmp_path / "fit.ssf")
    loaded = ssf.load(tmp_path / "fit.ssf")
    assert loaded.nowcast("y").equals(nowcast)
    release = pd.DataFrame({"y": [1.5]}, DATA.index[-1:])
    newer = loaded.append(release)
    assert_allclose(newer.nowcast("y")[["mean", "sd"]], dense(newer, len(cells))[1][-1:], atol=1e-6)
    news = loaded.news(release)
    assert news.after == pytest.approx(newer.nowcast("y")["mean"].item())
    assert news.after - news.before == pytest.approx(news.revisions + news.releases["impact"].sum())

    result = ssf.backtest({name: model}, DATA, "y", origins=DATA.index[[-1, -1]].tolist())
    assert_allclose(result.records[["forecast", "sd"]], cells[-1:], atol=1e-3)

    monkeypatch.setattr("ssfactor.cli._fitting.keep_compiled_programs", lambda: None)
    DATA.to_csv(tmp_path / "data.csv")
    line = ["forecast", tmp_path / "data.csv", "--model", name, "--target", "y", "--horizon", 1]
    line += [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    line += ["--outcome", "point"] * direct + ["--format", "json", "--report", tmp_path / "page"]
    assert main(list(map(str, line))) == 0
    document = json.loads(capsys.readouterr().out)
    assert document.items() >= ({"model": name, "converged": True} | options).items()
    assert document["forecasts"][0]["mean"] == pytest.approx(cells[-1, 0], abs=1e-3)
    assert (tmp_path / "page").read_text().count("<img") == len(fit.plots(["y"]))


def test_a_new_model_is_short_and_reaches_every_command(tmp_path, capsys, monkeypatch):
    assert len(Path(common_cycle.__file__).read_text().splitlines()) < 60
    for module in ("_fitting", "_backtest"):
        monkeypatch.setattr(f"ssfactor.cli.{module}.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv")
    Path("run.toml").write_text('[models.cycle]\nclass = "CommonCycle"\nshortest = 4')

    def run(line):
        assert main([*line.split(), "data.csv", "--target", "y", "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    first = run("forecast --model common-cycle --set shortest=4 --save fit.ssf")
    assert (
        first["shortest"] == 4 and run("forecast --load fit.ssf")["forecasts"] == first["forecasts"]
    )
    for models in ("--model common-cycle", "--config run.toml"):
        result = run(f"backtest {models} --first-origin 2004-10 --last-origin 2004-12")
        assert result["models"][0]["settings"] == "CommonCycle(shortest=4)"
        assert (result["forecasts"], result["left_out"]) == (3, 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("supervised", common_cycle.CommonCycle), "belongs to one of the library's"),
        (("My Model", common_cycle.CommonCycle), "lower-case"),
        (("mine", common_cycle.CycleStructure), "subclass of Model"),
        (("mine", type("DynamicFactor", (common_cycle.CommonCycle,), {})), "already registered"),
    ],
)
def test_a_mistaken_registration_is_refused(arguments, cause):
    with pytest.raises(ssf.InputError, match=cause):
        ssf.register(*arguments)
