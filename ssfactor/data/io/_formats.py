"""Which format a file has. Its content decides, since names often mislead."""

import gzip
import io
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple, TypeVar

import pandas as pd

from ssfactor.data._messages import listing
from ssfactor.data.io._delimited import text_grid
from ssfactor.data.io._grid import UNCALCULATED, Grid
from ssfactor.data.io._layout import NoTable
from ssfactor.data.io._limits import LIMITS, require_within
from ssfactor.data.io._options import guess, tentatively
from ssfactor.data.io._typed import typed_frame
from ssfactor.data.io._workbook import damage_reported, named_sheet, sheet_grids
from ssfactor.errors import InputError

Parsed = TypeVar("Parsed")

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKED = (".csv", ".tsv", ".txt", ".parquet", ".dta")


class Packed(NamedTuple):
    """A file from an archive. It can stand for a path."""

    name: str
    content: bytes

    def __str__(self) -> str:
        return self.name


def parse_file(
    path: str | os.PathLike[str],
    parse: Callable[[Grid | pd.DataFrame], Parsed],
    sheet: str | int | None,
    encoding: str | None,
) -> Parsed:
    """Apply `parse` to the one table in a file."""
    return parse_tables(path, parse, sheet, encoding, lambda _: False)[0]


def parse_tables(
    path: str | os.PathLike[str],
    parse: Callable[[Grid | pd.DataFrame], Parsed],
    sheet: str | int | None,
    encoding: str | None,
    together: Callable[[list[Parsed]], bool],
) -> list[Parsed]:
    """The same, or to each sheet of a workbook if their tables belong `together`."""
    content = _content(path)
    if content.startswith(b"\x1f\x8b"):
        with damage_reported("gzip file"), gzip.open(io.BytesIO(content)) as stream:
            blocks = []
            size = 0
            while size <= LIMITS["bytes"] and (block := stream.read(2**20)):
                blocks.append(block)
                size += len(block)
        require_within("Unpacked, the file", bytes=size)
        content = b"".join(blocks)
    if content.startswith(_WORKBOOKS):
        members = _members(content, sheet, encoding)
        return _parse_sheets(members or sheet_grids(content, sheet), parse, together)
    if sheet is not None:
        raise InputError("This is not a workbook, so sheet= does not apply.")
    return [parse(_single(content, encoding))]


def _single(content: bytes, encoding: str | None) -> Grid | pd.DataFrame:
    frame = typed_frame(content)
    return text_grid(content, encoding) if frame is None else frame


def _members(
    content: bytes, sheet: str | int | None, encoding: str | None
) -> Iterator[tuple[str, Grid | pd.DataFrame]] | None:
    """The tables in a zip archive, which count as its sheets. None for a workbook."""
    if not content.startswith(b"PK"):
        return None
    with damage_reported("workbook"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    names = [name for name in archive.namelist() if is_table(name, _PACKED)]
    if "xl/workbook.xml" in archive.namelist() or not names:
        return None
    names = names if sheet is None else [named_sheet(sheet, names)]
    sizes = [archive.getinfo(name).file_size for name in names]
    require_within("Unpacked, the archive", bytes=sum(sizes))
    return ((name, _single(member(archive, name), encoding)) for name in names)


def is_table(name: str, suffixes: tuple[str, ...] = (*_PACKED, ".xls", ".xlsx")) -> bool:
    """By its name within a folder or an archive."""
    return not is_hidden(name) and PurePosixPath(name).suffix.lower() in suffixes


def is_hidden(name: str) -> bool:
    return any(part.startswith((".", "~", "__")) for part in PurePosixPath(name).parts)


def member(archive: zipfile.ZipFile, name: str) -> bytes:
    with damage_reported("archive"):
        size = archive.getinfo(name).file_size
        require_within("Unpacked, the file", bytes=size)
        # Reading stops at the declared size and then checks the sum, so a false size fails.
        with archive.open(name) as stream:
            return stream.read(size + 1)


def _content(path: str | os.PathLike[str]) -> bytes:
    if isinstance(path, Packed):
        return path.content
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    content = bytearray()
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:
            require_within("The file", bytes=os.fstat(file.fileno()).st_size)
            # A pipe does not know its size.
            while len(content) <= LIMITS["bytes"] and (block := file.read(2**16)):
                content += block
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"The file cannot be read ({reason}).") from None
    require_within("The file", bytes=len(content))
    return bytes(content)


def _parse_sheets(
    sheets: Iterable[tuple[str, Grid | pd.DataFrame]],
    parse: Callable[[Grid | pd.DataFrame], Parsed],
    together: Callable[[list[Parsed]], bool],
) -> list[Parsed]:
    tables: dict[str, Parsed | InputError] = {}
    others = []
    for name, grid in sheets:
        try:
            with tentatively():
                tables[name] = _calculated(grid, parse)
                guess("sheet", repr(name), "sheet")
        except NoTable as error:
            others.append(f"Sheet {name!r}: {error}")
        except InputError as error:
            # A faulty table still counts, or another sheet would be read in its place.
            tables[name] = InputError(f"Sheet {name!r}: {error}")
    if not tables:
        raise InputError(listing(others, 3, " ") or "The workbook has no visible sheet.")
    sound = [table for table in tables.values() if not isinstance(table, InputError)]
    if len(sound) == len(tables) and (len(sound) == 1 or together(sound)):
        return sound
    if len(tables) > 1:
        names = listing(map(repr, tables))
        raise InputError(f"Several sheets hold a table: {names}. Choose one with sheet=.")
    raise next(fault for fault in tables.values() if isinstance(fault, InputError))


def _calculated(
    grid: Grid | pd.DataFrame, parse: Callable[[Grid | pd.DataFrame], Parsed]
) -> Parsed:
    """Formulas without values do no harm outside the table, as in a row of totals."""
    rows = grid.rows if isinstance(grid, Grid) else []
    first = next((row for row in rows if UNCALCULATED in row.cells), None)
    try:
        return parse(grid)
    except InputError as error:
        if first is None:
            raise
        raise type(error)(
            f"Its formulas were never calculated, so they have no values; the first is on line "
            f"{first.line}, in column {first.cells.index(UNCALCULATED) + 1}. Open the workbook in "
            "a spreadsheet program and save it."
        ) from None
