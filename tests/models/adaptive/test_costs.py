"""What an adaptive fit keeps, compiles and runs. Its short cuts must change no result."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from examples.benchmarks._held import held_bytes
from ssfactor import kalman
from ssfactor.kalman._choice import task_for
from ssfactor.kalman._guard import measured
from ssfactor.kalman.tools import _run
from tests.compiling.watching import compilations
from tests.models.adaptive.test_adaptive import DATA, MODEL

SHORTER = 470  # of the same padded length as the whole, with room for a forecast


def counted(monkeypatch, module, name):
    calls = []
    function = getattr(module, name)

    def spy(*args, **kwargs):
        calls.append(args)
        return function(*args, **kwargs)

    monkeypatch.setattr(module, name, spy)
    return calls


def test_a_fit_keeps_no_covariance_for_every_period_unless_its_system_is_asked_for():
    fit = MODEL.fit(DATA, "y")
    for result in (fit.forecast, fit.summary, fit.trend, fit.residuals, fit.loadings):
        result()
    held = held_bytes(fit)
    with jax.enable_x64():
        expected = fit.likelihood.system(fit.maximum.raw)
    assert_allclose(fit.system.state_cov, expected.state_cov, atol=1e-13)
    assert held < fit.system.state_cov.nbytes / 3


def test_a_new_length_compiles_nothing():
    MODEL.fit(DATA[:SHORTER], "y").forecast(3)
    with compilations() as events:
        fit = MODEL.fit(DATA[: SHORTER + 1], "y")
        fit.append(DATA[: SHORTER + 2]).forecast(3)
        fit.volatility()
    assert not events


def test_a_report_runs_each_smoother_once_and_a_table_neither(monkeypatch):
    whole = counted(monkeypatch, kalman, "rough_smoother")
    means = counted(monkeypatch, kalman, "smoothed_states")
    fit = MODEL.fit(DATA, "y")
    last = fit.tables(["y"])[0].frame["trend"].item()
    assert not whole and not means
    for _ in range(2):
        plt.close(fit.plot_trend())
    fit.factors()
    assert last == pytest.approx(fit.trend()["y"].iloc[-1])
    assert len(whole) == len(means) == 1


@pytest.mark.parametrize("revised", [None, SHORTER - 4, 100])
def test_append_filters_from_the_first_row_that_changed(monkeypatch, revised):
    newer = DATA.copy()
    newer.iloc[-1, -1] = np.nan
    if revised is not None:
        newer.iloc[revised, -1] += 0.5
    expected = MODEL.fit(DATA[:SHORTER], "y").append(newer)
    tables = ("nowcast", "forecast", "residuals")
    wanted = [getattr(expected, name)() for name in tables]

    monkeypatch.setattr(_run, "_LARGE", 0)
    fit = MODEL.fit(DATA[:SHORTER], "y")
    runs = counted(monkeypatch, _run, "guarded")
    found = fit.append(newer)
    assert [data.n_periods for *_, data in runs] == [480 if revised == 100 else 32]
    assert found.loglik == pytest.approx(expected.loglik, rel=1e-12)
    assert_allclose(found.states("filtered"), expected.states("filtered"), atol=1e-9)
    for name, table in zip(tables, wanted, strict=True):
        assert_allclose(getattr(found, name)(), table, atol=1e-9)


def test_a_large_fit_takes_its_residuals_from_its_one_run_of_the_filter(monkeypatch):
    monkeypatch.setattr(_run, "_LARGE", 0)
    fit = MODEL.fit(DATA, "y")
    with jax.enable_x64():
        errors = kalman.standardized_errors(fit.system, fit.likelihood.y)
    monkeypatch.setattr(kalman.FilterRun, "padded", None)
    assert_allclose(fit.residuals(), errors, atol=1e-9)


@pytest.mark.slow
def test_a_wide_panel_keeps_to_the_fast_filter(data_dir):
    table = ssf.read_panel(data_dir / "fred_md_2023_subset.csv").between("1960-01").stationary()
    noise = np.random.default_rng(0).normal(size=(10, *table.shape)) * table.std().to_numpy() / 2
    wide = table.join([(table + x).add_suffix(f"_{i}") for i, x in enumerate(noise)])
    system, data = MODEL.fit(wide, "PAYEMS")._cells.run.padded()
    with jax.enable_x64():
        task = task_for("kalman_filter", system, data)
        assert not task.native or measured(task, None, system, data).is_trusted
