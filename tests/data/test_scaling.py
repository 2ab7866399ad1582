import numpy as np
import pandas as pd
import pytest

from ssfactor.data import Panel, Scaling, duplicate_columns, require_periods
from ssfactor.errors import InputError


@pytest.fixture
def frame():
    values = np.random.default_rng(0).normal(3, 1, (30, 6))
    values[4, 1] = np.nan
    return pd.DataFrame(values, pd.period_range("2000-01", periods=30, freq="M"), list("abcdef"))


@pytest.mark.parametrize("unit", [1e-200, 1e-12, 1, 1e12, 1e200])
def test_standardising_matches_pandas_in_any_unit(frame, unit):
    result = Scaling.of(frame * unit).apply(frame * unit)
    np.testing.assert_allclose(result, (frame - frame.mean()) / frame.std(), atol=1e-12)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (0.0, "'c' is constant"),
        (np.diff(0.1 * np.arange(31)), "'c' is constant"),
        (np.nan, "'c' is empty"),
        ([1.0] + [np.nan] * 29, "'c' has a single value, in 2000-01"),
        ([1.0, -np.inf] + [2.0] * 28, "'c' is infinite in 2000-02"),
    ],
)
def test_unusable_series_are_named(frame, column, message):
    with pytest.raises(InputError, match=message):
        Scaling.of(frame.assign(c=column))


@pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")
@pytest.mark.parametrize("code", range(1, 8))
def test_an_infinite_level_is_named_under_every_code(frame, code):
    frame.loc["2000-09", "d"] = np.inf
    with pytest.raises(InputError, match=r"'d' is infinite in 2000-09\."):
        Scaling.of(Panel(frame, code).stationary())


def test_blank_periods_do_not_count(frame):
    frame.iloc[0] = np.nan
    require_periods(frame, 29, "this model")
    with pytest.raises(InputError, match=r"This model needs at least 30 .* has 29"):
        require_periods(frame, 30, "this model")


def test_duplicates_are_found_up_to_sign_and_unit(frame):
    frame = frame.assign(d=5 - 1e6 * frame.b, e=frame.b, f=frame.a + 1e-6 * frame.c)
    assert duplicate_columns(Scaling.of(frame).apply(frame)) == [(1, 3), (1, 4)]
