"""Each way of writing a table gives the panel of the clean one."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssfactor.data import read_groups, read_panel
from ssfactor.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.period_range("1959-01", periods=30, freq="M", name="date")
LEVELS = pd.DataFrame(
    np.random.default_rng(0).normal(0, 3000, (30, 2)).round(2), MONTHS, ["output", "coût"]
)
LEVELS.iloc[3, 1] = np.nan
CLEAN = LEVELS.to_csv(lineterminator="\n")
DAYS = LEVELS.to_timestamp()


def same(panel, levels=LEVELS):
    pd.testing.assert_frame_equal(panel.levels, levels, check_exact=True)


def dated(labels):
    return LEVELS.set_axis(pd.Index(labels, name="date")).to_csv()


def grouped(mark, decimal):
    swap = str.maketrans(",.", mark + decimal)
    return LEVELS.map(lambda value: f"{value:,.2f}".translate(swap), na_action="ignore")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
    book.save(content := io.BytesIO())
    return content.getvalue()


ROWS = [["date", *LEVELS], *DAYS.itertuples()]
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    "tabs": LEVELS.to_csv(sep="\t"),
    "decimal commas": LEVELS.to_csv(sep=";", decimal=","),
    "quoted decimal commas": LEVELS.to_csv(decimal=","),
    "declared": "sep=;\n" + LEVELS.to_csv(sep=";"),
    "1,234.5": grouped(",", ".").to_csv(),
    **{f"1{mark}234,5": grouped(mark, ",").to_csv(sep=";") for mark in ". \xa0'"},
    "titles": 'Table 1, revised\n2024\n"Real" data,,\nUpdated:,2024-01-05\n\n' + CLEAN,
    "notes": CLEAN + "\nSource: a survey, 2024\nFigures are provisional, see text\n",
    "units": CLEAN.replace("coût\n", "coût\n,bn,%\n"),
    "blank columns": "".join(f",{line.replace(',', ',,')},,\n" for line in CLEAN.splitlines()),
    "spaces and case": CLEAN.replace(",", " , ").replace("date", " DATE"),
    "separate accents": CLEAN.replace("û", "u\u0302"),
    "wide digits": CLEAN.replace(".5", ".５"),
    "trailing minus": re.sub(r",-([\d.]+)", r",\1-", CLEAN),
    "parentheses": re.sub(r",-([\d.]+)", r",(\1)", CLEAN),
    "row numbers": LEVELS.reset_index().to_csv(),
    "dates last": LEVELS.assign(Date=MONTHS).to_csv(index=False),
    **{mark: LEVELS.to_csv(na_rep=mark) for mark in ("NA", ".", "#N/A", "n/a", "NULL", "-")},
    **{
        spelling: dated(DAYS.index.strftime(spelling))
        for spelling in ("%d.%m.%Y", "%YM%m", "%b %Y", "%B %Y", "%b-%y", "%d-%b-%Y", "%b %d, %Y")
    },
    "1/1/1959": dated([f"{month.month}/1/{month.year}" for month in MONTHS]),
    "1959:1": dated([f"{month.year}:{month.month}" for month in MONTHS]),
    "month ends": dated(MONTHS.strftime("%d/%m/%Y")),
    "serial numbers": dated((DAYS.index - pd.Timestamp("1899-12-30")).days),
    "year and month": LEVELS.set_axis([MONTHS.year, MONTHS.month]).to_csv(
        index_label=["Year", "Month"]
    ),
    "month name and year": LEVELS.set_axis([MONTHS.strftime("%b"), MONTHS.year]).to_csv(
        index_label=["month", "year"]
    ),
    "newest first": LEVELS[::-1].to_csv(),
    "workbook": workbook(about=[["Notes"], ["by", "us"]], data=[["Title"], [], *ROWS]),
    "Parquet, periods": LEVELS.to_parquet(),
    "Parquet, a column of days": DAYS.reset_index().to_parquet(),
    "Parquet, text": pd.read_csv(io.StringIO(CLEAN), dtype=str).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_panel(read, form):
    same(read(FORMS[form]))


@pytest.mark.parametrize(
    "frame",
    [LEVELS, DAYS, DAYS.tz_localize("Asia/Tokyo"), DAYS.reset_index(), grouped(".", ",")],
)
def test_frames(frame):
    before = frame.copy()
    same(read_panel(frame))
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("index_col", [None, 0])
def test_a_frame_in_the_fred_layout(index_col):
    text = CLEAN.replace("coût\n", "coût\nTransform:,2,1\n")
    panel = read_panel(pd.read_csv(io.StringIO(text), index_col=index_col))
    same(panel)
    assert panel.codes.tolist() == [2, 1]


@pytest.mark.parametrize("spelling", ["%YQ%q", "%Y-q%q", "Q%q %Y", "%Y:%q", "%Y-%m", "%m/1/%Y"])
def test_quarters(read, spelling):
    quarters = pd.period_range("1959Q1", periods=30, freq="Q", name="date")
    same(read(dated(quarters.strftime(spelling))), LEVELS.set_axis(quarters))


@pytest.mark.parametrize("spelling", ["%Y", "%Y-%m-%d", "1/1/%Y"])
def test_years(read, spelling):
    years = pd.period_range("1959", periods=30, freq="Y", name="date")
    same(read(dated(years.strftime(spelling))), LEVELS.set_axis(years))


def test_skipped_periods_are_missing_rows(read):
    with pytest.warns(DataWarning, match="1959-06"):
        panel = read(LEVELS.drop(MONTHS[5]).to_csv())
    same(panel, LEVELS.drop(MONTHS[5]).reindex(MONTHS))


def test_a_code_page_is_never_guessed_silently(read):
    with pytest.warns(DataWarning, match=r"coût.*encoding="):
        same(read(CLEAN.encode("cp1252")))
    content = CLEAN.replace("coût", "Промышленное производство").encode("cp1251")
    with pytest.warns(DataWarning, match="encoding="):
        np.testing.assert_array_equal(read(content).levels, LEVELS)
    assert read(content, encoding="cp1251").names[1] == "Промышленное производство"
    for encoding in ("utf-8", "no such", "hex"):
        with pytest.raises(InputError, match="encoding="):
            read(content, encoding=encoding)


def test_dayfirst_settles_dates(read):
    text = "date,x\n01/01/2020,1\n01/02/2020,2\n01/03/2020,3"
    with pytest.raises(InputError, match=r"'01/02/2020'.*dayfirst="):
        read(text)
    assert str(read(text, dayfirst=True).index[-1]) == "2020-03"
    assert str(read(text, dayfirst=False).index[-1]) == "2020-01-03"


def test_one_mistyped_month_does_not_swap_the_column(read):
    with pytest.raises(InputError, match="'13/1/1959' cannot"):
        read(FORMS["1/1/1959"].replace("12/1/1959", "13/1/1959"))


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_decimal_settles_numbers(read, cell, point, comma):
    text = f"date;x\n2020-01;{cell}\n2020-02;7"
    with pytest.raises(InputError, match="decimal="):
        read(text)
    assert [read(text, decimal=mark).levels.iloc[0, 0] for mark in ".,"] == [point, comma]


def test_sheet_settles_workbooks(read):
    content = workbook(faulty=[*ROWS[:3], ["1959-03-01", "oops", 1]], monthly=ROWS)
    with pytest.raises(InputError, match=r"'faulty', 'monthly'.*sheet="):
        read(content)
    with pytest.raises(InputError, match=r"'faulty'.*'output' holds 'oops' on line 4"):
        read(content, sheet="faulty")
    with pytest.raises(InputError, match=r"no sheet 'weekly'.*'monthly'"):
        read(content, sheet="weekly")
    same(read(content, sheet="Monthly", decimal=","))


@pytest.mark.parametrize(
    "content",
    [
        "Our groups\r\n;Series;GROUP\r\n;a;Money, credit\r\n\r\nA note".encode("utf-16"),
        workbook(groups=[["series", "group"], ["a", "Money, credit"]]),
        pd.DataFrame({"series": ["a"], "group": ["Money, credit"]}).to_parquet(),
    ],
    ids=["text", "workbook", "Parquet"],
)
def test_groups(tmp_path, content):
    (tmp_path / "groups").write_bytes(content)
    assert read_groups(tmp_path / "groups").to_dict() == {"a": "Money, credit"}
