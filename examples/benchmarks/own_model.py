"""A user's own model: three factors with free loadings and AR(1) errors, at default settings."""

from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration
from examples.benchmarks._timing import compiled, medians

PERIODS, SERIES = 400, 200
FACTORS = np.array([0.8, 0.5, 0.2])  # their persistence
FRED_MD = "fred_md_2023_subset.csv"


def build(params: dict[str, Any]) -> ssf.StateSpace:
    system = ssf.StateSpace(
        design=params["loadings"],
        obs_var=params["noise"],
        transition=jnp.diag(params["factors"]),
        state_cov=jnp.eye(len(FACTORS)),
        initial=ssf.Initial.stationary(),
    )
    return system.with_ar_errors(params["errors"])


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    y, truth = _simulated(PERIODS, SERIES)
    frame = ssf.read_panel(data / FRED_MD).stationary().iloc[2:]
    fred = ((frame - frame.mean()) / frame.std()).to_numpy()
    rows = [
        _row("simulated", y, truth),
        _row("ten times the periods", *_simulated(10 * PERIODS, SERIES)),
        _row("ten times the series", *_simulated(PERIODS, 10 * SERIES)),
        _row("simulated, with gaps", _with_gaps(y), truth),
        _row("FRED-MD", fred),
        _row("FRED-MD, with gaps", _with_gaps(fred)),
    ]
    costs = "first fit", "its CPU time", "status", "evaluations", "gradient", "one forecast"
    print_table(("data", "periods x series", *costs, "loadings' R²", "RMSE of persistence"), rows)


def _row(name: str, y: np.ndarray, truth: dict[str, np.ndarray] | None = None) -> list[str]:
    series = y.shape[1]
    start = {
        "loadings": np.full((series, len(FACTORS)), 0.5),
        "noise": ssf.Positive(np.ones(series)),
        "errors": ssf.Interval(np.zeros(series), -1, 1),
        "factors": ssf.Interval(np.full(len(FACTORS), 0.5), -1, 1),
    }
    jax.clear_caches()
    began = perf_counter()
    used = process_time()
    fit = ssf.StateSpaceModel(build, start).fit(y)
    times = perf_counter() - began, process_time() - used
    began = perf_counter()
    fit.forecast(12, series=fit.sample.series[0])
    forecast = perf_counter() - began
    gradient, _ = compiled(jax.grad(fit.likelihood), fit.maximum.raw)
    recovery = ["", ""]
    if truth is not None:
        unexplained = np.linalg.lstsq(fit.estimates["loadings"], truth["loadings"])[1].sum()
        missed = np.sqrt(np.mean((fit.estimates["errors"] - truth["errors"]) ** 2))
        recovery = [f"{1 - unexplained / np.sum(truth['loadings'] ** 2):.4f}", f"{missed:.3f}"]
    return [
        name,
        " x ".join(map(str, y.shape)),
        *map(duration, times),
        fit.status,
        str(fit.maximum.evaluations),
        duration(medians({"gradient": gradient})["gradient"]),
        duration(forecast),
        *recovery,
    ]


def _simulated(periods: int, series: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(series, len(FACTORS)))
    errors = rng.uniform(-0.3, 0.9, series)
    persistence = np.r_[FACTORS, errors]
    sds = np.r_[np.ones(len(FACTORS)), rng.uniform(0.5, 1.2, series)]
    states = sds * rng.normal(size=(periods, len(sds)))
    states[0] /= np.sqrt(1 - persistence**2)
    for t in range(1, periods):
        states[t] += persistence * states[t - 1]
    factors, own = np.split(states, [len(FACTORS)], axis=1)
    return factors @ loadings.T + own, {"loadings": loadings, "errors": errors}


def _with_gaps(y: np.ndarray) -> np.ndarray:
    """5% of the cells at random, late starts, a ragged edge, and a long gap in half the series."""
    rng = np.random.default_rng(1)
    y = np.where(rng.random(y.shape) < 0.05, np.nan, y)
    y[:100, ::7] = np.nan
    y[-2:, ::3] = np.nan
    for column in y.T[::2]:
        first = rng.integers(len(y) - 40)
        column[first : first + rng.integers(8, 40)] = np.nan
    return y
