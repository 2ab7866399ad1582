"""Tables of years by months, short rows, and blocks of descriptions. All numbers are invented."""

import calendar
import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ssfactor as ssf
from tests.data.io.test_dialects import workbook

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
MONTHS = list(calendar.month_abbr)[1:]


def at(panel, date, column=0):
    return panel.levels.iloc[:, column].rename(index=str)[date]


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_file_with_a_row_for_each_year_and_a_column_for_each_month(read):
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    values = 50.5 + np.arange(36).reshape(3, 12)
    rows = [["Price of lanterns"], ["Series Id:", "LANT001"], []]
    rows += [["Year", *months, "Annual", "HALF1", "HALF2"]]
    rows += [[2001 + i, *x, x.mean(), x[:6].mean(), x[6:].mean()] for i, x in enumerate(values)]
    panel = read(workbook(data=rows))
    assert panel.levels.shape == (36, 1)
    assert at(panel, "2002-03") == 64.5


def test_file_whose_second_column_repeats_the_year(read):
    panel = read("""\
"DATE","TIME PERIOD","Barges (RIV.A.X1)","Ferries (RIV.A.X2)"
"2001-12-31","2001","41.5","7.25"
"2002-12-31","2002","43.0","7.75"
"2003-12-31","2003","42.5","8.50"
"2004-12-31","2004","44.5","8.25"
""")
    assert panel.names == ["Barges (RIV.A.X1)", "Ferries (RIV.A.X2)"]


def test_file_of_business_days_with_empty_weekends(read):
    days = pd.date_range("2021-03-01", "2021-03-26")
    values = np.cumsum(days.day_of_week < 5) / 4
    top = ",".join(f'"{day:%B} {day.day}, {day.year}"' for day in days)
    row = ",".join(
        '".."' if day.day_of_week > 4 else f'"{x}"' for day, x in zip(days, values, strict=True)
    )
    panel = read(f'"Rates",{top}\n"Short",{row}\n"Long",{row}\n', codes=2)
    assert panel.stationary()["Short"].rename(index=str)["2021-03-08"] == 0.25  # a Monday
    assert panel.periods_per_year == 260
    assert str(panel.future(1)[0]) == "2021-03-29"


def test_file_whose_rows_stop_at_their_last_value(read):
    panel = read("""\
"DATE","TIME PERIOD","Barges (RIV.Q.X1)","Ferries (RIV.Q.X2)","Tugs (RIV.Q.X3)"
"2001-03-31","2001Q1","41.5"
"2001-06-30","2001Q2","43.0","7.75"
"2001-09-30","2001Q3","42.5","","1.5"
"2001-12-31","2001Q4","44.5","8.25","1.75"
""")
    assert panel.levels.count().tolist() == [4, 2, 2]
    assert at(panel, "2001Q2", 1) == 7.75


def test_file_with_a_block_of_descriptions_and_short_rows(read):
    panel = read(
        """\
Z9 RIVER TRAFFIC
Title,Barges,Ferries,Tugs
Description,Barges in service,Ferries in service,Tugs in service
Frequency,Monthly,Monthly,Monthly
Type,Original,Original,Original
Units,Number,Number,Number


Source,Port,Port,Port
Publication date,04-Jun-2001,04-Jun-2001,04-Jun-2001
Series ID,ZBARGE,ZFERRY,ZTUG
31/01/2001,,7.5
28/02/2001,41.5,7.75
31/03/2001,43.0,8.0,1.5
30/04/2001,42.5,8.25,1.75


""".encode("utf-8-sig")
    )
    assert panel.levels.count().tolist() == [3, 4, 2]
    assert at(panel, "2001-01", 1) == 7.5


def test_file_that_gives_its_frequency_as_month_above_whole_numbers(read):
    dates = [datetime.datetime(2001, month, 1) for month in range(1, 7)]
    rows = [
        [None, "Bicycles ;  Sold ;", "Scooters ;  Sold ;"],
        ["Unit", "Number", "Number"],
        ["Frequency", "Month", "Month"],
        ["Series Start", dates[0], dates[0]],
        ["Series End", dates[-1], dates[-1]],
        ["No. Obs", 6, 6],
        ["Series ID", "Z100001B", "Z100002C"],
    ]
    sold = [31250, 35120, 29875, 40110, 38005, 33340]
    panel = read(workbook(data=rows + [[d, x, x // 100] for d, x in zip(dates, sold, strict=True)]))
    assert panel.levels.shape == (6, 2)
    assert at(panel, "2001-04") == 40110


def test_file_of_tabs_in_which_a_note_has_a_year_between_commas(read):
    rows = [
        "Country|Subject|Units|Scale|Notes|2001|2002|2003|2004|Estimates Start After|",
        "Northland|Saving|Percent||From the survey|21.25|22.5|n/a|23.75|2003|",
        "Northland|Debt|Percent||From the ledger|40.5|41.75|43.0|44.25|2003|",
        "Southland|Saving|Percent||Since May 3, 2002, a new survey|11.25|12.5|13.75|14.5|2002|",
        "Southland|Debt|Percent||From the ledger|60.5|61.75|63.0|64.25|2002|",
        "",
        "An invented outlook",
    ]
    panel = read("\n".join(rows).replace("|", "\t").encode("utf-16-le"))
    assert panel.levels.shape == (4, 4)
    assert at(panel, "2004") == 23.75


def test_file_with_a_status_heading_below_the_series_key(read):
    panel = read("""\
Data Source: none
,RIV.M.X1.BARGE
,"Barges in service, all rivers"
Collection:,Mean of the period (A)
Period\\Unit:,[Number ]
,,obs. status
2001Apr,44.5,Estimated value (E)
2001Mar,42.5,Normal value (A)
2001Feb,43.0,Normal value (A)
2001Jan,41.5,Normal value (A)
""")
    assert panel.levels.iloc[:, 0].tolist() == [41.5, 43.0, 42.5, 44.5]
    assert str(panel.index[0]) == "2001-01"


def test_file_of_weeks_in_which_one_date_is_a_day_late(read):
    # Fridays, and one Saturday.
    days = ["03-02", "03-09", "03-16", "03-24", "03-30", "04-06", "04-13", "04-20"]
    text = "DATE,RATE\n" + "".join(f"2001-{day},{5 + i / 4}\n" for i, day in enumerate(days))
    panel = read(text)
    assert panel.periods_per_year == 52
    assert panel.levels["RATE"].tolist() == [5 + i / 4 for i in range(8)]


HEADINGS = {
    "names": (MONTHS, "M"),
    "full names": (list(calendar.month_name)[1:], "M"),
    "M01": ([f"M{month:02}" for month in range(1, 13)], "M"),
    "numbers": (list(range(1, 13)), "M"),
    "Q1": (["Q1", "Q2", "Q3", "Q4"], "Q"),
    "Qtr1": (["Qtr1", "Qtr2", "Qtr3", "Qtr4"], "Q"),
    "ordinals": (["1st quarter", "2nd quarter", "3rd quarter", "4th quarter"], "Q"),
    "halves": (["HALF1", "HALF2"], "6M"),
}


@pytest.mark.parametrize("form", ["text", "turned", "frame", "long"])
@pytest.mark.parametrize("headings", HEADINGS)
def test_years_by_their_parts(read, headings, form):
    parts, frequency = HEADINGS[headings]
    values = np.arange(3.0 * len(parts)).reshape(3, -1) + 0.5
    table = pd.DataFrame(values, pd.Index([2001, 2002, 2003], name="Year"), parts)
    if form == "frame":
        panel = ssf.read_panel(table.rename_axis(None))
    elif form == "long":
        panel = read(table.rename_axis(columns="period").stack().rename("x").to_csv())
    else:
        table["Annual"] = table.mean(axis=1)
        panel = read((table.T if form == "turned" else table).to_csv())
    assert_array_equal(panel.levels, values.reshape(-1, 1))
    assert panel.index.equals(pd.period_range("2001-01", periods=values.size, freq=frequency))


@pytest.mark.filterwarnings("error")
def test_years_by_months_with_footnotes_and_an_unfinished_year(read):
    rows = [["Series Id:", "LANT001"], ["Year", *MONTHS, "Annual"], [2001, *range(1, 13), 6.5]]
    rows += [["2002 (P)", 13, "-(9)", "15(P)", "16 (P)"]]
    panel = read(text(rows).rstrip())
    assert panel.names == ["LANT001"] and str(panel.index[-1]) == "2002-04"
    assert_array_equal(panel.levels["LANT001"][-5:], [12, 13, np.nan, 15, 16])


def test_several_series_of_years_by_months(read):
    rows = [
        [name, 2001 + year, *(first + 12 * year + np.arange(12)), 0.5]
        for name, first in [("A", 0), ("B", 100)]
        for year in range(2)
    ]
    panel = read(text([["Series ID", "Year", *MONTHS, "Annual"], *rows]))
    assert panel.levels.to_dict("list") == {"A": list(range(24)), "B": list(range(100, 124))}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [["A"], ["A", "B"]])
def test_series_that_are_named_beside_their_years(read, names):
    rows = [[name, *row] for name in names for row in ([2001, *range(12)], [2002, 12, 13])]
    panel = read(text([["Series ID", "Year", *MONTHS], *rows]))
    assert panel.levels.to_dict("list") == {name: list(range(14)) for name in names}


def test_months_of_a_fiscal_year(read):
    rows = [
        ["Year", *MONTHS[3:], *MONTHS[:3]],
        ["2001-02", *range(12)],
        ["2002-03", *range(12, 24)],
    ]
    with pytest.warns(ssf.DataWarning, match="end with its 'Mar'"):
        panel = read(text(rows))
    assert str(panel.index[0]) == "2001-04" and panel.levels["value"].tolist() == list(range(24))


@pytest.mark.parametrize(
    ("names", "layout"),
    [("M1 M2 M3", None), ("Q1 Q2 Q3 Q4 Q5", None), ("May Jan", None), ("Q1 Q2 Q3 Q4", "wide")],
)
def test_series_that_are_named_like_parts_of_a_year(read, names, layout):
    rows = [[year, *range(len(names.split()))] for year in (2001, 2002, 2003)]
    assert read(text([["year", *names.split()], *rows]), layout=layout).names == names.split()


def test_a_doubtful_fold_and_a_lost_column_are_told(read):
    with pytest.warns(ssf.DataWarning) as caught:
        read("year,Q1,Q2,Q3,Q4,gini\n2001,1,2,3,4,0.3\n2002,1,2,3,4,0.3\n")
    assert "layout=" in str(caught[0].message) and "'gini'" in str(caught[1].message)


def test_columns_that_repeat_the_dates_of_a_frame():
    dates = pd.date_range("2001-11-01", periods=4, freq="MS")
    table = pd.DataFrame({"year": dates.year, "month": dates.month, "time": 1950.0, "x": 1}, dates)
    assert ssf.read_panel(table).names == ["time", "x"]


@pytest.mark.parametrize(
    "rows",
    ["1,2,3|4,6|7,8,9|", "1,2,3|4,5,|7,8|", "1,2,3|4,5,6|7,8"],
    ids=["a lost comma", "others write their blanks", "cut off"],
)
def test_one_short_row_that_looks_like_damage(read, rows):
    lines = [row and f"200{i},{row}" for i, row in enumerate(rows.split("|"))]
    with pytest.raises(ssf.InputError, match="has 3 cells, and the header has 4"):
        read("\n".join(["year,a,b,c", *lines]))


def test_short_rows_between_longer_ones_are_told(read):
    with pytest.warns(ssf.DataWarning, match="stop early.*line 4"):
        panel = read("year,a,b\n2000,1\n2001,2,3\n2002,4\n2003,5,6\n")
    assert_array_equal(panel.levels["b"], [np.nan, 3, np.nan, 6])


def test_series_across_that_stop_at_their_last_value(read):
    panel = read("name,2000,2001,2002\na,1,2,3\nb,4,5\nc,6,7,8\n")
    assert_array_equal(panel.levels["b"], [4, 5, np.nan])


DESCRIBED = {
    "flags": """,K.A,K.A_FLAGS,K.B,K.B_FLAGS
,Barges,,Tugs,
Decimals,2,,1,
unit multiplier,One,,One,
last update,2001-06-01 12:00:00,,2001-06-01 12:00:00,
2001-01,1,,3,
2001-02,2,,4,Provisional value
""",
    "status": """,K.A,,K.B
Collection:,Mean,,Mean
Period\\Unit:,[Number ],,[Number ]
,,obs. status,,obs. status
2001Feb,2,Normal value (A),4,Normal value (A)
2001Jan,1,Normal value (A),3,Normal value (A)
""",
    "below the names": "date,K.A,K.B\nType,Stock,Stock\nNo. Obs,2,2\n2001-01,1,3\n2001-02,2,4\n",
    "a list of series": """SERIES
id,label,description
K.A,Barges,"Barges, in service"
K.B,Tugs,Tugs in service

OBSERVATIONS
date,K.A,K.B
2001-01-01,1,3
2001-02-01,2,4
""",
}


@pytest.mark.parametrize("kind", DESCRIBED)
def test_descriptions_above_the_data(read, kind):
    panel = read(DESCRIBED[kind])
    assert panel.levels.to_dict("list") == {"K.A": [1, 2], "K.B": [3, 4]}
    assert str(panel.index[0]) == "2001-01"


@pytest.mark.parametrize("word", ["Frequency", "Periodicity"])
def test_one_series_whose_frequency_is_a_word_for_dates(read, word):
    rows = [["", "Sold"], [word, "Quarter"], ["Series ID", "Z1"]]
    rows += [["Mar-2001", 1998], ["Jun-2001", 1999], ["Sep-2001", 2003]]
    assert at(read(text(rows)), "2001Q3") == 2003


def test_tabs_with_years_between_commas_in_every_note(read):
    rows = [
        "Country|Notes|2001|2002",
        "A|In 1999, 2000, new|1,001.5|2.5",
        "B|May, 2002, new|3.5|4.5",
    ]
    panel = read("\n".join(rows).replace("|", "\t"))
    assert panel.levels.to_dict("list") == {"A": [1001.5, 2.5], "B": [3.5, 4.5]}
