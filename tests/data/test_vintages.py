"""Vintages as the columns of a table, and files that are corrected, left out or absent."""

import pickle
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.cli import main
from tests.data.io.test_dialects import workbook

pytestmark = pytest.mark.filterwarnings("error::ssfactor.DataWarning")
QUARTERS = pd.period_range("1990Q1", "2000Q4", freq="Q")
GDP = 100 * np.exp(np.random.default_rng(0).normal(0.01, 0.01, len(QUARTERS)).cumsum())
PUBLISHED = pd.period_range("1999Q1", "2001Q1", freq="Q")


def triangle(heading, dates, corner):
    """Each vintage ends a quarter before its date, and has a base of its own."""
    columns = {
        heading(date): np.where(date > QUARTERS, (i + 1) * GDP, np.nan)
        for i, date in enumerate(PUBLISHED)
    }
    return pd.DataFrame(columns, pd.Index(dates, name=corner))


ALFRED = triangle(
    lambda date: f"GDPC1_{date.year}{3 * date.quarter - 1:02}27",
    QUARTERS.start_time,
    "observation_date",
)
PHILADELPHIA = triangle(
    lambda date: date.strftime("GDPC1%yQ%q"), QUARTERS.strftime("%Y:Q%q"), "DATE"
)
NOTES = [["Series ID: GDPC1"], ["Vintage Dates Specified:"], ["1999-02-27"], ["1999-05-27"]]


def rows_of(table):
    return [[table.index.name, *table], *table.astype(object).fillna("#N/A").itertuples()]


TABLES = {
    "ALFRED": ALFRED.to_csv(na_rep=".").encode(),
    "ALFRED's workbook": workbook(README=NOTES, Vintages=rows_of(ALFRED)),
    "Philadelphia": PHILADELPHIA.to_csv(na_rep="#N/A").encode(),
    "Philadelphia's workbook": workbook(data=rows_of(PHILADELPHIA)),
    "dates alone": ALFRED.rename(columns=lambda x: f"{x[6:10]}-{x[10:12]}").to_csv().encode(),
}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "GDPC1.csv").write_bytes(TABLES["Philadelphia"])
    return tmp_path / "GDPC1.csv"


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_with_a_column_for_each_vintage(path, kind):
    path.write_bytes(TABLES[kind])
    vintages = pickle.loads(pickle.dumps(ssf.read_vintages(path, codes={"GDPC1": 5})))
    assert vintages.index.equals(PUBLISHED.asfreq("M", "start") + 1)
    second = vintages["1999Q2"]
    assert second.codes.to_dict() == {"GDPC1": 5} and str(second.index[-1]) == "1999Q1"
    assert_allclose(second.levels["GDPC1"], 2 * GDP[:37])


def test_monthly_vintages_of_a_series_whose_name_ends_with_a_digit(path):
    path.write_text("DATE,M164M12,M165M1\n1964:10,1,1.5\n1964:11,2,2.5\n1964:12,#N/A,3.5\n")
    vintages = ssf.read_vintages(path, renamed={"M1": "money"}, codes={"money": 2})
    assert [str(key) for key in vintages] == ["1964-12", "1965-01"]
    assert vintages["1964-12"].levels["money"].tolist() == [1, 2]
    assert vintages["1965-01"].codes["money"] == 2


def test_several_series_each_add_their_latest_vintage(path):
    path.write_text(
        "date,a_20010205,b_20010220,a_20010305\n2000-12,1,5,2\n2001-01,1,6,2\n2001-02,,,3\n"
    )
    vintages = ssf.read_vintages(path)
    assert vintages["2001-02-05"].names == ["a"]
    assert vintages["2001-03"].levels.loc["2001-01"].to_dict() == {"a": 2, "b": 6}


@pytest.mark.parametrize("name", ["GDPC1.csv", "vintages_starting_1999-02-27.csv"])
def test_a_zipped_table(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr(name, TABLES["ALFRED"])
    assert len(ssf.read_vintages(tmp_path / "all.zip")) == len(PUBLISHED)


def test_columns_that_are_no_vintages(path):
    ALFRED.assign(other=1.0).to_csv(path)
    with pytest.warns(ssf.DataWarning, match="left out: 'other'"):
        assert len(ssf.read_vintages(path)) == len(PUBLISHED)
    ALFRED.add_suffix("x").to_csv(path)
    with pytest.raises(ssf.InputError, match=r"GDPC1\.csv: No column has the date of a vintage"):
        ssf.read_vintages(path)


def test_a_table_of_vintages_in_a_join_and_a_backtest(path):
    jobs = pd.DataFrame(
        {"jobs": np.sin(np.arange(144))}, pd.period_range("1990-01", "2001-12", freq="M")
    )
    vintages = ssf.join(ssf.read_vintages(path, codes=5), jobs)
    assert str(vintages["1999-05"].index[-1]) == "1999-04"
    found = ssf.backtest({"mean": ssf.MeanForecast()}, vintages, "GDPC1", 0).forecasts
    assert_allclose(found["actual"][:-1], np.diff(np.log(GDP))[-8:])


def test_the_commands_take_a_table_of_vintages(path):
    from ssfactor.cli._editions import editions, joined
    from ssfactor.cli._reading import Reading

    assert str(joined([str(path)], Reading(vintage="2000-02"), ["GDPC1"]).index[-1]) == "1999Q4"
    assert list(editions([str(path)], [], Reading(), ["GDPC1"], lambda x: x))[-1] == "2001-02"
    assert joined([str(path)], Reading(), ["GDPC199Q1"]).names == list(PHILADELPHIA)
    options = ["--target", "GDPC1", "--codes", "5", "--horizon", "0", "--model", "mean"]
    assert main(["backtest", str(path), *options]) == 0


def write(folder, name, last):
    months = pd.period_range(end=last, periods=30, freq="M", name="date")
    pd.DataFrame({"x": np.arange(30.0)}, months).to_csv(folder / name)


@pytest.mark.parametrize("name", ["2026-rev-08-md.csv", "2026-08-md_corrected.csv.gz"])
def test_vintage_with_a_revised_name(tmp_path, name):
    write(tmp_path, "2026-07-md.csv", "2026-06")
    write(tmp_path, name, "2026-07")
    assert [str(month) for month in ssf.read_vintages(tmp_path)] == ["2026-07", "2026-08"]
    write(tmp_path, "2026-08-md.csv", "2026-01")
    with pytest.warns(ssf.DataWarning, match=r"corrected.*'2026-08-md\.csv'"):
        assert str(ssf.read_vintages(tmp_path)["2026-08"].index[-1]) == "2026-07"


def test_every_file_that_is_left_out_is_named(tmp_path):
    for name in ("2026-07.csv", "current.csv", "2026-08.dat", ".DS_Store"):
        write(tmp_path, name, "2026-06")
    with pytest.warns(ssf.DataWarning, match=r"left out: '2026-08\.dat', 'current\.csv'\.$"):
        assert len(ssf.read_vintages(tmp_path)) == 1


@pytest.mark.parametrize("source", ["folder", "folder.zip"])
def test_a_file_that_a_machine_lacks_is_not_called_damaged(tmp_path, source):
    (folder := tmp_path / "data" / "folder").mkdir(parents=True)
    write(folder, "2026-07.csv", "2026-06")
    shutil.make_archive(folder, "zip", folder)
    vintages = ssf.read_vintages(folder.parent / source)
    shutil.rmtree(folder.parent)
    with pytest.raises(ssf.InputError, match=f"{source}.* does not exist on this machine.*worker"):
        vintages["2026-07"]
