"""Typing errors and new bases in the values that forecasts start from."""

import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.data import warn_of_recent_jumps
from tests.panels import levels, with_gdp

pytestmark = pytest.mark.filterwarnings("error::ssfactor.errors.DataWarning")


def changed(data, rows, factor, name="y"):
    data = data.copy()
    data.iloc[rows, data.columns.get_loc(name)] *= factor
    return data


def test_typing_error_in_the_target():
    panel = ssf.Panel(changed(levels(), -2, 1000), codes=5)
    with pytest.warns(ssf.DataWarning, match="'y' is 13.,... in 2019-11 after 13"):
        fit = ssf.AdaptiveFactor().fit(panel, "y")
    with pytest.warns(ssf.DataWarning, match="2019-11"):
        fit.forecast(1, units="level")


@pytest.mark.parametrize("code", range(1, 8))
@pytest.mark.parametrize(
    ("rows", "factor", "date"),
    [
        (-1, 10, "2019-12"),
        (-7, 0.1, "2019-06"),
        (slice(-3, None), 0.6, "2019-10"),
        (slice(-12, None), 1.25, "2019-01"),
    ],
)
def test_errors_and_new_bases_are_named_under_any_code(code, rows, factor, date):
    warn_of_recent_jumps(ssf.Panel(levels(), code), ["y"])
    with pytest.warns(ssf.DataWarning, match=f"'y' is \\S+ in {date}"):
        warn_of_recent_jumps(ssf.Panel(changed(levels(), rows, factor), code), ["y"])


def test_an_error_after_a_gap_or_in_a_whole_row_is_named():
    for data in (changed(changed(levels(), -2, np.nan), -1, 10), levels()):
        data.iloc[-1] *= 1 if data.isna().any(axis=None) else 10
        with pytest.warns(ssf.DataWarning, match="'y' is \\S+ in 2019-12"):
            warn_of_recent_jumps(ssf.Panel(data, 5), ["y"])


def test_an_old_jump_and_another_series_jump_pass():
    warn_of_recent_jumps(ssf.Panel(changed(levels(), slice(100, None), 0.6), 5), ["y"])
    warn_of_recent_jumps(ssf.Panel(changed(levels(), -1, 1000, "x3"), 5), ["y"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfactor.ConvergenceWarning")
def test_an_error_in_a_slow_series_is_named_by_its_quarter():
    panel = with_gdp(48, 3, 0)
    wrong = ssf.Panel(changed(panel.levels, -3, 1000, "gdp"), codes=5)
    with pytest.warns(ssf.DataWarning, match="'gdp' is \\S+ in 2003Q3"):
        fit = ssf.DynamicFactor(2, error_lags=1, adaptive=True).fit(wrong, "gdp")
    with pytest.warns(ssf.DataWarning, match="2003Q3"):
        fit.nowcast()


def test_the_pandemic_is_no_typing_error_and_hides_none(data_dir):
    panel = ssf.read_panel(data_dir / "fred_md_2023_subset.csv").between("1960-01")
    names = ["PAYEMS", "UNRATE", "INDPRO", "RETAILx", "CPIAUCSL", "M2SL", "FEDFUNDS"]
    for end in ("2008-12", "2020-03", "2020-04", "2020-05", "2020-08", "2022-08", "2023-09"):
        warn_of_recent_jumps(panel.between(None, end), names)
    april = panel.between(None, "2020-04")
    wrong = ssf.Panel(changed(april.levels, -1, 10, "PAYEMS"), april.codes)
    with pytest.warns(ssf.DataWarning, match="'PAYEMS' is \\S+ in 2020-04"):
        warn_of_recent_jumps(wrong, names)


def test_the_steps_of_a_policy_rate_pass():
    steps = np.random.default_rng(0).choice([0, 0.25, -0.25, 0.5], 240, p=[0.9, 0.04, 0.04, 0.02])
    steps[-1] = 0.75
    for code in (1, 2):
        warn_of_recent_jumps(ssf.Panel(levels().assign(y=5 + steps.cumsum()), code), ["y"])
