"""Running a paper's forecast experiment, and setting its figures beside ours."""

import argparse
from collections.abc import Iterable, Mapping
from typing import Any

import ssfactor as ssf
from examples.replications._options import executor
from ssfactor.forecasting import BacktestResult, Forecaster


def growth_backtest(
    options: argparse.Namespace, models: Mapping[str, Forecaster], *data: Any, **design: Any
) -> BacktestResult:
    """Every forecast counts, as in the papers; those with a problem are listed."""
    with executor(options.workers) as client:
        result = ssf.backtest(models, *data, outcome="growth", executor=client, **design)
    print(result)
    for model, statuses in result.problems.groupby("model", sort=False)["status"]:
        print(f"{model}: {len(statuses)} with problems, such as {statuses.iloc[0]!r}")
    return result.with_unconverged()


def beside(ours: Iterable[float], printed: Iterable[float], digits: int) -> list[str]:
    """Cells of the form "ours (printed)"."""
    return [f"{a:.{digits}f} ({b:.{digits}f})" for a, b in zip(ours, printed, strict=True)]
