import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssfactor.data import Panel, read_panel
from ssfactor.data.io._limits import LIMITS
from ssfactor.errors import InputError


def test_a_large_file_is_not_read(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(LIMITS["bytes"] + 1)
    with pytest.raises(InputError, match="500,000,001 bytes; the limit"):
        read_panel(tmp_path / "large.csv")


def test_cells_are_counted_before_they_are_split(read):
    with pytest.raises(InputError, match="cells; the limit"):
        read("date,x\n" + ("," * 1000 + "\n") * 20_000)


def test_a_far_cell_in_a_workbook(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(content := io.BytesIO())
    with pytest.raises(InputError, match="17,179,869,184 cells"):
        read(content.getvalue())


def test_unpacked_sizes(read, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 100_000)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 200_000)
    parquet = pd.DataFrame({"x": ["a" * 200_000]}).to_parquet(compression="zstd")
    for packed in (content.getvalue(), parquet):
        with pytest.raises(InputError, match=r"Unpacked, .* bytes; the limit"):
            read(packed)


def test_rows_of_parquet(read):
    with pytest.raises(InputError, match="1,000,001 rows"):
        read(pd.DataFrame({"x": np.zeros(1_000_001, bool)}).to_parquet())


def test_a_mistyped_year(read):
    with pytest.raises(InputError, match=r"missing rows.*2000-02 to 2900-03"):
        read("date,x\n2000-01,1\n2000-02,2\n2900-03,3")


def test_skipped_periods_count_as_cells():
    months = pd.PeriodIndex(["1950-01", "2020-02"], freq="M")
    with pytest.raises(InputError, match=r"skipped periods .* cells; the limit"):
        Panel(pd.DataFrame(np.zeros((2, 30_000)), months))
