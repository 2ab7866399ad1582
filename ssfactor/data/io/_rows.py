"""A table with dates down one column: its names, its dated rows and its codes."""

import re
from typing import NamedTuple

from ssfactor.data.io._folded import is_folded
from ssfactor.data.io._grid import UNCALCULATED, Grid, Row
from ssfactor.data.io._layout import CODE_LABELS, NOTE_LABEL, Layout, find_layout, label
from ssfactor.data.io._numbers import MISSING, is_number
from ssfactor.data.io._options import guess
from ssfactor.data.io._spellings import looks_like_date, refuse_date
from ssfactor.data.io._stacked import chosen_part, headers
from ssfactor.data.io._widths import check_widths
from ssfactor.errors import InputError

_DAMAGED_DATE = re.compile(r"\d[-\d/.:mq]*")
_YEARLY_AVERAGE = re.compile(r"\d{4}(M13|Q05|S03)")  # as the Bureau of Labor Statistics dates it
_LIKE_CODES = re.compile(r"transf|code")
_SETTINGS = re.compile(r"transfo(rm(ation)?s?)?|t?codes?|groups?|blocks?")
_SERIES_LABEL = re.compile(r"series[ _]?(id|code|key|name)?")
_MOST_PROSE = 200  # rows


class Body(NamedTuple):
    """The named columns other than the dates, and the rows that hold data."""

    names: list[str]
    columns: list[int]
    dates: list[str]
    rows: list[Row]
    codes: list[str]  # empty if no row gives them
    delimiter: str | None
    prose: list[str]
    title: str

    def cells(self, position: int) -> list[str]:
        column = self.columns[position]
        return [row.at(column) for row in self.rows]

    def place(self, position: int) -> str:
        return f"on line {self.rows[position].line} ({self.dates[position]})"


def prose_of(rows: list[Row]) -> list[str]:
    return [", ".join(filter(None, row.cells)) for row in rows[:_MOST_PROSE]]


def title_of(rows: list[Row]) -> str:
    """What the rows above a table call its one series: the last series' id, or the first line."""
    lines = [[cell for cell in row.cells if cell] for row in rows]
    ids = [x[1] for x in lines if len(x) == 2 and _SERIES_LABEL.fullmatch(label(x[0]))]
    titles = [x[0] for x in lines[:1] if len(x) == 1 and x[0][0].isalnum()]
    return (ids or titles or [""])[-1]


def body_of(grid: Grid, table: int | str | None) -> Body:
    layout = find_layout(grid.rows)
    starts = [*headers(grid.rows, layout), len(grid.rows)]
    part = chosen_part(grid.rows, starts[:-1], table)
    header = grid.rows[starts[part]]
    below = grid.rows[starts[part] + 1 : starts[part + 1]]
    layout = layout.under(header, below) if part else layout
    dates, rows, code_rows = _sorted_rows([x for x in below if x.cells != header.cells], layout)
    if not rows:
        raise InputError("The file has a header but no dated rows.")
    if len(code_rows) > 1:
        raise InputError(f"Lines {code_rows[0].line} and {code_rows[1].line} both give codes.")
    if UNCALCULATED in header.cells or any(row.at(layout.dates) == UNCALCULATED for row in below):
        raise InputError("Some names or dates have no value.")
    # A column of flags may have its heading in another row of the block above the data.
    block = [header, *(row for row in below[:_MOST_PROSE] if row.line < rows[0].line)]
    columns = _series_columns(block, rows, layout, grid.open_line)
    where = f"Names on line {header.line}, dates in column {layout.dates + 1}"
    guess("table", f"{where}, and data from line {rows[0].line} to {rows[-1].line}.")
    _tell_of_settings(grid.rows[: starts[0]][-_MOST_PROSE:], columns)
    notes = [row for row in below[-_MOST_PROSE:] if row.line > rows[-1].line]
    return Body(
        [" ".join(header.cells[column].splitlines()) for column in columns],
        columns,
        dates,
        rows,
        [row.at(column) for row in code_rows for column in columns],
        grid.delimiter,
        prose_of(grid.rows[: starts[0]]) + prose_of(notes),
        title_of(grid.rows[: starts[part]]),
    )


def _tell_of_settings(above: list[Row], columns: list[int]) -> None:
    """Rows above the names may hold another program's settings, as in the ECB's toolbox."""
    unused = [
        f"{first!r} on line {row.line}"
        for row in above
        if _SETTINGS.fullmatch(label(first := next(filter(None, row.cells), "")))
        and any(row.at(column) not in ("", first) for column in columns)
    ]
    if unused:
        text = (
            f"These rows above the names were not used: {', '.join(unused)}. Give stationarity "
            "codes, from 1 to 7, in a `Transform:` row below the names, or as `codes`."
        )
        guess("settings", text, loud=True)


def _sorted_rows(body: list[Row], layout: Layout) -> tuple[list[str], list[Row], list[Row]]:
    """The dates, their rows, and the rows of codes. No row that may be data is passed over."""
    dates = []
    rows = []
    code_rows = []
    year = ""
    stray = None
    described = _descriptions(body, layout)
    for row in body:
        date = layout.date_of(row, year)
        first = label(row.at(layout.dates) or next(cell for cell in row.cells if cell))
        if first in CODE_LABELS:
            code_rows.append(row)
        elif _YEARLY_AVERAGE.fullmatch(date) and layout.parts:
            guess("rows", "Annual averages, of period M13, Q05 or S03, were left out.")
        elif looks_like_date(date) or (date.isdigit() and not layout.parts):
            if stray:
                refuse_date(stray.at(layout.dates), f" on line {stray.line}")
            year = row.at(layout.dates) or year
            dates.append(date)
            rows.append(row)
        elif not (NOTE_LABEL.fullmatch(first) or row.line in described):
            others = [cell for column, cell in enumerate(row.cells) if column != layout.dates]
            filled = [cell for cell in others if cell.casefold() not in MISSING]
            # Below the table, a sentence with a comma can split off a number, such as a year.
            sentence = bool(rows) and len(date.split()) > 2 and not date[0].isdigit()
            if (any(map(is_number, filled)) and not sentence) or _DAMAGED_DATE.fullmatch(first):
                if not date:
                    raise InputError(f"Line {row.line} has values but no date.")
                hint = "" if rows else ", which is not `Transform:` either,"
                refuse_date(date, f" on line {row.line}{hint}")
            if rows and filled:
                stray = stray or row
    return dates, rows, code_rows


def _descriptions(body: list[Row], layout: Layout) -> set[int]:
    """The lines of a block that describes the series. It may hold counts, as in "Decimals, 2"."""
    lines = set()
    for row in body:
        corner = label(row.at(layout.dates))
        if any(map(str.isdigit, corner)) or any(map(row.at, layout.parts.values())):
            break
        are_counts = all(cell.isdigit() for cell in row.cells if is_number(cell))
        if corner and are_counts and not _LIKE_CODES.search(corner):
            lines.add(row.line)
    return lines if len(lines) > 1 else set()


def _series_columns(
    block: list[Row], rows: list[Row], layout: Layout, open_line: int | None
) -> list[int]:
    header = block[0]
    dated = {layout.dates, *layout.parts.values()}
    columns = [column for column, name in enumerate(header.cells) if name and column not in dated]
    if not columns:
        raise InputError(f"Line {header.line} names no series.")
    # Those who type remarks by hand leave them out with their commas.
    while len(columns) > 1 and _is_optional(columns[-1], rows):
        name = header.cells[columns.pop()]
        guess("text", f"Columns of text were left out: {name!r}.", loud=True)
    width = max(len(header.cells), max(dated) + 1)
    width = max([width, *(i + 1 for row in block for i, cell in enumerate(row.cells) if cell)])
    checked = rows
    if is_folded(header.cells):  # the latest year is usually unfinished
        latest = max(row.at(layout.dates) for row in rows)
        checked = [x for x in rows if x.at(layout.dates) < latest or len(x.cells) >= width]
    check_widths(checked, header, columns[-1] + 1, width, open_line, by_date=True)
    unnamed = {column for column in range(width) if not header.at(column)} - dated
    used = {
        column
        for row in rows
        for column, cell in enumerate(row.cells)
        if cell and column in unnamed
    }
    for column in sorted(used):
        # R and pandas write row numbers to the left of the dates, under no name.
        cells = [row.at(column) for row in rows]
        if not any(map(is_number, cells)):
            guess("text", f"Column {column + 1} has text and no name, and was left out.", loud=True)
        elif column > layout.dates or not all(map(str.isdigit, cells)):
            raise InputError(f"Column {column + 1} has no name on line {header.line}.")
    return columns


def _is_optional(column: int, rows: list[Row]) -> bool:
    if all(len(row.cells) > column for row in rows):
        return False
    filled = {row.at(column) for row in rows if row.at(column).casefold() not in MISSING}
    return bool(filled) and not any(map(is_number, filled))
