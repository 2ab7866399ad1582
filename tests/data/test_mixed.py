import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ssfactor as ssf
from ssfactor.data import lag_weights
from tests.mixed import MONTHS, economy, vintage

MONTHLY, GDP = economy()
JOINED = ssf.join(MONTHLY, GDP)


def test_codes_apply_at_each_series_own_frequency():
    years = pd.DataFrame({"stock": [1.0, 3, 7]}, pd.period_range("2001", periods=3, freq="Y"))
    panel = ssf.join(GDP, ssf.Panel(years, 2), MONTHLY, aggregation={"stock": "end"})
    assert panel.frequencies.tolist() == ["Q", "Y", *"MMMMMM"]
    assert panel.aggregation.to_dict() == {"gdp": "average", "stock": "end"}
    assert panel.stationary()["stock"].dropna().rename(str).to_dict() == {
        "2002-12": 2,
        "2003-12": 4,
    }
    assert_frame_equal(panel.series("gdp").stationary(), GDP.stationary())
    assert str(ssf.join(MONTHLY.between("2005-02"), GDP).series("gdp").index[0]) == "2005Q1"


@pytest.mark.parametrize("span", [3, 12])
@pytest.mark.parametrize("code", [1, 2, 3])
@pytest.mark.parametrize("kind", ["average", "end"])
def test_the_weights_reproduce_a_slow_series_from_its_months(span, code, kind):
    months = np.random.default_rng(0).normal(size=(6, span))
    slow = np.diff(months.sum(1) if kind == "average" else months[:, -1], code - 1)
    weights = lag_weights(span, code, kind)
    assert_allclose(np.diff(months.ravel(), code - 1)[::-1][: len(weights)] @ weights, slow[-1])


@pytest.mark.filterwarnings("ignore:Slow series count")
@pytest.mark.parametrize("month", [0, 1, 2])
def test_a_quarterly_column_may_stand_in_any_month(month, tmp_path):
    levels = JOINED.levels.assign(gdp=JOINED.levels["gdp"].shift(month - 2))
    levels.to_csv(tmp_path / "file.csv")
    for panel in (ssf.read_panel(tmp_path / "file.csv", codes=5), ssf.Panel(levels, 5)):
        assert_frame_equal(panel.stationary(), JOINED.stationary())
    assert ssf.Panel(levels).frequencies["gdp"] == "M"


def test_a_workbook_with_a_sheet_for_each_frequency(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, panel in (("months", MONTHLY), ("quarters", GDP)):
            panel.levels.rename(index=str).to_excel(book, sheet_name=name)
    found = ssf.read_panel(tmp_path / "book.xlsx", codes=5)
    assert_frame_equal(found.stationary(), JOINED.stationary())


def test_days_are_averaged_and_an_unfinished_month_is_named():
    days = pd.period_range("2000-01-01", "2000-02-10", freq="D")
    table = pd.DataFrame({"x": days.day, "y": days.day}, days)
    with pytest.warns(ssf.DataWarning, match="2000-02 is unfinished.*2000-02-10"):
        panel = ssf.join(MONTHLY, table, aggregation={"y": "end"})
    assert_allclose(panel.levels[["x", "y"]].dropna(), [[16, 31], [5.5, 10]])


def test_new_quarters_are_added_to_a_mixed_panel():
    for new in (GDP.levels, GDP.levels.to_timestamp()):
        assert_frame_equal(vintage("2011-06").updated(new).series("gdp").levels, GDP.levels)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ((MONTHLY, MONTHLY), "More than one panel has 'a'"),
        ((MONTHLY, np.ones((3, 1))), "no dates"),
    ],
)
def test_what_cannot_be_joined(parts, cause):
    with pytest.raises(ssf.InputError, match=cause):
        ssf.join(*parts)


def test_a_slow_series_has_one_value_a_period():
    with pytest.raises(ssf.InputError, match="'a' has more than one value for 2000Q1"):
        ssf.Panel(MONTHLY.levels, frequencies={"a": "Q"})


NAMES = [
    "2011-01.csv",
    "x/2011-02-md.csv",
    "FRED-QD_2011m3.csv",
    "fred-md_2011m04.csv",
    "201110.csv",
]


@pytest.fixture(params=["folder", "zip"])
def archive(request, tmp_path):
    texts = {name: MONTHLY.levels[: 100 + i].to_csv() for i, name in enumerate(NAMES)}
    texts |= {NAMES[1]: texts[NAMES[1]].replace(",a,", ",old,"), NAMES[-1]: "damaged"}
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as file:
        for name, text in (texts | {"notes.txt": "", "__MACOSX/._2011-01.csv": ""}).items():
            file.writestr(name, text)
    zipfile.ZipFile(tmp_path / "all.zip").extractall(tmp_path / "all")
    return tmp_path / ("all" if request.param == "folder" else "all.zip")


@pytest.mark.filterwarnings("ignore:.*notes.txt")
def test_vintages_are_found_by_name_and_read_when_used(archive):
    vintages = ssf.read_vintages(archive, renamed={"old": "a"}, codes={"a": 5, "gone": 2})
    assert [key.month for key in vintages] == [1, 2, 3, 4, 10]
    second = vintages["2011-02"]
    assert second.index[-1] == MONTHS[100] and second.codes.to_dict()["a"] == 5
    with pytest.raises(ssf.InputError, match=r"201110\.csv"):
        vintages["2011-10"]


@pytest.mark.filterwarnings("ignore:.*notes.txt")
def test_joined_vintages_hold_nothing_later(archive):
    monthly, slow = (
        ssf.read_vintages(archive),
        {"2011-02": GDP.between(None, "2010Q3"), "2011-04": GDP},
    )
    joined = ssf.join(monthly, slow)
    assert "2011-01" not in joined and str(joined["2011-03"].index[-1]) == "2010-09"
    assert str(ssf.join(monthly, GDP)["2011-03"].index[-1]) == "2010-12"


@pytest.mark.filterwarnings("ignore:.*notes.txt")
def test_a_member_past_the_limit_is_not_unpacked(archive, monkeypatch):
    monkeypatch.setitem(ssf.data.io._limits.LIMITS, "bytes", 1000)
    with pytest.raises(ssf.InputError, match="the limit is 1,000"):
        ssf.read_vintages(archive)["2011-01"]
