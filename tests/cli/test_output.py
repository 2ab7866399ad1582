import csv
import io
import json
import warnings

import numpy as np
import pandas as pd

from ssfactor.cli._output import write
from ssfactor.cli._terminal import plain_warnings, progress
from ssfactor.summary import Table

NAMES = ["=1+1", "[/red] :smile:", "a\x1b[2Jb"]
FRAME = pd.DataFrame({"series": NAMES, "mean": [-1 / 3, 12345678.0, np.nan]})
RESULT = {"converged": np.False_}, [Table("rows", "Rows", FRAME)]


def test_a_table_shows_names_as_text_and_numbers_whole(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "12")
    write(*RESULT, "table")
    out = capsys.readouterr().out
    for text in ("converged  no", "[/red] :smile:", r"a\x1b[2Jb", "12345678.000", "-0.333"):
        assert text in out


def test_csv_has_exact_numbers_and_no_formulas(capsys):
    write(*RESULT, "csv")
    out, err = capsys.readouterr()
    header, first, *_ = csv.reader(io.StringIO(out))
    assert (header, first[0], float(first[1])) == (["series", "mean"], "'=1+1", -1 / 3)
    assert "converged  no" in err


def test_json_keeps_names_and_types(capsys):
    write(*RESULT, "json")
    result = json.loads(capsys.readouterr().out)
    assert result["converged"] is False
    assert [row["series"] for row in result["rows"]] == NAMES
    assert result["rows"][2]["mean"] is None


def test_a_repeated_warning_is_shown_once(capsys):
    with plain_warnings():
        warnings.simplefilter("always")
        for _ in range(2):
            warnings.warn("odd data", stacklevel=1)
    assert capsys.readouterr() == ("", "Warning: odd data\n")


def test_the_spinner_stays_off_standard_output(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress("first") as stage:
        stage("[/second]")
    out, err = capsys.readouterr()
    assert out == ""
    assert "[/second]" in err
