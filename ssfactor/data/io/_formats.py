"""Which format a file has. Its content decides, since names often mislead."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd

from ssfactor.data._messages import listing
from ssfactor.data.io._delimited import text_grid
from ssfactor.data.io._grid import Grid
from ssfactor.data.io._layout import NoTable
from ssfactor.data.io._limits import LIMITS, require_within
from ssfactor.data.io._workbook import damage_reported, sheet_grids
from ssfactor.errors import InputError

Parsed = TypeVar("Parsed")

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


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
    if content.startswith(_WORKBOOKS):
        return _parse_workbook(content, parse, sheet, together)
    if sheet is not None:
        raise InputError("This is not a workbook, so sheet= does not apply.")
    return [parse(_parquet(content) if content[:4] == b"PAR1" else text_grid(content, encoding))]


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


def _parse_workbook(
    content: bytes,
    parse: Callable[[Grid], Parsed],
    sheet: str | int | None,
    together: Callable[[list[Parsed]], bool],
) -> list[Parsed]:
    tables: dict[str, Parsed | InputError] = {}
    others = []
    for name, grid in sheet_grids(content, sheet):
        try:
            tables[name] = parse(grid)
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


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    # pandas registers its period type with pyarrow only when it first needs it.
    pd.array([], dtype="period[M]").__arrow_array__()
    with damage_reported("Parquet file"):
        meta = pq.read_metadata(pa.BufferReader(content))
        groups = [meta.row_group(number) for number in range(meta.num_row_groups)]
        chunks = [group.column(number) for group in groups for number in range(meta.num_columns)]
        require_within(
            "Unpacked, the file",
            rows=meta.num_rows,
            columns=meta.num_columns,
            cells=max(meta.num_rows * meta.num_columns, sum(each.num_values for each in chunks)),
            bytes=sum(each.total_uncompressed_size for each in chunks),
        )
        schema = meta.schema.to_arrow_schema()
        for field in schema:
            if pa.types.is_nested(field.type) or pa.types.is_fixed_size_binary(field.type):
                raise InputError(f"Column {field.name!r} holds {field.type}, not numbers.")
        # As a dictionary, a long text that every row repeats is held once.
        texts = [each.path for each in meta.schema if each.physical_type == "BYTE_ARRAY"]
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts)
        return file.read(use_threads=False).to_pandas(use_threads=False)
