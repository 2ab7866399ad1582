"""Invented tables in the layouts of real publishers, each with the right answer."""

import gzip
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ssfactor as ssf
from ssfactor.data.io._limits import LIMITS
from tests.data.io.test_dialects import workbook

FILES = Path(__file__).parent / "files"
NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error")

OECD = """STRUCTURE,ACTION,REF_AREA,Reference area,FREQ,MEASURE,Measure,TIME_PERIOD,Time period,\
OBS_VALUE,Observation value,OBS_STATUS,Observation status,UNIT_MULT,DECIMALS
FLOW,I,BBB,"Bland, the",M,P,Prices,2020-02,,4,,E,Estimated,0,2
FLOW,I,AAA,Aland,M,P,Prices,2020-01,,1,,A,Normal,0,2
FLOW,I,AAA,Aland,M,P,Prices,2020-02,,2,,E,Estimated,0,1
FLOW,I,BBB,"Bland, the",M,P,Prices,2020-01,,3,,A,Normal,0,2
"""
WORLD_BANK = """"Data Source","Invented",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001",
"Aland","AAA","Growth","G","1","2",
"Nowhere","NOW","Growth","G","","",
"Bland","BBB","Growth","G","3","4",
"""
FRENCH = """This file was made by hand, from invented returns.
Missing data are indicated by -99.99 or -999.


  Value weighted -- Monthly
,Lo 10,2,Hi 10
192607,  1.0, -99.99, -30.0
192608,  2.0,   4.0,  125.0

  Value weighted -- Annual
,Lo 10,2,Hi 10
  1927,  5.0, -999, 7.0

  Firms
,Lo 10,2,Hi 10
192607,  9, 0, 9
192608,  8, 1, 9

Copyright 2024 Nobody
"""


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return content.getvalue()


def stata(frame, **options):
    frame.to_stata(content := io.BytesIO(), write_index=False, **options)
    return content.getvalue()


TIDY = pd.DataFrame(
    {
        "id": pd.Categorical(["a", "a", "b", "b"]),
        "when": pd.to_datetime(["2020-01-01", "2020-02-01"] * 2),
        "x": [1.0, 2, 3, 4],
    }
)
EUROSTAT = "freq,unit,geo\\TIME_PERIOD\t2020-Q2 \t2020-Q1 \nQ,I,AA\t2 p\t1 \nQ,I,BB\t4 bep\t3 \n"
# Each holds 1, 2 in its first series and 3, 4 in its second: the content, names and first date.
SAME = {
    "OECD": (OECD, ["AAA", "BBB"], "2020-01"),
    "SDMX with a label that differs in two places": (
        "geo,item,time,value\nA,x,2000,1\nA,x,2001,2\nB,y,2000,3\nB,y,2001,4",
        ["A", "B"],
        "2000",
    ),
    "tidy, with row numbers and the year again": (
        "row,date,year,name,value\n1,2000-12,2000,a,1\n2,2001-01,2001,a,2\n"
        "3,2000-12,2000,b,3\n4,2001-01,2001,b,4",
        ["a", "b"],
        "2000-12",
    ),
    "tidy, with the label last": (
        "date,price,ticker\n2000-01,1,a\n2000-02,2,a\n2000-01,3,b\n2000-02,4,b",
        ["a", "b"],
        "2000-01",
    ),
    "numbered units": (
        "permno,year,x\n17,2000,1\n17,2001,2\n9,2000,3\n9,2001,4",
        ["17", "9"],
        "2000",
    ),
    "BLS": (
        "series_id  \tyear\tperiod\t  value\tfootnote_codes\n"
        "A \t2000\tM12\t1\t\nA \t2000\tM13\t9\t\n"
        "A \t2001\tM01\t2\tP\nB \t2000\tM12\t3\t\nB \t2001\tM01\t4\tP",
        ["A", "B"],
        "2000-12",
    ),
    "World Bank": (WORLD_BANK, ["Aland", "Bland"], "2000"),
    "World Bank, zipped": (
        zipped(API=WORLD_BANK, Metadata="Country Code,Region\nAAA,North\n"),
        ["Aland", "Bland"],
        "2000",
    ),
    "DataBank": (
        "Country Name,Series Name,1999 [YR1999],2000 [YR2000]\nA,p,1,2\nA,q,3,4\nB,p,..,..\n,,,\n"
        "Last Updated: 06/28/2024,,,",
        ["p", "q"],
        "1999",
    ),
    "Eurostat": (gzip.compress(EUROSTAT.encode()), ["AA", "BB"], "2020Q1"),
    "Eurostat's workbook": (
        workbook(
            Summary=[["Last updated:", "12/03/2024 11:00"]],
            Sheet1=[
                ["Data extracted on 14/03/2024"],
                ["Last updated:", "12/03/2024 11:00"],
                [],
                ["TIME", "2020-01", None, "2020-02", None],
                ["GEO (Labels)"],
                ["Aland", 1, None, 2, "p"],
                ["Bland", 3, "b", 4],
                [],
                [":", "not available"],
            ],
        ),
        ["Aland", "Bland"],
        "2020-01",
    ),
    "BEA": (
        "Table 1\nLine,,2019,2020\nLine,,Q4,Q1\n1,Output,1,2\n,Of which:,,\n2,   Goods,3,4",
        ["Output", "Goods"],
        "2019Q4",
    ),
    "codes that look like years": ("code,2019,2020\n1011,1,2\n1012,3,4", ["1011", "1012"], "2019"),
    "series named by years": (
        "date,2019,2020\n2000-01,1,3\n2000-02,2,4",
        ["2019", "2020"],
        "2000-01",
    ),
    "ONS": (
        "Title,Output,Prices\nCDID,AB,CD\nPreUnit,£,\nUnit,m,\nRelease date,15-02-2024,15-02-2024\n"
        "Next release,28 March 2024,28 March 2024\nImportant Notes,,\n"
        "2019,,\n2020,,\n2019 Q4,1,3\n2020 Q1,2,4",
        ["AB", "CD"],
        "2019Q4",
    ),
    "a header on each page": (
        "date,a,b\n2000-01,1,3\ndate,a,b\n2000-02,2,4",
        ["a", "b"],
        "2000-01",
    ),
    "labels after the dates": ("2019,2020,name\n1,2,a\n3,4,b", ["a", "b"], "2019"),
    "headings as words": (
        OECD.replace("OBS_VALUE", "Obs Value").replace("TIME_PERIOD", "Time Period"),
        ["AAA", "BBB"],
        "2020-01",
    ),
    "ISO weeks": ("week,a,b\n2020-W53,1,3\n2021-W01,2,4", ["a", "b"], "2020-12-28/2021-01-03"),
    "units": ('date;a;b\n2000-01;1,0 €;3 %\n2000-02;2;"4,0%"', ["a", "b"], "2000-01"),
    "Stata, long": (stata(TIDY, convert_dates={"when": "tm"}, version=118), ["a", "b"], "2020-01"),
    "Stata, wide": (
        stata(pd.DataFrame({"year": [2000, 2001], "a": [1, 2], "b": [3, 4]})),
        ["a", "b"],
        "2000",
    ),
    "Parquet, long": (TIDY.to_parquet(), ["a", "b"], "2020-01"),
}


@pytest.mark.parametrize("publisher", SAME)
def test_a_publishers_layout(read, publisher):
    content, names, first = SAME[publisher]
    panel = read(content)
    assert sorted(panel.names) == sorted(names) and str(panel.index[0]) == first
    assert_array_equal(panel.levels[names], [[1, 3], [2, 4]])


@pytest.mark.parametrize(
    "frame",
    [
        TIDY,
        TIDY.set_index("when"),
        TIDY.set_index(["id", "when"]),
        TIDY.pivot(index="id", columns="when", values="x"),
        pd.DataFrame({"yyyymm": [202001, 202002], "a": [1, 2], "b": [3, 4]}),
        pd.DataFrame({"yyyymm": [202001, 202002], "a": [1, 2], "b": [3, 4]}).set_index("yyyymm"),
    ],
)
def test_a_frame_is_read_as_a_file_is(frame):
    levels = ssf.read_panel(frame).levels
    assert levels.to_dict("list") == {"a": [1, 2], "b": [3, 4]}
    assert str(levels.index[0]) == "2020-01"


@pytest.mark.parametrize(
    ("dates", "first", "last"),
    [
        ("20193 20194 20201", "2019Q3", "2020Q1"),
        ("20193.0 20194.0 20201.0", "2019Q3", "2020Q1"),
        ("20191 20192 20193 20194", "2019Q1", "2019Q4"),
        ("201903 201904 202001 202002", "2019Q3", "2020Q2"),
        ("20198 20199 201910", "2019-08", "2019-10"),
        ("201911 201912 202001", "2019-11", "2020-01"),
        ("1990.09 1990.1 1990.11", "1990-09", "1990-11"),
        ("1990.1 1990.11 1990.12", "1990-10", "1990-12"),
        ("1990.9 1990.10 1990.11", "1990-09", "1990-11"),
        ("1990.3 1990.4 1991.1", "1990Q3", "1991Q1"),
        ("1959.5 1959.75 1960", "1959Q3", "1960Q1"),
        ("1871.042 1871.125 1871.208", "1871-01", "1871-03"),
        ("21551 21582 21610", "1959-01", "1959-03"),
        ("990131 990228 990331", "1999-01", "1999-03"),
    ],
)
def test_the_spacing_decides_between_spellings(read, dates, first, last):
    text = "obs,x\n" + "".join(f"{date},1\n" for date in dates.split())
    panels = [read(text)]
    if "1990.10" not in dates:  # which a number cannot hold
        panels.append(ssf.read_panel(pd.read_csv(io.StringIO(text))))
    for panel in panels:
        assert [str(panel.index[i]) for i in (0, -1)] == [first, last] and panel.names == ["x"]
        assert len(panel.index) == len(dates.split())


def test_numbers_that_are_no_dates_stay_data(read):
    frame = pd.DataFrame({"a": [21551, 21552, 21553], "b": 1}, [1990, 1991, 1992])
    assert ssf.read_panel(frame).levels.equals(frame.astype(float))
    with pytest.raises(ssf.InputError, match="'30001' cannot"):
        read("x,y\n30001,1\n30005,2\n30007,3\n30090,4")


def test_the_sample_files():
    def levels(name, told=None):
        if told is None:
            return ssf.read_panel(FILES / f"{name}.csv").levels
        with pytest.warns(ssf.DataWarning) as caught:
            found = ssf.read_panel(FILES / f"{name}.csv").levels
        assert told in " ".join(str(one.message) for one in caught)
        return found

    assert str(levels("year_and_quarter_as_one_number").index[-1]) == "2020Q4"
    assert levels("missing_mark", "-99.99")["Clinics"].mean() == 2
    assert levels("long").to_dict("list") == {"AAA": [100.1, 100.4, 99.8], "BBB": [98, 98.3, 98.1]}
    assert levels("dates_across")["Bland"].tolist() == [0.5, 1, 3]
    assert levels("stacked", "1 ('By year')")["Farms"].tolist() == [1.2, -0.7, 2.1]
    table = levels("text_column", "#DIV/0! in 'output' on line 3")
    assert table.count().to_dict() == {"output": 3, "price": 4} and table["price"].iloc[0] == 12.5
    gdp = ssf.read_panel(FILES / "quarterly_in_monthly.csv").series("gdp").stationary()["gdp"]
    assert gdp["2020Q2"] == pytest.approx(np.log(924 / 910.9))


def test_stacked_tables_are_chosen_by_number_or_title(read):
    with pytest.warns(ssf.DataWarning) as caught:
        assert_array_equal(read(FRENCH).levels, [[1, NAN, -30], [2, 4, 125]])
        assert_array_equal(read(FRENCH, table="annual").levels, [[5, NAN, 7]])
    assert "3 tables" in str(caught[0].message) and "table=" in str(caught[0].message)
    assert_array_equal(read(FRENCH, table=2).levels, [[9, 0, 9], [8, 1, 9]])
    with pytest.raises(ssf.InputError, match=r"table='weighted' must be .* 2 \('Firms'\)"):
        read(FRENCH, table="weighted")
    across = "Sales\nitem,2000,2001\na,1,2\n\nCosts\nitem,2000,2001\na,3,4"
    assert read(across, table="costs").levels["a"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("cells", "missing", "count"),
    [
        ("1 -999 2 3", None, 3),
        ("-99.99 -999 2 3", None, 2),
        ("1 999 2 999 3", None, 3),
        ("-1500 -999 200 3000", None, 4),  # a change in thousands
        ("-800 -999 200 3000", None, 4),
        ("900 950 999 999 980", None, 5),
        ("1 -999 2 3", [], 4),
        ("1 -999 -1 X", [-1, "x"], 2),
        ("1 -99.990 2 3", -99.99, 3),
    ],
)
def test_marks_of_missing_values(read, recwarn, cells, missing, count):
    text = "year,x\n" + "".join(f"{2000 + i},{cell}\n" for i, cell in enumerate(cells.split()))
    frame = pd.read_csv(io.StringIO(text), index_col=0, parse_dates=True, date_format="%Y")
    for panel in (read(text, missing=missing), ssf.read_panel(frame, missing=missing)):
        assert panel.levels["x"].count() == count
    assert bool(recwarn) == (missing is None and count < len(cells.split()))


def test_shillers_workbook(read):
    rows = [
        ["Invented stock market data"],
        [None, "S&P", None, "Date", "Real", None, "Real total"],
        ["Date", "P", "CAPE", "Fraction", "Price", None, "Price"],
        [1990.09, 1.0, "NA", 1990.708, 3.0, None, 6.0],
        [1990.1, 2.0, "NA", 1990.792, 4.0, None, 7.0],
        [1990.11, 3.0, 9.0, 1990.875, 5.0, None, 8.0],
        [None, "November's price is that of its first day"],
    ]
    with pytest.warns(ssf.DataWarning, match="repeated, and became 'Price.1'"):
        levels = read(workbook(Disclaimer=[["No warranty"]], Data=rows)).levels
    assert levels.loc["1990-10", ["P", "Price", "Price.1"]].tolist() == [2, 4, 7]


def test_a_long_file_keeps_each_series_frequency(read):
    months = [f"jobs,2020-{month:02},{month}" for month in range(1, 7)]
    panel = read("\n".join(["series,date,value", *months, "gdp,2020-Q1,7", "gdp,2020-Q2,8"]))
    assert panel.frequencies.to_dict() == {"jobs": "M", "gdp": "Q"}
    assert panel.levels.loc["2020-06"].tolist() == [6, 8]
    days = [f"rate,{day:%Y-%m-%d},{day.month}" for day in pd.date_range("2020-01", "2020-03-31")]
    firsts = [f"jobs,2020-0{month}-01,{10 * month}" for month in (1, 2, 3)]
    panel = read("\n".join(["series,date,value", *days, *firsts]))
    assert panel.levels.to_dict("list") == {"rate": [1, 2, 3], "jobs": [10, 20, 30]}


def test_labels_that_were_typed_differently(read):
    text = "name,year,value\nGDP,2000,1\nGDP,2001,2\n{},2002,3\nCPI,2000,4"
    with pytest.warns(ssf.DataWarning, match="'gdp.' as 'GDP'"):
        assert read(text.format("gdp.")).levels["GDP"].tolist() == [1, 2, 3]
    assert read(text.format("gdp,2000,5\ngdp")).names == ["GDP", "gdp", "CPI"]


def test_series_need_several_labels_or_have_several_measures(read):
    rows = [f"{geo},{item},{year},1" for geo in "AB" for item in "xy" for year in (2000, 2001)]
    assert read("\n".join(["geo,item,year,value", *rows])).names == ["A.x", "A.y", "B.x", "B.y"]
    panel = read("country,year,gdp,cpi\nA,2000,1,5\nA,2001,2,6\nB,2000,3,7\nB,2001,4,8")
    assert panel.levels.loc["2001"].to_dict() == {"A.gdp": 2, "A.cpi": 6, "B.gdp": 4, "B.cpi": 8}
    apart = "geo,TIME_PERIOD,OBS_VALUE\nA,2000,1\nA,2001,2\nB,2002,3\nB,2003,4"
    assert read(apart).levels.count().to_dict() == {"A": 2, "B": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,date,value\na,2000,1\na,2000,2\nb,2000,3", "'a' has more than one value for 2000"),
        ("id,date,value\na,2000,1\nb,2000,oops", "'b' holds 'oops' on line 3"),
        ("date,x,note\n2000-01,1,\n2000-01,2,revised", "more than one row for 2000-01"),
        ("name,2000,2001\na,1,2\nb,1,oops", r"'b' holds 'oops' on line 3 \(2001\).*missing="),
        ("name,2000,2001\na,1,2\nb,1", "Line 3 has 2 cells"),
        ("date,x,y\n2000-01,1,5 kg\n2000-02,2,6 kg", "'y' holds '5 kg'"),
        ("date,x,y\n2000-01,1,l2\n2000-02,2,13", "'y' holds 'l2'"),
        ("date,x\n#DIV/0!,1\n2000-02,2", "'#DIV/0!' on line 2"),
        ("date,x\n2000-01,$1\n2000-02,€2", "one unit"),
        (b"<stata_dta><header>", "Stata file is damaged"),
        (b"\x1f\x8b\x08", "gzip file is damaged"),
    ],
)
@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ssf.InputError, match=message):
        read(content)


def test_a_long_file_past_the_limit_is_refused_before_its_table_is_built(read, monkeypatch):
    days = pd.date_range("2000-01-01", periods=5000).strftime("%Y-%m-%d")
    text = "series,date,value\n" + "".join(f"s{i},{day},1\n" for i, day in enumerate(days))
    monkeypatch.setattr("ssfactor.data.io._pivot.np.searchsorted", None)
    with pytest.raises(ssf.InputError, match="5,000 series, the table has 25,000,000 cells"):
        read(text)


def test_packed_files_past_the_limit(read, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 1000)
    with pytest.raises(ssf.InputError, match=r"Unpacked, .* bytes; the limit"):
        read(gzip.compress(b" " * 5000))
    monkeypatch.undo()
    monkeypatch.setitem(LIMITS, "rows", 3)
    with pytest.raises(ssf.InputError, match="4 rows; the limit"):
        read(stata(TIDY))


def test_formulas_that_were_never_calculated(read):
    rows = [["date", "a", "b"], ["2000-01", 1, "=B2*2"], ["2000-02", 2, "=B3*2"]]
    content = workbook(data=rows)
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        members = {name: book.read(name) for name in book.namelist()}

    def with_values(value):
        with zipfile.ZipFile(changed := io.BytesIO(), "w") as book:
            for name, xml in members.items():
                for empty in (b"<v />", b"<v/>", b"<v></v>"):
                    xml = xml.replace(empty, b"<v>%d</v>" % value)
                book.writestr(name, xml)
        return changed.getvalue()

    for pending in (content, with_values(0), workbook(data=[*rows[:1], ["=1", 1, 2]])):
        with pytest.raises(ssf.InputError, match=r"never calculated.*line 2"):
            read(pending)
    assert read(with_values(7)).levels["b"].tolist() == [7, 7]
    total = workbook(data=[["date", "a"], ["2000-01", 1], ["2000-02", 2], [None, "=SUM(B2:B3)"]])
    assert read(total).levels["a"].tolist() == [1, 2]


def test_the_new_york_feds_workbooks(data_dir):
    from ssfactor.data import read_codes

    path, specification = (data_dir / f"ny_fed/{x}.xls" for x in ("2016-12-16", "Spec_US_example"))
    panel = ssf.read_panel(path, codes=read_codes(specification))
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # pandas' own call
        table = pd.read_excel(path, engine="calamine", index_col=0)
    assert_array_equal(panel.levels, table)
    assert (panel.frequencies["GDPC1"], panel.codes["GDPC1"], panel.codes["TCU"]) == ("Q", 5, 2)
    assert ssf.read_groups(specification)["PAYEMS"] == "Labor"
    assert ssf.suggest_codes(panel)[["CPIAUCSL", "PCEPI"]].isin([2, 3, 5, 6]).all()
