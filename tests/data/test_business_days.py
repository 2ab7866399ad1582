import warnings

import numpy as np
import pandas as pd
import pytest

from ssfactor.data import Panel, frequency_of, period_number
from ssfactor.errors import DataWarning, InputError
from ssfactor.saving._codec import decode, encode

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("1969-12-01", "1970-02-27")
LEVELS = pd.DataFrame({"x": np.arange(len(DAYS), dtype=float)}, DAYS)


def test_there_are_no_weekend_rows(read):
    panel = read(LEVELS.to_csv(date_format="%d/%m/%Y"), codes=2)
    assert panel.index.to_timestamp().equals(DAYS)
    assert panel.periods_per_year == 260
    assert (panel.stationary()["x"][1:] == 1).all()
    assert panel.future(6).to_timestamp().equals(pd.bdate_range("1970-03-02", periods=6))
    assert panel.row_of("1970-03-02") == len(DAYS)
    assert len(panel.between("1970-01-03", "1970-01-11").index) == 5
    numbers = [period_number(day, frequency_of(panel.index)) for day in DAYS]
    assert set(np.diff(numbers)) == {1}


def test_a_holiday_is_a_missing_row():
    with pytest.warns(DataWarning, match=r"no row for 1969-12-25\."):
        assert len(Panel(LEVELS.drop(pd.Timestamp("1969-12-25"))).index) == len(DAYS)


def test_the_business_periods_of_pandas():
    with warnings.catch_warnings(action="ignore"):
        frame = LEVELS.to_period("B")
    assert Panel(frame).index.equals(Panel(LEVELS).index)


def test_updating():
    panel = Panel(LEVELS[:-7])
    for new in (LEVELS[-7:], LEVELS[-7:].to_numpy()):
        pd.testing.assert_frame_equal(panel.updated(new).levels, Panel(LEVELS).levels)
    with pytest.raises(InputError, match=r"business days only.*1970-02-28"):
        panel.updated(pd.DataFrame({"x": [1.0]}, pd.to_datetime(["1970-02-28"])))


def test_saving():
    arrays = []
    node = encode(Panel(LEVELS), lambda array: arrays.append(array) or len(arrays) - 1)
    assert str(decode(node, arrays.__getitem__, {}).future(1)[0]) == "1970-03-02"
