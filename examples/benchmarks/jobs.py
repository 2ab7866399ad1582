"""Whole jobs on FRED-MD: a report, standard errors, and what a kept fit or a new month costs."""

import dataclasses
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import jax
import numpy as np
import pandas as pd

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._held import held_bytes
from examples.benchmarks._report import duration
from examples.benchmarks._timing import compiled, in_new_process, medians, seconds
from ssfactor.models import AdaptiveFit

FILE = "fred_md_2023_subset.csv"
TARGETS = ("CPIAUCSL", "PCEPI", "UNRATE", "PAYEMS", "INDPRO", "FEDFUNDS")
COPIES = (5, 11)  # of every series, the original included
ROUNDS = 3

Row = tuple[str, str, str]


def _report(file: Path) -> Row:
    command = ["-m", "ssfactor.cli", "forecast", str(file), "--model", "adaptive"]
    command += ["--report", "report.html", *(f"--target={name}" for name in TARGETS)]
    times = []
    floors = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            floors.append(in_new_process(["-c", "import jax, pandas"], cache)[0])
            times.append(in_new_process(command, cache)[0])
    ratio = f"{median(times) / median(floors):.1f} imports of JAX and pandas"
    return "six targets with --report, empty cache", duration(median(times)), ratio


def _inference(panel: ssf.Panel) -> Row:
    fit = ssf.DynamicFactor(4, error_lags=1).fit(panel)
    fit.inference()
    with jax.enable_x64():
        function = jax.value_and_grad(lambda raw, likelihood: likelihood(raw))
        gradient, _ = compiled(function, fit.maximum.raw, fit.likelihood)
        one = medians({"gradient": gradient})["gradient"]
    # A copy of the fit has its programs, and has not yet worked out its derivatives.
    time = median(seconds(dataclasses.replace(fit).inference) for _ in range(ROUNDS))
    name = f"inference() of {len(fit.params)} parameters, once compiled"
    return name, duration(time), f"{time / one:.0f} gradients"


def _forecasted(data: ssf.Panel | pd.DataFrame) -> AdaptiveFit:
    fit = ssf.AdaptiveFactor().fit(data, "PAYEMS")
    fit.forecast(12)
    return fit


def _compilations(call: Callable[[], object]) -> int:
    events = []

    def listener(event: str, *_: object, **__: object) -> None:
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        call()
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    return sum("backend_compile" in event for event in events)


def _adaptive(panel: ssf.Panel) -> list[Row]:
    held = held_bytes(_forecasted(panel.between(None, "2023-06")))
    count = _compilations(lambda: _forecasted(panel.between(None, "2023-07")))
    return [
        ("a kept AdaptiveFactor fit, after a forecast", "", f"{held / 1e6:.1f} MB"),
        ("the same fit with one more month", "", f"{count} compilations"),
    ]


def _wide(panel: ssf.Panel) -> Row:
    rng = np.random.default_rng(0)
    table = panel.stationary()
    noise = 0.5 * table.std().to_numpy()
    copies = [
        (table + noise * rng.normal(size=table.shape)).add_suffix(f"_{i}")
        for i in range(1, max(COPIES))
    ]
    tables = [pd.concat([table, *copies[: count - 1]], axis=1) for count in COPIES]
    calls = {str(x.shape[1]): partial(_forecasted, x) for x in tables}
    for call in calls.values():
        call()
    (few, short), (many, long) = medians(calls, ROUNDS).items()
    return f"AdaptiveFactor on {many} series", duration(long), f"{long / short:.1f} fits of {few}"


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    file = (data / FILE).resolve()
    panel = ssf.read_panel(file).between("1960-01")
    with warnings.catch_warnings(action="ignore", category=ssf.DataWarning):
        rows = [_report(file), _inference(panel), *_adaptive(panel), _wide(panel)]
    print_table(("job", "time", "cost"), rows)
