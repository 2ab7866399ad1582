"""The tests of accuracy, as tables by model, target and horizon."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.errors import InputError
from ssfactor.forecasting._accuracy_tests import (
    clark_west,
    diebold_mariano,
    fewest_windows,
    fixed_b,
    giacomini_white,
)
from ssfactor.forecasting._confidence_set import confidence_pvalues

_CELL = ["model", "target", "horizon"]
_TESTS = {"dm": diebold_mariano, "gw": giacomini_white, "fb": fixed_b}


class Cell(NamedTuple):
    """One target at one horizon. Its errors are by origin and model, and span `overlap` origins."""

    target: Any
    horizon: Any
    overlap: int
    errors: pd.DataFrame


def comparison(cells: list[Cell], benchmark: str, loss: Callable[[Any], Any]) -> pd.DataFrame:
    rows = []
    for model in cells[0].errors.columns.drop(benchmark):
        for target, horizon, overlap, errors in cells:
            losses = loss(errors[[model, benchmark]])
            both = losses.dropna()
            gap = (losses[model] - losses[benchmark]).to_numpy()
            ratio = both[model].mean() / both[benchmark].mean() if both[benchmark].any() else np.nan
            tests = (figure for test in _TESTS.values() for figure in test(gap, overlap))
            rows.append((model, target, horizon, ratio, len(both), *tests))
    figures = [f"{test}_{figure}" for test in _TESTS for figure in ("statistic", "pvalue")]
    return _table(rows, ["ratio", "windows", *figures])


def nested_comparison(cells: list[Cell], benchmark: str) -> pd.DataFrame:
    rows = []
    for model in cells[0].errors.columns.drop(benchmark):
        for target, horizon, overlap, errors in cells:
            test = clark_west(errors[benchmark].to_numpy(), errors[model].to_numpy(), overlap)
            rows.append((model, target, horizon, *test))
    return _table(rows, ["statistic", "pvalue"])


def confidence_sets(
    cells: list[Cell], loss: Callable[[Any], Any], draws: int, seed: int
) -> pd.DataFrame:
    rows = []
    for target, horizon, overlap, errors in cells:
        losses = loss(errors).dropna()
        if len(losses) < fewest_windows(overlap):
            raise InputError(
                f"A confidence set for {target!r} at horizon {horizon} needs "
                f"{fewest_windows(overlap)} windows that all models have; there are {len(losses)}."
            )
        pvalues = confidence_pvalues(losses.to_numpy(), overlap, draws, seed)
        for model, pvalue in zip(losses, pvalues, strict=True):
            rows.append((model, target, horizon, losses[model].mean(), pvalue))
    return _table(rows, ["loss", "pvalue"])


def _table(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*_CELL, *columns]).set_index(_CELL)
