"""The bytes of a CSV or TSV file to a grid."""

import codecs
import csv
import io
import itertools
import re

from ssfactor.data.io._grid import Grid, Row, trimmed
from ssfactor.data.io._limits import require_within
from ssfactor.data.io._numbers import is_number
from ssfactor.data.io._options import guess
from ssfactor.data.io._spellings import looks_like_date
from ssfactor.errors import InputError

# Commas come last, so lose ties: they also occur inside numbers.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([^\r\n"])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_TRIM = re.compile("[!-~]*")  # text without blanks or accents
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_ROWS = 100
_SAMPLE_CHARACTERS = 2_000_000
_SAMPLE_CELLS = 10  # from each end of a row


def text_grid(content: bytes, encoding: str | None) -> Grid:
    text = _decode(content, encoding).lstrip("\ufeff").rstrip("\0")
    if "\0" in text:
        raise InputError(
            "This is not a text file, a workbook, Parquet or Stata's. Save the table as CSV."
        )
    if declared := _DECLARED.match(text):
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda each: _evidence(text[:_SAMPLE_CHARACTERS], each))
    guess("separator", "tab" if delimiter == "\t" else repr(delimiter))
    lines = max(text.count("\n"), text.count("\r"))
    require_within("The file", rows=lines, cells=lines + text.count(delimiter))
    try:
        rows = _rows(text, delimiter, strict=True)
    except InputError as error:
        # Text after a closing quote is harmless, but a quote that never closes swallows rows.
        if "expected after" not in str(error) or text.count('"') % 2:
            raise
        rows = _rows(text, delimiter, strict=False)
    open_line = rows[-1].line if rows and not text.endswith(("\n", "\r", '"')) else None
    return Grid([row for row in rows if any(row.cells)], delimiter, open_line)


def _rows(text: str, delimiter: str, strict: bool, most: int | None = None) -> list[Row]:
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict
    )
    try:
        return [
            Row(
                reader.line_num,
                cells if _TRIM.fullmatch("".join(cells)) else [*map(trimmed, cells)],
            )
            for cells in itertools.islice(reader, most)
        ]
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not valid CSV ({error}).") from None


def _evidence(sample: str, delimiter: str) -> tuple[int, int]:
    """How much text this delimiter splits off as dates and numbers, and how many rows it splits."""
    try:
        rows = _rows(sample, delimiter, False, _SAMPLE_ROWS) if delimiter in sample else []
    except InputError:
        rows = []
    split = [row.cells for row in rows if len(row.cells) > 1]
    cells = (x for row in split for x in row[:_SAMPLE_CELLS] + row[_SAMPLE_CELLS:][-_SAMPLE_CELLS:])
    return sum(len(x) for x in cells if is_number(x) or looks_like_date(x)), len(split)


def _decode(content: bytes, encoding: str | None) -> str:
    chosen = encoding or _marked(content)
    try:
        text = content.decode(chosen or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        if chosen:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"Line {line} is not {chosen} text. Check encoding=.") from None
        return "\0 " if b"\0" in content else _legacy(content)
    if not encoding:
        guess("encoding", chosen or "utf-8", "encoding")
    return text


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without its mark UTF-16 still shows: digits and commas have a zero for every other byte.
    start = content[:4000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > 10 * start[1 - offset :: 2].count(0):
            return encoding
    return None


def _legacy(content: bytes) -> str:
    """No code page marks itself. The choice changes only names, and is never silent."""
    words = re.findall(rb"[^,;\t\r\n]+", content[:_SAMPLE_CHARACTERS])
    sample = b" ".join([word for word in words if not word.isascii()][:1000])
    encoding: str | None = "cp1252"
    # A few accents are too little for statistics; other alphabets come in runs of high bytes.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample).best()
        encoding = None if best is None else best.encoding
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError:
        raise InputError(
            "The text is not UTF-8. Name its code page, such as encoding='cp1252'."
        ) from None
    example = sample[:60].decode(encoding or "utf-8", errors="ignore")
    told = f"The file is not UTF-8 and was read as {encoding}, which gives {example!r}."
    guess("encoding", told, "encoding", loud=True)
    return text
