"""Where the table lies in a grid: its header, and the columns that hold its dates."""

import re
from typing import NamedTuple

from ssfactor.data.io._grid import Row
from ssfactor.data.io._numbers import is_number
from ssfactor.data.io._spellings import looks_like_date, refuse_date, year_part
from ssfactor.errors import InputError

CODE_LABELS = {"transform", "transformation", "tcode", "tcodes", "code", "codes"}
# FRED-QD's `factors` row marks the series that enter its factors.
NOTE_LABEL = re.compile(
    r"#(?!#|n/a|ref|value|div/0|name\?|num!|null!).*|(factors|units?|description|frequency|total|sum|mean|average)"
    r"|(sources?|notes?)\b.*|preunit|release date|next release|important notes|last update",
    re.DOTALL,
)
_YEARS = {"year", "yr", "yyyy", "jahr", "année", "año"}
_MONTHS = {"month", "mon", "monat", "mois", "mes"}
_QUARTERS = {"quarter", "qtr", "quartal", "trimestre"}
_HALVES = {"half", "semester", "halbjahr", "semestre"}
_DAYS = {"day", "tag", "jour", "día"}
_DATES = {"date", "dates", "sasdate", "observation_date", "datum", "fecha", "time_period"}
_DATES |= {
    "time_period: time period",
    "timeperiod",
    "ref_date",
    "datadate",
    "yyyymm",
    "yyyyq",
    "yyyymmdd",
}
DATE_LABELS = _DATES | _YEARS | _MONTHS | _QUARTERS | {"time", "period", "week", "time period"}
_SAMPLE = 200


class NoTable(InputError):
    """The grid holds something else, as a workbook's sheet of notes does."""


class Layout(NamedTuple):
    """Positions of the header, of the dates or years, and of any parts of the year and days."""

    header: int
    dates: int
    parts: dict[str, int]

    def under(self, header: Row, below: list[Row]) -> "Layout":
        """That of a later table in the same file."""
        return self._replace(parts=_parts([header, *below[:_SAMPLE]], 0, self.dates))

    def date_of(self, row: Row, year_above: str) -> str:
        """The row's date as one text. A year need only be written where it changes."""
        date = row.at(self.dates)
        parts = {unit: row.at(column).casefold() for unit, column in self.parts.items()}
        if not any(parts.values()):
            return date
        year = (date or year_above).removesuffix(".0")
        unit = next(unit for unit in parts if unit != "day")
        text = parts[unit].removesuffix(".0")
        part = year_part(unit + text if text.isdigit() else text)
        if part is None:
            return year if text == "a01" else f"{year}{'M' * text.isdigit()}{text.upper()}"
        return f"{year}-{part.position}-{parts['day']}" if "day" in parts else part.of(year)


def label(cell: str) -> str:
    return cell.casefold().rstrip(": ")


def find_layout(rows: list[Row]) -> Layout:
    if not rows:
        raise NoTable("The file is empty.")
    sample = rows[:_SAMPLE]
    if all(len(row.cells) < 2 for row in sample):
        raise NoTable(
            f"Line {rows[0].line} names no series. A table needs a column of dates and a column "
            "for each series, separated by commas, semicolons or tabs."
        )
    dates = _date_column(sample)
    header = _header(sample, dates)
    return Layout(header, dates, _parts(sample, header, dates))


def _date_column(rows: list[Row]) -> int:
    """A column that is named as dates and holds some, or else the first that does."""
    named = sorted(
        (label(cell) not in _DATES, label(cell) in _YEARS, column, position)
        for position, row in enumerate(rows)
        for column, cell in enumerate(row.cells)
        if label(cell) in DATE_LABELS
    )
    for *_, column, position in named[:_SAMPLE]:
        below = rows[position + 1 :]
        if _holds_dates(below, column) and not _describes(rows[position], below, column):
            return column
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    for column in used[:2]:
        if _holds_dates(rows, column):
            return column
        # Only titles or row numbers may stand to the left of dates that have no such name.
        values = [row.at(column) for row in rows if is_number(row.at(column))]
        if values[:2] not in ([], ["0", "1"], ["1", "2"]):
            break
    example = f", not {rows[-1].at(used[0])[:50]!r}" if len(rows) > 1 else ""
    raise NoTable(
        "The file has no dated rows. The first column, or one named `date`, should hold dates "
        f"such as 1959-01, 1959Q1 or 1/31/1959{example}."
    )


def _describes(row: Row, below: list[Row], column: int) -> bool:
    """Whether a word for dates is no heading, as in "Frequency, Month" above dates on the left."""
    corner = label(row.at(0))
    if corner in DATE_LABELS or not corner or not _holds_dates(below, 0):
        return False
    data_follow = looks_like_date(below[0].at(0)) or looks_like_date(below[0].at(column))
    return bool(NOTE_LABEL.fullmatch(corner)) or not data_follow


def _holds_dates(rows: list[Row], column: int) -> bool:
    cells = [row.at(column) for row in rows if sum(map(bool, row.cells)) > 1]
    dated = sum(map(looks_like_date, cells))
    return dated > 0 and 2 * dated >= sum(cell[:1].isdigit() for cell in cells)


def _header(rows: list[Row], dates: int) -> int:
    """The row above the first dated number that names most series, and tells most apart."""
    data = [row for row in rows if looks_like_date(row.at(dates))]
    series = {i for row in data[:3] + data[-3:] for i, x in enumerate(row.cells) if is_number(x)}
    candidates = []
    for position, row in enumerate(rows):
        corner = label(row.at(dates))
        others = [cell for column, cell in enumerate(row.cells) if cell and column != dates]
        if looks_like_date(corner):
            if any(map(is_number, others)):
                break
        elif others and corner not in CODE_LABELS and not NOTE_LABEL.fullmatch(corner.lstrip("# ")):
            worded = not all(map(is_number, others))
            if worded or not any(map(str.isdigit, corner)):
                named = sum(bool(row.at(column)) for column in series - {dates})
                rank = (corner in DATE_LABELS, worded, named, len(set(others)), len(others))
                candidates.append((*rank, position))
            elif not candidates:
                refuse_date(row.at(dates), f" on line {row.line}")
    if not candidates:
        raise NoTable(f"Line {row.line} has no header above it, which should name the series.")
    return max(candidates)[-1]


def _parts(rows: list[Row], header: int, dates: int) -> dict[str, int]:
    labels = [label(cell) for cell in rows[header].cells]
    if label(rows[header].at(dates)) not in _YEARS:
        return {}
    units = {"month": _MONTHS, "quarter": _QUARTERS, "half": _HALVES, "day": _DAYS}
    found = {
        unit: column
        for unit, names in units.items()
        for column, name in enumerate(labels)
        if name in names
    }
    if not found and "period" in labels:
        return {"month": labels.index("period")}  # M01, Q01 and S01 say what they are
    if "month" in found:
        return {unit: found[unit] for unit in ("month", "day") if unit in found}
    return next(({unit: found[unit]} for unit in ("quarter", "half") if unit in found), {})
