"""Finding and solving identities, which needs no fit."""

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.models.factor_var import _identities
from ssfactor.models.factor_var._spreads import stable_spreads


def walks(seed, periods, count):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(periods, count)) + 0.7 * rng.normal(size=(periods, 1))
    dates = pd.period_range("1990-01", periods=periods, freq="M")
    return pd.DataFrame(500 + steps.cumsum(0), dates, [f"x{i}" for i in range(count)])


def formulas(levels, codes=2, free=(), declared=None):
    panel = ssf.Panel(levels, codes)
    stated = [*_identities.declared(panel, declared or {}), *_identities.found(panel)]
    return {one.series: one.formula for one in _identities.solved(stated, panel.codes, free)}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("periods", "count"), [(60, 80), (300, 40)])
def test_sums_are_found_through_rounding_and_gaps_and_nothing_else_is(seed, periods, count):
    levels = walks(seed, periods, count)
    levels["total"] = levels["x1"] + levels["x4"] + levels["x9"]
    levels["whole"] = levels["total"] + levels["x2"]
    levels["rest"] = 2000 - levels["x3"]
    levels["near"] = levels["x5"] + levels["x6"] + np.random.default_rng(9).normal(0, 0.1, periods)
    levels = levels.round(2)
    levels.iloc[-1, 1] = levels.iloc[: periods - 10, 7] = np.nan
    assert formulas(levels) == {
        "total": "x1 + x4 + x9",
        "whole": "x1 + x2 + x4 + x9",
        "rest": "- x3 + 2,000",
    }


def test_unrounded_data_may_have_any_weights():
    levels = walks(0, 100, 5)
    levels["index"] = 0.37 * levels["x0"] + 0.63 * levels["x3"]
    assert formulas(levels) == {"index": "0.37 × x0 + 0.63 × x3"}


def test_a_spread_follows_from_its_rates_unless_it_must_be_free():
    levels = walks(0, 100, 3).round(2)
    levels["spread"] = levels["x0"] - levels["x1"]
    codes = {"x0": 2, "x1": 2, "x2": 2, "spread": 1}
    assert formulas(levels, codes) == {"spread": "x0 - x1"}
    assert formulas(levels, codes, ["spread"]) == {"x0": "x1 + spread"}


def test_a_declared_identity_keeps_its_last_discrepancy():
    levels = walks(0, 100, 3)
    levels["total"] = levels["x0"] + levels["x1"] + 3 + 0.2 * np.cos(np.arange(-99, 1))
    assert formulas(levels) == {}
    assert formulas(levels, declared={"total": {"x0": 1, "x1": 1}}) == {"total": "x0 + x1 + 3.2"}


def test_walks_that_only_share_shocks_seldom_pass_for_stable_spreads():
    found = [len(list(stable_spreads(walks(seed, 400, 5), []))) for seed in range(40)]
    assert np.mean(found) / 10 < 0.02  # of the pairs, at the 1% level


def test_the_identities_of_fred_md(data_dir):
    panel = ssf.read_panel(data_dir / "fred_md_2019-10.csv")
    found = formulas(panel.levels, panel.codes)
    assert found.pop("PAYEMS") == "USGOOD + SRVPRD"
    assert found.pop("T10YFFM") == "GS10 - FEDFUNDS"
    totals = {"MANEMP", "UEMP15OV", "HOUST", "PERMIT"}
    assert set(found) == totals | {name for name in panel.names if "FF" in name} - {"T10YFFM"}
