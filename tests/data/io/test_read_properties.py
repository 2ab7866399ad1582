import contextlib
import csv
import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from ssfactor.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")
seeded = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
DAYS = ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", "%m/%d/%y"]
CALENDARS = {
    "YE": ("Y", ["%Y", *DAYS[:-1]]),
    "QE": ("Q", DAYS),
    "MS": ("M", ["%Y-%m", "%YM%m", "%Y:%m", "%b %Y", *DAYS]),
    "W-FRI": ("W-FRI", DAYS),
    "B": ("D", DAYS),
}


@seeded
@given(st.data())
def test_a_random_panel_in_a_random_dialect(read, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    spacing = pick(*CALENDARS)
    frequency, spellings = CALENDARS[spacing]
    dates = pd.date_range(pick("1959-01-01", "1999-11-05"), periods=pick(25, 40), freq=spacing)
    name = st.text('ab&:/,;" 1', max_size=6).map(lambda text: f"é{text}y")
    names = data.draw(st.lists(name, min_size=1, max_size=4, unique=True))
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    values = rng.normal(0, pick(1, 1e3, 1e7), (len(dates), len(names))).round(2)
    values[rng.random(values.shape) < pick(0, 0.3)] = np.nan
    codes = rng.integers(1, 8, len(names)).tolist()

    decimal, missing, spelling = pick(".", ","), pick("", "NA", ".", "#N/A"), pick(*spellings)
    marks = str.maketrans({".": decimal, ",": pick("", " ", "," if decimal == "." else ".")})
    rows = [
        [
            f"{date:{spelling}}",
            *(missing if np.isnan(x) else f"{x:,.2f}".translate(marks) for x in row),
        ]
        for date, row in zip(dates, values, strict=True)
    ]
    margin, space = pick([], [""]), pick("", " ")
    writer = csv.writer(
        text := io.StringIO(),
        delimiter=pick(*",;\t"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    for row in [
        *pick([], [["A title, 2024"], []]),
        [pick("date", "SASDATE", "", "when"), *names],
        [pick("Transform:", "transform"), *map(str, codes)],
        *rows[:: pick(1, -1)],
        *pick([], [[], ["Figures are provisional"]]),
    ]:
        writer.writerow(margin + [space + cell + space for cell in row] + margin)

    panel = read(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    assert panel.index.equals(dates.to_period(frequency))
    assert panel.codes.tolist() == codes
    assert panel.names == names
    np.testing.assert_array_equal(panel.levels, values)


def laid_out(layout, dates, names, cells):
    """The rows of one table by date and series."""
    if layout == "wide":
        return [["date", *names], *([date, *row] for date, row in zip(dates, cells, strict=True))]
    if layout == "stacked":
        table = laid_out("wide", dates, names, cells)
        return [["First"], *table, [], ["Second"], *table[:3]]
    if layout == "across":
        rows = ([name, "Index", *own] for name, own in zip(names, cells.T, strict=True))
        return [["Source", "Invented"], [], ["Name", "Unit", *dates], *rows]
    rows = [(dates[t], names[i], cell) for (t, i), cell in np.ndenumerate(cells)]
    if layout == "tidy":
        return [["date", "series", "value"], *rows]
    rows = [["FLOW", name, date, cell, "AE"[len(cell) % 2], "0"] for date, name, cell in rows]
    heading = ["DATAFLOW", "REF_AREA", "TIME_PERIOD", "OBS_VALUE", "OBS_STATUS", "UNIT_MULT"]
    return [heading, *sorted(rows, key=lambda row: names.index(row[1]))]


@pytest.mark.parametrize("layout", ["wide", "stacked", "across", "tidy", "SDMX"])
def test_one_panel_in_every_layout_encoding_separator_and_spelling(read, layout):
    rng, names = np.random.default_rng(0), ["coût", "b, c", "d"]
    values = rng.normal(1500, 1000, (26, 3)).round(2)
    values[rng.random(values.shape) < 0.1] = np.nan
    spellings = {
        "M": ["%Y-%m", "%YM%m", "%Y%m", "%Y.%m", "%b %Y", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d"],
        "Q": ["%YQ%q", "%Y-Q%q", "%Y%q", "Q%q %Y", "%Y:%q", "%Y-%m-%d"],
        "Y": ["%Y", "%d.%m.%Y"],
    }
    for frequency, spelling in ((key, x) for key in spellings for x in spellings[key]):
        periods = pd.period_range("1995", periods=len(values), freq=frequency)
        for encoding, (separator, decimal) in itertools.product(
            ["utf-8", "utf-8-sig", "utf-16", "cp1252"], [",.", ";,", "\t.", "|."]
        ):
            cells = np.char.replace(
                np.where(np.isnan(values), "", values.astype(str)), ".", decimal
            )
            rows = laid_out(layout, list(periods.strftime(spelling)), names, cells)
            csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
            panel = read(text.getvalue().encode(encoding))
            assert panel.names == names and panel.index.equals(periods), (spelling, separator)
            np.testing.assert_array_equal(panel.levels, values)


def samples():
    frame = pd.DataFrame({"x": [1.5, 2, 3]}, pd.date_range("2000-01-01", periods=3, freq="MS"))
    frame.to_excel(book := io.BytesIO())
    return [frame.to_csv().encode(), frame.to_parquet(), book.getvalue()]


@st.composite
def damaged(draw, files=tuple(samples())):  # noqa: B008
    content = bytearray(draw(st.sampled_from(files)))
    for _ in range(draw(st.integers(1, 3))):
        start, patch = draw(st.integers(0, len(content))), draw(st.binary(max_size=3))
        content[start : start + draw(st.sampled_from([len(patch), 0, 9]))] = patch
    return bytes(content)


CELLS = st.sampled_from(
    [
        "date",
        "year",
        "month",
        "quarter",
        "day",
        "period",
        "value",
        "id",
        "2001",
        "Q1",
        "$1",
        "-999",
        "#REF!",
        "1990.1",
        "20191",
        "x",
        "y",
        "Transform:",
        "",
        ".",
        "1",
        "5",
        "13",
        "1,5",
        "1e999",
        "²",
        "٣",
        "99999",
        "0000",
        "2000",
        "2999",
        "2000-01",
        "2000:4",
        "1000Q1",
        "1/2/00",
        "31/2/2000",
        "0/0/00",
        "Jan 59",
        "2000-01-03",
        "1000-01-01",
        '"',
        "#",
    ]
)
TABLES = st.integers(1, 3).flatmap(
    lambda width: st.lists(st.lists(CELLS, min_size=width, max_size=3).map(";".join), max_size=5)
)
BYTES = {
    "bytes": st.tuples(
        st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"sep="]),
        st.binary(),
    ).map(b"".join),
    "damaged files": damaged(),
    "tables": st.tuples(
        st.sampled_from(["", "date;x\n", "year;month;x\n", "id;date;value\n", "x;2000;2001\n"]),
        TABLES,
    ).map(lambda parts: (parts[0] + "\n".join(parts[1])).encode()),
}


@pytest.mark.parametrize("kind", BYTES)
@settings(seeded, max_examples=300)
@given(data=st.data())
def test_any_bytes_give_a_panel_or_an_input_error(read, kind, data):
    with contextlib.suppress(InputError):
        panel = read(data.draw(BYTES[kind]))
        assert panel.stationary().shape == (len(panel.index), len(panel.names))
