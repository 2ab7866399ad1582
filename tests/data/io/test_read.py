import numpy as np
import pandas as pd
import pytest

from ssfactor.data import read_panel
from ssfactor.errors import DataWarning, InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_fred_layout(read, encoding):
    text = 'sasdate,S&P: é,"a,b"\r\nfactors,1,0\r\ntransform,5,2\r\n3/1/59,1,NA\r\n6/1/59,2,3\r\n,,'
    panel = read(text.encode(encoding))
    assert panel.codes.to_dict() == {"S&P: é": 5, "a,b": 2}
    assert panel.index.astype(str).tolist() == ["1959Q1", "1959Q2"]
    np.testing.assert_array_equal(panel.levels, [[1, np.nan], [2, 3]])
    assert read(text, codes={"a,b": 3}).codes.tolist() == [5, 3]
    assert read(text, codes=1).codes.tolist() == [1, 1]


@pytest.mark.parametrize("periods", [14, 800])
@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m", "%YM%m", "%Y%m", "%Y-%m-%d", "%Y-%m-%d 00:00:00", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y"],
)
def test_spellings_of_months(read, spelling, periods):
    months = pd.date_range("1959-01-01", periods=periods, freq="MS")
    panel = read("date,x\n" + "".join(f"{month:{spelling}},1\n" for month in months))
    assert panel.index.equals(months.to_period("M"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,x\n", "no dated rows"),
        ("date x\n2000-01 1", "separated by commas"),
        ("2000-01,1\n2000-02,2", "should name the series"),
        ("date,,y\n2000-01,1,2", "Column 2 has no name"),
        ("date,x\n2000-01,5%\n2000-02,0.05", "'5%' on line 2 .* '0.05' on line 3"),
        ("date,x\n2000-01,1\n2000-13,2", "'2000-13' on line 3 cannot be read as a date"),
        ("date,x\n2000-01,1\n2000-01,2", "more than one row for 2000-01"),
        ("date,x\n2000-01,1\n,2", "Line 3 has values but no date"),
        ("date,x\n\n2000-01,oops", "'x' holds 'oops' on line 3"),
        ("date,x\n2000-01,1,5", "Line 2 has 3 cells"),
        ("date,x,y\n2000-01,1", "Line 2 has 2 cells"),
        ('date,x\n2000-01,"1', "not valid CSV"),
        ("date,x\nTransform:,9\n2000-01,1", "code of 'x' is 9"),
        ("date,x\n200O-01,1\n2000-02,2", "'200O-01' on line 2"),
        ("date,x\n2000-01,1\nlater,high\n2000-02,2", "'later' on line 3"),
        ("date,x\n2000-01,1\n2000-", "'2000-' on line 3"),
        ("date,x\n2000-01-31,1\n2000-02-30,2", "'2000-02-30' cannot"),
        ("date,x\n2000-01,1\n2000Q2,2\n2000-03,2", "'2000Q2' cannot"),
        ("date,x\n2000:1,1\n2000:2,2", "a month or a quarter"),
        ("x,y\n1.5,2001\n2.5,2002", "no dated rows"),
        ("x,y\n30000,1\n41000,2\n25007,3", "'30000' cannot"),
        *[
            (f"date,x\n2000-01,{cell}", "'x' holds")
            for cell in ("1_0", "inf", "1e999", "5 kg", "1 2")
        ],
        ("date;x\n2000-01;1,5\n2000-02;2.5", "'2.5' on line 3 .* decimal=','"),
        ("date,x\nHow to transform,5\n2000-01,1", "line 2, which is not `Transform:`"),
        ("date,x\ntcode,1\ntcode,2\n2000-01,1", "both give codes"),
        (b"\x7fELF\x02\x00\x01", "not a text file"),
        (b"PK\x03\x04\x00", "workbook is damaged"),
        (b"PAR1\x00", "Parquet file is damaged"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(read, content, message):
    with pytest.raises(InputError, match=rf"panel\.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("fred_md_2019-10", "2019-09"),
        ("fred_md_2023_subset", "2023-09"),
        ("jurado_ludvigson_ng_2013", "2011-12"),
        ("kristensen_fred_2012", "2012-11"),
        ("ludvigson_ng_2010", "2007-12"),
    ],
)
def test_real_panels_match_pandas(data_dir, name, last):
    panel = read_panel(data_dir / f"{name}.csv")
    table = pd.read_csv(data_dir / f"{name}.csv", index_col=0).dropna(how="all")
    assert str(panel.index[-1]) == last
    np.testing.assert_array_equal(panel.codes, table.iloc[0])
    np.testing.assert_allclose(panel.levels, table.iloc[1:], rtol=1e-12)


def test_negative_reserves_become_missing(data_dir):
    panel = read_panel(data_dir / "jurado_ludvigson_ng_2013.csv").between("1960-03")
    with pytest.warns(DataWarning, match="'Reserves nonbor' .* 2008-01 to 2009-01"):
        assert panel.stationary()["Reserves nonbor"].isna().sum() == 13
