import numpy as np
import pandas as pd
import pytest

from ssfactor.data import Panel, as_panel
from ssfactor.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def levels():
    values = np.random.default_rng(0).uniform(1, 2, (24, 3))
    return pd.DataFrame(
        values, pd.period_range("2000-01", periods=24, freq="M"), ["INDPRO", "UNRATE", "CPI"]
    )


@pytest.mark.parametrize("code", range(1, 8))
def test_codes_match_their_formulas(levels, code):
    levels.iloc[5, 1] = np.nan
    logs = np.log(levels)
    expected = [levels, levels.diff(), levels.diff().diff(), logs, logs.diff(), logs.diff().diff()]
    expected.append((levels / levels.shift() - 1).diff())
    np.testing.assert_allclose(Panel(levels, code).stationary(), expected[code - 1], atol=1e-14)


def test_impossible_values_warn_only_inside_the_sample(levels):
    levels.loc["2000-06", "CPI"] = -1.0
    panel = Panel(levels, {"CPI": 6})
    with pytest.warns(DataWarning, match="'CPI' .code 6. in 2000-06 to 2000-08") as caught:
        assert panel.stationary()["CPI"].isna().sum() == 5
    assert len(caught) == 1
    panel.between("2000-09").stationary()
    panel.between(end="2000-05").stationary()
    panel.drop("CPI").stationary()


def test_a_sample_reaches_back_and_never_forward(levels):
    sample = Panel(levels, 3).between("2000-05", "2000")
    np.testing.assert_array_equal(sample.stationary(), levels.diff().diff().iloc[4:12])
    assert sample.with_history().index.equals(levels.index[:12])
    assert sample.between("1990", "2030").index.equals(levels.index[4:12])
    assert sample.select("CPI").with_history().levels.shape == (12, 1)
    assert sample.future(2).astype(str).tolist() == ["2001-01", "2001-02"]


def test_a_panel_cannot_be_changed(levels):
    panel = Panel(levels)
    for frame in (levels, panel.levels, panel.stationary()):
        frame.iloc[0, 0] = -9.0
    assert panel.levels.iloc[0, 0] == panel.stationary().iloc[0, 0] > 0


def test_selection_keeps_codes_with_their_series(levels):
    panel = Panel(levels, pd.Series({"CPI": 6, "INDPRO": 5}))
    assert list(panel.select(["CPI", "UNRATE"]).codes.items()) == [("CPI", 6), ("UNRATE", 1)]


@pytest.mark.parametrize(
    ("spacing", "per_year"),
    [("MS", 12), ("BME", 12), ("QS-MAR", 4), ("QE", 4), ("YS", 1), ("W-FRI", 52), ("D", 365)],
)
def test_frequency_is_inferred(levels, spacing, per_year):
    dates = pd.date_range("2000-01-01", periods=24, freq=spacing, tz="UTC")
    panel = Panel(levels.set_axis(dates).iloc[::-1])
    assert panel.periods_per_year == per_year
    np.testing.assert_array_equal(panel.levels, levels)


def test_a_difference_does_not_jump_an_absent_period(levels):
    with pytest.warns(DataWarning, match="2000-04"):
        panel = Panel(levels.drop(levels.index[3]), 2)
    assert np.flatnonzero(panel.stationary()["CPI"].isna()).tolist() == [0, 3, 4]


def test_arrays_and_other_labels(levels):
    panel = as_panel(levels.to_numpy())
    assert panel.resolve([2, "x0"]) == ["x2", "x0"]
    assert panel.between(2, 4).future(2).tolist() == [5, 6]
    assert as_panel(levels.set_axis([10, 0, 5], axis=1)).resolve(0) == ["0"]
    pairs = pd.MultiIndex.from_product([["a"], [1, 2, 3]])
    assert as_panel(levels.set_axis(pairs, axis=1)).drop(("a", 2)).levels.shape == (24, 2)
    assert as_panel(levels["CPI"].astype("Float64").shift()).levels["CPI"].isna().sum() == 1


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: Panel(x).resolve("indpr"), "nearest names are 'INDPRO'"),
        (lambda x: Panel(x, {"CPI": 8}), "'CPI' is 8"),
        (lambda x: Panel(x, {"CPIX": 2}), "no series 'CPIX'"),
        (lambda x: Panel(x).between("2030"), "run from 2000-01 to 2001-12"),
        (lambda x: Panel(x).between("soon"), "'soon' is not a date"),
        (lambda x: Panel(x).between(""), "'' is not a date"),
        (lambda x: Panel(x).drop(x.columns), "No series is left"),
        (lambda x: Panel(x).future(0), "1 or more"),
        (lambda x: Panel(x.iloc[[0, 1, 1]]), "more than one row for 2000-02"),
        (lambda x: Panel(x[["CPI", "CPI"]]), "named 'CPI'"),
        (lambda x: Panel(x.assign(note="high")), "'note' holds 'high' in 2000-01"),
        (lambda x: Panel(x.to_timestamp().reset_index()), "Dates belong in the index"),
        (lambda x: as_panel(np.zeros((2, 2, 2))), "shape"),
    ],
)
def test_mistakes_are_named(levels, mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(levels)
