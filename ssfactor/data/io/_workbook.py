"""An Excel workbook to a grid for each sheet."""

import contextlib
import inspect
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from ssfactor.data._messages import listing
from ssfactor.data.io._formulas import PLACE, column_number, uncalculated
from ssfactor.data.io._grid import UNCALCULATED, Grid, Row, cell_text
from ssfactor.data.io._limits import require_within
from ssfactor.errors import InputError

_TAG = re.compile(rb"<(?:\w+:)?(c|row)(\s[^<>]*)?>")


@contextlib.contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Native readers raise errors of many classes, and a Rust panic is not even an Exception."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"This {kind} is damaged or protected ({str(error)[:100]!r}).") from None


def sheet_grids(content: bytes, sheet: str | int | None) -> Iterator[tuple[str, Grid]]:
    """The sheet that was asked for, or else every visible one."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with damage_reported("workbook"):
        # The older binary format is not packed, and its sheets end at 65,536 by 256 cells.
        if content.startswith(b"PK"):
            _require_small(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [
            each.name
            for each in book.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
        ]
    # Newer releases of the reader warn unless they are told this, and older ones do not know it.
    option = "load_merged_cells"
    options = (
        {option: False} if option in inspect.signature(book.get_sheet_by_name).parameters else {}
    )
    for name in names if sheet is None else [named_sheet(sheet, book.sheet_names)]:
        with damage_reported("workbook"):
            values = book.get_sheet_by_name(name, **options).to_python(skip_empty_area=False)
            if content.startswith(b"PK"):
                _mark(values, uncalculated(zipfile.ZipFile(io.BytesIO(content)), name))
        rows = (Row(line, list(map(cell_text, cells))) for line, cells in enumerate(values, 1))
        yield name, Grid([row for row in rows if any(row.cells)])


def _mark(values: list[list[Any]], cells: list[tuple[int, int]]) -> None:
    width = max((column for _, column in cells), default=0)
    values += [[] for _ in range(len(values), max(cells, default=(0, 0))[0])]
    for row in values:
        row += [""] * (width - len(row))
    for line, column in cells:
        values[line - 1][column - 1] = UNCALCULATED


def named_sheet(sheet: str | int, names: list[str]) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if isinstance(sheet, str) and name.strip().casefold() == sheet.strip().casefold():
            return name
    raise InputError(f"There is no sheet {sheet!r}. The sheets are {listing(map(repr, names))}.")


def _require_small(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        require_within("Unpacked, the workbook", bytes=sum(each.file_size for each in members))
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "This archive is not an .xlsx workbook. Save the table as one, or CSV."
            )
        cells = 0
        for member in members:
            # Reading stops at the declared size and then checks the sum, so a false size fails.
            with archive.open(member) as stream:
                rows, columns = _extent(stream.read(member.file_size + 1))
            cells += rows * columns
            require_within("From A1 to its last cells, the workbook", cells=cells)


def _extent(xml: bytes) -> tuple[int, int]:
    """The reader fills the whole rectangle, however few of its cells hold anything."""
    row = column = rows = columns = 0
    for tag in _TAG.finditer(xml):
        place = PLACE.search(tag[0])
        if tag[1] == b"row":
            row = int(place[2]) if place else row + 1
            column = 0
            continue
        column += 1
        if place:
            row = int(place[2])
            column = column_number(place[1])
        if not tag[0].endswith(b"/>"):
            rows = max(rows, row)
            columns = max(columns, column)
    return rows, columns
